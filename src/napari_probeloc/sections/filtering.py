"""Filters for the many small images that a fit compares. The loops are compiled on first use, and cached."""

import numba
import numpy as np

from ..geometry.resample import trilinear


def blur(images: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian over the last two axes. Beyond the edge, the value at the edge."""
    reach = int(2.5 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    stack = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    return _blur(stack, (weights / weights.sum()).astype(np.float32)).reshape(images.shape)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _blur(stack: np.ndarray, weights: np.ndarray) -> np.ndarray:
    (count, height, width), reach = stack.shape, len(weights) // 2
    out, padded = np.zeros(stack.shape, np.float32), np.empty(width + 2 * reach, np.float32)
    line = padded[reach : reach + width]
    for image in range(count):
        for row in range(height):
            line[:] = 0
            for tap in range(len(weights)):
                _add(line, stack[image, min(max(row + tap - reach, 0), height - 1)], weights[tap])
            for step in range(reach):
                padded[step], padded[reach + width + step] = line[0], line[-1]
            for tap in range(len(weights)):
                _add(out[image, row], padded[tap : tap + width], weights[tap])
    return out


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _add(total: np.ndarray, values: np.ndarray, weight: float) -> None:
    for place in range(len(total)):
        total[place] += weight * values[place]


def transformed(image: np.ndarray, to_image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The image on a grid that the affine map takes to its indices. Beyond the edge, the value at the edge."""
    plane, matrix = np.ascontiguousarray(image, np.float32)[None], np.ascontiguousarray(to_image, float)
    return _transformed(plane, matrix, *map(int, shape))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _transformed(plane: np.ndarray, m: np.ndarray, height: int, width: int) -> np.ndarray:
    out = np.empty((height, width), np.float32)
    for i in range(height):
        for j in range(width):
            out[i, j] = trilinear(plane, 0.0, m[0, 0] * i + m[0, 1] * j + m[0, 2], m[1, 0] * i + m[1, 1] * j + m[1, 2])
    return out
