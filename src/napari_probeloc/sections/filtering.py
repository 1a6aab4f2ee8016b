"""Provides Gaussian filters and bilinear resampling, compiled for the many small images that a fit compares.

They give the results of `scipy.ndimage` with `mode="nearest"`, in single precision.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..images.convolution import convolve_planes, convolve_volume
from ..images.downsampling import block_mean
from ..support import Floats, Floats32, Mask
from ..support.compiling import compile_helper, compile_kernel

_NO_BLUR = np.ones(1, np.float32)


def blur(images: np.ndarray, sigma: float) -> Floats32:
    """Apply a Gaussian filter over the last two axes. `sigma` is in pixels."""
    stack = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    out, kernel = np.empty_like(stack), make_kernel(sigma)
    convolve_planes(stack, _NO_BLUR, kernel, kernel, 0, out)
    return out.reshape(images.shape)


def blur_volume(volume: np.ndarray, sigmas: ArrayLike) -> Floats32:
    """Apply a Gaussian filter to a volume. `sigmas` is in voxels, for all axes or for each."""
    return convolve_volume(volume, [make_kernel(float(sigma)) for sigma in np.broadcast_to(sigmas, 3)])


@lru_cache(maxsize=64)
def make_kernel(sigma: float) -> Floats32:
    """Return the weights of a Gaussian that is truncated at 2.5 sigma."""
    reach = int(2.5 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray((weights / weights.sum()).astype(np.float32))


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
    out = np.empty(shape, np.float32)
    _resample_affine(plane, matrix, out)
    return out


@compile_kernel(fastmath=True, error_model="numpy")
def _resample_affine(plane: Floats32, m: Floats32, out: Floats32) -> None:
    flat, (rows, columns), width = plane.reshape(plane.size), plane.shape, out.shape[1]
    down, across = np.uint64(columns * (rows > 1)), np.uint64(columns > 1)
    u, v, addresses = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.uint32)
    for i in range(len(out)):
        top, left = m[0, 0] * np.float32(i) + m[0, 2], m[1, 0] * np.float32(i) + m[1, 2]
        per_row, per_column = m[0, 1], m[1, 1]
        for j in range(width):
            u[j], v[j], addresses[j] = top + per_row * np.float32(j), left + per_column * np.float32(j), 0
        split_indices(u, rows, addresses)
        split_indices(v, columns, addresses)
        for j in range(width):
            out[i, j] = interpolate_bilinear(flat, np.uint64(addresses[j]), down, across, u[j], v[j])


@compile_helper(fastmath=True, error_model="numpy")
def split_indices(indices: Floats32, size: int, addresses: NDArray[np.uint32]) -> None:
    """Clamp indices along the next axis of an array, add their whole parts to `addresses`, and keep their fractions.

    This loop vectorises, which it would not if it also fetched the values.
    """
    end, last_cell = np.float32(size - 1), np.int32(max(size - 2, 0))
    for i in range(len(addresses)):
        inside = min(indices[i], end) if indices[i] > 0 else np.float32(0)
        cell = min(np.int32(inside), last_cell)
        indices[i], addresses[i] = inside - np.float32(cell), addresses[i] * size + cell


@compile_helper(fastmath=True, forceinline=True)
def interpolate_bilinear(flat: Floats32, at: np.uint64, down: np.uint64, right: np.uint64, u: float, v: float) -> float:
    """Interpolate at the fractions (u, v) past element `at` of a flat image with the strides `down` and `right`."""
    upper, lower = flat[at], flat[at + down]
    top: float = upper + v * (flat[at + right] - upper)
    bottom: float = lower + v * (flat[at + down + right] - lower)
    return top + u * (bottom - top)
