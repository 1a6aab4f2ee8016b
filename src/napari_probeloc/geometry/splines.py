"""Warps that bend through pairs of points in 3D, as sums of one radial kernel for each pair."""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ..support.parallel import in_slabs
from . import affine
from .warp import Warp


@dataclass(frozen=True, eq=False)
class SplineWarp(Warp):
    """A warp plus a spline. `to_um` takes its source to the micrometres in which `centres` and `reach_um` are given.

    With no reach the kernel is the thin plate's, which in 3D is -r. With one it is Matérn's, which dies away.
    """

    to_um: np.ndarray
    centres: np.ndarray
    weights: np.ndarray
    reach_um: float = 0.0

    def forward(self, points: ArrayLike) -> np.ndarray:
        moved = super().forward(points)
        places, out = np.ascontiguousarray(affine.apply(self.to_um, points).reshape(-1, 3)), moved.reshape(-1, 3)
        centres, weights = np.ascontiguousarray(self.centres.T), np.ascontiguousarray(self.weights.T)

        def add(start: int, stop: int) -> None:
            _add_kernels(places[start:stop], centres, weights, self.reach_um, out[start:stop])

        if len(places) * len(self.centres) < 2e6:
            add(0, len(places))
        else:
            in_slabs(add, len(places))
        return out.reshape(moved.shape)


def make_affine_warp(matrix: np.ndarray) -> Warp:
    return Warp(matrix, np.zeros((1, 1, 1, 3), np.float32), np.zeros(3), np.ones(3))


def add_spline(warp: Warp, to_um: np.ndarray, centres: np.ndarray, weights: np.ndarray, reach_um: float) -> SplineWarp:
    return SplineWarp(warp.matrix, warp.displacement, warp.origin, warp.step, to_um, centres, weights, reach_um)


def kernel_matrix(centres: np.ndarray, reach_um: float) -> np.ndarray:
    apart = cdist(centres, centres)
    return (1 + apart / reach_um) * np.exp(-apart / reach_um) if reach_um else -apart


@numba.njit(cache=True, nogil=True, fastmath=True)
def _add_kernels(places: np.ndarray, centres: np.ndarray, weights: np.ndarray, reach: float, out: np.ndarray) -> None:
    kernel = np.empty(centres.shape[1])
    for n in range(len(places)):
        a, b, c = places[n, 0], places[n, 1], places[n, 2]
        for k in range(len(kernel)):
            kernel[k] = -np.sqrt((a - centres[0, k]) ** 2 + (b - centres[1, k]) ** 2 + (c - centres[2, k]) ** 2)
        if reach:
            for k in range(len(kernel)):
                kernel[k] = (1 - kernel[k] / reach) * np.exp(kernel[k] / reach)
        for axis in range(3):
            total = 0.0
            for k in range(len(kernel)):
                total += kernel[k] * weights[axis, k]
            out[n, axis] += total
