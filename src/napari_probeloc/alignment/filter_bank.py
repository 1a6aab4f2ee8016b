"""Splits profiles along a probe or a track into the bands in which recording and tissue are compared.

The filter bank is our own. Its nearest standard relatives are Gaussian derivative and difference-of-Gaussians filters.
"""

import numpy as np
from scipy import ndimage

from ..support import Floats, Floats32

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
