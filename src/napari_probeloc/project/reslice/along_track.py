"""A surface that is cut along a track, so that the track runs straight down its middle."""

import numpy as np

from ...geometry import affine, polyline
from ...geometry.plane_cuts import STRIDE, node_shape
from ...tracks.trajectory import Trajectory


def nodes_along(course: Trajectory, axis: int, top_um: float, step_um: float, shape: tuple[int, int]) -> np.ndarray:
    """For `cut_plane`: down the track from `top_um`, with it in the middle, and across as near to an axis as can be."""
    down, side = course.direction, np.eye(3)[axis]
    rows, columns = np.moveaxis(affine.grid_points(node_shape(shape)) * STRIDE * step_um, -1, 0)
    across = polyline.normalize(side - (side @ down) * down + 1e-9)
    return course.at(top_um - rows) + (columns - shape[1] * step_um / 2)[..., None] * across
