"""Telling tissue from background, in fluorescence and in brightfield.

The background is a smooth surface, so that glowing mounting medium and uneven light are no tissue.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from ..geometry.masks import grown_by, largest_piece, opened, shrunk_by, without_holes
from .filtering import blur, spread_from
from .padding import imaged_area, is_frame, rim_of

_BACKGROUND_UNITS = 18.0  # how fast the background may change: a blur of 0.9 mm in the mouse
_FIELD_RIM_SHARE = 0.3  # with tissue along this much of its rim, an image shows only part of a section
_PIECE_GAP_UNITS = 20.0  # a small piece further than this from the rest is debris


@dataclass(frozen=True, eq=False)
class Stain:
    """`values` say how far each pixel is from the background. Nothing is known outside `imaged`."""

    values: np.ndarray
    mask: np.ndarray
    imaged: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, pixels_per_unit: float) -> "Stain":
        imaged = imaged_area(image, pixels_per_unit)
        values, mask = _above_background(image, imaged, pixels_per_unit)
        whole = without_holes(largest_piece(opened(mask, 2)))
        if whole.any() and whole[bounds(whole)].mean() > 0.85 and is_frame(whole, pixels_per_unit):  # noisy padding
            inside = shrunk_by(whole, 3)
            inner_values, inner_mask = _above_background(image, inside, pixels_per_unit)
            if inner_mask.any() and inner_mask[rim_of(inside)].mean() < 0.3:
                values, mask, imaged = inner_values, inner_mask, inside
        return cls(values, _without_debris(mask, imaged, pixels_per_unit), imaged)

    @property
    def is_whole(self) -> bool:
        """Whether it is one clear piece of tissue with background all round, and neither a speck nor a frame."""
        if not self.mask.any() or self.mask[rim_of(self.imaged)].mean() > 0.3:
            return False
        return bool(self.mask.sum() > 0.1 * self.imaged.sum() and 0.45 < self.mask[bounds(self.mask)].mean() < 0.93)


def stain_of(channel: np.ndarray, imaged: np.ndarray | None = None) -> np.ndarray:
    """How far each pixel is from an even background, whether that is dark or bright. Never negative."""
    imaged = np.ones(channel.shape, bool) if imaged is None else imaged
    low, high = np.percentile(channel[rim_of(imaged)], [10, 90])  # tissue may reach much of the rim
    distance = high - channel if is_brightfield(channel, imaged) else channel - low
    return np.where(imaged, np.maximum(distance, 0), 0).astype(np.float32)


def is_brightfield(channel: np.ndarray, imaged: np.ndarray | None = None) -> bool:
    """Whether the background is brighter than the tissue. It is the extreme that the image's rim shows more of."""
    imaged = np.ones(channel.shape, bool) if imaged is None else imaged
    smooth = blur(channel, 1.0)
    darkest, brightest = np.percentile(smooth[imaged][::3], [0.5, 98])
    rim = (smooth[rim_of(imaged)] - darkest) / max(brightest - darkest, 1e-9)
    if np.mean(rim > 0.5) > 0.85 and np.median(rim) > 0.7:
        return True
    if np.mean(rim > 0.9) > max(0.15, 3 * np.mean(rim < 0.15)):
        return True
    # A narrow field shows little of the slide. That little is flat, and no dark area is.
    if np.mean(rim > 0.95) < 0.04:
        return False
    shares = (smooth - darkest) / max(brightest - darkest, 1e-9)
    bright, dark = (opened(imaged & area, 3).sum() for area in (shares > 0.95, shares < 0.06))
    return bool(bright > max(0.01 * imaged.sum(), 4 * dark))


def _above_background(image: np.ndarray, imaged: np.ndarray, pixels_per_unit: float) -> tuple[np.ndarray, np.ndarray]:
    """The stain, and all that stands out from the background.

    Otsu's threshold cuts off pale tissue such as white matter, so it serves only as a start.
    """
    brightfield = is_brightfield(image, imaged)
    signed = -image if brightfield else image
    smooth = blur(signed, max(0.8, 0.4 * pixels_per_unit))
    lowest = np.percentile(smooth[imaged][::3], 1)
    rough = np.maximum(smooth - lowest, 0)
    top = max(np.percentile(rough[imaged][::3], 97), 0.3 * np.percentile(blur(rough * imaged, 4)[imaged][::3], 99.7))
    if not top > 1e-6 * abs(lowest):
        return np.zeros(image.shape, np.float32), np.zeros(image.shape, bool)
    compressed = np.log(np.minimum(rough, top) + 0.05 * top)
    mask = imaged & (compressed > threshold_otsu(compressed[imaged][::3]))
    background = np.full(image.shape, lowest, np.float32)
    for _ in range(3):
        outside = imaged & ~grown_by(without_holes(opened(mask, 1)), 3)
        if outside.sum() < 0.005 * imaged.sum() or not mask.any():
            break
        contrast = np.median((smooth - background)[mask][::3])
        for _ in range(2):  # pale tissue and dirt that the mask missed must not lift it
            background = spread_from(smooth, outside, _BACKGROUND_UNITS * pixels_per_unit)
            outside &= smooth - background <= 0.08 * contrast
        excess = smooth - background
        noise, contrast = -np.percentile(excess[outside][::3], 10), np.median(excess[mask][::3])
        mask = imaged & (excess > np.clip(3 * noise, 0.2 * contrast, 0.5 * contrast))
    if mask.any() and without_holes(mask)[rim_of(imaged)].mean() > _FIELD_RIM_SHARE:
        is_black = smooth < (-np.inf if brightfield else 0.25 * np.median(smooth[mask]))
        slide = _bare_slide(smooth - lowest, is_black, mask, imaged, pixels_per_unit)
        if not slide.any():
            background, mask = np.full(image.shape, lowest - 0.5 * top), imaged
        elif slide.sum() < 0.5 * (imaged & ~without_holes(mask)).sum():
            background, mask = np.full(image.shape, np.median(smooth[slide])), imaged & ~slide
    return np.maximum(signed - background, 0).astype(np.float32), mask


def _bare_slide(
    heights: np.ndarray, is_black: np.ndarray, mask: np.ndarray, imaged: np.ndarray, pixels_per_unit: float
) -> np.ndarray:
    """In a field that lies mostly inside the brain, pale tissue passes for background. But it has tissue's grain."""
    outside, shares = imaged & ~without_holes(mask), heights / max(np.median(heights[mask]), 1e-9)
    grain = blur(np.abs(heights - blur(heights, 1.2)), 2.0)
    is_smooth = grain < 0.4 * np.median(grain[mask])
    is_bare = (is_smooth & (shares < 0.35)) | (is_black & (shares < 0.1))
    seeds = opened(outside & is_bare, max(2, round(1.5 * pixels_per_unit)))
    if seeds.sum() < 0.005 * imaged.sum():
        return np.zeros(mask.shape, bool)
    return outside & grown_by(ndimage.binary_propagation(seeds, mask=outside & (is_bare | (shares < 0.1))), 4)


def _without_debris(mask: np.ndarray, imaged: np.ndarray, pixels_per_unit: float) -> np.ndarray:
    """The section's pieces with their holes filled: no specks, lettering, bubbles or edges of its neighbours."""
    labels, count = ndimage.label(opened(without_holes(mask), max(2, round(pixels_per_unit))))
    if not count:
        return labels > 0
    areas, stained, cut = (
        np.bincount(labels[where], minlength=count + 1)[1:] for where in (labels > 0, mask, rim_of(imaged, 1))
    )
    areas = areas * (stained > 0.3 * areas)  # a bubble is only a ring
    if not areas.any():
        return np.zeros(mask.shape, bool)
    is_cut_off = cut > 0.9 * np.sqrt(areas)
    is_large, main = areas >= 0.2 * areas.max(), areas.argmax()
    kept = (areas >= 0.02 * areas.max()) & ~(is_cut_off & ~is_cut_off[main] & (areas < 0.5 * areas.max()))
    if (kept & ~is_large).any():
        near = grown_by(np.r_[False, kept & is_large][labels], round(_PIECE_GAP_UNITS * pixels_per_unit / 1.2))
        kept &= np.bincount(labels[near], minlength=count + 1)[1:] > 0
    return np.r_[False, kept][labels]


def bounds(mask: np.ndarray, margin: int = 0) -> tuple[slice, slice]:
    rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return slice(max(rows[0] - margin, 0), rows[-1] + 1 + margin), slice(
        max(columns[0] - margin, 0), columns[-1] + 1 + margin
    )
