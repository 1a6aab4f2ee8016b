"""Finds the part of an image that was really imaged, without blank tiles, a rotated canvas or a figure's frame.

The method is our own. Padding is of one flat value, and ends in straight lines. A background that was clipped to black
is just as flat, but ends in the tissue's curved outline.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from ...geometry import polyline
from ...geometry.masks import dilate_mask, erode_mask, fill_holes, open_mask
from ...support import Floats, Floats32, Mask

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# The noise that JPEG and screenshots leave in a blank area, as shares of the image's range.
_FLAT_TOLERANCES = (0.003, 0.012, 0.04)
_SAMPLE_UNITS = 2  # The step at which an outline is sampled.
_STRAIGHT_UNITS = 44  # No stretch of a brain's outline is straight for this long.
_TILE_UNITS = 10  # The shortest step of a border that runs exactly along the rows or the columns.
_MIN_STRAIGHT_SHARE = 0.6  # Half a section has one straight side, about a third of its outline.
_MAX_FRAMES = 3  # Frames may lie inside one another.
_MIN_FIELD_SHARE = 0.15  # A field under this share of the largest is a label or a scale bar.
# A frame's perimeter over that of its bounding box, which is 1 for a staircase of tiles.
_MAX_PERIMETER_RATIO = 1.4


def find_imaged_area(image: Floats32, pixels_per_unit: float) -> Mask:
    """Return a mask that is False on all padding."""
    stride = max(1, round(pixels_per_unit / 1.3))
    small = image[::stride, ::stride]
    imaged = np.ones(small.shape, bool)
    for _ in range(_MAX_FRAMES):
        inner = _strip_padding(small, imaged, pixels_per_unit / stride)
        if inner is None:
            break
        imaged = inner
    return imaged.repeat(stride, axis=0).repeat(stride, axis=1)[: image.shape[0], : image.shape[1]]


def is_frame(area: Mask, pixels_per_unit: float) -> bool:
    """Return whether an area has mostly straight sides, which no section has."""
    off_the_edge = erode_mask(np.ones(area.shape, bool), 1)
    return bool(area.any()) and _measure_straight_share(area, off_the_edge, pixels_per_unit) > _MIN_STRAIGHT_SHARE


def find_rim(area: Mask, width: int = 3) -> Mask:
    """Return the pixels of an area that lie within `width` of its edge."""
    return np.asarray(area & ~erode_mask(area, width))


def trace_outline(area: Mask) -> Floats:
    """Return the closed outline of one connected area, through the middle of each pixel's outer sides.

    The walk keeps the area on one hand ("crack following"). It visits only the outline, and not every pixel.
    """
    padded = np.pad(area, 1)
    cells, width = padded.tobytes(), padded.shape[1]
    steps = (width, 1, -width, -1)  # down, right, up and left
    pixel, side = cells.rindex(1), 0
    walked = [4 * pixel + side]
    while len(walked) == 1 or walked[-1] != walked[0]:
        ahead = pixel + steps[side - 1]
        if not cells[ahead]:
            side = (side - 1) % 4
        elif cells[ahead + steps[side]]:
            pixel, side = ahead + steps[side], (side + 1) % 4
        else:
            pixel = ahead
        walked.append(4 * pixel + side)
    pixels, sides = np.divmod(walked, 4)
    return np.asarray(np.c_[np.divmod(pixels, width)] - 1 + np.array([[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5]])[sides])


def _strip_padding(image: Floats32, imaged: Mask, pixels_per_unit: float) -> Mask | None:
    """Return the area inside the outermost padding of `imaged`, or None if it has no padding."""
    rim = image[find_rim(imaged)]
    tolerances = np.multiply(_FLAT_TOLERANCES, np.ptp(np.percentile(image[imaged][::5], [0.5, 99])))
    commonest = np.percentile(rim, [3, 50, 97], method="nearest")
    values = commonest[np.r_[True, np.diff(commonest) > tolerances[1]]]
    tried = [imaged.sum()]
    for tolerance, value in product(tolerances, values):
        if np.mean(np.abs(rim - value) <= min(tolerance, tolerances[1])) < 0.08:
            continue
        inner = open_mask(fill_holes(open_mask(imaged & (np.abs(image - value) > tolerance), 1)), 2)
        if inner.sum() < 0.1 * tried[0] or np.abs(inner.sum() - np.array(tried)).min() < 0.003 * tried[0]:
            continue
        tried.append(inner.sum())
        pieces = ndimage.label(inner)[0]
        areas = np.bincount(pieces.ravel())[1:]
        largest = fill_holes(pieces == areas.argmax() + 1)
        if _measure_straight_share(largest, erode_mask(imaged, 1), pixels_per_unit) > _MIN_STRAIGHT_SHARE:
            # A scanner may image a field round each section. The fields' edges are blurred into the padding.
            return ~dilate_mask(~fill_holes(np.r_[False, areas >= _MIN_FIELD_SHARE * areas.max()][pieces]), 2)
    return None


def _measure_straight_share(area: Mask, counted: Mask, pixels_per_unit: float) -> float:
    """Return the share of an area's outline that is straight, counting only the part that lies in `counted`."""
    outline = trace_outline(area)
    if polyline.arc_lengths(outline)[-1] > _MAX_PERIMETER_RATIO * 2 * np.ptp(outline, axis=0).sum():
        return 0.0
    pixels_per_unit = max(pixels_per_unit, 1)  # Over a few pixels, any curve is straight.
    outline = polyline.sample_evenly(outline, _SAMPLE_UNITS * pixels_per_unit)
    is_counted = counted[tuple(np.clip(np.rint(outline), 0, np.array(area.shape) - 1).astype(int).T)]
    is_straight, starts = np.zeros(len(outline), bool), np.arange(len(outline))[:, None]
    long, short = (
        (starts + np.arange(units // _SAMPLE_UNITS + 1)) % len(outline) for units in (_STRAIGHT_UNITS, _TILE_UNITS)
    )
    steps = outline[long] - outline[:, None]
    chords = steps[:, -1:] / (np.linalg.norm(steps[:, -1:], axis=-1, keepdims=True) + 1e-9)
    aside = steps[..., 0] * chords[..., 1] - steps[..., 1] * chords[..., 0]
    is_straight[long[np.ptp(aside, axis=1) <= max(1.5, 0.9 * pixels_per_unit)]] = True
    is_straight[short[np.ptp(outline[short], axis=1).min(axis=1) < 0.3]] = True
    return float((is_straight & is_counted).sum() / max(is_counted.sum(), 2 * _STRAIGHT_UNITS / _SAMPLE_UNITS))
