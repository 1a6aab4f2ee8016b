"""The sections' pixels at atlas positions: stacked into a volume, or sampled from the nearest section."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.planes import PLANE_AXES
from ....sections.preprocessing.masking import subtract_background
from ....support.file_names import file_stems
from ....support.parallel import map_parallel
from ...saved.section_records import Section
from ...state.histology import Histology, ImageBlock
from ..presentation import AtlasImage, ExportedImage, contrast_limits
from .section_map import SectionMap

_NODE_STRIDE = 8
_FURTHEST = 4.0  # in units: a place further than this from every section has no brightness
_HALF_THICKNESS = 3.0  # in units: a section is shown up to 0.15 mm from its plane in the mouse


def stacked_sections(slides: SectionMap) -> tuple[dict[str, np.ndarray], float]:
    """The anatomy and any dye, and their voxel size. Each voxel shows the nearest section."""
    step_um, axes, dyes = (
        unit_um(slides.atlas),
        PLANE_AXES[slides.series.settings.plane],
        slides.series.settings.dye_channels,
    )
    shape = np.ceil(slides.atlas.size_um[axes] / step_um).astype(int)
    flat, nodes = affine.grid_points(shape[1:]), affine.grid_points(shape[1:] // _NODE_STRIDE + 2) * _NODE_STRIDE

    def warped(section: Section) -> tuple[np.ndarray, list[np.ndarray]]:
        stack = slides.matrix(section)[[*axes, 3]] / np.c_[[step_um] * 3 + [1]]
        unbend = np.linalg.inv(stack[1:])
        preview = slides.preview(section)
        coarse = affine.apply(
            np.linalg.inv(preview.to_pixels), slides.bend(section).gridded.inverse(affine.apply(unbend, nodes))
        )
        index = [
            ndimage.map_coordinates(coarse[..., axis], np.moveaxis(flat, -1, 0) / _NODE_STRIDE, order=1)
            for axis in (0, 1)
        ]
        images = [preview.segment(slides.series.settings.anatomy_channel, dyes).values]
        images += [np.max([subtract_background(preview.channels[channel]) for channel in dyes], axis=0)] if dyes else []
        depth = affine.apply(unbend, flat) @ stack[0, :2] + stack[0, 2]
        return depth, [ndimage.map_coordinates(ndimage.gaussian_filter(image, 0.7), index, order=1) for image in images]

    volumes = np.zeros((1 + bool(dyes), *shape), np.float32)
    nearest, (rows, columns) = np.full(shape, _HALF_THICKNESS, np.float32), np.indices(tuple(shape[1:]))
    for depth, images in map_parallel(warped, slides.placed):
        for offset in range(-int(_HALF_THICKNESS), int(_HALF_THICKNESS) + 1):
            planes = np.clip(np.rint(depth).astype(int) + offset, 0, shape[0] - 1)
            closer = np.abs(planes - depth) < nearest[planes, rows, columns]
            where = planes[closer], rows[closer], columns[closer]
            nearest[where] = np.abs(planes - depth)[closer]
            volumes[(slice(None), *where)] = [image[closer] for image in images]
    return {role: volume.transpose(axes) for role, volume in zip(("anatomy", "dye"), volumes)}, step_um


def read_stacked_histology(slides: SectionMap) -> Histology:
    stacks, step_um = stacked_sections(slides)
    blocks = {}
    for name, values in stacks.items():
        low, high = np.percentile(_tissue_greys(values), (1.0, 99.7) if name == "anatomy" else (95, 99.99)).tolist()
        blocks[name] = ImageBlock(np.ascontiguousarray(values), affine.scaling([1 / step_um] * 3), (low, high + 1e-3))
    return Histology(blocks)


def stack_for_viewer(slides: SectionMap) -> dict[str, AtlasImage]:
    stacks, step_um = stacked_sections(slides)
    white = {"anatomy": 99.7, "dye": 99.99}
    return {
        name: AtlasImage(values, np.full(3, step_um), contrast_limits(_tissue_greys(values), white[name]))
        for name, values in stacks.items()
    }


def _tissue_greys(stack: np.ndarray) -> np.ndarray:
    return np.append(stack[stack > 0][::11], 0)


def sample_nearest_sections(slides: SectionMap, positions: np.ndarray) -> dict[str, np.ndarray]:
    """Each place is looked up on the nearest section."""
    (cut, *flat), sections = PLANE_AXES[slides.series.settings.plane], slides.placed
    matrices = [slides.matrix(section) for section in sections]
    pixels = [affine.apply(np.linalg.inv(matrix[[*flat, 3]]), positions[..., flat]) for matrix in matrices]
    apart = np.abs([affine.apply(m, pixel[:, 0])[:, cut] - positions[:, 0, cut] for m, pixel in zip(matrices, pixels)])
    nearest = np.where(apart.min(axis=0) < _FURTHEST * unit_um(slides.atlas), apart.argmin(axis=0), -1)
    found: dict[str, np.ndarray] = {}
    for number in np.unique(nearest[nearest >= 0]):
        preview, is_nearest = slides.preview(sections[number]), nearest == number
        unbent = slides.bend(sections[number]).gridded.inverse(pixels[number][is_nearest])
        index = np.moveaxis(affine.apply(np.linalg.inv(preview.to_pixels), unbent), -1, 0)
        for channel, image in enumerate(preview.channels):
            values = ndimage.map_coordinates(image, index, np.float32, order=1, cval=np.nan).mean(axis=1)
            found.setdefault(f"channel {channel}", np.full(len(positions), np.nan))[is_nearest] = values
    return found


def plan_image_exports(slides: SectionMap) -> dict[str, Callable[[], ExportedImage]]:
    stacks, step_um = stacked_sections(slides)
    images: dict[str, Callable[[], ExportedImage]] = {
        f"{name}_in_atlas": partial(_as_is, stack, step_um) for name, stack in stacks.items()
    }
    for name, stem in file_stems(section.name for section in slides.placed).items():
        images[f"atlas_on_sections/{stem}"] = partial(_labels_on_section, slides, slides.named(name))
    return images


def _as_is(values: np.ndarray, step_um: float) -> ExportedImage:
    return values, np.full(3, step_um), np.zeros(3)


def _labels_on_section(slides: SectionMap, section: Section) -> ExportedImage:
    """On the file's own pixels, or on every few of them if they are much finer than the atlas."""
    every = max(1, int(slides.atlas.voxel_um.min() / 2 // section.pixel_um))
    pixels = affine.grid_points(-(-np.array(section.shape) // every)) * every
    labels = slides.atlas.region_ids(slides.positions(section, pixels)).astype(slides.atlas.labels.dtype)
    return labels[None], np.full(3, every * section.pixel_um), np.zeros(3)
