"""Separable smoothing of volumes, in two ways that are several times faster than SciPy's filters."""

from functools import lru_cache

import numpy as np

from ..images.convolution import convolve_volume
from ..support import Floats, Floats32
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
    return convolve_volume(values, [(bell / bell.sum()).astype(np.float32) for bell in bells])


def blur_binomial(values: Floats32) -> Floats32:
    """Smooth by the kernel (1, 2, 1) / 4 along each axis."""
    return convolve_volume(values, [_BINOMIAL] * 3)
