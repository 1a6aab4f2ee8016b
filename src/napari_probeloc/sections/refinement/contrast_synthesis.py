"""Synthesises the atlas in a series' own stain, from the sections as they currently lie: contrast synthesis.

Synthesis turns registration across modalities into registration within one (compare Iglesias et al. 2013, "Is
synthesizing MRI contrast useful for inter-modality analysis?", MICCAI). The intensity model is additive, and is fitted
by backfitting (Hastie and Tibshirani 1990, Generalized Additive Models). It has a curve over each reference's
intensity, an offset for each region, and for each section a smooth bias field, which is no part of the result.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import ndimage

from ...geometry.masks import dilate_mask
from ...support import Floats, Floats32, Integers, Mask, map_parallel
from ..deformation.bspline import BSplineTransform
from ..filtering import blur_volume, fit_smooth_surface
from ..preprocessing.tissue import Tissue
from ..reference.contrasts import Reference

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# Each curve has this many bins, from 0 to twice the intensity of typical tissue.
_BINS, _MAX_INTENSITY = 24, 2.0
_PRIOR_PIXELS = 150  # The offset of a region that is seen in fewer pixels shrinks mostly to zero.
_BIAS_UNITS = 14.0  # The sigma of the blur that smooths the bias field.
_MAX_SECTIONS = 40  # A longer series is subsampled, to save time.


@dataclass(frozen=True, eq=False)
class _Samples:
    """The observed stain, each reference's bin and the region number, for the `known` pixels of one section."""

    tissue: Tissue
    known: Mask
    stain: Floats32
    bins: Integers
    regions: Integers

    def fit_bias_field(self, residuals: Floats) -> Floats32:
        image = np.zeros(self.known.shape, np.float32)
        image[self.known] = residuals
        return (fit_smooth_surface(image, self.known & self.tissue.mask, _BIAS_UNITS) * self.tissue.mask)[self.known]


def synthesise_contrast(
    references: list[Reference], tissues: list[Tissue], splines: list[BSplineTransform]
) -> Floats32:
    """Fit the intensity model and apply it to the whole block. The first reference must be the most similar one."""
    block, pairs = references[0].block, list(zip(tissues, splines))[:: len(splines) // _MAX_SECTIONS + 1]
    samples = map_parallel(lambda pair: _sample_section(references, *pair), pairs)
    stain, bins, regions = (np.hstack(part) for part in zip(*((s.stain, s.bins, s.regions) for s in samples)))
    centres, starts = np.linspace(0, _MAX_INTENSITY, _BINS), np.cumsum([len(sample.stain) for sample in samples])[:-1]
    counts = np.bincount(regions, minlength=max(int(numbers.max()) for numbers in block.regions) + 1)
    priors = np.outer(np.arange(len(references)) == 0, centres)
    curves, offsets, bias = priors.copy(), np.zeros(len(counts)), np.zeros(len(stain))
    residuals = stain - curves[0][bins[0]]
    for round_ in range(4):
        for curve, prior, binned in zip(curves, priors, bins):
            residuals += curve[binned]
            sums, totals = (
                ndimage.gaussian_filter1d(np.bincount(binned, w, _BINS).astype(float), 0.7) for w in (residuals, None)
            )
            curve[:] = (sums + prior) / (totals + 1)
            residuals -= curve[binned]
        if round_ % 2 == 0:
            residuals += bias
            bias = np.hstack([*map(_Samples.fit_bias_field, samples, np.split(residuals, starts))])
            residuals -= bias
        residuals += offsets[regions]
        offsets = np.bincount(regions, residuals, len(counts)) / (counts + _PRIOR_PIXELS)
        residuals -= offsets[regions]
    volume = (offsets / 2).astype(np.float32)
    volume = volume[block.regions[0]] + volume[block.regions[1]]
    for reference, curve in zip(references, curves):
        table = np.interp(np.linspace(0, _MAX_INTENSITY, 256), centres, curve).astype(np.float32)
        _add_curve(volume.ravel(), reference.values.ravel(), table)
    return blur_volume(volume, 0.5)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _add_curve(volume: Floats32, values: Floats32, table: Floats32) -> None:
    for i in range(len(volume)):
        volume[i] += table[np.uint8(min(values[i] * np.float32(255 / _MAX_INTENSITY), np.float32(255)))]


def _sample_section(references: list[Reference], tissue: Tissue, spline: BSplineTransform) -> _Samples:
    block, in_plane = references[0].block, spline.map_tissue(tissue)
    positions = block.to_stack(spline.depth_um, spline.slopes, in_plane)
    index = np.clip(np.rint((positions - block.origin_um) / block.voxel_um), 0, np.array(block.values.shape) - 1)
    regions = block.regions[0][tuple(np.moveaxis(index.astype(int), -1, 0))]
    # Missing tissue says nothing about the stain.
    known = (dilate_mask(tissue.mask, 1) | (regions == 0)) & tissue.imaged
    values = np.array([block.cut(ref.values, spline.depth_um, spline.slopes, in_plane)[known] for ref in references])
    bins = np.clip(np.rint(values * ((_BINS - 1) / _MAX_INTENSITY)), 0, _BINS - 1).astype(np.intp)
    return _Samples(tissue, known, tissue.values[known], bins, regions[known].astype(np.intp))
