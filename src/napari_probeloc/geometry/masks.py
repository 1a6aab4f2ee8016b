"""Binary morphology on masks in two or three dimensions.

The operations are the standard ones (Serra 1982, "Image Analysis and Mathematical Morphology"), written to run faster
than SciPy's.
"""

import numpy as np
from scipy import ndimage

from ..support import Mask


def fill_holes(mask: Mask) -> Mask:
    """Fill enclosed holes, with the same result as `ndimage.binary_fill_holes`, which is several times slower."""
    labels = ndimage.label(np.pad(np.logical_not(mask), 1, constant_values=True))[0]
    return np.asarray(labels[(slice(1, -1),) * mask.ndim] != labels.flat[0])


def dilate_mask(mask: Mask, steps: int) -> Mask:
    """Dilate by a square or cube of radius `steps`. Shifts that double in length are faster than SciPy's filters."""
    dilated = np.array(mask, bool)
    for axis in range(dilated.ndim):
        along, done = np.moveaxis(dilated, axis, 0), 0
        while done < steps:
            shift = min(done + 1, steps - done)
            along[shift:] |= along[:-shift].copy(order="K")
            along[:-shift] |= along[shift:].copy(order="K")
            done += shift
    return dilated


def erode_mask(mask: Mask, steps: int) -> Mask:
    """Erode by a square or cube of radius `steps`. Everything beyond the array's edge counts as background."""
    return ~dilate_mask(np.pad(np.logical_not(mask), 1, constant_values=True), steps)[(slice(1, -1),) * mask.ndim]


def open_mask(mask: Mask, steps: int) -> Mask:
    """Remove the parts that are no wider than twice `steps`, by a morphological opening."""
    return dilate_mask(erode_mask(mask, steps), steps)


def keep_largest_component(mask: Mask) -> Mask:
    """Keep only the largest connected component."""
    labels = ndimage.label(mask)[0]
    return np.asarray(labels == 1 + np.bincount(labels.ravel(), minlength=2)[1:].argmax())
