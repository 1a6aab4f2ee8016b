"""Finds a first position for part of a section, by trying every rotation and shift in every atlas plane.

This is template matching by masked cross-correlation in the Fourier domain (compare Padfield 2012, "Masked object
registration in the Fourier domain", IEEE Transactions on Image Processing). It needs no outline, so it can place a
quadrant, a strip around a track, or a badly torn section.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...geometry import affine
from ...geometry.masks import dilate_mask, erode_mask
from ...support import Floats, Integers
from ..deformation.bspline import BSplineTransform
from ..features import compute_features, sum_pool
from ..filtering import blur, resample_affine
from ..placement import make_rotation
from ..preprocessing.levelling import Axis
from ..preprocessing.tissue import Tissue
from ..reference.contrasts import Reference
from .outline_search import Scan, list_plane_depths

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
_STEP_UNITS = 2  # Features are computed at this step, and pooled to twice the step.
_ANGLE_STEP_DEG = 10  # The step between the rotations that are tried.
_UPRIGHT_DEG = 45  # A section that is rotated by less than this counts as upright.
# This loss of score breaks ties, since most sections are scanned roughly upright.
_ROTATED_COST = 0.02
_OUTSIDE_COST = 0.5  # The score that is lost if all of the tissue lies outside the brain.


@dataclass(frozen=True, eq=False)
class PlaneSpectra:
    """Fourier transforms of every `stride`-th of `count` atlas planes.

    `spectra` are those of the features and, last, of the area outside the brain. `energies` are those of the squared
    features.
    """

    slopes: Floats
    spectra: NDArray[np.complex64]
    energies: NDArray[np.complex64]
    stride: int
    count: int

    @classmethod
    def from_reference(cls, reference: Reference, slopes: Floats, stride: int) -> "PlaneSpectra":
        every = list_plane_depths(reference.block)
        return replace(cls._cut(reference, slopes, every[::stride], 0), stride=stride, count=len(every))

    @classmethod
    def from_hemisphere(cls, reference: Reference, spline: BSplineTransform, side: float) -> "PlaneSpectra":
        """Take only the plane of `spline`, and count all but its left (`side` -1) or right (1) half as outside."""
        return cls._cut(reference, spline.slopes, np.array([spline.depth_um]), side)

    @classmethod
    def _cut(cls, reference: Reference, slopes: Floats, depths_um: Floats, side: float) -> "PlaneSpectra":
        block = reference.block
        in_plane = np.indices(_choose_fft_shape(reference), float)[:, None] * _STEP_UNITS * block.unit_um
        values, brain = (
            block.cut(v, depths_um[:, None, None], slopes, in_plane) for v in (reference.smoothed, block.brain)
        )
        channels = blur(sum_pool(compute_features(values, brain > 0.5)), 0.6)
        brain *= side * (in_plane[1] - block.midline_um) >= 0
        spectra = fft.rfft2(np.concatenate([channels, 1 - sum_pool(brain)[:, None] / 4], axis=1))
        return cls(slopes, spectra, fft.rfft2((channels**2).sum(axis=1)), 1, len(depths_um))


@dataclass(frozen=True, eq=False)
class RotationSpectra:
    """Fourier transforms of one section's features, and of the window in which they count, at many rotations.

    `to_planes` place each rotation before it is shifted. `orientations` are odd for rotations that are far from
    upright, and 2 or 3 for the mirror image where both are tried.
    """

    spectra: NDArray[np.complex64]
    windows: NDArray[np.complex64]
    to_planes: Floats
    orientations: Integers
    step_um: float

    @classmethod
    def from_tissue(
        cls, tissue: Tissue, reference: Reference, scale: float, mirrored: bool | None, levelled: Axis | None
    ) -> "RotationSpectra":
        """Rotate a section. `mirrored` is None to try both faces, and `levelled` is the user's levelling, if any."""
        shape, step_um = _choose_fft_shape(reference), _STEP_UNITS * reference.block.unit_um
        smooth, window = blur(tissue.values, 0.8), np.pad(dilate_mask(tissue.mask, 4) & erode_mask(tissue.imaged, 2), 1)
        centre, mask, padded = tissue.centre, np.pad(tissue.mask, 1), affine.scaling([1, 1], 1)
        to_tissues, orientations = [], []
        for orientation, mirror in enumerate([False, True] if mirrored is None else [mirrored]):
            for degrees in range(-180, 180, _ANGLE_STEP_DEG):
                if levelled is None or make_rotation(degrees)[:, 0] @ levelled.down > np.cos(np.radians(_UPRIGHT_DEG)):
                    linear = (
                        make_rotation(degrees) @ np.diag([1, -1 if mirror else 1]) * step_um / (scale * tissue.step_um)
                    )
                    to_tissues.append(np.vstack([np.c_[linear, centre - linear @ shape / 2], [0, 0, 1]]))
                    orientations.append(2 * orientation + (levelled is None and abs(degrees) > _UPRIGHT_DEG))
        values = np.array([resample_affine(smooth, to_tissue, shape) for to_tissue in to_tissues])
        masks, windows = (np.array([resample_affine(a, padded @ m, shape) for m in to_tissues]) for a in (mask, window))
        channels = blur(sum_pool(compute_features(values, masks > 0.5) * windows[:, None]), 0.6)
        channels /= np.sqrt((channels**2).sum(axis=(1, 2, 3), keepdims=True)) + 1e-6
        areas = sum_pool(masks) / (masks.sum(axis=(1, 2), keepdims=True) + 1e-6)
        spectra = np.conj(fft.rfft2(np.concatenate([channels, areas[:, None]], axis=1)))
        to_planes = affine.scaling([step_um] * 2) @ np.linalg.inv(to_tissues)
        return cls(spectra, np.conj(fft.rfft2(sum_pool(windows) / 4)), to_planes, np.array(orientations), 2 * step_um)


def scan_field(rotations: RotationSpectra, planes: PlaneSpectra) -> Scan:
    """Find the best rotation and shift in each plane, for each orientation."""
    shape = np.array([rotations.spectra.shape[-2], 2 * rotations.spectra.shape[-1] - 2])
    orientations = np.unique(rotations.orientations)
    scores = np.full((len(orientations), len(planes.spectra)), -np.inf)
    to_planes, every = np.empty((*scores.shape, 3, 3)), np.arange(len(planes.spectra))
    for spectrum, window, to_plane, orientation in zip(
        rotations.spectra, rotations.windows, rotations.to_planes, rotations.orientations
    ):
        products = planes.spectra * spectrum
        energy = fft.irfft2(planes.energies * window)
        match = fft.irfft2(products[:, :-1].sum(axis=1)) / np.sqrt(np.maximum(energy, 0.3 * energy.max()))
        match = (match - _OUTSIDE_COST * fft.irfft2(products[:, -1])).reshape(len(every), -1)
        peaks, row = match.argmax(axis=1), np.searchsorted(orientations, orientation)
        found = match[every, peaks] - _ROTATED_COST * (orientation % 2)
        better = found > scores[row]
        shifts = (np.transpose(np.unravel_index(peaks[better], tuple(shape))) + shape / 2) % shape - shape / 2
        scores[row, better], to_planes[row, better] = found[better], to_plane
        to_planes[row, better, :2, 2] += shifts * rotations.step_um
    nearest = np.arange(planes.count) // planes.stride
    return Scan(planes.slopes, scores[:, nearest], to_planes[:, nearest], by_outline=False)


def _choose_fft_shape(reference: Reference) -> tuple[int, ...]:
    """Return the shape of a plane with a margin, in steps. Each side is a multiple of 4 for which the FFT is fast."""
    sizes = 1.1 * reference.block.size_um[1:] / (4 * _STEP_UNITS * reference.block.unit_um)
    return tuple(4 * fft.next_fast_len(int(np.ceil(size)), real=True) for size in sizes)
