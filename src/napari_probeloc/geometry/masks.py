"""Masks in two or three dimensions."""

import numpy as np
from scipy import ndimage


def without_holes(mask: np.ndarray) -> np.ndarray:
    """As `ndimage.binary_fill_holes`, which grows the outside a step at a time and is several times slower."""
    pieces = ndimage.label(np.pad(np.logical_not(mask), 1, constant_values=True))[0]
    return pieces[(slice(1, -1),) * mask.ndim] != pieces.flat[0]
