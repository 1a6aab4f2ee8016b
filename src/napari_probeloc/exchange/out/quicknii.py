"""This module exports a series of sections as QuickNII and VisuAlign read it.

Each section's placement becomes QuickNII's anchoring, and its warp becomes VisuAlign's markers. VisuAlign interpolates
linearly within triangles of markers, so they are chosen by greedy insertion (Garland and Heckbert 1995, "Fast polygonal
approximation of terrains and height fields").
"""

import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator

from ...atlas.foreign_spaces import ALLEN, QUICKNII_GRIDS, get_quicknii_matrix, identify_space
from ...atlas.working import unit_um
from ...geometry import affine
from ...project.routes.sections.section_map import SectionMap, get_section_map
from ...project.saved import Section
from ...support import Floats, problem
from .files import ExportJob, Files

# Chosen by hand: candidate markers along each side, rounds of insertion, and the error allowed (10 µm in the mouse).
_NODES, _MOST_ROUNDS, _TOLERANCE_UNITS = 201, 20, 0.2


def make_quicknii_files(job: ExportJob) -> Files:
    sections, name, space = get_section_map(job.brain), job.brain.state.name, identify_space(job.brain.atlas)
    from_atlas = np.linalg.inv(get_quicknii_matrix(name, sections.atlas))
    if any("#" in section.name for section in sections.placed):
        cause = "has several sections in one file, which QuickNII cannot show."
        raise problem(name, cause, "Export its images instead.")
    series = {
        "name": name,
        "target": "ABA_Mouse_CCFv3_2017_25um.cutlas" if space == ALLEN else "WHS_Rat_v4_39um.cutlas",
        "target-resolution": np.roll(QUICKNII_GRIDS[space].shape, 1).tolist(),
        "slices": [_describe_section(sections, section, from_atlas) for section in sections.placed],
    }
    return {job.out if job.out.suffix.casefold() == ".json" else job.out / "quicknii.json": json.dumps(series).encode()}


def _describe_section(sections: SectionMap, section: Section, from_atlas: NDArray[np.floating]) -> dict[str, object]:
    (height, width), (down, across, origin) = section.shape, (from_atlas @ sections.compute_matrix(section))[:3].T
    entry = {"filename": Path(section.sources[0].path).name if section.sources else section.name, "nr": section.number}
    entry |= {"width": width, "height": height, "anchoring": np.r_[origin, across * width, down * height].tolist()}
    if section.warp or section.pairs:
        entry["markers"] = _fit_markers(sections, section).round(3).tolist()
    return entry


def _fit_markers(sections: SectionMap, section: Section) -> Floats:
    """Start from a coarse grid of markers, and add more wherever their triangles miss the warp most."""
    pixels = affine.grid_points((_NODES,) * 2) / (_NODES - 1) * section.shape
    warped, chosen = sections.get_warp(section).forward(pixels), np.zeros((_NODES,) * 2, bool)
    chosen[:: _NODES // 4, :: _NODES // 4] = True
    for _ in range(_MOST_ROUNDS):
        errors = np.linalg.norm(LinearNDInterpolator(pixels[chosen], warped[chosen], 0)(pixels) - warped, axis=-1)
        is_too_far = errors * section.pixel_um > _TOLERANCE_UNITS * unit_um(sections.atlas)
        worst = is_too_far & (errors == ndimage.maximum_filter(errors, 9))
        if not worst.any():
            break
        chosen |= worst
    return np.hstack([warped[chosen][:, ::-1], pixels[chosen][:, ::-1]])
