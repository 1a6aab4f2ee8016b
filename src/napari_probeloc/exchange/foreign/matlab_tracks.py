"""Tracks of Universal Probe Finder, AP_histology and SHARP-Track, in MAT files of version 7 or 7.3."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...alignment.anchors import Anchor
from ...atlas.foreign_spaces import ALLEN, GRIDS, WAXHOLM, space_named
from ...geometry import affine
from ...support.array_files import read_mat
from ...support.errors import problem, reading
from ..marks import Answers, Marks

UPF_TO_ALLEN = np.array([[0, -10, 0, 13200], [0, 0, -10, 8000], [-10, 0, 0, 11400], [0, 0, 0, 1.0]])
VARIABLES = ("sSliceData", "sProbeCoords", "sAP", "probe_ccf", "AP_histology_processing", "pointList")
_SHARP_COLUMNS = {"coronal": [2, 1, 0], "sagittal": [0, 1, 2], "horizontal": [0, 2, 1]}


def read_matlab_tracks(file: Path, answers: Answers) -> list[Marks]:
    saved = read_mat(file)
    with reading(file, "a file of tracks", "Save it again from the tool that made it."):
        if "sSliceData" in saved:
            return _from_slices(file, saved["sSliceData"])
        if "sProbeCoords" in saved or "sAP" in saved:
            return _from_probe_file(file, saved.get("sProbeCoords") or saved["sAP"]["sSources"]["sProbeCoords"])
        if "probe_ccf" in saved:
            return [_clicked(probe["points"], "") for probe in _structs(saved["probe_ccf"], "points")]
        if "AP_histology_processing" in saved:
            return list(map(_annotation, _structs(saved["AP_histology_processing"]["annotation"], "label")))
        if "pointList" in saved:
            return _from_sharp_track(file, saved["pointList"]["pointList"], answers)
    raise problem(file, f"holds no track: it has none of {', '.join(VARIABLES)}.", "Give the tool's file of probes.")


def _structs(value: Any, field: str) -> list[dict[str, Any]]:
    """An array of structs comes as one list for each field, unless it has one element. `field` holds no cell."""
    if isinstance(value, list):
        return [struct for item in value for struct in _structs(item, field)]
    if not isinstance(value, dict) or field not in value:
        return []
    if not isinstance(value[field], list):
        return [value]
    return [{name: cells[number] for name, cells in value.items()} for number in range(len(value[field]))]


def _listed(cell: Any) -> list[Any]:
    return cell if isinstance(cell, list) else [cell]


def _rows(values: Any, width: int = 3) -> np.ndarray:
    rows = np.atleast_2d(np.asarray([] if values is None else values, float))
    if rows.size and rows.shape[1:] != (width,):
        raise ValueError(f"its points have the shape {rows.shape}")
    return rows.reshape(-1, width)


def _clicked(voxels: Any, name: Any) -> Marks:
    """From voxels of 10 µm along (ap, dv, ml), counted from 1."""
    return Marks(
        "atlas", 10 * (_rows(voxels) - 1), name=name if isinstance(name, str) else "", made_in=ALLEN, shape="line"
    )


def _annotation(annotation: dict[str, Any]) -> Marks:
    slices = _structs(annotation.get("vertices_ccf"), "ap")
    axes = [
        [_rows(np.reshape(part[axis], (-1, 1)), 1) for axis in ("ap", "dv", "ml")]
        for part in slices
        if part["ap"] is not None
    ]
    return _clicked(np.vstack([np.zeros((0, 3)), *map(np.hstack, axes)]), annotation["label"])


def _from_sharp_track(file: Path, cells: Any, answers: Answers) -> list[Marks]:
    if answers.plane is None:
        cause = "is from SHARP-Track, which does not record the plane that the points were clicked in."
        raise problem(file, cause, 'Add track_plane = "coronal", "sagittal" or "horizontal".')

    def points_in(cell: Any) -> list[Any]:
        """Rows of points, slice numbers and names. Reading may have flattened or turned the cell."""
        if isinstance(cell, list) and len(cell) % 3 == 0 and not all(isinstance(item, list) for item in cell):
            return cell[: len(cell) // 3]
        rows = [_listed(row) for row in _listed(cell)]
        is_turned = len(rows) == 3 and all(np.ndim(item) == 2 or not np.size(item) for item in rows[0][:2])
        return rows[0] if is_turned else [row[0] for row in rows]

    tracks = [_clicked(_rows(points)[:, _SHARP_COLUMNS[answers.plane]], "") for points in points_in(cells)]
    return [track.but(knows_side=answers.plane == "coronal") for track in tracks]


def _upf(file: Path, voxels: Any, atlas_name: Any, name: Any) -> Marks:
    made_in = space_named(atlas_name) if isinstance(atlas_name, str) and atlas_name else ALLEN
    if made_in not in GRIDS:
        raise problem(file, f"lies in the atlas {made_in}.", f"Only its files for {ALLEN} and {WAXHOLM} can be read.")
    is_mouse, name = made_in == ALLEN, name if isinstance(name, str) else ""
    points = (
        affine.apply(UPF_TO_ALLEN, _rows(voxels))
        if is_mouse
        else affine.apply(GRIDS[made_in].to_atlas, _rows(voxels) - 1)
    )
    # It takes its first axis to grow leftward, and the rat's file has it grow rightward.
    return Marks("atlas", points, name=name, made_in=made_in, shape="line", knows_side=is_mouse)


def _from_probe_file(file: Path, coords: dict[str, Any]) -> list[Marks]:
    clicks, adjusted = _listed(coords["cellPoints"]), coords.get("sProbeAdjusted")
    names = [*_listed(coords.get("cellNames")), *[""] * len(clicks)]
    if adjusted and coords.get("format") != "ML,AP,DV":
        return list(map(_clicked, clicks, names))
    atlas_name = coords.get("sourceatlas") or coords.get("Type")
    tracks = [_upf(file, click, atlas_name, name) for click, name in zip(clicks, names)]
    if not adjusted:
        return tracks
    fitted = _upf(file, adjusted["probe_vector_cart"], atlas_name, names[int(coords.get("intProbeIdx", 1)) - 1])
    voxel_um = 10 if fitted.made_in == ALLEN else 39
    span_um = float(voxel_um * coords.get("ProbeLengthOriginal", 0) or coords.get("ProbeLengthMicrons", 3840))
    return [
        fitted.but(anchors=(Anchor(0, 0), Anchor(span_um, float(np.linalg.norm(fitted.points[1] - fitted.points[0])))))
    ]


def _from_slices(file: Path, data: dict[str, Any]) -> list[Marks]:
    names = [track["name"] for track in _structs(data["Track"], "name")]
    clicks: list[list[np.ndarray]] = [[np.zeros((0, 3))] for _ in names]
    for section in _structs(data["Slice"], "MidlineX"):
        for click in (click for click in _structs(section["TrackClick"], "Track") if np.size(click["Vec"])):
            (u, v), across, down = _rows(click["Vec"], 2).T, section["ResizeLeftRight"], section["ResizeUpDown"]
            rows = np.floor(np.shape(section["ImTransformed"])[0] * down + 0.5)
            flat = np.c_[across * (section["MidlineX"] - u), 0 * u, rows / 2 - down * v]
            turn = Rotation.from_euler(
                "xyz", [section[f"RotateAround{axis}"] for axis in ("ML", "AP", "DV")], degrees=True
            )
            clicks[int(click["Track"]) - 1].append(np.ravel(section["Center"]) + flat @ turn.as_matrix())
    atlas_name = data.get("Type") or data.get("sourceatlas")
    return [_upf(file, np.vstack(click), atlas_name, name) for click, name in zip(clicks, names)]
