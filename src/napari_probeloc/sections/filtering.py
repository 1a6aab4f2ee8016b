"""Provides Gaussian filters and bilinear resampling, compiled for the many small images that a fit compares.

They give the results of `scipy.ndimage` with `mode="nearest"`, in single precision.
"""

from dataclasses import dataclass
from functools import lru_cache

import numba
import numpy as np
from numpy.typing import ArrayLike

from ..images.downsampling import block_mean
from ..support import Floats, Floats32, Mask


def blur(images: np.ndarray, sigma: float) -> Floats32:
    """Apply a Gaussian filter over the last two axes. `sigma` is in pixels."""
    stack = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    return blur_stack(stack, make_kernel(sigma), make_kernel(sigma)).reshape(images.shape)


def blur_volume(volume: np.ndarray, sigmas: ArrayLike) -> Floats32:
    """Apply a Gaussian filter to a volume. `sigmas` is in voxels, for all axes or for each."""
    through, down, across = (make_kernel(float(sigma)) for sigma in np.broadcast_to(sigmas, 3))
    planes = blur_stack(np.ascontiguousarray(volume, np.float32), down, across)
    return blur_stack(planes.reshape(1, len(planes), -1), through, np.ones(1, np.float32)).reshape(volume.shape)


@lru_cache(maxsize=64)
def make_kernel(sigma: float) -> Floats32:
    """Return the weights of a Gaussian that is truncated at 2.5 sigma."""
    reach = int(2.5 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray((weights / weights.sum()).astype(np.float32))


@numba.njit(cache=True, nogil=True, fastmath=True)
def blur_stack(stack: Floats32, down: Floats32, across: Floats32) -> Floats32:
    """Convolve each image with the kernel `down` along its columns and `across` along its rows."""
    (count, height, width), reach = stack.shape, len(across) // 2
    out, padded = np.zeros(stack.shape, np.float32), np.empty(width + 2 * reach, np.float32)
    line = padded[reach : reach + width]
    for image in range(count):
        for row in range(height):
            line[:] = 0
            for tap in range(len(down)):
                _add_scaled(line, stack[image, min(max(row + tap - len(down) // 2, 0), height - 1)], down[tap])
            for step in range(reach):
                padded[step], padded[reach + width + step] = line[0], line[-1]
            for tap in range(len(across)):
                _add_scaled(out[image, row], padded[tap : tap + width], across[tap])
    return out


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _add_scaled(total: Floats32, values: Floats32, weight: float) -> None:
    for i in range(len(total)):
        total[i] += weight * values[i]


@dataclass(frozen=True, eq=False)
class SmoothSurface:
    """A surface over an image, kept as its `heights` in cells of `factor` pixels a side."""

    heights: Floats32
    factor: int = 1

    @classmethod
    def from_level(cls, level: float | np.floating) -> "SmoothSurface":
        return cls(np.full((1, 1), level, np.float32))

    @classmethod
    def from_pixels(cls, image: np.ndarray, known: Mask, sigma: float) -> "SmoothSurface":
        """Fit a surface through the `known` pixels, which continues where none is near.

        This is normalised convolution (Knutsson and Westin 1993, "Normalized and differential convolution", CVPR).
        """
        factor = max(1, int(sigma / 3))
        sums, counts = (block_mean(part, [factor, factor]) for part in (image * known, known.astype(np.float32)))
        heights = np.full(sums.shape, sums.sum() / max(counts.sum(), 1e-9), np.float32)
        for width in (4 * sigma / factor, sigma / factor):
            heights = (blur(sums, width) + 0.01 * heights) / (blur(counts, width) + 0.01)
        return cls(heights, factor)

    def sample(self, shape: tuple[int, ...]) -> Floats32:
        """Interpolate bilinearly at each pixel of an image of this shape, along one axis and then along the other."""
        heights = self.heights
        for axis in (1, 0):
            last = heights.shape[axis] - 1
            index = np.clip((np.arange(shape[axis]) + 0.5) / self.factor - 0.5, 0, last)
            cells = index.astype(np.intp)
            rises = np.diff(heights, axis=axis, append=heights.take([last], axis)).take(cells, axis)
            rises *= np.expand_dims((index - cells).astype(np.float32), 1 - axis)
            heights = np.add(rises, heights.take(cells, axis), out=rises)
        return heights


def fit_smooth_surface(image: np.ndarray, known: Mask, sigma: float) -> Floats32:
    """Return, at every pixel, a smooth surface through the `known` ones."""
    return SmoothSurface.from_pixels(image, known, sigma).sample(image.shape)


def resample_affine(image: np.ndarray, to_image: Floats, shape: tuple[int, ...]) -> Floats32:
    """Sample an image on a grid of this shape. `to_image` takes the grid's indices to the image's."""
    plane, matrix = np.ascontiguousarray(image, np.float32), np.ascontiguousarray(to_image, np.float32)
    return _resample_affine(plane, matrix, *map(int, shape))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _resample_affine(plane: Floats32, m: Floats32, height: int, width: int) -> Floats32:
    out, flat, (rows, columns) = np.empty((height, width), np.float32), plane.ravel(), plane.shape
    stride, down, across = np.uint64(columns), np.uint64(columns * (rows > 1)), np.uint64(columns > 1)
    for i in range(height):
        for j in range(width):
            row, u = split_index(m[0, 0] * np.float32(i) + m[0, 1] * np.float32(j) + m[0, 2], rows)
            column, v = split_index(m[1, 0] * np.float32(i) + m[1, 1] * np.float32(j) + m[1, 2], columns)
            out[i, j] = interpolate_bilinear(flat, row * stride + column, down, across, u, v)
    return out


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def split_index(index: float, size: int) -> tuple[np.uint64, float]:
    """Split an index, clamped to the array, into its whole part and its fraction. Unsigned indices are faster."""
    inside = np.minimum(np.maximum(index, np.float32(0)), np.float32(size - 1))
    cell = max(min(np.int32(inside), np.int32(size - 2)), np.int32(0))
    return np.uint64(cell), inside - np.float32(cell)


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def interpolate_bilinear(flat: Floats32, at: np.uint64, down: np.uint64, right: np.uint64, u: float, v: float) -> float:
    """Interpolate at the fractions (u, v) past element `at` of a flat image with the strides `down` and `right`."""
    upper, lower = flat[at], flat[at + down]
    top: float = upper + v * (flat[at + right] - upper)
    bottom: float = lower + v * (flat[at + down + right] - lower)
    return top + u * (bottom - top)
