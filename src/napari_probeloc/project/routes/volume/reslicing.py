"""A volume's pixels at atlas positions: around a track, along it, and all over for the viewer and for exports."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.resample import resample
from ....images.pyramid import Level, choose_level
from ....support.arrays import Floats
from ....support.file_names import file_stems
from ....support.progress import Progress, Report
from ...saved.volume_records import Channel
from ...state.brain import Brain
from ...state.histology import HISTOLOGY_WIDTH_UNITS, Histology, ImageBlock
from ..presentation import NODE_STRIDE, AtlasImage, ExportedImage, contrast_limits, display_grid
from .volume_map import open_levels, saved_volume, volume_warp

_MOST_HISTOLOGY_VOXELS, _MOST_EXPORTED_VOXELS = 6e7, 4e8  # chosen so that a run stays within about 2 GB
_EXPORT_STRIDE = 4  # an export evaluates the map at every fourth voxel, and interpolates between
_PLACES_PER_READ = 40  # a track is read in short pieces, since the box around a slanting one is large


def read_box(brain: Brain, around: Floats, anatomy_percentiles: tuple[float, float], report: Report) -> Histology:
    voxels = volume_warp(brain).inverse(around)
    margin = HISTOLOGY_WIDTH_UNITS / 2 * unit_um(brain.atlas) / np.array(saved_volume(brain).voxel_um)
    box, blocks = np.array([voxels.min(axis=0) - margin, voxels.max(axis=0) + margin]), {}
    for name, channel in saved_volume(brain).channels.items():
        percentiles = anatomy_percentiles if name == "anatomy" else (95, 99.97)
        blocks[name] = ImageBlock.read(open_levels(brain, channel), box, _MOST_HISTOLOGY_VOXELS, percentiles, report)
    return Histology(blocks, volume_warp(brain).inverse)


def read_small_anatomy(brain: Brain) -> tuple[np.ndarray, Callable[[Floats], Floats]]:
    level = choose_level(
        open_levels(brain, saved_volume(brain).anatomy), saved_volume(brain).voxel_um, unit_um(brain.atlas)
    )
    to_level = np.linalg.inv(level.to_full)
    return level.array[:], lambda positions: affine.apply(to_level, volume_warp(brain).inverse(positions))


def sample_channel(brain: Brain, channel: Channel, voxels: np.ndarray) -> np.ndarray:
    level = choose_level(open_levels(brain, channel), saved_volume(brain).voxel_um, unit_um(brain.atlas) / 2)
    index, shape = affine.apply(np.linalg.inv(level.to_full), voxels), np.array(level.array.shape)
    values = []
    for part in np.array_split(index, len(index) // _PLACES_PER_READ + 1):
        low = np.clip(np.floor(part.min(axis=(0, 1))), 0, shape - 2).astype(int)
        high = np.clip(part.max(axis=(0, 1)) + 2, low + 2, shape).astype(int)
        block = np.asarray(level.array[tuple(map(slice, low, high))], np.float32)
        values.append(ndimage.map_coordinates(block, np.moveaxis(part - low, -1, 0), order=1, cval=np.nan).mean(axis=1))
    return np.concatenate(values)


def open_shown_channels(brain: Brain) -> dict[str, tuple[list[Level], tuple[float, float]]]:
    """The pyramids of the anatomy and any dye, each with its contrast limits."""
    volume, shown = saved_volume(brain), {}
    for role, channel, white in (("anatomy", volume.anatomy, volume.shown_percentiles[1]), ("dye", volume.dye, 99.995)):
        if channel is not None:
            levels = open_levels(brain, channel)
            shown[role] = levels, contrast_limits(np.asarray(levels[-1].array[:]), white)
    return shown


def warp_for_viewer(brain: Brain) -> dict[str, AtlasImage]:
    shape, voxel_um, nodes = display_grid(brain.atlas.size_um, min(saved_volume(brain).voxel_um))
    voxels, images = volume_warp(brain).inverse(nodes), {}
    for role, (levels, limits) in open_shown_channels(brain).items():
        level = choose_level(levels, saved_volume(brain).voxel_um, 1.5 * voxel_um[0])
        index, values = affine.apply(np.linalg.inv(level.to_full), voxels), level.array[:]
        values = values.astype(np.float32) if values.dtype == np.float16 else values
        images[role] = AtlasImage(resample(values, index, NODE_STRIDE, shape, smooth=True), voxel_um, limits)
    return images


def plan_image_exports(brain: Brain, progress: Progress) -> dict[str, Callable[[], ExportedImage]]:
    channels, images = saved_volume(brain).channels, dict[str, Callable[[], ExportedImage]]()
    for name, stem in file_stems(channels).items():
        images[f"{stem}_in_atlas"] = partial(_in_atlas, brain, channels[name], progress)
    return images | {"atlas_in_sample": partial(_labels_in_volume, brain)}


def _in_atlas(brain: Brain, channel: Channel, progress: Progress) -> ExportedImage:
    atlas, levels = brain.atlas, open_levels(brain, channel)
    first = [
        level is choose_level(levels, saved_volume(brain).voxel_um, atlas.voxel_um.min()) for level in levels
    ].index(True)
    block = ImageBlock.read(
        levels[first:], None, _MOST_EXPORTED_VOXELS, (0, 100), partial(progress, "Reading the brain")
    )
    every = max(1, round(unit_um(atlas) / atlas.voxel_um.min()))
    nodes = (
        affine.grid_points(np.array(atlas.labels.shape) // (every * _EXPORT_STRIDE) + 2)
        * every
        * _EXPORT_STRIDE
        * atlas.voxel_um
    )
    index = affine.apply(block.to_index, volume_warp(brain).inverse(nodes))
    return (
        resample(block.values, index, every * _EXPORT_STRIDE, atlas.labels.shape, smooth=True),
        atlas.voxel_um,
        np.zeros(3),
    )


def _labels_in_volume(brain: Brain) -> ExportedImage:
    """In the scan's own axes, at its coarsest level that loses none of the atlas's detail."""
    atlas, voxel_um, levels = (
        brain.atlas,
        np.array(saved_volume(brain).voxel_um),
        open_levels(brain, saved_volume(brain).anatomy),
    )
    least = choose_level(levels, voxel_um, atlas.voxel_um.min()).factors.prod()
    fitting = (
        level
        for level in levels
        if level.factors.prod() >= least and np.prod(level.array.shape, dtype=float) <= _MOST_EXPORTED_VOXELS
    )
    level = next(fitting, levels[-1])
    index = volume_warp(brain).forward(affine.apply(level.to_full, _nodes(level.array.shape))) / atlas.voxel_um
    labels = resample(atlas.labels, index, _EXPORT_STRIDE, level.array.shape, smooth=False)
    return labels, voxel_um * level.factors, voxel_um * level.to_full[:3, 3]


def _nodes(shape: tuple[int, ...]) -> np.ndarray:
    return affine.grid_points(np.array(shape) // _EXPORT_STRIDE + 2) * _EXPORT_STRIDE
