"""Filters for the many small images that a fit compares. The loops are compiled on first use, and cached."""

from functools import lru_cache

import numba
import numpy as np
from numpy.typing import ArrayLike

from ..geometry import affine
from ..images.shrinking import block_mean


def blur(images: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian over the last two axes. Beyond the edge, the value at the edge."""
    stack = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    return blur_stack(stack, gaussian(sigma), gaussian(sigma)).reshape(images.shape)


def blur_volume(volume: np.ndarray, sigmas: ArrayLike) -> np.ndarray:
    through, down, across = (gaussian(float(sigma)) for sigma in np.broadcast_to(sigmas, 3))
    planes = blur_stack(np.ascontiguousarray(volume, np.float32), down, across)
    return blur_stack(planes.reshape(1, len(planes), -1), through, np.ones(1, np.float32)).reshape(volume.shape)


@lru_cache(maxsize=64)
def gaussian(sigma: float) -> np.ndarray:
    reach = int(2.5 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return (weights / weights.sum()).astype(np.float32)


@numba.njit(cache=True, nogil=True, fastmath=True)
def blur_stack(stack: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    (count, height, width), reach = stack.shape, len(across) // 2
    out, padded = np.zeros(stack.shape, np.float32), np.empty(width + 2 * reach, np.float32)
    line = padded[reach : reach + width]
    for image in range(count):
        for row in range(height):
            line[:] = 0
            for tap in range(len(down)):
                _add(line, stack[image, min(max(row + tap - len(down) // 2, 0), height - 1)], down[tap])
            for step in range(reach):
                padded[step], padded[reach + width + step] = line[0], line[-1]
            for tap in range(len(across)):
                _add(out[image, row], padded[tap : tap + width], across[tap])
    return out


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _add(total: np.ndarray, values: np.ndarray, weight: float) -> None:
    for place in range(len(total)):
        total[place] += weight * values[place]


def spread_from(image: np.ndarray, known: np.ndarray, sigma: float) -> np.ndarray:
    """A smooth surface through the known pixels, which goes on where none is near: normalised convolution."""
    factor = max(1, int(sigma / 3))
    sums, counts = (block_mean(part, [factor, factor]) for part in (image * known, known.astype(np.float32)))
    surface = np.full(sums.shape, sums.sum() / max(counts.sum(), 1e-9), np.float32)
    for width in (4 * sigma / factor, sigma / factor):
        surface = (blur(sums, width) + 0.01 * surface) / (blur(counts, width) + 0.01)
    return transformed(surface, affine.scaling([1 / factor] * 2, (1 / factor - 1) / 2), image.shape)


def transformed(image: np.ndarray, to_image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The image on a grid that the affine map takes to its indices. Beyond the edge, the value at the edge."""
    plane, matrix = np.ascontiguousarray(image, np.float32), np.ascontiguousarray(to_image, np.float32)
    return _transformed(plane, matrix, *map(int, shape))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _transformed(plane: np.ndarray, m: np.ndarray, height: int, width: int) -> np.ndarray:
    out, flat, (rows, columns) = np.empty((height, width), np.float32), plane.ravel(), plane.shape
    stride, down, across = np.uint64(columns), np.uint64(columns * (rows > 1)), np.uint64(columns > 1)
    for i in range(height):
        for j in range(width):
            row, u = cell_and_share(m[0, 0] * np.float32(i) + m[0, 1] * np.float32(j) + m[0, 2], rows)
            column, v = cell_and_share(m[1, 0] * np.float32(i) + m[1, 1] * np.float32(j) + m[1, 2], columns)
            out[i, j] = bilinear(flat, row * stride + column, down, across, u, v)
    return out


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def cell_and_share(index: float, size: int) -> tuple[np.uint64, float]:
    """The last whole index before a fractional one, and the fraction. Unsigned indices need no wrapping."""
    inside = np.minimum(np.maximum(index, np.float32(0)), np.float32(size - 1))
    cell = max(min(np.int32(inside), np.int32(size - 2)), np.int32(0))
    return np.uint64(cell), inside - np.float32(cell)


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def bilinear(flat: np.ndarray, at: np.uint64, down: np.uint64, across: np.uint64, u: float, v: float) -> float:
    upper, lower = flat[at], flat[at + down]
    upper, lower = upper + v * (flat[at + across] - upper), lower + v * (flat[at + down + across] - lower)
    return upper + u * (lower - upper)
