"""The brightness of the images' channels along a track."""

import numpy as np
from scipy import ndimage

from ..alignment.placement import Placement
from ..atlas.working import unit_um
from ..geometry import affine
from ..geometry.planes import PLANE_AXES
from ..images.pyramid import level_for
from ..tracks.course import Course
from .brain import Brain
from .model import Channel
from .slides import Slides

_PIECE, _RADIUS, _FURTHEST = 40, 0.8, 4.0  # places read at once; then units, which are 50 µm in the mouse


def volume_channels(brain: Brain) -> dict[str, Channel]:
    volume = brain.volume
    return {"anatomy": volume.anatomy} | ({"dye": volume.dye} if volume.dye else {}) | dict(volume.others)


def channel_names(brain: Brain) -> list[str]:
    if brain.state.volume is not None:
        return list(volume_channels(brain))
    return [f"channel {number}" for number in range(len(brain.state.series.looks))] if brain.state.series else []


def intensities_along(brain: Brain, placement: Placement) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Places along the track, and by channel the mean within 40 µm (in the mouse) of each. NaN far from any image."""
    along_um = np.arange(-1000, max(placement.surface_um or 0, placement.course.length_um) + 500, 10.0)
    return along_um, _intensities(brain, placement.course, along_um)


def _intensities(brain: Brain, course: Course, along_um: np.ndarray) -> dict[str, np.ndarray]:
    unit = unit_um(brain.atlas)
    across = np.linalg.svd(course.direction[None])[2][1:] * _RADIUS * unit
    positions = course.at(along_um)[:, None] + np.vstack([np.zeros(3), across, -across])
    if brain.is_mapped("volume"):
        voxels = brain.warp.inverse(positions)
        return {name: _in_volume(brain, channel, voxels, unit) for name, channel in volume_channels(brain).items()}
    return _on_sections(brain.slides, positions, unit) if brain.is_mapped("sections") else {}


def _in_volume(brain: Brain, channel: Channel, voxels: np.ndarray, unit: float) -> np.ndarray:
    level = level_for(brain.levels(channel), brain.volume.voxel_um, unit / 2)
    index, shape = affine.apply(np.linalg.inv(level.to_full), voxels), np.array(level.array.shape)
    values = []
    for part in np.array_split(index, len(index) // _PIECE + 1):
        low = np.clip(np.floor(part.min(axis=(0, 1))), 0, shape - 2).astype(int)
        high = np.clip(part.max(axis=(0, 1)) + 2, low + 2, shape).astype(int)
        block = np.asarray(level.array[tuple(map(slice, low, high))], np.float32)
        values.append(ndimage.map_coordinates(block, np.moveaxis(part - low, -1, 0), order=1, cval=np.nan).mean(axis=1))
    return np.concatenate(values)


def _on_sections(slides: Slides, positions: np.ndarray, unit: float) -> dict[str, np.ndarray]:
    """Each place is looked up on the nearest section."""
    (cut, *flat), sections = PLANE_AXES[slides.series.settings.plane], slides.placed
    matrices = [slides.matrix(section) for section in sections]
    pixels = [affine.apply(np.linalg.inv(matrix[[*flat, 3]]), positions[..., flat]) for matrix in matrices]
    apart = np.abs([affine.apply(m, pixel[:, 0])[:, cut] - positions[:, 0, cut] for m, pixel in zip(matrices, pixels)])
    nearest = np.where(apart.min(axis=0) < _FURTHEST * unit, apart.argmin(axis=0), -1)
    found: dict[str, np.ndarray] = {}
    for number in np.unique(nearest[nearest >= 0]):
        preview, is_nearest = slides.preview(sections[number]), nearest == number
        unbent = slides.bend(sections[number]).on_grid.inverse(pixels[number][is_nearest])
        index = np.moveaxis(affine.apply(np.linalg.inv(preview.to_pixels), unbent), -1, 0)
        for channel, image in enumerate(preview.channels):
            values = ndimage.map_coordinates(image, index, np.float32, order=1, cval=np.nan).mean(axis=1)
            found.setdefault(f"channel {channel}", np.full(len(positions), np.nan))[is_nearest] = values
    return found
