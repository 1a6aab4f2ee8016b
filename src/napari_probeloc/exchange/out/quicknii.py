"""A series of sections as QuickNII and VisuAlign read it."""

import json
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator

from ...atlas.foreign_spaces import ALLEN, GRIDS, quicknii_grid, space_of
from ...atlas.working import unit_um
from ...geometry import affine
from ...project.routes.sections.section_map import SectionMap, section_map
from ...project.saved.section_records import Section
from ...support.errors import problem
from .files import Export, Files

_NODES, _MOST_ROUNDS, _CLOSE = 201, 20, 0.2  # the last is in units, which are 50 µm in the mouse


def series_json(slides: SectionMap, name: str) -> bytes:
    """A section's warp becomes VisuAlign's markers."""
    from_atlas, is_mouse = np.linalg.inv(quicknii_grid(name, slides.atlas)), space_of(slides.atlas) == ALLEN
    if any("#" in section.name for section in slides.placed):
        raise problem(
            name, "has several sections in one file, which QuickNII cannot show.", "Export its images instead."
        )
    saved = {
        "name": name,
        "target": "ABA_Mouse_CCFv3_2017_25um.cutlas" if is_mouse else "WHS_Rat_v4_39um.cutlas",
        "target-resolution": np.roll(GRIDS[space_of(slides.atlas)].shape, 1).tolist(),
        "slices": [_entry(slides, section, from_atlas) for section in slides.placed],
    }
    return json.dumps(saved).encode()


def _entry(slides: SectionMap, section: Section, from_atlas: np.ndarray) -> dict[str, object]:
    (height, width), (down, across, origin) = section.shape, (from_atlas @ slides.matrix(section))[:3].T
    entry = {"filename": Path(section.sources[0].path).name if section.sources else section.name, "nr": section.number}
    entry |= {"width": width, "height": height, "anchoring": np.r_[origin, across * width, down * height].tolist()}
    if section.warp or section.pairs:
        entry["markers"] = _markers(slides, section).round(3).tolist()
    return entry


def _markers(slides: SectionMap, section: Section) -> np.ndarray:
    """From a coarse grid, more are added wherever the triangles miss the warp most."""
    pixels = affine.grid_points((_NODES,) * 2) / (_NODES - 1) * section.shape
    flat, chosen = slides.bend(section).forward(pixels), np.zeros((_NODES,) * 2, bool)
    chosen[:: _NODES // 4, :: _NODES // 4] = True
    for _ in range(_MOST_ROUNDS):
        misses = np.linalg.norm(LinearNDInterpolator(pixels[chosen], flat[chosen], 0)(pixels) - flat, axis=-1)
        worst = (misses * section.pixel_um > _CLOSE * unit_um(slides.atlas)) & (
            misses == ndimage.maximum_filter(misses, 9)
        )
        if not worst.any():
            break
        chosen |= worst
    return np.c_[flat[chosen][:, ::-1], pixels[chosen][:, ::-1]]


def quicknii_files(export: Export) -> Files:
    target = export.out if export.out.suffix.casefold() == ".json" else export.out / "quicknii.json"
    return {target: series_json(section_map(export.brain), export.brain.state.name)}
