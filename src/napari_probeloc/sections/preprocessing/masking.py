"""Segments the tissue from the background, in fluorescence and in brightfield images.

Otsu's threshold (Otsu 1979, "A threshold selection method from gray-level histograms") gives a first mask. Our own
iteration then alternates between fitting a smooth background and thresholding above it, so that glowing mounting medium
and a bias field from uneven illumination do not count as tissue.
"""

import zlib
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from ...geometry.masks import dilate_mask, erode_mask, fill_holes, keep_largest_component, open_mask
from ...support import Floats32, Mask
from ...support.fingerprint import digest
from ...support.memory import RecentValuesCache
from ..filtering import SmoothSurface, blur
from .padding import find_imaged_area, find_rim, is_frame

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
_BACKGROUND_UNITS = 18.0  # The sigma of the blur that limits how fast the background may change.
# With tissue along this share of its rim, an image shows only part of a section.
_FIELD_RIM_SHARE = 0.3
_PIECE_GAP_UNITS = 20.0  # A small piece that lies further than this from the rest is debris.


@dataclass(frozen=True, eq=False)
class _Background:
    """An image's background. In brightfield, `surface` is that of the negated image."""

    surface: SmoothSurface
    is_bright: bool

    def subtract_from(self, image: Floats32) -> Floats32:
        signed = -image if self.is_bright else image
        return np.asarray(np.maximum(signed - self.surface.sample(image.shape), 0), np.float32)


# Each entry takes about 10 kB. The count was chosen by hand, to hold the longest series twice.
_SEGMENTED: RecentValuesCache[tuple[_Background, bytes]] = RecentValuesCache(2000)


@dataclass(frozen=True, eq=False)
class Stain:
    """A segmented image. `values` is each pixel's contrast with the background, and `mask` is the tissue.

    Nothing is known outside `imaged`.
    """

    values: Floats32
    mask: Mask
    imaged: Mask

    @classmethod
    def from_image(cls, image: Floats32, pixels_per_unit: float) -> "Stain":
        """Segment an image. Importing, fitting, tracing and drawing all ask for this, so the answer is remembered."""
        key = digest(image.tobytes(), image.shape, image.dtype.str, float(pixels_per_unit))
        background, packed = _SEGMENTED.get(key, partial(_segment_compactly, image, pixels_per_unit))
        bits = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8), count=2 * image.size)
        mask, imaged = bits.view(bool).reshape(2, *image.shape)
        return cls(background.subtract_from(image), mask, imaged)

    @property
    def is_whole(self) -> bool:
        """Whether there is one clear piece of tissue with background all around, and not a speck or a frame."""
        if not self.mask.any() or self.mask[find_rim(self.imaged)].mean() > 0.3:
            return False
        return bool(
            self.mask.sum() > 0.1 * self.imaged.sum() and 0.45 < self.mask[find_bounding_box(self.mask)].mean() < 0.93
        )


def subtract_background(channel: Floats32, imaged: Mask | None = None) -> Floats32:
    """Return each pixel's contrast with a uniform background, whether that is dark or bright. It is never negative."""
    imaged = np.ones(channel.shape, bool) if imaged is None else imaged
    low, high = np.percentile(channel[find_rim(imaged)], [10, 90])  # Tissue may cover much of the rim.
    distance = high - channel if is_brightfield(channel, imaged) else channel - low
    return np.where(imaged, np.maximum(distance, 0), 0).astype(np.float32)


def is_brightfield(channel: Floats32, imaged: Mask | None = None) -> bool:
    """Return whether the background is brighter than the tissue, judging by which extreme the rim shows more of."""
    imaged = np.ones(channel.shape, bool) if imaged is None else imaged
    smooth = blur(channel, 1.0)
    darkest, brightest = np.percentile(smooth[imaged][::3], [0.5, 98])
    rim = (smooth[find_rim(imaged)] - darkest) / max(brightest - darkest, 1e-9)
    if np.mean(rim > 0.5) > 0.85 and np.median(rim) > 0.7:
        return True
    if np.mean(rim > 0.9) > max(0.15, 3 * np.mean(rim < 0.15)):
        return True
    # A narrow field shows little of the slide. It is brightfield if a bright area is flat and no dark area is.
    if np.mean(rim > 0.95) < 0.04:
        return False
    shares = (smooth - darkest) / max(brightest - darkest, 1e-9)
    bright, dark = (open_mask(imaged & area, 3).sum() for area in (shares > 0.95, shares < 0.06))
    return bool(bright > max(0.01 * imaged.sum(), 4 * dark))


def _segment_compactly(image: Floats32, pixels_per_unit: float) -> tuple[_Background, bytes]:
    """Return the background, and the masks of the tissue and of the imaged area as compressed bits."""
    imaged = find_imaged_area(image, pixels_per_unit)
    background, mask = _segment_foreground(image, imaged, pixels_per_unit)
    whole = fill_holes(keep_largest_component(open_mask(mask, 2)))
    # Padding that is too noisy to be found as such leaves a mask in the shape of the frame.
    if whole.any() and whole[find_bounding_box(whole)].mean() > 0.85 and is_frame(whole, pixels_per_unit):
        inside = erode_mask(whole, 3)
        inner_background, inner_mask = _segment_foreground(image, inside, pixels_per_unit)
        if inner_mask.any() and inner_mask[find_rim(inside)].mean() < 0.3:
            background, mask, imaged = inner_background, inner_mask, inside
    return background, zlib.compress(np.packbits([_remove_debris(mask, imaged, pixels_per_unit), imaged]).tobytes(), 1)


def _segment_foreground(image: Floats32, imaged: Mask, pixels_per_unit: float) -> tuple[_Background, Mask]:
    """Return the background, and a mask of all that stands out from it.

    Otsu's threshold cuts off pale tissue such as white matter, so it serves only as a start.
    """
    brightfield = is_brightfield(image, imaged)
    signed = -image if brightfield else image
    smooth = blur(signed, max(0.8, 0.4 * pixels_per_unit))
    lowest = np.percentile(smooth[imaged][::3], 1)
    rough = np.maximum(smooth - lowest, 0)
    top = max(np.percentile(rough[imaged][::3], 97), 0.3 * np.percentile(blur(rough * imaged, 4)[imaged][::3], 99.7))
    if not top > 1e-6 * abs(lowest):
        return _Background(SmoothSurface.from_level(signed.max()), brightfield), np.zeros(image.shape, bool)
    logs = np.log(np.minimum(rough, top) + 0.05 * top)
    mask = imaged & (logs > threshold_otsu(logs[imaged][::3]))
    surface, excess = SmoothSurface.from_level(lowest), smooth - lowest
    for _ in range(3):
        outside = imaged & ~dilate_mask(fill_holes(open_mask(mask, 1)), 3)
        if outside.sum() < 0.005 * imaged.sum() or not mask.any():
            break
        contrast = np.median(excess[mask][::3])
        for _ in range(2):  # Pale tissue and dirt that the mask missed must not raise the background.
            surface = SmoothSurface.from_pixels(smooth, outside, _BACKGROUND_UNITS * pixels_per_unit)
            excess = smooth - surface.sample(image.shape)
            outside &= excess <= 0.08 * contrast
        noise, contrast = -np.percentile(excess[outside][::3], 10), np.median(excess[mask][::3])
        mask = imaged & (excess > np.clip(3 * noise, 0.2 * contrast, 0.5 * contrast))
    if mask.any() and fill_holes(mask)[find_rim(imaged)].mean() > _FIELD_RIM_SHARE:
        is_black = smooth < (-np.inf if brightfield else 0.25 * np.median(smooth[mask]))
        slide = _find_bare_slide(smooth - lowest, is_black, mask, imaged, pixels_per_unit)
        if not slide.any():
            surface, mask = SmoothSurface.from_level(lowest - 0.5 * top), imaged
        elif slide.sum() < 0.5 * (imaged & ~fill_holes(mask)).sum():
            surface, mask = SmoothSurface.from_level(np.median(smooth[slide])), imaged & ~slide
    return _Background(surface, brightfield), mask


def _find_bare_slide(heights: Floats32, is_black: Mask, mask: Mask, imaged: Mask, pixels_per_unit: float) -> Mask:
    """Mask the bare slide in a field that is mostly brain. Pale tissue is as faint as the slide, but has texture."""
    outside, shares = imaged & ~fill_holes(mask), heights / max(float(np.median(heights[mask])), 1e-9)
    texture = blur(np.abs(heights - blur(heights, 1.2)), 2.0)
    is_smooth = texture < 0.4 * np.median(texture[mask])
    is_bare = (is_smooth & (shares < 0.35)) | (is_black & (shares < 0.1))
    seeds = open_mask(outside & is_bare, max(2, round(1.5 * pixels_per_unit)))
    if seeds.sum() < 0.005 * imaged.sum():
        return np.zeros(mask.shape, bool)
    return np.asarray(
        outside & dilate_mask(ndimage.binary_propagation(seeds, mask=outside & (is_bare | (shares < 0.1))), 4)
    )


def _remove_debris(mask: Mask, imaged: Mask, pixels_per_unit: float) -> Mask:
    """Keep the section's pieces, with their holes filled. Drop specks, lettering, bubbles and edges of neighbours."""
    labels, count = ndimage.label(open_mask(fill_holes(mask), max(2, round(pixels_per_unit))))
    if not count:
        return labels > 0
    areas, stained, cut = (
        np.bincount(labels[where], minlength=count + 1)[1:] for where in (labels > 0, mask, find_rim(imaged, 1))
    )
    areas = areas * (stained > 0.3 * areas)  # A bubble is only a ring.
    if not areas.any():
        return np.zeros(mask.shape, bool)
    is_cut_off = cut > 0.9 * np.sqrt(areas)
    is_large, main = areas >= 0.2 * areas.max(), areas.argmax()
    kept = (areas >= 0.02 * areas.max()) & ~(is_cut_off & ~is_cut_off[main] & (areas < 0.5 * areas.max()))
    if (kept & ~is_large).any():
        near = dilate_mask(np.r_[False, kept & is_large][labels], round(_PIECE_GAP_UNITS * pixels_per_unit / 1.2))
        kept &= np.bincount(labels[near], minlength=count + 1)[1:] > 0
    return np.asarray(np.r_[False, kept][labels])


def find_bounding_box(mask: Mask) -> tuple[slice, slice]:
    """Return the rows and the columns that a mask spans. It must not be empty."""
    rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
