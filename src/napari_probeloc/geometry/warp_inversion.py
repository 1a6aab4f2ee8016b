"""Inversion of a 3D warp on a whole grid at once, by damped fixed-point iteration.

See Chen et al. 2008, "A simple fixed-point approach to invert a deformation field", Medical Physics.
"""

import numpy as np

from ..support import Floats, Floats32, Integers, map_slabs
from ..support.compiling import compile_kernel
from . import affine
from .resample import trilinear
from .warp import Warp

# Chosen by hand. It only bounds the work where a warp folds and has no inverse.
_MAX_ITERATIONS = 60


def invert_on_grid(warp: Warp, to_target: Floats, shape: Integers) -> Floats:
    """Find the points that the warp takes to a grid's nodes. `to_target` takes a node's index to its position."""
    to_source = affine.scaling(warp.step, warp.origin)
    to_index = np.linalg.inv(warp.matrix @ to_source)
    displacement = np.ascontiguousarray(np.moveaxis(warp.displacement @ to_index[:3, :3].T, -1, 0), np.float32)
    points = np.ascontiguousarray(affine.apply(to_index @ to_target, affine.grid_points(shape)))
    map_slabs(lambda start, stop: _invert_in_place(displacement, points[start:stop].reshape(-1, 3)), len(points))
    return affine.apply(to_source, points)


@compile_kernel(fastmath=True)
def _invert_in_place(displacement: Floats32, points: Floats) -> None:
    """Replace each point by the x that solves x + displacement(x) = point.

    Each search starts from the previous point's answer, and its step is shortened when it overshoots.
    """
    along_a, along_b, along_c = displacement[0], displacement[1], displacement[2]
    da = db = dc = 0.0
    for n in range(len(points)):
        a, b, c = points[n, 0], points[n, 1], points[n, 2]
        step_size, last_error = 1.0, 1e30
        for _ in range(_MAX_ITERATIONS):
            ea = da + trilinear(along_a, a + da, b + db, c + dc)
            eb = db + trilinear(along_b, a + da, b + db, c + dc)
            ec = dc + trilinear(along_c, a + da, b + db, c + dc)
            error = ea * ea + eb * eb + ec * ec
            if error < 1e-5:
                break
            step_size, last_error = (max(step_size * 0.6, 0.15) if error > 0.8 * last_error else step_size, error)
            da, db, dc = da - step_size * ea, db - step_size * eb, dc - step_size * ec
        points[n, 0], points[n, 1], points[n, 2] = a + da, b + db, c + dc
