"""Affine transforms, as square matrices in homogeneous coordinates. Points are rows."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..support import Floats


def apply(matrix: NDArray[np.floating], points: ArrayLike) -> Floats:
    """Transform points, whose coordinates lie along the last axis."""
    return np.asarray(np.asarray(points, float) @ matrix[:-1, :-1].T + matrix[:-1, -1])


def scaling(steps: ArrayLike, origin: ArrayLike = 0.0) -> Floats:
    """Make the matrix that takes a grid's index `i` to `origin + i * steps`."""
    matrix = np.diag(np.append(np.asarray(steps, float), 1.0))
    matrix[:-1, -1] = origin
    return matrix


def fit_affine(source: NDArray[np.floating], target: NDArray[np.floating]) -> Floats:
    """Fit the least-squares affine transform from one set of points to another."""
    solution = np.linalg.lstsq(np.c_[source, np.ones(len(source))], target, rcond=None)[0]
    return np.vstack([solution.T, np.eye(source.shape[1] + 1)[-1]])


def grid_points(shape: ArrayLike) -> Floats:
    """List the index of every element of an array, with the shape (*shape, ndim)."""
    return np.moveaxis(np.indices(tuple(np.asarray(shape, int)), dtype=float), 0, -1)
