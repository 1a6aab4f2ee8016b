"""A 3D warp turned round on a whole grid at once."""

import numba
import numpy as np

from ..support.parallel import in_slabs
from . import affine
from .resample import trilinear
from .warp import Warp

_MAX_ITERATIONS = 60


def invert_on_grid(warp: Warp, to_target: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The points that the warp carries to a grid's nodes. `to_target` takes a node's index to its place."""
    to_source = affine.scaling(warp.step, warp.origin)
    to_index = np.linalg.inv(warp.matrix @ to_source)
    moves = np.ascontiguousarray(np.moveaxis(warp.displacement @ to_index[:3, :3].T, -1, 0), np.float32)
    points = np.ascontiguousarray(affine.apply(to_index @ to_target, affine.grid_points(shape)))
    in_slabs(lambda start, stop: _invert_in_place(moves, points[start:stop].reshape(-1, 3)), len(points))
    return affine.apply(to_source, points)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _invert_in_place(moves: np.ndarray, points: np.ndarray) -> None:
    """Solves x + move(x) = point in place, from the last point's answer. A step that overshoots is shortened."""
    along_a, along_b, along_c = moves[0], moves[1], moves[2]
    da = db = dc = 0.0
    for n in range(len(points)):
        a, b, c = points[n, 0], points[n, 1], points[n, 2]
        length, last = 1.0, 1e30
        for _ in range(_MAX_ITERATIONS):
            ea = da + trilinear(along_a, a + da, b + db, c + dc)
            eb = db + trilinear(along_b, a + da, b + db, c + dc)
            ec = dc + trilinear(along_c, a + da, b + db, c + dc)
            miss = ea * ea + eb * eb + ec * ec
            if miss < 1e-5:
                break
            length, last = max(length * 0.6, 0.15) if miss > 0.8 * last else length, miss
            da, db, dc = da - length * ea, db - length * eb, dc - length * ec
        points[n, 0], points[n, 1], points[n, 2] = a + da, b + db, c + dc
