"""The dye on one section: what stands out from the tissue's own glow, and the crests of that (a ridge detector)."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..geometry import affine
from ..geometry.masks import grown_by, shrunk_by
from ..images.shrinking import block_mean
from .filtering import blur, transformed
from .masking import Stain, stain_of

# In units, which are 50 µm in the mouse.
_SHARP, _BLURS, _BACKGROUND_CELL, _EDGE, _FLANK = 0.45, (1.2, 2.4), 3.0, 2.0, 9.0
_THICKEST = 9.0
_SHARES, _SHARES_IN_ANATOMY = (0.4, 0.3, 0.3), (0.75, 0.25)  # of the sharp image and of each blur
_BACKGROUND_CELLS = 9  # 1.35 mm: over twice the width of the thickest dye
_LEAST_FALL = 0.9
_MOST_CRESTS = 1500


@dataclass(frozen=True, eq=False)
class Crests:
    """As `Spots`, but on one image's grid and in its pixels."""

    pixels: np.ndarray
    amounts: np.ndarray
    widths: np.ndarray
    across: np.ndarray


@dataclass(frozen=True, eq=False)
class SectionDye:
    """`brightness` is what the channel shows above the tissue's own; `amount` is that averaged over several blurs.

    Dye is looked for in `inner`, which leaves out the tissue's edge, since edges glow in every channel.
    """

    brightness: np.ndarray
    amount: np.ndarray
    inner: np.ndarray
    noise: float
    pixels_per_unit: float

    @classmethod
    def of(cls, channel: np.ndarray, stain: Stain, pixels_per_unit: float, *, is_anatomy: bool) -> "SectionDye":
        """`channel` is high where there is dye. If it `is_anatomy` too, none of the anatomy is taken out of it."""
        unit = pixels_per_unit
        inner = shrunk_by(stain.mask, max(1, round(_EDGE * unit / 1.15)))
        if inner.sum() < 100:
            return cls(0 * channel, 0 * channel, np.zeros(inner.shape, bool), 0.0, unit)
        glow = blur(channel, max(_SHARP * unit, 0.5))
        usual = float(np.median(np.abs(glow[inner][::5])))
        if is_anatomy:  # only what is both thin and brighter than most tissue can be told from the anatomy
            thick = ndimage.grey_opening(glow, int(_THICKEST * unit) | 1)
            background = np.maximum(thick, np.percentile(glow[inner][::5], 60))
        else:
            anatomy = blur(stain.values, max(_SHARP * unit, 0.5))
            glow -= _bleed_through(glow[inner][::11], anatomy[inner][::11]) * anatomy
            background = _background(glow, inner, unit)
        shares = _SHARES_IN_ANATOMY if is_anatomy else _SHARES
        brightness = (glow - background) * stain.mask
        positive = np.maximum(brightness, 0)
        amount = shares[0] * positive + sum(
            share * blur(positive, own * unit) for share, own in zip(shares[1:], _BLURS)
        )
        noise = max(float(np.percentile(amount[inner][::5], 75)), 0.005 * usual)
        return cls(brightness, amount, inner, noise, unit)

    def crests(self, faintest: float) -> Crests:
        """Where the amount is highest across a stroke: the brightest such pixel in each square of a unit."""
        unit, smooth = self.pixels_per_unit, blur(self.amount, max(0.4 * self.pixels_per_unit, 0.5))
        pixels, reach = np.argwhere(self.inner & (self.amount > faintest)), max(1, round(unit))

        def at(image: np.ndarray, offsets: np.ndarray) -> np.ndarray:
            return ndimage.map_coordinates(image, np.moveaxis(pixels + offsets, -1, 0), order=1, mode="nearest")

        padded, (rows, columns) = np.pad(smooth, reach, mode="edge"), pixels.T
        box = np.array([[padded[rows + i * reach, columns + j * reach] for j in range(3)] for i in range(3)])
        down, right = box[0, 1] + box[2, 1] - 2 * box[1, 1], box[1, 0] + box[1, 2] - 2 * box[1, 1]
        mixed = (box[0, 0] + box[2, 2] - box[0, 2] - box[2, 0]) / 4
        mean, half_gap = (down + right) / 2, np.hypot((down - right) / 2, mixed)
        angle = 0.5 * np.arctan2(-2 * mixed, right - down)
        across = np.c_[np.cos(angle), np.sin(angle)]
        before, after = at(smooth, -across), at(smooth, across)
        kept = np.flatnonzero((mean < half_gap) & (box[1, 1] >= before) & (box[1, 1] > after) & (mean < 0))
        kept = kept[np.argsort(-box[1, 1, kept])]
        cells = pixels[kept] // reach @ [self.amount.shape[1], 1]
        kept = kept[np.sort(np.unique(cells, return_index=True)[1])[:_MOST_CRESTS]]
        shifts = (after - before)[kept] / (2 * (2 * box[1, 1] - before - after)[kept])
        pixels, across = pixels[kept] + shifts[:, None] * across[kept], across[kept]
        steps = np.arange(0, _FLANK * unit, 0.5 * unit)
        sideways = np.array([-1, 1])[:, None, None, None] * steps[:, None, None] * across
        flanks, amounts = at(self.brightness, sideways), at(self.amount, sideways)
        flanks /= np.maximum(flanks[:, :3].max(axis=(0, 1)), 1e-9)
        widths = np.clip((np.minimum.accumulate(flanks, axis=1) - 0.35) / 0.3, 0, 1).sum(axis=(0, 1)) * steps[1]
        elongation = np.clip(2 * half_gap[kept] / (half_gap - mean)[kept], 0, 1)
        # A ripple on the slope of thicker dye is no crest: on both sides, the amount must fall before it rises.
        has_risen = np.maximum.accumulate(amounts, axis=1) > 1.05 * amounts[:, :1]
        real = ((amounts < _LEAST_FALL * amounts[:, :1]) & ~has_risen).any(axis=1).all(axis=0)
        return Crests(pixels[real], amounts[0, 0, real], widths[real], (across * elongation[:, None])[real])


def lettering(channels: np.ndarray) -> np.ndarray:
    """Scale bars and text that were drawn on an 8-bit colour picture: white, with no coloured halo round them."""
    if len(channels) != 3 or not 245 <= channels.max() <= 255:
        return np.zeros(channels.shape[1:], bool)
    white = channels.min(axis=0) > 200
    pieces, count = ndimage.label(grown_by(white, 2))
    if not count or white.mean() > 0.2:
        return np.zeros(white.shape, bool)
    round_it = ndimage.maximum_filter(pieces, 3) * (pieces == 0)
    halo = np.array([ndimage.mean(channel, round_it, np.arange(1, count + 1)) for channel in channels]).max(axis=0)
    return np.r_[False, halo < 190][pieces]


def brightest_dye(channel: np.ndarray, stain: Stain, pixels_per_unit: float) -> np.ndarray:
    """The channel where it passes a rough threshold, and elsewhere 0. It needs no atlas and no other section."""
    inner = shrunk_by(stain.mask, round(2 * pixels_per_unit))
    if not inner.any():
        return np.zeros(inner.shape, np.float32)
    values = blur(stain_of(channel, stain.imaged), 0.6 * pixels_per_unit)
    return values * inner * (values > max(2 * np.percentile(values[inner][::3], 93), 0.3 * values[inner].max()))


def _bleed_through(dye: np.ndarray, anatomy: np.ndarray) -> float:
    """How much of the anatomy shows in the dye's channel."""
    if not np.ptp(anatomy) > 0:
        return 0.0
    plain = dye <= np.percentile(dye, 95)
    for _ in range(3):
        if not np.ptp(anatomy[plain]) > 0:
            return 0.0
        slope, offset = np.polyfit(anatomy[plain], dye[plain], 1)
        misfit = np.abs(dye - slope * anatomy - offset)
        plain = misfit <= np.percentile(misfit, 90)
    return max(float(slope), 0.0)


def _background(image: np.ndarray, inner: np.ndarray, pixels_per_unit: float) -> np.ndarray:
    """A running percentile a little below the median, which a track does not lift. It looks only at tissue."""
    factor = max(1, round(_BACKGROUND_CELL * pixels_per_unit))
    sums, shares = (block_mean(part, [factor, factor]) for part in (image * inner, inner.astype(np.float32)))
    cells = np.pad(
        np.where(shares > 0.3, sums / np.maximum(shares, 0.3), np.inf), _BACKGROUND_CELLS // 2, constant_values=np.inf
    )
    windows = np.sort(sliding_window_view(cells, (_BACKGROUND_CELLS,) * 2).reshape(*sums.shape, -1), axis=-1)
    ranks = (0.42 * np.isfinite(windows).sum(axis=-1, keepdims=True)).astype(int)
    level = np.nan_to_num(np.take_along_axis(windows, ranks, axis=-1)[..., 0], posinf=0)
    return transformed(level, affine.scaling([1 / factor] * 2, (1 / factor - 1) / 2), image.shape)
