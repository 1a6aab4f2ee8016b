"""Finds the sections on a slide, separates those that touch, and groups those that are in pieces.

An adaptive threshold copes with uneven illumination. Touching sections are separated by a watershed on the distance
transform (Vincent and Soille 1991, "Watersheds in digital spaces", IEEE Transactions on Pattern Analysis and Machine
Intelligence). The grouping is our own, and is agglomerative clustering with a limit on size.
"""

from itertools import combinations

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...geometry.masks import dilate_mask, fill_holes, open_mask
from ...images.downsampling import block_mean
from ...support import Floats, Floats32, Integers, Mask
from ..filtering import blur, fit_smooth_surface
from .masking import subtract_background
from .padding import find_imaged_area, find_rim

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
_PIECE_GAP_UNITS = 20.0  # The pieces of one section lie closer together than this.
# Half the width of the thinnest tissue. Coverslip edges, hairs and writing are thinner.
_THINNEST_UNITS = 3.0
_MARGIN_UNITS = 8.0  # The margin of a box around its section.


def separate_sections(image: Floats32, pixels_per_unit: float, widest_units: float) -> list[tuple[slice, slice]]:
    """Return a box around each section, in rows from the top left. `widest_units` is the atlas's width in the plane."""
    factor = max(1, round(pixels_per_unit))
    small, unit = block_mean(image, [factor, factor]), pixels_per_unit / factor
    labels = _separate_touching(_segment_slide(small, unit, widest_units * unit), unit)
    groups = _group_pieces(labels, unit, widest_units * unit)
    largest = max((np.isin(labels, group).sum() for group in groups), default=0)
    boxes = []
    for group in groups:
        pixels = np.argwhere(np.isin(labels, group))
        # A small, long piece is a smear along the edge of a coverslip.
        is_smear = len(pixels) < 0.3 * largest and _measure_widths(pixels)[1] > 2.5 * _measure_widths(pixels)[0]
        if len(pixels) >= 0.06 * largest and not is_smear:
            low = np.maximum(pixels.min(axis=0) - _MARGIN_UNITS * unit, 0) * factor
            high = np.minimum((pixels.max(axis=0) + 1 + _MARGIN_UNITS * unit) * factor, image.shape)
            boxes.append((slice(int(low[0]), int(high[0])), slice(int(low[1]), int(high[1]))))
    return _sort_into_rows(boxes)


def _segment_slide(image: Floats32, unit: float, widest: float) -> Mask:
    """Mask the tissue. The threshold lies a share of the way from the nearby background to the nearby tissue."""
    imaged = find_imaged_area(image, unit)
    smooth, window = blur(subtract_background(image, imaged), max(0.8, 0.6 * unit)), int(0.7 * widest) | 1
    coarse = ndimage.grey_opening(smooth, (int(4 * _THINNEST_UNITS * unit) | 1,) * 2)  # Thin bright things go.
    lowest = ndimage.minimum_filter(np.where(imaged, blur(smooth, 2 * unit), coarse.max()), window)
    background = blur(np.minimum(ndimage.maximum_filter(lowest, window), coarse.max()), 4 * unit)
    mask = np.zeros(image.shape, bool)
    for share in (0.35, 0.3, 0.3):
        height = np.maximum(coarse - background, 0) * imaged
        nearby = (
            fit_smooth_surface(height, mask, widest / 5) if mask.any() else ndimage.maximum_filter(height, window // 2)
        )
        mask = imaged & (smooth - background > share * np.maximum(nearby, 0.3 * np.percentile(height, 98)))
        mask = open_mask(fill_holes(open_mask(mask, 1)), max(1, round(_THINNEST_UNITS * unit)))
        if not mask.any() or not (outside := imaged & ~dilate_mask(mask, 3)).any():
            break
        background = fit_smooth_surface(smooth, outside, 12 * unit)
    return mask


def _separate_touching(mask: Mask, unit: float) -> Integers:
    """Label the pieces of a mask. Sections that touch do so by a neck, which is much thinner than either."""
    from skimage.segmentation import watershed

    distance = ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]
    pieces, count = ndimage.label(mask)
    thickest = np.r_[np.inf, ndimage.maximum(distance, pieces, np.arange(1, count + 1))]
    return np.asarray(watershed(-distance, ndimage.label(distance > 0.45 * thickest[pieces])[0], mask=mask))


def _group_pieces(labels: Integers, unit: float, widest: float) -> list[list[int]]:
    """Return each section's labels. The nearest pieces are joined first, up to the size of a section."""
    areas = np.bincount(labels.ravel())[1:]
    outlines = {}
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        if box is not None and areas[number - 1] >= 0.01 * areas.max():
            outlines[number] = np.argwhere(find_rim(labels[box] == number, 1)) + np.array([box[0].start, box[1].start])
    if not outlines:
        return []
    spans = np.array([_measure_widths(outline) for outline in outlines.values()])
    usual = np.percentile(spans, 70, axis=0, weights=areas[np.array(list(outlines)) - 1], method="inverted_cdf")
    trees, pairs = {number: KDTree(outline) for number, outline in outlines.items()}, []
    for first, second in combinations(outlines, 2):
        apart = np.asarray(trees[first].query(outlines[second], distance_upper_bound=2 * _PIECE_GAP_UNITS * unit)[0])
        if apart.min() < _PIECE_GAP_UNITS * unit:
            # Two halves face each other along a seam, where two whole sections come close at one point.
            seam = np.sum(apart < apart.min() + 4 * unit) / min(len(outlines[first]), len(outlines[second]))
            pairs.append((apart.min() / (0.1 + seam), first, second, seam > 0.25))
    group_of = {number: [number] for number in outlines}
    for _, first, second, has_seam in sorted(pairs):
        if group_of[first] is not group_of[second]:
            both = group_of[first] + group_of[second]
            size = _measure_widths(np.vstack([outlines[number] for number in both]))
            if (size <= 1.3 * usual).all() or (has_seam and (size <= [0.75 * widest, widest]).all()):
                group_of |= dict.fromkeys(both, both)
    return [group for number, group in group_of.items() if number == group[0]]


def _measure_widths(points: Integers) -> Floats:
    """Return the smallest and the largest width of a set of points, over all directions."""
    angles = np.linspace(0, np.pi, 18, endpoint=False)
    widths = np.ptp(points @ np.array([np.cos(angles), np.sin(angles)]), axis=0)
    return np.array([widths.min(), widths.max()])


def _sort_into_rows(boxes: list[tuple[slice, slice]]) -> list[tuple[slice, slice]]:
    """Sort boxes in reading order. Rows may slope, so a box continues the row whose last box lies level with it."""
    rows: list[list[tuple[slice, slice]]] = []
    for box in sorted(boxes, key=lambda box: box[1].start + box[1].stop):
        middle, height = (box[0].start + box[0].stop) / 2, box[0].stop - box[0].start
        open_rows = [row for row in rows if (row[-1][1].start + row[-1][1].stop) / 2 < box[1].start]
        offsets = [abs((row[-1][0].start + row[-1][0].stop) / 2 - middle) for row in open_rows]
        if offsets and min(offsets) < 0.6 * height:
            open_rows[int(np.argmin(offsets))].append(box)
        else:
            rows.append([box])
    rows.sort(key=lambda row: np.mean([box[0].start + box[0].stop for box in row]))
    return [box for row in rows for box in row]
