"""Separable smoothing of volumes, in two ways that are several times faster than SciPy's filters."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..support import Floats, Floats32, map_slabs
from ..support.compiling import compile_kernel
from .deformation import expand_field

_BINOMIAL = np.array([0.25, 0.5, 0.25], np.float32)


def blur_gaussian(values: Floats32, sigmas: Floats) -> Floats32:
    """Apply a Gaussian filter with zeros beyond the edge. On a small grid, matrix products are much the fastest way."""
    kernels = [_make_gaussian_matrix(size, float(sigma)) for size, sigma in zip(values.shape, sigmas)]
    return np.asarray(expand_field(values[None], kernels)[0])


@lru_cache(maxsize=128)
def _make_gaussian_matrix(size: int, sigma: float) -> Floats32:
    bells = np.exp(-0.5 * (np.subtract.outer(np.arange(size), np.arange(size)) / sigma) ** 2)
    return np.asarray(np.where(bells > 1e-4, bells, 0) / (np.sqrt(2 * np.pi) * sigma), np.float32)


def blur_slightly(values: Floats32, sigmas: Floats) -> Floats32:
    """Apply a narrow Gaussian filter to a large grid, whose edge is repeated."""
    radii = (3 * sigmas + 0.5).astype(int)
    bells = [np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2) for radius, sigma in zip(radii, sigmas)]
    return _convolve(values, [(bell / bell.sum()).astype(np.float32) for bell in bells])


def blur_binomial(values: Floats32) -> Floats32:
    """Smooth by the kernel (1, 2, 1) / 4 along each axis."""
    return _convolve(values, [_BINOMIAL] * 3)


def _convolve(values: Floats32, kernels: Sequence[Floats32]) -> Floats32:
    values, (first, second, third) = np.ascontiguousarray(values, np.float32), kernels
    out = np.empty_like(values)
    map_slabs(lambda start, stop: _convolve_planes(values, first, second, third, out, start, stop), len(out), out.size)
    return out


@compile_kernel(fastmath=True)
def _convolve_planes(
    values: Floats32, first: Floats32, second: Floats32, third: Floats32, out: Floats32, start: int, stop: int
) -> None:
    """Fill the planes of `out` from `start` to `stop`. The three kernels go with the three axes."""
    (na, nb, nc), margin = values.shape, np.uint64(len(third) // 2)
    plane, row = np.empty((nb, nc), np.float32), np.empty(nc + len(third) - 1, np.float32)
    width = np.uint64(nc)  # numba skips its wraparound check for unsigned indices
    for i in range(start, stop):
        for j in range(nb):
            for k in range(width):
                plane[j, k] = 0
            for tap in range(len(first)):
                source, weight = min(max(i + tap - len(first) // 2, 0), na - 1), first[tap]
                for k in range(width):
                    plane[j, k] += weight * values[source, j, k]
        for j in range(nb):
            for k in range(len(row)):
                row[k] = 0
            for tap in range(len(second)):
                source, weight = min(max(j + tap - len(second) // 2, 0), nb - 1), second[tap]
                for k in range(width):
                    row[margin + k] += weight * plane[source, k]
            for k in range(margin):
                row[k], row[margin + width + k] = row[margin], row[margin + width - np.uint64(1)]
            for k in range(width):
                out[i, j, k] = 0
            for tap in range(len(third)):
                shift, weight = np.uint64(tap), third[tap]
                for k in range(width):
                    out[i, j, k] += weight * row[shift + k]
