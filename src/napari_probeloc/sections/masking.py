"""Telling tissue from background, in fluorescence and in brightfield."""

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from ..geometry.masks import without_holes


def stain_of(channel: np.ndarray) -> np.ndarray:
    """How far each pixel is from the background, whether that is dark or bright. Never negative."""
    low, high = np.percentile(_rim(channel), [25, 75])  # tissue may reach part of the rim
    if is_brightfield(channel):
        return np.maximum(high - channel, 0).astype(np.float32)
    return np.maximum(channel - low, 0).astype(np.float32)


def is_brightfield(channel: np.ndarray) -> bool:
    """Whether the background, as seen at the image's rim, is nearer its brightest than its darkest."""
    darkest, brightest = np.percentile(channel, [2, 98])
    return bool(np.median(_rim(channel)) > (darkest + brightest) / 2)


def _rim(channel: np.ndarray) -> np.ndarray:
    return np.concatenate([side.ravel() for side in (channel[:3], channel[-3:], channel[:, :3], channel[:, -3:])])


def tissue_mask(stain: np.ndarray) -> np.ndarray:
    """Pieces of tissue with their holes filled, and without specks.

    Otsu's threshold cuts off pale tissue such as white matter, so it serves only to find the tissue's brightness.
    """
    smooth = ndimage.gaussian_filter(stain, 0.8)
    top = np.percentile(smooth, 97)
    if not top > 0:
        return np.zeros(stain.shape, bool)
    compressed = np.log(np.minimum(smooth, top) + 0.05 * top)
    bright = compressed > threshold_otsu(compressed)
    if bright.all() or not bright.any():
        return bright
    tissue = np.median(smooth[bright])
    far = ~ndimage.binary_dilation(without_holes(bright), iterations=3)
    floor, noisy = np.percentile(smooth[far], [50, 90]) if far.any() else (0, 0)
    threshold = floor + np.clip(3 * (noisy - floor), 0.2 * (tissue - floor), 0.5 * (tissue - floor))
    mask = ndimage.binary_opening(without_holes(smooth > threshold), iterations=2)
    labels, count = ndimage.label(mask)
    sizes = np.bincount(labels.ravel(), minlength=count + 2)
    return (sizes >= 0.02 * sizes[1:].max())[labels] & mask


def bounds(mask: np.ndarray, margin: int = 0) -> tuple[slice, slice]:
    rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return slice(max(rows[0] - margin, 0), rows[-1] + 1 + margin), slice(
        max(columns[0] - margin, 0), columns[-1] + 1 + margin
    )


def separate_sections(mask: np.ndarray, gap: float) -> list[tuple[slice, slice]]:
    """The sections of a slide, in rows from the top left. Pieces closer than `gap` pixels are one section."""
    labels, count = ndimage.label(ndimage.distance_transform_edt(~mask) <= gap / 2)
    areas = np.bincount(labels[mask], minlength=count + 1)[1:]
    boxes = [box for box, area in zip(ndimage.find_objects(labels), areas) if area >= 0.06 * areas.max()]
    rows: list[list[tuple[slice, slice]]] = []
    for box in sorted(boxes, key=lambda box: box[0].start + box[0].stop):
        if rows and (box[0].start + box[0].stop) / 2 < max(other[0].stop for other in rows[-1]):
            rows[-1].append(box)
        else:
            rows.append([box])
    return [box for row in rows for box in sorted(row, key=lambda box: box[1].start)]
