"""This module recognises other tools' files, reads tracks of any known kind, and checks them before they are used."""

import re
from pathlib import Path
from typing import Literal

import numpy as np

from ...atlas.atlas import Atlas
from ...atlas.foreign_spaces import ALLEN, check_space, flip_brainglobe_ml, parse_space_name
from ...geometry import polyline
from ...project.routes.sections.qupath import find_qupath_project
from ...project.routes.volume.brainreg import Brainreg, parse_resolution_um
from ...project.state.atlas_map import check_in_atlas
from ...support import ProbelocError, problem, reading, suggestion
from ...support.array_files import load_array
from ...support.tables import Table, read_only_sheet, read_sheets, split_rows
from ...support.workbooks import is_workbook
from ...tracks.trajectory import SIDE_DIRECTIONS, argsort_along_line
from ..marks import Marks, TrackFileHints, read_marked_tracks
from .matlab_tracks import read_matlab_tracks
from .upf import place_upf_voxels

_LASAGNA_NAME = re.compile(r"_pts(_transformed)?\.(csv|xls[xmb]?|ods)$", re.IGNORECASE)
# Both are chosen by hand. More points are no track, and a track in the wrong units lies mostly outside the brain.
_MOST_POINTS, _LEAST_SHARE_IN_BRAIN = 100_000, 0.3
# Both are chosen by hand: a larger file is too slow to search while the user waits.
_MOST_TEXT_BYTES, _MOST_WORKBOOK_BYTES = 20e6, 1e6


def identify_file(path: Path) -> Literal["track", "registration"] | None:
    """Tell what kind of file was dropped on the window, quickly and without raising an error."""
    ending = path.suffix.casefold()
    if (path / "brainreg.json").is_file() or path.name.casefold() == "brainreg.json":
        return "registration"
    if find_qupath_project(path):
        return "registration"
    if not path.is_file():
        return None
    if ending in (".mat", ".points") or _LASAGNA_NAME.search(path.name):
        return "track"
    try:
        if ending == ".npy":
            return "track" if load_array(path, mapped=True).shape[1:] == (3,) else None
        most_bytes = _MOST_WORKBOOK_BYTES if is_workbook(path) else _MOST_TEXT_BYTES
        sheets = list(read_sheets(path).values()) if path.stat().st_size < most_bytes else []
    except ProbelocError:
        return None
    if any(re.search(r'(?i)"anchoring"|"ouv"|anchoring=|filenames\W+ox\W', text) for text in sheets):
        return "registration"
    heads = "\n".join(text[:5000] for text in sheets)
    return "track" if re.search(r"(?i)xyz_picks|\bap.{0,3}[uµμ]m\b|\bsection\W+row\b", heads) else None


def read_tracks(file: Path, hints: TrackFileHints) -> list[Marks]:
    """Read all the tracks of a file, in its order. Some may have no points."""
    ending = file.suffix.casefold()
    if ending == ".mat":
        found = read_matlab_tracks(file, hints)
    elif ending in (".npy", ".points"):
        found = [_read_brainglobe(file, hints)]
    elif _LASAGNA_NAME.search(file.name) and not _has_header(file):
        found = [_read_lasagna(file)]
    else:
        found = read_marked_tracks(file)
    if any(len(track.points) > _MOST_POINTS or not (np.abs(track.points) < 1e9).all() for track in found):
        raise problem(file, f"has points that are no numbers, or over {_MOST_POINTS:,} of them.", "Save it again.")
    return [track.but(name=track.name or str(number), side=hints.side) for number, track in enumerate(found, 1)]


def read_one_track(file: Path, hints: TrackFileHints, name: str | None) -> Marks:
    """Read the track with some name, or number from 1. With no name, the file must hold just one."""
    found = read_tracks(file, hints)
    drawn = [track for track in found if len(track.points)] or found
    chosen = [track for track in drawn if name is None or track.name.casefold() == name.casefold()]
    chosen = chosen or [track for number, track in enumerate(found, 1) if str(number) == name]
    if len(chosen) != 1:
        names = [track.name for track in drawn]
        fix = f'Say which with track_name = "...", or with its number from 1.{suggestion(name or "", names)}'
        raise problem(file, f"holds the tracks {', '.join(names)}." if names else "holds no track.", fix)
    return chosen[0]


def check_and_orient_marks(file: Path, marks: Marks, atlas: Atlas) -> Marks:
    """Put atlas positions into our frame, on the side that the user gave. Refuse those for other atlases or units."""
    if marks.space != "atlas":
        return marks
    check_space(file, marks.made_in, atlas)
    marks = marks if marks.upf_voxels is None else place_upf_voxels(file, marks, atlas)
    points = flip_brainglobe_ml(marks.points, atlas) if marks.is_leftward else marks.points
    check_in_atlas(file, points, atlas)
    if marks.shape or marks.is_leftward:
        line = polyline.densify(points[argsort_along_line(points)], atlas.size_um.max() / 100)
        if (share := np.mean(atlas.region_ids(line) != 0)) < _LEAST_SHARE_IN_BRAIN:
            cause = f"has a track of which {share:.0%} lies in the brain of {atlas.name}."
            raise problem(file, cause, "Check the atlas, the plane and the units that it was made with.")
    if marks.side is None and not marks.knows_side:
        cause = "does not reliably record left and right."
        raise problem(file, cause, 'Add track_side = "left" or "right": the hemisphere in which the probe entered.')
    # The points of a file that does not know its sides may be mirrored, so left and right cannot find their entry.
    is_sideways = marks.enters_from in ("left", "right") and not marks.knows_side
    entry = points[(points @ SIDE_DIRECTIONS["dorsal" if is_sideways else marks.enters_from or "dorsal"]).argmax()]
    if marks.side is not None and (side := atlas.hemispheres(entry)) != marks.side:
        if marks.knows_side:
            raise problem(file, f"enters on the {side}, but track_side is {marks.side}.", "Check which is right.")
        points = points * [1, 1, -1] + [0, 0, 2 * atlas.midline_um]
    return marks.but(points=points, is_leftward=False)


def _has_header(file: Path) -> bool:
    return any(re.search(r"(?i)ap.{0,3}[uµ]m|axis.?0|row", text[:2000]) for text in read_sheets(file).values())


def _read_lasagna(file: Path) -> Marks:
    """Read Lasagna's points, which are Allen voxels of 25 µm as (anterior, right, ventral), with no header."""
    text = read_only_sheet(file)
    splits = {mark: [row for row in split_rows(file, text, mark) if any(row[1][1:])] for mark in ",;\t"}
    separator = max(splits, key=lambda mark: sum(len(cells) == 3 for _, cells in splits[mark]))
    rows = splits[separator][next((n for n, row in enumerate(splits[separator]) if re.match(r"[-\d]", row[1][1])), 0) :]
    if not rows or any(len(cells) < 3 or any(cells[3:]) for _, cells in rows):
        raise problem(file, "does not hold three numbers on each line.", "Give the points as Lasagna saved them.")
    lines, cells = zip(*rows)
    anterior, right, ventral = map(Table(file, tuple("123"), cells, lines, separator).numbers, "123")
    points = 25 * np.c_[527 - anterior, ventral, right]
    return Marks("atlas", points[np.argsort(ventral, kind="stable")], made_in=ALLEN, shape="ibl")


def _read_brainglobe(file: Path, hints: TrackFileHints) -> Marks:
    """Read a spline in µm, or clicks in voxels. If the file is still in brainreg's folder, that names the atlas."""
    import h5py

    is_spline, fix = file.suffix.casefold() == ".npy", "Give a track's .npy or .points file."
    with reading(file, "a brainglobe-segmentation track", fix):
        if is_spline:
            points = load_array(file).astype(float)
        else:
            with h5py.File(str(file), "r") as saved:
                points = saved["df/block0_values"][: _MOST_POINTS + 1].astype(float)
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise problem(file, f"does not hold three numbers for each point: its shape is {points.shape}.", fix)
    folder = next((parent for parent in file.resolve().parents[:4] if (parent / "brainreg.json").is_file()), None)
    brainreg = Brainreg.from_path(folder) if folder else None
    name = hints.atlas or (brainreg.atlas_name if brainreg else None)
    if "sample_space" in file.resolve().parts[-3:]:
        if brainreg is None:
            raise problem(file, "lies in the sample's space.", "Leave it in brainreg's folder, which holds its map.")
        points = brainreg.sample_positions_um(points / brainreg.grid_um if is_spline else points)
    elif not is_spline:
        if name is None:
            cause = "holds voxels, and does not record their atlas."
            raise problem(file, cause, 'Add track_atlas = "allen_mouse_25um", or whichever they were clicked in.')
        points = points * parse_resolution_um(file, name)
    return Marks("atlas", points, name=file.stem, made_in=name and parse_space_name(name), is_leftward=True)
