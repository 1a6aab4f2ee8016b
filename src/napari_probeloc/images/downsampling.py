"""Downsampling by the mean over blocks of voxels, which is also called binning."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import Floats32, Report

SLAB_BYTES = 128 * 2**20  # the most that is read at once; chosen by hand to bound memory


def block_mean(block: np.ndarray, factors: ArrayLike) -> Floats32:
    """Average over blocks with the sides `factors`. An incomplete last block repeats its edge."""
    for axis, factor in enumerate(np.asarray(factors, int).tolist()):
        if factor > 1:
            planes = np.moveaxis(block, axis, 0)
            total = planes[::factor].astype(np.float32)
            for start in range(1, factor):
                part = planes[start::factor]
                total[: len(part)] += part
                total[len(part) :] += planes[-1:]
            total /= np.float32(factor)
            block = np.moveaxis(total, 0, axis)
    return block.astype(np.float32, copy=False)


def downsample(array: Any, factors: np.ndarray, report: Report = lambda _: None) -> Floats32:
    """Apply `block_mean` to a lazy array, a slab at a time."""
    planes = np.clip(SLAB_BYTES // (4 * int(np.prod(array.shape[1:])) * factors[0]), 1, 32)
    depth, means = int(planes * factors[0]), np.empty(-(-np.array(array.shape) // factors), np.float32)
    for start in range(0, array.shape[0], depth):
        report(start / array.shape[0])
        slab = np.asarray(array[start : start + depth])
        means[start // factors[0] :][:planes] = block_mean(slab, factors) if factors.max() > 1 else slab
    return means
