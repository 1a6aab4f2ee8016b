"""Universal Probe Finder's probe file, with one straight probe for each shank."""

import io
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from ...atlas.atlas import Atlas
from ...geometry import affine
from ...tracks.angles import direction_to_angles
from ..foreign.matlab_tracks import UPF_TO_ALLEN
from .files import Export, Files, Placed

_BREGMA_UM, _VOXEL_UM = np.array([5400, 300, 5700]), 10.0
_STEREO = ("ML", "AP", "AngleML", "AngleAP", "Depth", "ProbeLength")


def upf_files(export: Export) -> Files:
    export.need_allen("Universal Probe Finder's")
    files: Files = {}
    for shank in export.shanks():
        savemat(content := io.BytesIO(), {"sProbeCoords": _coords(shank, export.brain.atlas)}, long_field_names=True)
        files[export.out / f"{shank.shank_stem}_ProbeCoords.mat"] = content.getvalue()
    if export.out.suffix.casefold() != ".mat":
        return files
    if len(files) == 1:
        return dict.fromkeys([export.out], *files.values())
    return {export.out.with_name(f"{export.out.stem}_{path.name}"): content for path, content in files.items()}


def _voxels(positions: np.ndarray) -> np.ndarray:
    return affine.apply(np.linalg.inv(UPF_TO_ALLEN), positions)


def _cell(items: Any) -> np.ndarray:
    cell = np.empty((len(items), 1), object)
    for row, item in enumerate(items):
        cell[row, 0] = item
    return cell


def _coords(shank: Placed, atlas: Atlas) -> dict[str, Any]:
    """Its tip is the lowest site row."""
    placement, span_um = shank.placement, max(float(np.append(shank.sites["y_um"].to_numpy(float), 0).max()), _VOXEL_UM)
    (tip, top), entry = placement.positions(np.array([0, span_um])), placement.entry
    length_um, (ap_deg, ml_deg) = float(np.linalg.norm(tip - top)), direction_to_angles(tip - top)
    stereo = [(entry - _BREGMA_UM)[2], (_BREGMA_UM - entry)[0], ml_deg, ap_deg, np.linalg.norm(tip - entry), length_um]
    ids = atlas.region_ids(placement.positions(np.linspace(span_um, 0, max(round(length_um / _VOXEL_UM), 1))))
    boundaries = np.r_[1, np.flatnonzero(np.diff(ids)) + 1, len(ids)].astype(float)
    below_top_um = span_um - shank.clusters["y_um"].to_numpy(float)
    adjusted = {
        "probe_vector_cart": _voxels(np.array([tip, top])),
        "probe_vector_sph": np.r_[_voxels(tip), ml_deg, ap_deg, length_um / _VOXEL_UM],
        "probe_vector_intersect": _voxels(entry)[:, None],
        "probe_vector_bregma": np.array(stereo),
        "stereo_coordinates": dict(zip(_STEREO, stereo)),
        "probe_area_boundaries": boundaries[:, None],
        "probe_area_centers": (boundaries[:-1] + np.diff(boundaries) / 2)[:, None],
        **_areas(atlas, ids, "_per_depth"),
        **_areas(atlas, ids[boundaries[1:].astype(int) - 1], ""),
        **_areas(atlas, shank.clusters["region_id"].to_numpy(np.int64), "_per_cluster"),
        "cluster_id": shank.clusters["cluster_id"].to_numpy(float),
        "probe_depth_per_cluster": below_top_um,
        "depth_per_cluster": below_top_um * length_um / span_um,
    }
    return {
        "cellPoints": _cell([_voxels(placement.trajectory.vertices)]),
        "cellNames": _cell([shank.insertion.name]),
        "sourceatlas": "Allen-CCF-Mouse",
        "format": "ML,AP,DV",
        "Type": "native",
        "intProbeIdx": 1.0,
        "ProbeLength": length_um / _VOXEL_UM,
        "ProbeLengthOriginal": span_um / _VOXEL_UM,
        "ProbeLengthMicrons": span_um,
        "sProbeAdjusted": adjusted,
    }


@cache
def _rows() -> dict[int, int]:
    """Its ids are rows of the 2017 structure table, whose first, the root, stands for outside."""
    ids = Path(__file__).with_name("allen_rows.txt").read_text().partition("\n")[2].split()
    return {int(region_id): row for row, region_id in enumerate(ids, 1)}


def _areas(atlas: Atlas, ids: np.ndarray, suffix: str) -> dict[str, np.ndarray]:
    regions = [atlas.regions[region_id] for region_id in ids.tolist()]
    rows = [next((_rows()[ancestor] for ancestor in region.path[::-1] if ancestor in _rows()), 1) for region in regions]
    return {
        f"probe_area_ids{suffix}": np.array(rows, float)[:, None],
        f"probe_area_labels{suffix}": _cell([region.acronym if region.id else "root" for region in regions]),
        f"probe_area_full{suffix}": _cell([region.name if region.id else "root" for region in regions]),
    }
