"""The histology around a track, and a surface that is cut along it."""

import numpy as np

from ..atlas.working import unit_um
from ..geometry import affine, polyline
from ..geometry.plane_cuts import STRIDE, node_shape
from ..support.progress import Report
from ..tracks.course import Course
from .brain import Brain
from .reslicing import Block
from .section_stack import stacked_sections
from .track_intensity import volume_channels

WIDTH = 72.0  # in units, which are 50 µm in the mouse
_MOST_VOXELS = 6e7


def read_histology(brain: Brain, course: Course, report: Report) -> dict[str, Block]:
    """By channel. A volume's blocks take its voxels, and those of sections take atlas positions."""
    percentiles = {"anatomy": (1.0, 93.0 if brain.has_ct else 99.7)}
    if brain.is_mapped("volume"):
        voxels = brain.warp.inverse(course.marked)
        margin = WIDTH / 2 * unit_um(brain.atlas) / np.array(brain.volume.voxel_um)
        box = np.array([voxels.min(axis=0) - margin, voxels.max(axis=0) + margin])
        return {
            name: Block.read(brain.levels(channel), box, _MOST_VOXELS, percentiles.get(name, (95, 99.97)), report)
            for name, channel in volume_channels(brain).items()
        }
    stacks, step_um = stacked_sections(brain.slides) if brain.is_mapped("sections") else ({}, 1.0)
    blocks = {}
    for name, values in stacks.items():
        low, high = np.percentile(np.append(values[values > 0][::11], 0), percentiles.get(name, (95, 99.99))).tolist()
        blocks[name] = Block(np.ascontiguousarray(values), affine.scaling([1 / step_um] * 3), (low, high + 1e-3))
    return blocks


def nodes_along(course: Course, axis: int, top_um: float, step_um: float, shape: tuple[int, int]) -> np.ndarray:
    """For `cut_plane`: down the track from `top_um`, with it in the middle, and across as near to an axis as can be."""
    down, side = course.direction, np.eye(3)[axis]
    rows, columns = np.moveaxis(affine.grid_points(node_shape(shape)) * STRIDE * step_um, -1, 0)
    across = polyline.unit(side - (side @ down) * down + 1e-9)
    return course.at(top_um - rows) + (columns - shape[1] * step_um / 2)[..., None] * across
