"""This module reads the MAT files of Universal Probe Finder (UPF), AP_histology and SHARP-Track.

pymatreader gives a cell or an array of structs in a shape that depends on its size, so the values are `Any` here.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...alignment.anchors import Anchor
from ...atlas.foreign_spaces import ALLEN, QUICKNII_GRIDS, WAXHOLM, parse_space_name
from ...geometry import affine
from ...support import Floats, problem, reading
from ...support.array_files import read_mat
from ..marks import Marks, TrackFileHints

# UPF's mouse voxels are 10 µm, and grow leftward, anterior and dorsal from the far corner of the Allen CCF.
UPF_TO_ALLEN = np.array([[0, -10, 0, 13200], [0, 0, -10, 8000], [-10, 0, 0, 11400], [0, 0, 0, 1.0]])
_VARIABLES = ("sSliceData", "sProbeCoords", "sAP", "probe_ccf", "AP_histology_processing", "pointList")
# The columns of SHARP-Track's points that hold (ap, dv, ml), by the plane that they were clicked in.
_SHARP_COLUMNS = {"coronal": [2, 1, 0], "sagittal": [0, 1, 2], "horizontal": [0, 2, 1]}


def read_matlab_tracks(file: Path, hints: TrackFileHints) -> list[Marks]:
    saved = read_mat(file)
    with reading(file, "a file of tracks", "Save it again from the tool that made it."):
        if "sSliceData" in saved:
            return _parse_upf_slices(file, saved["sSliceData"])
        if "sProbeCoords" in saved or "sAP" in saved:
            return _parse_upf_probes(file, saved.get("sProbeCoords") or saved["sAP"]["sSources"]["sProbeCoords"])
        if "probe_ccf" in saved:
            return [_convert_allen_voxels(probe["points"], "") for probe in _list_structs(saved["probe_ccf"], "points")]
        if "AP_histology_processing" in saved:
            return list(map(_parse_annotation, _list_structs(saved["AP_histology_processing"]["annotation"], "label")))
        if "pointList" in saved:
            return _parse_sharp_track(file, saved["pointList"]["pointList"], hints)
    raise problem(file, f"holds no track: it has none of {', '.join(_VARIABLES)}.", "Give the tool's file of probes.")


def _list_structs(value: Any, field: str) -> list[dict[str, Any]]:
    """List an array of structs, which is read as one list for each field unless it has one element.

    `field` is one that never holds a cell, so that a list there can only mean several structs.
    """
    if isinstance(value, list):
        return [struct for item in value for struct in _list_structs(item, field)]
    if not isinstance(value, dict) or field not in value:
        return []
    if not isinstance(value[field], list):
        return [value]
    return [{name: cells[number] for name, cells in value.items()} for number in range(len(value[field]))]


def _as_list(cell: Any) -> list[Any]:
    return cell if isinstance(cell, list) else [cell]


def _as_rows(values: Any, width: int = 3) -> Floats:
    rows = np.atleast_2d(np.asarray([] if values is None else values, float))
    if rows.size and rows.shape[1:] != (width,):
        raise ValueError(f"its points have the shape {rows.shape}")
    return rows.reshape(-1, width)


def _convert_allen_voxels(voxels: Any, name: Any) -> Marks:
    """Make a track from voxels of 10 µm along (ap, dv, ml), which are counted from 1."""
    name = name if isinstance(name, str) else ""
    return Marks("atlas", 10 * (_as_rows(voxels) - 1), name=name, made_in=ALLEN, shape="line")


def _parse_annotation(annotation: dict[str, Any]) -> Marks:
    """Make a track from one of AP_histology's annotations, which has a list of vertices for each section."""
    sections = [part for part in _list_structs(annotation.get("vertices_ccf"), "ap") if part["ap"] is not None]
    voxels = [np.column_stack([np.ravel(part[axis]) for axis in ("ap", "dv", "ml")]) for part in sections]
    return _convert_allen_voxels(np.vstack([np.zeros((0, 3)), *voxels]), annotation["label"])


def _parse_sharp_track(file: Path, cells: Any, hints: TrackFileHints) -> list[Marks]:
    if hints.plane is None:
        cause = "is from SHARP-Track, which does not record the plane that the points were clicked in."
        raise problem(file, cause, 'Add track_plane = "coronal", "sagittal" or "horizontal".')

    voxels = [_as_rows(points)[:, _SHARP_COLUMNS[hints.plane]] for points in _list_sharp_track_points(cells)]
    return [_convert_allen_voxels(track, "").but(knows_side=hints.plane == "coronal") for track in voxels]


def _list_sharp_track_points(cell: Any) -> list[Any]:
    """Take the points from rows of (points, slice numbers, names). Reading may flatten or transpose the cell."""
    if isinstance(cell, list) and len(cell) % 3 == 0 and not all(isinstance(item, list) for item in cell):
        return cell[: len(cell) // 3]
    rows = [_as_list(row) for row in _as_list(cell)]
    is_transposed = len(rows) == 3 and all(np.ndim(item) == 2 or not np.size(item) for item in rows[0][:2])
    return rows[0] if is_transposed else [row[0] for row in rows]


def _convert_upf_voxels(file: Path, voxels: Any, atlas_name: Any, name: Any) -> Marks:
    made_in = parse_space_name(atlas_name) if isinstance(atlas_name, str) and atlas_name else ALLEN
    if made_in not in QUICKNII_GRIDS:
        raise problem(file, f"lies in the atlas {made_in}.", f"Only its files for {ALLEN} and {WAXHOLM} can be read.")
    is_mouse, name = made_in == ALLEN, name if isinstance(name, str) else ""
    to_atlas, first_index = (UPF_TO_ALLEN, 0) if is_mouse else (QUICKNII_GRIDS[made_in].to_atlas, 1)
    points = affine.apply(to_atlas, _as_rows(voxels) - first_index)
    # UPF takes its first axis to grow leftward, but in the rat's atlas file it grows rightward.
    return Marks("atlas", points, name=name, made_in=made_in, shape="line", knows_side=is_mouse)


def _parse_upf_probes(file: Path, coords: dict[str, Any]) -> list[Marks]:
    """Take the clicked tracks from UPF's probe file, or the one adjusted probe with its stretch if there is one."""
    clicks, adjusted = _as_list(coords["cellPoints"]), coords.get("sProbeAdjusted")
    names = [*_as_list(coords.get("cellNames")), *[""] * len(clicks)]
    if adjusted and coords.get("format") != "ML,AP,DV":
        return list(map(_convert_allen_voxels, clicks, names))
    atlas_name = coords.get("sourceatlas") or coords.get("Type")
    tracks = [_convert_upf_voxels(file, click, atlas_name, name) for click, name in zip(clicks, names)]
    if not adjusted:
        return tracks
    fitted = _convert_upf_voxels(
        file, adjusted["probe_vector_cart"], atlas_name, names[int(coords.get("intProbeIdx", 1)) - 1]
    )
    voxel_um = 10 if fitted.made_in == ALLEN else 39
    span_um = float(voxel_um * coords.get("ProbeLengthOriginal", 0) or coords.get("ProbeLengthMicrons", 3840))
    length_um = float(np.linalg.norm(fitted.points[1] - fitted.points[0]))
    return [fitted.but(anchors=(Anchor(0, 0), Anchor(span_um, length_um)))]


def _parse_upf_slices(file: Path, data: dict[str, Any]) -> list[Marks]:
    """Carry the clicks in UPF's slice file into the atlas, through each section's scale, rotation and centre."""
    names = [track["name"] for track in _list_structs(data["Track"], "name")]
    clicks: list[list[Floats]] = [[np.zeros((0, 3))] for _ in names]
    for section in _list_structs(data["Slice"], "MidlineX"):
        for click in (click for click in _list_structs(section["TrackClick"], "Track") if np.size(click["Vec"])):
            (u, v), across, down = _as_rows(click["Vec"], 2).T, section["ResizeLeftRight"], section["ResizeUpDown"]
            rows = np.floor(np.shape(section["ImTransformed"])[0] * down + 0.5)
            flat = np.c_[across * (section["MidlineX"] - u), 0 * u, rows / 2 - down * v]
            angles_deg = [section[f"RotateAround{axis}"] for axis in ("ML", "AP", "DV")]
            rotation = Rotation.from_euler("xyz", angles_deg, degrees=True).as_matrix()
            clicks[int(click["Track"]) - 1].append(np.ravel(section["Center"]) + flat @ rotation)
    atlas_name = data.get("Type") or data.get("sourceatlas")
    return [_convert_upf_voxels(file, np.vstack(click), atlas_name, name) for click, name in zip(clicks, names)]
