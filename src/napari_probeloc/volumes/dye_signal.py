"""Separates the dye of a whole brain from all else in its channel: autofluorescence, a broad glow, and noise.

The glow is a median filter, bounded by a morphological opening (Serra 1982, "Image Analysis and Mathematical
Morphology"). Saturated dye is given a rounded top by Poisson's equation, whose solution peaks on the axis of a tube.
"""

import numpy as np
from scipy import ndimage

from ..images.downsampling import block_mean
from ..support import Floats, Floats32, Integers, map_slabs
from .blurring import blur_slightly
from .preprocessing import normalize_tissue

# All these constants were chosen by hand, and a unit is 50 µm in the mouse. These two are the blur that hides the
# noise, and the block size of the glow.
_SIGMA_UNITS, _GLOW_BLOCK_UNITS = 0.8, 5.0
# Dye is narrower than this many blocks in some direction, even that of four shanks. Glow that is narrower too is
# subtracted only up to this many standard deviations of the noise.
_WIDEST_DYE_BLOCKS, _MAX_NARROW_GLOW = 5, 6.0
_MIN_NOISE_SHARE = 2e-3  # of the brightest dye; it stands in for the noise of a channel that was clipped to black
_SATURATED_SHARE = 0.9  # of the channel's range; flat-field correction leaves a saturated top a little uneven
# The axis of a saturated tube is raised by this share for each square unit of its radius, up to about that radius.
_RISE_PER_SQUARE_UNIT, _MAX_SATURATED_RADIUS_UNITS = 0.04, 6.0
_MAX_SATURATED_CUBIC_UNITS = 4e5  # a tenth of a brain; more than this is overexposed tissue


def isolate_dye(dye: Floats32, anatomy: Floats32, voxel_units: Floats) -> tuple[Floats32, Floats32]:
    """Return the dye alone, and at half the resolution the autofluorescence that was subtracted.

    Autofluorescence is what shows in both channels. Both results are in standard deviations of the noise.
    """
    bleed, sparse = block_mean(anatomy, [2, 2, 2]), (slice(None, None, 2),) * 3
    tissue = normalize_tissue(bleed[sparse])[1]
    slope = _estimate_bleed_through(block_mean(dye, [2, 2, 2])[sparse].ravel()[::3], bleed[sparse].ravel()[::3])
    signal = anatomy * np.float32(-slope)
    signal += dye
    saturated, rise = _round_saturated_tops(dye, voxel_units)
    signal.flat[saturated] += rise * np.maximum(signal.flat[saturated] - np.median(signal[::4, ::4, ::4][tissue]), 0)
    signal = blur_slightly(signal, _SIGMA_UNITS / voxel_units)

    factors = np.maximum(np.round(_GLOW_BLOCK_UNITS / voxel_units), 1).astype(int)
    glow = ndimage.median_filter(block_mean(signal, factors), 3)
    residuals = signal[::4, ::4, ::4] - _enlarge(glow, factors, [np.arange(0, size, 4) for size in signal.shape])
    noise = max(1.4826 * float(np.median(np.abs(residuals[tissue]))), _MIN_NOISE_SHARE * float(residuals.max()), 1e-9)
    # Thick dye raises the median itself. Subtracting that would hollow a track out, and erase a faint neighbour.
    broad_glow = ndimage.grey_opening(glow, (_WIDEST_DYE_BLOCKS,) * 3)
    glow = np.minimum(glow, broad_glow + np.float32(_MAX_NARROW_GLOW * noise))

    def subtract_glow(start: int, stop: int) -> None:
        for first in range(start, stop, 16):
            planes = signal[first : min(first + 16, stop)]
            planes -= _enlarge(glow, factors, [first + np.arange(len(planes)), *map(np.arange, signal.shape[1:])])
            planes /= np.float32(noise)

    map_slabs(subtract_glow, len(signal))
    return signal, bleed * np.float32(slope / noise)


def _enlarge(blocks: Floats32, factors: Integers, voxels: list[Integers]) -> Floats32:
    """Interpolate linearly between the middles of blocks, at these voxels along each axis."""
    for axis in (0, 2, 1):  # Single values are slow to gather, so the last axis does not wait until the array is large.
        places = np.clip((voxels[axis] + 0.5) / factors[axis] - 0.5, 0, blocks.shape[axis] - 1)
        below = places.astype(int)
        steps = np.diff(blocks, axis=axis, append=blocks.take([-1], axis)).take(below, axis)
        steps *= (places - below).astype(np.float32).reshape(-1, *[1] * (2 - axis))
        blocks = np.add(steps, blocks.take(below, axis), out=steps)
    return blocks


def _estimate_bleed_through(dye: Floats32, anatomy: Floats32) -> float:
    """Estimate the slope of the dye channel against the anatomy, by trimmed least squares."""
    kept, slope = dye <= np.percentile(dye, 99), 0.0
    for _ in range(3):
        if not np.ptp(anatomy[kept]) > 0:
            break
        slope, offset = np.polyfit(anatomy[kept], dye[kept], 1)
        residuals = np.abs(dye - slope * anatomy - offset)
        kept = residuals <= np.percentile(residuals, 95)
    return max(float(slope), 0.0)


def _round_saturated_tops(dye: Floats32, voxel_units: Floats) -> tuple[Integers, Floats32]:
    """Return the flat indices of the saturated voxels, and the share by which to raise each.

    Saturated dye is flat on top, so it has no ridge, or only false ones along its rim.
    """
    darkest = dye[::4, ::4, ::4].min()
    saturated = np.flatnonzero(dye > darkest + _SATURATED_SHARE * (dye.max() - darkest))
    if len(saturated) * np.prod(voxel_units) > _MAX_SATURATED_CUBIC_UNITS:
        saturated = saturated[:0]
    strides = np.array([dye.shape[1] * dye.shape[2], dye.shape[2], 1])
    beside = saturated + np.r_[strides, -strides][:, None]
    places = np.minimum(np.searchsorted(saturated, beside), len(saturated) - 1)
    places[saturated[places] != beside] = len(saturated)  # This last height stays 0.
    weights = np.tile(voxel_units**-2.0, 2).astype(np.float32)
    heights = np.zeros(len(saturated) + 1, np.float32)
    for _ in range(int(_MAX_SATURATED_RADIUS_UNITS**2 * weights.sum() / 4) + 1):  # Jacobi's iteration
        heights[:-1] = (weights @ heights[places] + 4 * _RISE_PER_SQUARE_UNIT) / weights.sum()
    return saturated, heights[:-1]
