"""The atlas in a series' own stain, learnt from the sections as they lie: contrast synthesis.

The model is additive, and is fitted by backfitting: a curve over each reference's brightness, an offset for each
region, and for each section a smooth bias field, which takes up uneven light and is no part of the result.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import ndimage

from ..geometry.masks import grown_by
from ..support.parallel import each
from .filtering import blur_volume, spread_from
from .references import Reference
from .sheet import Sheet
from .tissue import Tissue

_BINS, _BRIGHTEST = 24, 2.0
_PRIOR_PIXELS = 150  # a region seen in fewer pixels than this keeps mostly the references' look
_BIAS_UNITS = 14.0  # the blur of the bias field: 0.7 mm in the mouse
_MOST_SECTIONS = 40


@dataclass(frozen=True, eq=False)
class _Samples:
    """Of one section's `known` pixels: the stain, each reference's bin, and the region's number."""

    tissue: Tissue
    known: np.ndarray
    stain: np.ndarray
    bins: np.ndarray
    regions: np.ndarray

    def bias(self, residuals: np.ndarray) -> np.ndarray:
        image = np.zeros(self.known.shape, np.float32)
        image[self.known] = residuals
        return (spread_from(image, self.known & self.tissue.mask, _BIAS_UNITS) * self.tissue.mask)[self.known]


def painted(references: list[Reference], tissues: list[Tissue], sheets: list[Sheet]) -> np.ndarray:
    """The first reference is the one that the series resembles most."""
    block, pairs = references[0].block, list(zip(tissues, sheets))[:: len(sheets) // _MOST_SECTIONS + 1]
    samples = each(lambda pair: _samples(references, *pair), pairs)
    stain, bins, regions = (np.hstack(part) for part in zip(*((s.stain, s.bins, s.regions) for s in samples)))
    knots, starts = np.linspace(0, _BRIGHTEST, _BINS), np.cumsum([len(own.stain) for own in samples])[:-1]
    counts = np.bincount(regions, minlength=max(int(numbers.max()) for numbers in block.regions) + 1)
    usual = np.outer(np.arange(len(references)) == 0, knots)
    curves, offsets, bias = usual.copy(), np.zeros(len(counts)), np.zeros(len(stain))
    residuals = stain - curves[0][bins[0]]
    for round_ in range(4):
        for curve, prior, level in zip(curves, usual, bins):
            residuals += curve[level]
            sums, seen = (
                ndimage.gaussian_filter1d(np.bincount(level, w, _BINS).astype(float), 0.7) for w in (residuals, None)
            )
            curve[:] = (sums + prior) / (seen + 1)
            residuals -= curve[level]
        if round_ % 2 == 0:
            residuals += bias
            bias = np.hstack([own.bias(part) for own, part in zip(samples, np.split(residuals, starts))])
            residuals -= bias
        residuals += offsets[regions]
        offsets = np.bincount(regions, residuals, len(counts)) / (counts + _PRIOR_PIXELS)
        residuals -= offsets[regions]
    volume = (offsets / 2).astype(np.float32)
    volume = volume[block.regions[0]] + volume[block.regions[1]]
    for reference, curve in zip(references, curves):
        table = np.interp(np.linspace(0, _BRIGHTEST, 256), knots, curve).astype(np.float32)
        _add_curve(volume.ravel(), reference.values.ravel(), table)
    return blur_volume(volume, 0.5)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _add_curve(volume: np.ndarray, values: np.ndarray, table: np.ndarray) -> None:
    for i in range(len(volume)):
        volume[i] += table[np.uint8(min(values[i] * np.float32(255 / _BRIGHTEST), np.float32(255)))]


def _samples(references: list[Reference], tissue: Tissue, sheet: Sheet) -> _Samples:
    block, flat = references[0].block, sheet.at(*map(np.arange, tissue.mask.shape))
    positions = np.stack([block.depth_at(sheet.depth_um, sheet.slopes, flat), *flat], axis=-1)
    index = np.clip(np.rint((positions - block.origin_um) / block.voxel_um), 0, np.array(block.values.shape) - 1)
    regions = block.regions[0][tuple(np.moveaxis(index.astype(int), -1, 0))]
    known = (grown_by(tissue.mask, 1) | (regions == 0)) & tissue.imaged  # not where tissue is missing
    values = np.array([block.cut(own.values, sheet.depth_um, sheet.slopes, flat)[known] for own in references])
    bins = np.clip(np.rint(values * ((_BINS - 1) / _BRIGHTEST)), 0, _BINS - 1).astype(np.intp)
    return _Samples(tissue, known, tissue.values[known], bins, regions[known].astype(np.intp))
