"""Profiles along a probe or a track, split into the changes that are compared."""

import numpy as np
from scipy import ndimage

STEP_UM = 20.0
SCALES_UM = (40.0, 70.0, 120.0)
BAND_COUNT = 4
LEVEL = 2  # the band that is the profile itself


def blurred(values: np.ndarray, sigma_um: float, order: int = 0, mode: str = "nearest") -> np.ndarray:
    return ndimage.gaussian_filter1d(values, sigma_um / STEP_UM, axis=0, order=order, mode=mode)


def bands_of(fine: np.ndarray, middle: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """Rows by bands by signals, from rows by signals at each scale: sharp steps, broad steps, level and peaks.

    Neighbouring levels are nearly the same, while their changes are close to independent evidence.
    """
    sharp, broad = _ahead(fine, 2) - _ahead(fine, -2), _ahead(middle, 4) - _ahead(middle, -4)
    return np.stack([sharp, broad, middle, fine - coarse], axis=1).astype(np.float32)


def _ahead(values: np.ndarray, rows: int) -> np.ndarray:
    return values[np.clip(np.arange(len(values)) + rows, 0, len(values) - 1)]
