"""The part of an image that was really imaged: not a scanner's blank tiles, a turned canvas or a figure's frame.

Padding is of one flat value, and ends in straight lines. A background that was clipped to black is as flat, but
ends in the tissue's curved outline.
"""

from itertools import product

import numpy as np
from scipy import ndimage
from skimage.measure import find_contours

from ..geometry import polyline
from ..geometry.masks import grown_by, opened, shrunk_by, without_holes

_FLAT = (0.003, 0.012, 0.04)  # of the image's range: the noise that JPEG and screenshots leave in a blank area
_SAMPLE_UNITS = 2
_STRAIGHT_UNITS = 44  # 2.2 mm in the mouse. No stretch of a brain's outline is straight for so long.
_TILE_UNITS = 10  # the shortest step of a border that runs exactly along the rows or columns
_LEAST_STRAIGHT_SHARE = 0.6  # half a section has one straight side, which is about a third of its outline
_MOST_FRAMES = 3
_LEAST_FIELD_SHARE = 0.15  # of the largest field: a smaller one is a label or a scale bar
_MOST_RAGGED = 1.4  # a frame's outline against that of the box round it, which a stair of tiles just equals


def imaged_area(image: np.ndarray, pixels_per_unit: float) -> np.ndarray:
    """True inside all padding."""
    stride = max(1, round(pixels_per_unit / 1.3))
    small = image[::stride, ::stride]
    imaged = np.ones(small.shape, bool)
    for _ in range(_MOST_FRAMES):
        inner = _inside_padding(small, imaged, pixels_per_unit / stride)
        if inner is None:
            break
        imaged = inner
    return imaged.repeat(stride, axis=0).repeat(stride, axis=1)[: image.shape[0], : image.shape[1]]


def is_frame(area: np.ndarray, pixels_per_unit: float) -> bool:
    """Whether an area has mostly straight sides, as no section has."""
    off_the_edge = shrunk_by(np.ones(area.shape, bool), 1)
    return bool(area.any()) and _straight_share(area, off_the_edge, pixels_per_unit) > _LEAST_STRAIGHT_SHARE


def rim_of(area: np.ndarray, width: int = 3) -> np.ndarray:
    return area & ~shrunk_by(area, width)


def _inside_padding(image: np.ndarray, imaged: np.ndarray, pixels_per_unit: float) -> np.ndarray | None:
    rim = image[rim_of(imaged)]
    tolerances = np.multiply(_FLAT, np.ptp(np.percentile(image[imaged][::5], [0.5, 99])))
    commonest = np.percentile(rim, [3, 50, 97], method="nearest")
    values = commonest[np.r_[True, np.diff(commonest) > tolerances[1]]]
    tried = [imaged.sum()]
    for tolerance, value in product(tolerances, values):
        if np.mean(np.abs(rim - value) <= min(tolerance, tolerances[1])) < 0.08:
            continue
        inner = opened(without_holes(opened(imaged & (np.abs(image - value) > tolerance), 1)), 2)
        if inner.sum() < 0.1 * tried[0] or np.abs(inner.sum() - np.array(tried)).min() < 0.003 * tried[0]:
            continue
        tried.append(inner.sum())
        pieces = ndimage.label(inner)[0]
        areas = np.bincount(pieces.ravel())[1:]
        largest = without_holes(pieces == areas.argmax() + 1)
        if _straight_share(largest, shrunk_by(imaged, 1), pixels_per_unit) > _LEAST_STRAIGHT_SHARE:
            # A scanner may image a field round each section. The fields' edges are blurred into the padding.
            return ~grown_by(~without_holes(np.r_[False, areas >= _LEAST_FIELD_SHARE * areas.max()][pieces]), 2)
    return None


def _straight_share(area: np.ndarray, counted: np.ndarray, pixels_per_unit: float) -> float:
    """Of the area's outline, where that lies in `counted`."""
    outline = max(find_contours(np.pad(area, 1), 0.5), key=len) - 1
    if polyline.arc_lengths(outline)[-1] > _MOST_RAGGED * 2 * np.ptp(outline, axis=0).sum():
        return 0.0
    pixels_per_unit = max(pixels_per_unit, 1)  # over a few pixels, any curve is straight
    outline = polyline.evenly_along(outline, _SAMPLE_UNITS * pixels_per_unit)
    is_counted = counted[tuple(np.clip(np.rint(outline), 0, np.array(area.shape) - 1).astype(int).T)]
    is_straight, places = np.zeros(len(outline), bool), np.arange(len(outline))[:, None]
    long, short = (
        (places + np.arange(units // _SAMPLE_UNITS + 1)) % len(outline) for units in (_STRAIGHT_UNITS, _TILE_UNITS)
    )
    steps = outline[long] - outline[:, None]
    chords = steps[:, -1:] / (np.linalg.norm(steps[:, -1:], axis=-1, keepdims=True) + 1e-9)
    aside = steps[..., 0] * chords[..., 1] - steps[..., 1] * chords[..., 0]
    is_straight[long[np.ptp(aside, axis=1) <= max(1.5, 0.9 * pixels_per_unit)]] = True
    is_straight[short[np.ptp(outline[short], axis=1).min(axis=1) < 0.3]] = True
    return float((is_straight & is_counted).sum() / max(is_counted.sum(), 2 * _STRAIGHT_UNITS / _SAMPLE_UNITS))
