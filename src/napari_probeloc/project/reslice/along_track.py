"""This module lays out a surface that follows a track, so that the track runs straight down the middle of its picture.

In medical imaging this is called a straightened curved planar reformation.
"""

import numpy as np

from ...geometry import affine, polyline
from ...geometry.plane_cuts import STRIDE, node_shape
from ...support import Floats
from ...tracks.trajectory import Trajectory


def build_track_nodes(
    trajectory: Trajectory, axis: int, top_um: float, step_um: float, shape: tuple[int, int]
) -> Floats:
    """Return the atlas positions of the nodes for `cut_plane`, for a picture with pixels of `step_um`.

    Rows run down the track from the distance `top_um` along it. Columns run square to the track, as near as they can to
    the atlas's `axis`.
    """
    down, side = trajectory.direction, np.eye(3)[axis]
    rows, columns = np.moveaxis(affine.grid_points(node_shape(shape)) * STRIDE * step_um, -1, 0)
    across = polyline.normalize(side - (side @ down) * down + 1e-9)
    return np.asarray(trajectory.at(top_um - rows) + (columns - shape[1] * step_um / 2)[..., None] * across)
