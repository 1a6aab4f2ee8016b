"""This module samples a volume at atlas positions: around a track, along it, and all over for viewing and export.

The map is evaluated on a coarse grid of nodes, and the image is interpolated linearly.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.resample import resample
from ....images.pyramid import Level, choose_level
from ....support import Floats, Floats32, Progress, Report
from ....support.file_names import make_file_stems
from ...saved import Channel
from ...state.brain import Brain
from ...state.histology import HISTOLOGY_WIDTH_UNITS, Histology, ImageBlock
from ..presentation import NODE_STRIDE, AtlasImage, ExportedImage, compute_contrast_limits, make_display_grid
from .volume_map import get_volume, get_volume_warp, open_levels

# These were chosen by hand.
_MAX_HISTOLOGY_VOXELS, _MAX_EXPORTED_VOXELS = 6e7, 4e8  # so that a run stays within about 2 GB
_EXPORT_STRIDE = 4  # an export evaluates the map at every fourth voxel, and interpolates between
_POINTS_PER_READ = 40  # a track is read in short pieces, since the box around a slanting one is large


def read_box(brain: Brain, around: Floats, anatomy_percentiles: tuple[float, float], report: Report) -> Histology:
    """Read every channel in a box around some atlas positions."""
    voxels = get_volume_warp(brain).inverse(around)
    margin = HISTOLOGY_WIDTH_UNITS / 2 * unit_um(brain.atlas) / np.array(get_volume(brain).voxel_um)
    box, blocks = np.array([voxels.min(axis=0) - margin, voxels.max(axis=0) + margin]), {}
    for name, channel in get_volume(brain).channels.items():
        percentiles = anatomy_percentiles if name == "anatomy" else (95, 99.97)
        blocks[name] = ImageBlock.from_pyramid(
            open_levels(brain, channel), box, _MAX_HISTOLOGY_VOXELS, percentiles, report
        )
    return Histology(blocks, get_volume_warp(brain).inverse)


def read_small_anatomy(brain: Brain) -> tuple[np.ndarray, Callable[[Floats], Floats]]:
    volume = get_volume(brain)
    level = choose_level(open_levels(brain, volume.anatomy), volume.voxel_um, unit_um(brain.atlas))
    to_level = np.linalg.inv(level.to_full)
    return level.array[:], lambda positions: affine.apply(to_level, get_volume_warp(brain).inverse(positions))


def sample_channel(brain: Brain, channel: Channel, voxels: Floats) -> Floats32:
    """Return the mean brightness of each row of voxels, which have the shape (rows, n, 3)."""
    level = choose_level(open_levels(brain, channel), get_volume(brain).voxel_um, unit_um(brain.atlas) / 2)
    index, shape = affine.apply(np.linalg.inv(level.to_full), voxels), np.array(level.array.shape)
    values = []
    for part in np.array_split(index, len(index) // _POINTS_PER_READ + 1):
        low = np.clip(np.floor(part.min(axis=(0, 1))), 0, shape - 2).astype(int)
        high = np.clip(part.max(axis=(0, 1)) + 2, low + 2, shape).astype(int)
        block = np.asarray(level.array[tuple(map(slice, low, high))], np.float32)
        values.append(ndimage.map_coordinates(block, np.moveaxis(part - low, -1, 0), order=1, cval=np.nan).mean(axis=1))
    return np.concatenate(values)


def open_shown_channels(brain: Brain) -> dict[str, tuple[list[Level], tuple[float, float]]]:
    """Open the pyramids of the anatomy and any dye, each with its contrast limits."""
    volume, shown = get_volume(brain), {}
    for role, channel, white in (("anatomy", volume.anatomy, volume.shown_percentiles[1]), ("dye", volume.dye, 99.995)):
        if channel is not None:
            levels = open_levels(brain, channel)
            shown[role] = levels, compute_contrast_limits(np.asarray(levels[-1].array[:]), white)
    return shown


def warp_for_viewer(brain: Brain) -> dict[str, AtlasImage]:
    shape, voxel_um, nodes = make_display_grid(brain.atlas.size_um, min(get_volume(brain).voxel_um))
    voxels, images = get_volume_warp(brain).inverse(nodes), {}
    for role, (levels, limits) in open_shown_channels(brain).items():
        level = choose_level(levels, get_volume(brain).voxel_um, 1.5 * voxel_um[0])
        index, values = affine.apply(np.linalg.inv(level.to_full), voxels), level.array[:]
        values = values.astype(np.float32) if values.dtype == np.float16 else values
        images[role] = AtlasImage(resample(values, index, NODE_STRIDE, shape, smooth=True), voxel_um, limits)
    return images


def plan_image_exports(brain: Brain, progress: Progress) -> dict[str, Callable[[], ExportedImage]]:
    channels = get_volume(brain).channels
    return {
        f"{stem}_in_atlas": partial(_resample_into_atlas, brain, channels[name], progress)
        for name, stem in make_file_stems(channels).items()
    } | {"atlas_in_sample": partial(_resample_labels, brain)}


def _resample_into_atlas(brain: Brain, channel: Channel, progress: Progress) -> ExportedImage:
    atlas, levels = brain.atlas, open_levels(brain, channel)
    finest = choose_level(levels, get_volume(brain).voxel_um, atlas.voxel_um.min())
    levels = levels[[level is finest for level in levels].index(True) :]
    block = ImageBlock.from_pyramid(
        levels, None, _MAX_EXPORTED_VOXELS, (0, 100), partial(progress, "Reading the brain")
    )
    stride = max(1, round(unit_um(atlas) / atlas.voxel_um.min())) * _EXPORT_STRIDE
    nodes = _make_nodes(atlas.labels.shape, stride) * atlas.voxel_um
    index = affine.apply(block.to_index, get_volume_warp(brain).inverse(nodes))
    return resample(block.values, index, stride, atlas.labels.shape, smooth=True), atlas.voxel_um, np.zeros(3)


def _resample_labels(brain: Brain) -> ExportedImage:
    """Carry the atlas's labels onto the scan, at its coarsest level that loses none of the atlas's detail."""
    atlas, volume = brain.atlas, get_volume(brain)
    voxel_um, levels = np.array(volume.voxel_um), open_levels(brain, volume.anatomy)
    least = choose_level(levels, voxel_um, atlas.voxel_um.min()).factors.prod()
    small = (level for level in levels if np.prod(level.array.shape, dtype=float) <= _MAX_EXPORTED_VOXELS)
    level = next((level for level in small if level.factors.prod() >= least), levels[-1])
    nodes = affine.apply(level.to_full, _make_nodes(level.array.shape, _EXPORT_STRIDE))
    index = get_volume_warp(brain).forward(nodes) / atlas.voxel_um
    labels = resample(atlas.labels, index, _EXPORT_STRIDE, level.array.shape, smooth=False)
    return labels, voxel_um * level.factors, voxel_um * level.to_full[:3, 3]


def _make_nodes(shape: tuple[int, ...], stride: int) -> Floats:
    return affine.grid_points(np.array(shape) // stride + 2) * stride
