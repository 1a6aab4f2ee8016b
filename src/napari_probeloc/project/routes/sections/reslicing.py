"""This module gives the sections' pixels at atlas positions, by nearest-neighbour lookup along the cutting axis."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ....geometry import affine
from ....sections.filtering import blur, resample_affine
from ....sections.preprocessing.masking import subtract_background
from ....support import Floats, Floats32, Mask, map_parallel, map_slabs
from ....support.file_names import make_file_stems
from ...saved import Section
from ...state.histology import Histology, ImageBlock
from ..presentation import NODE_STRIDE, AtlasImage, ExportedImage, compute_contrast_limits
from .section_map import SectionMap

# These were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
_MAX_DISTANCE_UNITS = 4.0  # a position further than this from every section has no brightness
_HALF_THICKNESS_UNITS = 3.0  # a section is shown up to this far from its plane
_SEEN_UNITS = 1.5  # the dye of a track shows on a section that passes this close


def stack_sections(section_map: SectionMap) -> tuple[dict[str, Floats32], float]:
    """Stack the anatomy and any dye into volumes, and give their voxel size. A voxel shows the nearest section."""
    step_um, axes, dyes = section_map.unit_um, section_map.axes, section_map.settings.dye_channels
    shape = np.ceil(section_map.atlas.size_um[axes] / step_um).astype(int)
    in_plane, nodes = affine.grid_points(shape[1:]), affine.grid_points(shape[1:] // NODE_STRIDE + 2) * NODE_STRIDE
    to_nodes = affine.scaling([1 / NODE_STRIDE] * 2)

    def warp_section(section: Section) -> tuple[Floats, list[Floats32]]:
        stack = section_map.compute_matrix(section)[[*axes, 3]] / np.c_[[step_um] * 3 + [1]]
        from_plane, preview = np.linalg.inv(stack[1:]), section_map.read_preview(section)
        pixels = section_map.get_warp(section).gridded.inverse(affine.apply(from_plane, nodes))
        coarse = affine.apply(np.linalg.inv(preview.to_pixels), pixels)
        index = [resample_affine(coarse[..., axis], to_nodes, in_plane.shape[:2]) for axis in (0, 1)]
        images = [preview.segment(section_map.settings.anatomy_channel, dyes).values]
        images += [np.max([subtract_background(preview.channels[channel]) for channel in dyes], axis=0)] if dyes else []
        depth = affine.apply(from_plane, in_plane) @ stack[0, :2] + stack[0, 2]
        return depth, [ndimage.map_coordinates(blur(image, 0.7), index, order=1) for image in images]

    def fill_rows(start: int, stop: int) -> None:
        """Work on flat arrays, in which one index finds a voxel."""
        size = shape[1] * shape[2]
        pixels = np.arange(start * shape[2], stop * shape[2])
        for depth, images in warped:
            depths, values = depth[start:stop].ravel(), [image[start:stop].ravel() for image in images]
            own_planes = np.rint(depths).astype(int)
            for offset in range(-int(_HALF_THICKNESS_UNITS), int(_HALF_THICKNESS_UNITS) + 1):
                planes = np.clip(own_planes + offset, 0, shape[0] - 1)
                voxels, apart = planes * size + pixels, np.abs(planes - depths)
                closer = np.flatnonzero(apart < nearest[voxels])
                voxels = voxels[closer]
                nearest[voxels] = apart[closer]
                for volume, shown in zip(volumes, values):
                    volume.ravel()[voxels] = shown[closer]

    volumes, warped = np.zeros((1 + bool(dyes), *shape), np.float32), map_parallel(warp_section, section_map.placed)
    nearest = np.full(shape.prod(), _HALF_THICKNESS_UNITS, np.float32)
    map_slabs(fill_rows, int(shape[1]))
    return {role: volume.transpose(axes) for role, volume in zip(("anatomy", "dye"), volumes)}, step_um


def read_stacked_histology(section_map: SectionMap) -> Histology:
    (stacks, step_um), blocks = stack_sections(section_map), {}
    for name, values in stacks.items():
        low, high = np.percentile(_sample_tissue(values), (1.0, 99.7) if name == "anatomy" else (95, 99.99)).tolist()
        blocks[name] = ImageBlock(np.ascontiguousarray(values), affine.scaling([1 / step_um] * 3), (low, high + 1e-3))
    return Histology(blocks)


def stack_for_viewer(section_map: SectionMap) -> dict[str, AtlasImage]:
    stacks, step_um = stack_sections(section_map)
    white = {"anatomy": 99.7, "dye": 99.99}
    return {
        name: AtlasImage(values, np.full(3, step_um), compute_contrast_limits(_sample_tissue(values), white[name]))
        for name, values in stacks.items()
    }


def _sample_tissue(stack: Floats32) -> NDArray[np.floating]:
    return np.append(stack[stack > 0][::11], 0)


def sample_nearest_sections(section_map: SectionMap, positions: Floats) -> dict[str, Floats]:
    """Return, by channel, the mean brightness of each row of positions on the section that is nearest to it."""
    (cut, *in_plane), sections = section_map.axes, section_map.placed
    matrices = [section_map.compute_matrix(section) for section in sections]
    pixels = [affine.apply(np.linalg.inv(matrix[[*in_plane, 3]]), positions[..., in_plane]) for matrix in matrices]
    apart = np.abs([affine.apply(m, pixel[:, 0])[:, cut] - positions[:, 0, cut] for m, pixel in zip(matrices, pixels)])
    nearest = np.where(apart.min(axis=0) < _MAX_DISTANCE_UNITS * section_map.unit_um, apart.argmin(axis=0), -1)
    found: dict[str, Floats] = {}
    for number in np.unique(nearest[nearest >= 0]):
        preview, is_nearest = section_map.read_preview(sections[number]), nearest == number
        unwarped = section_map.get_warp(sections[number]).gridded.inverse(pixels[number][is_nearest])
        index = np.moveaxis(affine.apply(np.linalg.inv(preview.to_pixels), unwarped), -1, 0)
        for channel, image in enumerate(preview.channels):
            values = ndimage.map_coordinates(image, index, np.float32, order=1, cval=np.nan).mean(axis=1)
            found.setdefault(f"channel {channel}", np.full(len(positions), np.nan))[is_nearest] = values
    return found


def is_on_sections(section_map: SectionMap, positions: Floats) -> Mask:
    """Return whether a placed section's image passes close by each position. Its warp is too small to matter."""
    (cut, *in_plane), is_on = section_map.axes, np.zeros(len(positions), bool)
    for section in section_map.placed:
        matrix = section_map.compute_matrix(section)
        pixels = affine.apply(np.linalg.inv(matrix[[*in_plane, 3]]), positions[:, in_plane])
        is_near = np.abs(affine.apply(matrix, pixels)[:, cut] - positions[:, cut]) < _SEEN_UNITS * section_map.unit_um
        is_on |= is_near & ((pixels >= section.crop[:2]) & (pixels < section.crop[2:])).all(axis=1)
    return is_on


def plan_image_exports(section_map: SectionMap) -> dict[str, Callable[[], ExportedImage]]:
    stacks, step_um = stack_sections(section_map)

    def export_stack(name: str) -> ExportedImage:
        return stacks[name], np.full(3, step_um), np.zeros(3)

    return {f"{name}_in_atlas": partial(export_stack, name) for name in stacks} | {
        f"atlas_on_sections/{stem}": partial(_resample_labels, section_map, section_map.get_section(name))
        for name, stem in make_file_stems(section.name for section in section_map.placed).items()
    }


def _resample_labels(section_map: SectionMap, section: Section) -> ExportedImage:
    """Carry the atlas's labels onto a file's pixels, or every few of them if they are much finer than the atlas."""
    every = max(1, int(section_map.atlas.voxel_um.min() / 2 // section.pixel_um))
    pixels = affine.grid_points(-(-np.array(section.shape) // every)) * every
    labels = section_map.atlas.region_ids(section_map.pixels_to_atlas(section, pixels)).astype(
        section_map.atlas.labels.dtype
    )
    return labels[None], np.full(3, every * section.pixel_um), np.zeros(3)
