"""This module proposes places in the reference for a part of a brain, such as a half, a slab or one hemisphere.

A part's centre and volume say nothing of where it belongs, or of its scale. So it is slid over the whole reference at
several scales, and compared only where its image shows something, by masked correlation in the Fourier domain (Padfield
2012, "Masked object registration in the Fourier domain", IEEE Transactions on Image Processing).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..geometry import affine
from ..support import Floats, Floats32
from .blurring import blur_binomial
from .preprocessing import Sample
from .reference import Reference, ReferenceLevel

# All these constants were chosen by hand. The scales span more than clearing does to a brain, so that a wrong species
# or voxel size shows as a wrong size, and not as a wrong place.
SCALES = np.array([1.1**step for step in range(-6, 7)])
_RIM_VOXELS = 2  # how much of the background around the tissue is compared
_PEAKS_PER_SCALE = 6
_MIN_APART_UNITS = 16.0  # nearer places than this lead to the same fit
_MIN_SCORE_SHARE = 0.7  # of the best place's score


@dataclass(frozen=True, eq=False)
class Place:
    """A matrix from the reference to the part, and the share of the part's variance that the reference explains."""

    score: float
    matrix: Floats


def slide_part(sample: Sample, reference: Reference, rotations: Floats, scales: Floats = SCALES) -> list[Place]:
    """Find the best few shifts for every rotation and scale, each of which takes the reference to the part."""
    level = reference.levels[-1]
    return [
        place for rotation in rotations for scale in scales for place in _find_shifts(sample, level, scale * rotation)
    ]


def keep_distinct_places(sample: Sample, reference: Reference, places: list[Place], count: int) -> list[Place]:
    """Keep up to `count` places that lie apart and are not far worse than the best, which comes first."""
    kept: list[Place] = []
    positions: list[Floats] = []
    for place in sorted(places, key=lambda place: -place.score):
        if len(kept) == count or (kept and place.score < _MIN_SCORE_SHARE * kept[0].score):
            break
        placed = affine.apply(np.linalg.inv(place.matrix), sample.tissue_points_um)
        apart_um = (np.linalg.norm(placed - other, axis=1).mean() for other in positions)
        if min(apart_um, default=np.inf) > _MIN_APART_UNITS * reference.unit_um:
            kept.append(place)
            positions.append(placed)
    return kept


def _find_shifts(sample: Sample, level: ReferenceLevel, linear: Floats) -> Iterator[Place]:
    """Regress the part on the reference's outline and brightness at every shift, and yield the best shifts."""
    brightness, weights, to_sample = _resample_part(sample, level.voxel_um, linear)
    if weights.sum() < 8 or (np.array(weights.shape) > 1.5 * level.shape).any():
        return
    # The correlation is circular, so the padding keeps a part that overhangs one end from meeting the other.
    shape = [fft.next_fast_len(int(n), real=True) for n in np.maximum(level.shape, weights.shape) + 4]
    brightness = (brightness - np.average(brightness, weights=weights)) * weights
    windows = np.conj(fft.rfftn(np.stack([weights, brightness]), shape, axes=(1, 2, 3)))
    outline, grey = blur_binomial(level.inside), blur_binomial(level.brightness)
    spectra = fft.rfftn(np.stack([outline, grey, outline**2, outline * grey, grey**2]), shape, axes=(1, 2, 3))
    # These are sums over the window of products of the outline o, the grey level g and the part's brightness b.
    o, g, oo, og, gg = fft.irfftn(spectra * windows[0], shape, axes=(1, 2, 3))
    bo, bg = fft.irfftn(spectra[:2] * windows[1], shape, axes=(1, 2, 3))
    total = weights.sum()
    oo, og, gg = oo - o * o / total + 1e-3 * total, og - o * g / total, gg - g * g / total + 1e-3 * total
    explained = (gg * bo**2 - 2 * og * bo * bg + oo * bg**2) / (oo * gg - og**2)
    scores = explained / ((brightness**2).sum() + 1e-9) * (bo > 0)
    peaks = np.argwhere((scores == ndimage.maximum_filter(scores, 3, mode="wrap")) & (scores > 0))
    for peak in peaks[np.argsort(-scores[tuple(peaks.T)])[:_PEAKS_PER_SCALE]]:
        middle = np.array(weights.shape) // 2
        shift = (peak + middle) % shape - middle
        to_reference = affine.scaling(level.voxel_um, level.origin_um + shift * level.voxel_um)
        yield Place(float(scores[tuple(peak)]), to_sample @ np.linalg.inv(to_reference))


def _resample_part(sample: Sample, voxel_um: Floats, linear: Floats) -> tuple[Floats32, Floats32, Floats]:
    """Return the part on a grid like the reference's, a mask of what to compare, and the grid's matrix to the part."""
    to_sample = np.eye(4)
    to_sample[:3, :3] = linear * voxel_um
    index = affine.apply(np.linalg.inv(to_sample), sample.tissue_points_um)
    low, high = np.floor(index.min(axis=0)) - _RIM_VOXELS - 1, np.ceil(index.max(axis=0)) + _RIM_VOXELS + 1
    to_sample[:3, 3] = to_sample[:3, :3] @ low
    image, uncut = sample.downsample(voxel_um), sample.downsample_uncut(voxel_um)
    matrix, shape = np.linalg.inv(image.to_source) @ to_sample, tuple((high - low + 1).astype(int))
    values, tissue, known = (
        ndimage.affine_transform(source, matrix, output_shape=shape, order=1)
        for source in (
            image.values,
            sample.downsample_tissue(voxel_um),
            np.ones_like(image.values) if uncut is None else uncut,
        )
    )
    is_compared = ndimage.binary_dilation(tissue > 0.3, iterations=_RIM_VOXELS + 1) & (known > 0.5)
    # The mask is added so that dim tissue counts too.
    return np.asarray(values / sample.tissue_brightness + tissue), is_compared.astype(np.float32), to_sample
