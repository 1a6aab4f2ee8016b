"""Separates the dye on one section from the tissue's autofluorescence, and finds the ridges of that dye.

Bleed-through is removed by trimmed linear regression, and the background by a running percentile. Ridge points are
maxima across the direction of strongest curvature, as in Steger 1998, "An unbiased detector of curvilinear structures",
IEEE Transactions on Pattern Analysis and Machine Intelligence.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..geometry.masks import dilate_mask, erode_mask
from ..images.downsampling import block_mean
from ..support import Floats, Floats32, Mask
from .filtering import SmoothSurface, blur
from .preprocessing.masking import Stain, subtract_background

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# The sigmas of the sharp image and of its blurs, and the side of a cell of the background.
_SHARP_UNITS, _BLURS_UNITS, _CELL_UNITS = 0.45, (1.2, 2.4), 3.0
# The rim of tissue that is ignored, the reach of a profile across a ridge, and the width of the thickest dye.
_EDGE_UNITS, _FLANK_UNITS, _THICKEST_UNITS = 2.0, 9.0, 9.0
# The weights of the sharp image and of each blur in the amount of dye.
_SHARES, _SHARES_IN_ANATOMY = (0.4, 0.3, 0.3), (0.75, 0.25)
_BACKGROUND_CELLS = 9  # The side of the window: 1.35 mm, over twice the width of the thickest dye.
_FALL_SHARE = 0.9  # On both sides of a ridge, the amount must fall below this share of its peak.
_MAX_RIDGE_POINTS = 1500  # For one section.


@dataclass(frozen=True, eq=False)
class RidgePoints:
    """Points on the ridges of the dye. The fields are those of `Spots`, but in the pixels of one image."""

    pixels: Floats
    amounts: Floats32
    widths: Floats
    across: Floats


@dataclass(frozen=True, eq=False)
class SectionDye:
    """The dye on one section.

    `brightness` is what the channel shows above the autofluorescence, and `amount` is that averaged over several blurs.
    Dye is looked for only in `inner`, which leaves out the tissue's edge, since edges glow in every channel.
    """

    brightness: Floats32
    amount: Floats32
    inner: Mask
    noise: float
    pixels_per_unit: float

    @classmethod
    def from_channel(cls, channel: Floats32, stain: Stain, pixels_per_unit: float, *, is_anatomy: bool) -> "SectionDye":
        """Measure the dye in a channel that is high where there is dye. With `is_anatomy`, nothing is unmixed."""
        unit = pixels_per_unit
        inner = erode_mask(stain.mask, max(1, round(_EDGE_UNITS * unit / 1.15)))
        if inner.sum() < 100:
            return cls(0 * channel, 0 * channel, np.zeros(inner.shape, bool), 0.0, unit)
        glow = blur(channel, max(_SHARP_UNITS * unit, 0.5))
        typical = float(np.median(np.abs(glow[inner][::5])))
        if is_anatomy:  # Only what is both thin and brighter than most tissue can be told from the anatomy.
            thick = ndimage.grey_opening(glow, (int(_THICKEST_UNITS * unit) | 1,) * 2)
            background = np.maximum(thick, np.percentile(glow[inner][::5], 60))
        else:
            anatomy = blur(stain.values, max(_SHARP_UNITS * unit, 0.5))
            glow -= _estimate_bleed_through(glow[inner][::11], anatomy[inner][::11]) * anatomy
            background = _estimate_background(glow, inner, unit)
        shares = _SHARES_IN_ANATOMY if is_anatomy else _SHARES
        brightness = (glow - background) * stain.mask
        positive = np.maximum(brightness, 0)
        amount = shares[0] * positive + sum(
            share * blur(positive, sigma * unit) for share, sigma in zip(shares[1:], _BLURS_UNITS)
        )
        noise = max(float(np.percentile(amount[inner][::5], 75)), 0.005 * typical)
        return cls(brightness, amount, inner, noise, unit)

    def find_ridges(self, threshold: float) -> RidgePoints:
        """Find where the amount peaks across a streak of dye, keeping the brightest such pixel in each square unit."""
        unit, smooth = self.pixels_per_unit, blur(self.amount, max(0.4 * self.pixels_per_unit, 0.5))
        pixels, reach = np.argwhere(self.inner & (self.amount > threshold)), max(1, round(unit))

        def sample(image: Floats32, offsets: Floats) -> Floats32:
            return ndimage.map_coordinates(image, np.moveaxis(pixels + offsets, -1, 0), order=1, mode="nearest")

        padded, (rows, columns) = np.pad(smooth, reach, mode="edge"), pixels.T
        patch = np.array([[padded[rows + i * reach, columns + j * reach] for j in range(3)] for i in range(3)])
        down, right = (patch[0, 1] + patch[2, 1] - 2 * patch[1, 1], patch[1, 0] + patch[1, 2] - 2 * patch[1, 1])
        mixed = (patch[0, 0] + patch[2, 2] - patch[0, 2] - patch[2, 0]) / 4
        mean, half_gap = (down + right) / 2, np.hypot((down - right) / 2, mixed)
        angle = 0.5 * np.arctan2(-2 * mixed, right - down)
        across = np.c_[np.cos(angle), np.sin(angle)]
        before, after = sample(smooth, -across), sample(smooth, across)
        kept = np.flatnonzero((mean < half_gap) & (patch[1, 1] >= before) & (patch[1, 1] > after) & (mean < 0))
        kept = kept[np.argsort(-patch[1, 1, kept])]
        cells = pixels[kept] // reach @ [self.amount.shape[1], 1]
        kept = kept[np.sort(np.unique(cells, return_index=True)[1])[:_MAX_RIDGE_POINTS]]
        shifts = (after - before)[kept] / (2 * (2 * patch[1, 1] - before - after)[kept])
        pixels, across = pixels[kept] + shifts[:, None] * across[kept], across[kept]
        steps = np.arange(0, _FLANK_UNITS * unit, 0.5 * unit)
        sideways = np.array([-1, 1])[:, None, None, None] * steps[:, None, None] * across
        flanks, amounts = sample(self.brightness, sideways), sample(self.amount, sideways)
        flanks /= np.maximum(flanks[:, :3].max(axis=(0, 1)), 1e-9)
        widths = np.clip((np.minimum.accumulate(flanks, axis=1) - 0.35) / 0.3, 0, 1).sum(axis=(0, 1)) * steps[1]
        elongation = np.clip(2 * half_gap[kept] / (half_gap - mean)[kept], 0, 1)
        # A ripple on the slope of thicker dye is no ridge: on both sides, the amount must fall before it rises.
        has_risen = np.maximum.accumulate(amounts, axis=1) > 1.05 * amounts[:, :1]
        is_ridge = ((amounts < _FALL_SHARE * amounts[:, :1]) & ~has_risen).any(axis=1).all(axis=0)
        return RidgePoints(
            pixels[is_ridge], amounts[0, 0, is_ridge], widths[is_ridge], (across * elongation[:, None])[is_ridge]
        )


def find_lettering(channels: Floats32) -> Mask:
    """Mask the scale bars and text that were drawn on an 8-bit colour image. They are white with no coloured halo."""
    if len(channels) != 3 or not 245 <= channels.max() <= 255:
        return np.zeros(channels.shape[1:], bool)
    white = channels.min(axis=0) > 200
    pieces, count = ndimage.label(dilate_mask(white, 2))
    if not count or white.mean() > 0.2:
        return np.zeros(white.shape, bool)
    surround = ndimage.maximum_filter(pieces, 3) * (pieces == 0)
    halo = np.array([ndimage.mean(channel, surround, np.arange(1, count + 1)) for channel in channels]).max(axis=0)
    return np.asarray(np.r_[False, halo < 190][pieces])


def threshold_dye(channel: Floats32, stain: Stain, pixels_per_unit: float) -> Floats32:
    """Return the channel where it passes a rough threshold, and 0 elsewhere. This needs no atlas or other section."""
    inner = erode_mask(stain.mask, round(2 * pixels_per_unit))
    if not inner.any():
        return np.zeros(inner.shape, np.float32)
    values = blur(subtract_background(channel, stain.imaged), 0.6 * pixels_per_unit)
    return np.asarray(
        values * inner * (values > max(2 * np.percentile(values[inner][::3], 93), 0.3 * values[inner].max()))
    )


def _estimate_bleed_through(dye: Floats32, anatomy: Floats32) -> float:
    """Return the factor with which the anatomy shows in the dye's channel."""
    if not np.ptp(anatomy) > 0:
        return 0.0
    undyed = dye <= np.percentile(dye, 95)
    for _ in range(3):
        if not np.ptp(anatomy[undyed]) > 0:
            return 0.0
        slope, offset = np.polyfit(anatomy[undyed], dye[undyed], 1)
        residuals = np.abs(dye - slope * anatomy - offset)
        undyed = residuals <= np.percentile(residuals, 90)
    return max(float(slope), 0.0)


def _estimate_background(image: Floats32, inner: Mask, pixels_per_unit: float) -> Floats32:
    """Take a running percentile of the tissue, a little below the median, so that a track does not raise it."""
    factor = max(1, round(_CELL_UNITS * pixels_per_unit))
    sums, shares = (block_mean(part, [factor, factor]) for part in (image * inner, inner.astype(np.float32)))
    cells = np.pad(
        np.where(shares > 0.3, sums / np.maximum(shares, 0.3), np.inf), _BACKGROUND_CELLS // 2, constant_values=np.inf
    )
    windows = np.sort(sliding_window_view(cells, (_BACKGROUND_CELLS,) * 2).reshape(*sums.shape, -1), axis=-1)
    ranks = (0.42 * np.isfinite(windows).sum(axis=-1, keepdims=True)).astype(int)
    level = np.nan_to_num(np.take_along_axis(windows, ranks, axis=-1)[..., 0], posinf=0)
    return SmoothSurface(level, factor).sample(image.shape)
