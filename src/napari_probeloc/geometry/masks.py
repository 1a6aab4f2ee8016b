"""Masks in two or three dimensions."""

import numpy as np
from scipy import ndimage


def fill_holes(mask: np.ndarray) -> np.ndarray:
    """As `ndimage.binary_fill_holes`, which grows the outside a step at a time and is several times slower."""
    pieces = ndimage.label(np.pad(np.logical_not(mask), 1, constant_values=True))[0]
    return pieces[(slice(1, -1),) * mask.ndim] != pieces.flat[0]


def dilate_mask(mask: np.ndarray, steps: int) -> np.ndarray:
    """Dilated by a square or cube. Shifts that double in length are much faster than SciPy's filters."""
    grown = np.array(mask, bool)
    for axis in range(grown.ndim):
        along, done = np.moveaxis(grown, axis, 0), 0
        while done < steps:
            shift = min(done + 1, steps - done)
            along[shift:] |= along[:-shift].copy(order="K")
            along[:-shift] |= along[shift:].copy(order="K")
            done += shift
    return grown


def erode_mask(mask: np.ndarray, steps: int) -> np.ndarray:
    """Eroded by a square or cube, from the array's edge too."""
    return ~dilate_mask(np.pad(np.logical_not(mask), 1, constant_values=True), steps)[(slice(1, -1),) * mask.ndim]


def open_mask(mask: np.ndarray, steps: int) -> np.ndarray:
    """Without the parts that are no wider than twice `steps`."""
    return dilate_mask(erode_mask(mask, steps), steps)


def keep_largest_component(mask: np.ndarray) -> np.ndarray:
    labels = ndimage.label(mask)[0]
    return labels == 1 + np.bincount(labels.ravel(), minlength=2)[1:].argmax()
