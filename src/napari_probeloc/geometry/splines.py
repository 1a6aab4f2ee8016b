"""Radial basis function warps in 3D, which interpolate between pairs of points.

The kernel is the thin-plate spline's (Bookstein 1989, "Principal warps", IEEE Transactions on Pattern Analysis and
Machine Intelligence) or the Matérn 3/2 (Rasmussen and Williams 2006, "Gaussian Processes for Machine Learning").
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ..support import Floats, map_slabs
from ..support.compiling import compile_kernel
from . import affine
from .warp import Warp


@dataclass(frozen=True, eq=False)
class SplineWarp(Warp):
    """A warp plus a spline. `to_um` takes its source to the micrometres in which `centres` and `length_um` are given.

    With a length scale of 0 the kernel is the thin-plate spline's, which in 3D is -r. Otherwise it is the Matérn
    kernel, which decays with distance.
    """

    to_um: Floats
    centres: Floats
    weights: Floats
    length_um: float = 0.0

    def forward(self, points: ArrayLike) -> Floats:
        moved = super().forward(points)
        points_um, out = np.ascontiguousarray(affine.apply(self.to_um, points).reshape(-1, 3)), moved.reshape(-1, 3)
        centres, weights = np.ascontiguousarray(self.centres.T), np.ascontiguousarray(self.weights.T)

        def add(start: int, stop: int) -> None:
            _add_kernels(points_um[start:stop], centres, weights, self.length_um, out[start:stop])

        if len(points_um) * len(self.centres) < 2e6:
            add(0, len(points_um))
        else:
            map_slabs(add, len(points_um))
        return out.reshape(moved.shape)


def make_affine_warp(matrix: Floats) -> Warp:
    """Wrap an affine matrix as a warp with no displacement."""
    return Warp(matrix, np.zeros((1, 1, 1, 3), np.float32), np.zeros(3), np.ones(3))


def add_spline(warp: Warp, to_um: Floats, centres: Floats, weights: Floats, length_um: float) -> SplineWarp:
    return SplineWarp(warp.matrix, warp.displacement, warp.origin, warp.step, to_um, centres, weights, length_um)


def kernel_matrix(centres: Floats, length_um: float) -> Floats:
    """Evaluate the kernel between every two centres. A length scale of 0 gives the thin-plate spline's."""
    distances = cdist(centres, centres)
    return (1 + distances / length_um) * np.exp(-distances / length_um) if length_um else -distances


@compile_kernel(fastmath=True)
def _add_kernels(points_um: Floats, centres: Floats, weights: Floats, length_um: float, out: Floats) -> None:
    """Add the spline's displacement at each point to `out`. `centres` and `weights` have the shape (3, count)."""
    kernel = np.empty(centres.shape[1])
    for n in range(len(points_um)):
        a, b, c = points_um[n, 0], points_um[n, 1], points_um[n, 2]
        for k in range(len(kernel)):
            kernel[k] = -np.sqrt((a - centres[0, k]) ** 2 + (b - centres[1, k]) ** 2 + (c - centres[2, k]) ** 2)
        if length_um:
            for k in range(len(kernel)):
                kernel[k] = (1 - kernel[k] / length_um) * np.exp(kernel[k] / length_um)
        for axis in range(3):
            total = 0.0
            for k in range(len(kernel)):
                total += kernel[k] * weights[axis, k]
            out[n, axis] += total
