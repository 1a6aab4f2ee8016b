"""Synthesises the atlas in a series' own stain, from the sections as they currently lie: contrast synthesis.

Synthesis turns registration across modalities into registration within one (compare Iglesias et al. 2013, "Is
synthesizing MRI contrast useful for inter-modality analysis?", MICCAI). The intensity model is additive, and is fitted
by backfitting (Hastie and Tibshirani 1990, Generalized Additive Models). It has a curve over each reference's
intensity, an offset for each region, and for each section a smooth bias field, which is no part of the result.
"""

from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from scipy import ndimage

from ...geometry.masks import dilate_mask
from ...support import Floats, Floats32, Integers, Mask, map_parallel, map_slabs
from ...support.compiling import compile_kernel
from ..deformation.bspline import BSplineTransform
from ..filtering import blur_volume, fit_smooth_surface
from ..preprocessing.tissue import Tissue
from ..reference.contrasts import Reference

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# Each curve has this many bins, from 0 to twice the intensity of typical tissue.
_BINS, _MAX_INTENSITY = 24, 2.0
_CENTRES = np.linspace(0, _MAX_INTENSITY, _BINS)
_PRIOR_PIXELS = 150  # The offset of a region that is seen in fewer pixels shrinks mostly to zero.
_BIAS_UNITS = 14.0  # The sigma of the blur that smooths the bias field.
_MAX_SECTIONS = 40  # A longer series is subsampled, to save time.


@dataclass(frozen=True, eq=False)
class _Samples:
    """The observed stain in the `known` pixels of one section, and their `levels` of each term of the model.

    The terms are each reference's bin and, last, the region number. `sizes` are their numbers of levels.
    """

    tissue: Tissue
    known: Mask
    stain: Floats
    levels: list[Integers]
    sizes: list[int]

    def count_pairs(self, first: int, second: int) -> Integers:
        """Count the pixels at each level of one term and each level of another."""
        rows, columns = self.sizes[first], self.sizes[second]
        return np.bincount(self.levels[first] * columns + self.levels[second], None, rows * columns).reshape(rows, -1)

    def sum_stain(self, effects: list[Floats] | None = None) -> Floats:
        """Sum the stain at each level of each term in turn. Given the terms' `effects`, remove the bias field first."""
        stain = self.stain
        if effects is not None:
            image = np.zeros(self.known.shape, np.float32)
            image[self.known] = stain - sum(effect[levels] for effect, levels in zip(effects, self.levels))
            bias = fit_smooth_surface(image, self.known & self.tissue.mask, _BIAS_UNITS)
            stain = stain - (bias * self.tissue.mask)[self.known]
        return np.hstack([np.bincount(levels, stain, size) for levels, size in zip(self.levels, self.sizes)])


def synthesise_contrast(
    references: list[Reference], tissues: list[Tissue], splines: list[BSplineTransform]
) -> Floats32:
    """Fit the intensity model and apply it to the whole block. The first reference must be the most similar one."""
    block, pairs = references[0].block, list(zip(tissues, splines))[:: len(splines) // _MAX_SECTIONS + 1]
    sizes = [_BINS] * len(references) + [max(int(numbers.max()) for numbers in block.regions) + 1]
    *curves, offsets = _fit_effects(map_parallel(lambda pair: _sample_section(references, sizes, *pair), pairs))
    tables = [np.interp(np.linspace(0, _MAX_INTENSITY, 256), _CENTRES, curve).astype(np.float32) for curve in curves]
    volume, halves = np.empty(block.values.shape, np.float32), (offsets / 2).astype(np.float32)

    def fill_planes(start: int, stop: int) -> None:
        for plane in range(start, stop):
            _set_offsets(volume[plane].ravel(), halves, *(numbers[plane].ravel() for numbers in block.regions))
            for reference, table in zip(references, tables):
                _add_curve(volume[plane].ravel(), reference.values[plane].ravel(), table)

    map_slabs(fill_planes, len(volume))
    return blur_volume(volume, 0.5)


def _fit_effects(samples: list[_Samples]) -> list[Floats]:
    """Return each reference's curve, and last the regions' offsets.

    Only the bias fields need the pixels. The other terms are fitted from sums and from counts of pairs of levels.
    """
    sizes, last = samples[0].sizes, len(samples[0].sizes) - 1

    def count_pairs(terms: tuple[int, int]) -> Floats:
        return np.asarray(sum(sample.count_pairs(*terms) for sample in samples), float)

    def sum_stain(effects: list[Floats] | None) -> list[Floats]:
        sums = np.sum(map_parallel(partial(_Samples.sum_stain, effects=effects), samples), axis=0)
        return np.split(sums, np.cumsum(sizes)[:-1])

    def sum_residuals(term: int) -> Floats:
        """Sum, at each level of a term, the stain that the other terms leave unexplained."""
        return sums[term] - sum(pairs[term, other] @ effect for other, effect in enumerate(effects) if other != term)

    terms = list(combinations(range(len(sizes)), 2))
    pairs = dict(zip(terms, map_parallel(count_pairs, terms)))
    pairs |= {(second, first): counts.T for (first, second), counts in pairs.items()}
    priors = [_CENTRES, *(np.zeros(size) for size in sizes[1:])]
    effects, sums = list(priors), sum_stain(None)
    for round_ in range(4):
        for term in range(last):
            total, count = ndimage.gaussian_filter1d([sum_residuals(term), pairs[term, last].sum(axis=1)], 0.7)
            effects[term] = (total + priors[term]) / (count + 1)
        if round_ % 2 == 0:
            sums = sum_stain(effects)
        effects[last] = sum_residuals(last) / (pairs[last, 0].sum(axis=1) + _PRIOR_PIXELS)
    return effects


@compile_kernel(fastmath=True)
def _set_offsets(volume: Floats32, halves: Floats32, first: Integers, second: Integers) -> None:
    for i in range(len(volume)):
        volume[i] = halves[first[i]] + halves[second[i]]


@compile_kernel(fastmath=True)
def _add_curve(volume: Floats32, values: Floats32, table: Floats32) -> None:
    for i in range(len(volume)):
        volume[i] += table[np.uint8(min(values[i] * np.float32(255 / _MAX_INTENSITY), np.float32(255)))]


def _sample_section(
    references: list[Reference], sizes: list[int], tissue: Tissue, spline: BSplineTransform
) -> _Samples:
    block, in_plane = references[0].block, spline.map_tissue(tissue)
    regions = block.cut_regions(spline.depth_um, spline.slopes, in_plane)
    # Missing tissue says nothing about the stain.
    known = (dilate_mask(tissue.mask, 1) | (regions == 0)) & tissue.imaged
    values = np.array([block.cut(ref.values, spline.depth_um, spline.slopes, in_plane)[known] for ref in references])
    bins = np.clip(np.rint(values * ((_BINS - 1) / _MAX_INTENSITY)), 0, _BINS - 1).astype(np.intp)
    return _Samples(tissue, known, tissue.values[known].astype(float), [*bins, regions[known].astype(np.intp)], sizes)
