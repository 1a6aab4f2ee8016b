"""Splits profiles along a probe or a track into the bands in which recording and tissue are compared.

The filter bank is our own. Its nearest standard relatives are Gaussian derivative and difference-of-Gaussians filters.
"""

import numpy as np
from scipy import ndimage

from ..support import Floats, Floats32, Integers

# Profiles are sampled at the row pitch of Neuropixels 1.0.
STEP_UM = 20.0
# The sigmas of the fine, middle and coarse smoothing, chosen by hand on the IBL insertions of docs/accuracy.md.
SCALES_UM = (40.0, 70.0, 120.0)
BAND_COUNT = 4
LEVEL_BAND = 2  # the index of the band that is the profile itself


def smooth_profile(values: Floats, sigma_um: float, order: int = 0, *, pad_zeros: bool = False) -> Floats:
    """Smooth along the first axis with a Gaussian, or with its derivative of the given `order`."""
    return ndimage.gaussian_filter1d(values, sigma_um / STEP_UM, 0, order, mode="constant" if pad_zeros else "nearest")


def split_into_bands(fine: Floats, middle: Floats, coarse: Floats) -> Floats32:
    """Turn (rows, signals) at each of the three scales into (rows, bands, signals).

    The bands are sharp steps, broad steps, the level itself, and peaks. Neighbouring levels are nearly the same, while
    their changes are close to independent evidence.
    """
    sharp, broad = _shift_rows(fine, 2) - _shift_rows(fine, -2), _shift_rows(middle, 4) - _shift_rows(middle, -4)
    return np.stack([sharp, broad, middle, fine - coarse], axis=1).astype(np.float32)


def _shift_rows(values: Floats, rows: int) -> Floats:
    return values[np.clip(np.arange(len(values)) + rows, 0, len(values) - 1)]


def find_prominent_peaks(values: Floats, prominence: float) -> Integers:
    """Find the peaks that rise by `prominence` above the higher of the valleys that part them from higher ground.

    This is `scipy.signal.find_peaks`, which takes a second to import. A flat peak is given by its middle.
    """
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    heights, peaks = values[starts], []
    for run in np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])) + 1:
        sides = heights[run::-1], heights[run:]
        valleys = [side[np.maximum.accumulate(side) <= heights[run]].min() for side in sides]
        if heights[run] - max(valleys) >= prominence:
            peaks.append((starts[run] + starts[run + 1] - 1) // 2)
    return np.array(peaks, np.int64)
