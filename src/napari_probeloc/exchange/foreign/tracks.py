"""A file of tracks of any known kind, and the checks that its tracks pass before they are used."""

import re
from pathlib import Path

import h5py
import numpy as np

from ...atlas.atlas import Atlas
from ...atlas.foreign_spaces import ALLEN, check_space, other_way, space_named
from ...geometry import polyline
from ...project.routes.volume.brainreg import Brainreg, resolution_um
from ...project.state.atlas_map import check_in_atlas
from ...support.array_files import load_array
from ...support.errors import problem, reading, suggestion
from ...support.tables import Table, split_rows
from ...support.text import read_text
from ...tracks.trajectory import argsort_along_line
from ..marks import Answers, Marks, read_marks
from .matlab_tracks import read_matlab_tracks

LASAGNA_NAME = re.compile(r"_pts(_transformed)?\.csv$", re.IGNORECASE)
_MOST_POINTS, _LEAST_IN_BRAIN = 100_000, 0.3


def read_tracks(file: Path, answers: Answers) -> list[Marks]:
    """In the file's order. Some may have no points."""
    ending = file.suffix.casefold()
    if ending == ".mat":
        found = read_matlab_tracks(file, answers)
    elif ending in (".npy", ".points"):
        found = [_from_brainglobe(file, answers)]
    elif LASAGNA_NAME.search(file.name) and not re.search(r"(?i)ap.{0,3}[uµ]m|axis.?0|row", read_text(file)[:2000]):
        found = [_from_lasagna(file)]
    else:
        found = [read_marks(file)]
    if any(len(track.points) > _MOST_POINTS or not (np.abs(track.points) < 1e9).all() for track in found):
        raise problem(file, f"has points that are no numbers, or over {_MOST_POINTS:,} of them.", "Save it again.")
    return [track.but(name=track.name or str(number), side=answers.side) for number, track in enumerate(found, 1)]


def chosen_track(file: Path, answers: Answers, name: str | None) -> Marks:
    found = read_tracks(file, answers)
    drawn = [track for track in found if len(track.points)] or found
    chosen = [track for track in drawn if name is None or track.name.casefold() == name.casefold()]
    chosen = chosen or [track for number, track in enumerate(found, 1) if str(number) == name]
    if len(chosen) != 1:
        names = [track.name for track in drawn]
        fix = f'Say which with track_name = "...", or with its number from 1.{suggestion(name or "", names)}'
        raise problem(file, f"holds the tracks {', '.join(names)}." if names else "holds no track.", fix)
    return chosen[0]


def settled(file: Path, marks: Marks, atlas: Atlas) -> Marks:
    """In this atlas, and on the side that the user gave. A track for another atlas, or in other units, is refused."""
    if marks.space != "atlas":
        return marks
    check_space(file, marks.made_in, atlas)
    points = other_way(marks.points, atlas) if marks.is_leftward else marks.points
    check_in_atlas(file, points, atlas)
    if marks.shape or marks.is_leftward:
        line = polyline.densify(points[argsort_along_line(points)], atlas.size_um.max() / 100)
        if (share := np.mean(atlas.region_ids(line) != 0)) < _LEAST_IN_BRAIN:
            cause = f"has a track of which {share:.0%} lies in the brain of {atlas.name}."
            raise problem(file, cause, "Check the atlas, the plane and the units that it was made with.")
    if marks.side is None and not marks.knows_side:
        cause = "does not reliably record left and right."
        raise problem(file, cause, 'Add track_side = "left" or "right": the hemisphere in which the probe entered.')
    if marks.side is not None and (side := atlas.hemispheres(points[points[:, 1].argmin()])) != marks.side:
        if marks.knows_side:
            raise problem(file, f"enters on the {side}, but track_side is {marks.side}.", "Check which is right.")
        points = points * [1, 1, -1] + [0, 0, 2 * atlas.midline_um]
    return marks.but(points=points, is_leftward=False)


def _from_lasagna(file: Path) -> Marks:
    """Voxels of 25 µm as (anterior, right, ventral), with no header."""
    text = read_text(file)
    tried = {mark: [row for row in split_rows(file, text, mark) if any(row[1][1:])] for mark in ",;\t"}
    separator = max(tried, key=lambda mark: sum(len(cells) == 3 for _, cells in tried[mark]))
    rows = tried[separator][next((n for n, row in enumerate(tried[separator]) if re.match(r"[-\d]", row[1][1])), 0) :]
    if not rows or any(len(cells) < 3 or any(cells[3:]) for _, cells in rows):
        raise problem(file, "does not hold three numbers on each line.", "Give the points as Lasagna saved them.")
    lines, cells = zip(*rows)
    anterior, right, ventral = map(Table(file, tuple("123"), cells, lines, separator).numbers, "123")
    points = 25 * np.c_[527 - anterior, ventral, right]
    return Marks("atlas", points[np.argsort(ventral, kind="stable")], made_in=ALLEN, shape="ibl")


def _from_brainglobe(file: Path, answers: Answers) -> Marks:
    """A spline in micrometres, or clicks in voxels. brainreg's folder, if they are still in it, names the atlas."""
    is_spline, fix = file.suffix.casefold() == ".npy", "Give a track's .npy or .points file."
    with reading(file, "a brainglobe-segmentation track", fix):
        if is_spline:
            points = load_array(file).astype(float)
        else:
            with h5py.File(file, "r") as saved:
                points = saved["df/block0_values"][: _MOST_POINTS + 1].astype(float)
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise problem(file, f"does not hold three numbers for each point: its shape is {points.shape}.", fix)
    folder = next((parent for parent in file.resolve().parents[:4] if (parent / "brainreg.json").is_file()), None)
    result = Brainreg.at(folder) if folder else None
    name = answers.atlas or (result.atlas_name if result else None)
    if "sample_space" in file.resolve().parts[-3:]:
        if result is None:
            raise problem(file, "lies in the sample's space.", "Leave it in brainreg's folder, which holds its map.")
        points = result.leftward_um(points / result.grid_um if is_spline else points)
    elif not is_spline:
        if name is None:
            cause = "holds voxels, and does not record their atlas."
            raise problem(file, cause, 'Add track_atlas = "allen_mouse_25um", or whichever they were clicked in.')
        points = points * resolution_um(file, name)
    return Marks("atlas", points, name=file.stem, made_in=name and space_named(name), is_leftward=True)
