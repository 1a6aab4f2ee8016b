"""The first placing of part of a section: every turn and shift in every plane, by cross-correlation with the FFT.

It needs no outline, so it finds a quadrant or a strip round a track, and a badly torn section.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..geometry import affine
from ..geometry.masks import grown_by, shrunk_by
from .features import features, pooled
from .filtering import blur, transformed
from .levelling import Axis
from .outline_search import Scan, plane_depths
from .placement import turn
from .references import Reference
from .sheet import Sheet
from .tissue import Tissue

_STEP_UNITS = 2  # features are taken at this step, and pooled to twice it
_TURN_DEG = 10
_UPRIGHT_DEG = 45
_TURNED_HANDICAP = 0.02  # most sections are scanned roughly upright, which settles a tie
_OUTSIDE_COST = 0.5  # the score lost if all of the tissue lay outside the brain


@dataclass(frozen=True, eq=False)
class Planes:
    """Spectra of atlas planes: of their features and their outside, and of their features' energy."""

    slopes: np.ndarray
    spectra: np.ndarray
    energies: np.ndarray
    stride: int
    count: int

    @classmethod
    def of(cls, reference: Reference, slopes: np.ndarray, stride: int) -> "Planes":
        every = plane_depths(reference.block)
        return replace(cls._cut(reference, slopes, every[::stride], 0), stride=stride, count=len(every))

    @classmethod
    def one_hemisphere(cls, reference: Reference, sheet: Sheet, side: float) -> "Planes":
        """The sheet's own plane, in which all but the left (-1) or the right (1) counts as outside."""
        return cls._cut(reference, sheet.slopes, np.array([sheet.depth_um]), side)

    @classmethod
    def _cut(cls, reference: Reference, slopes: np.ndarray, depths_um: np.ndarray, side: float) -> "Planes":
        block = reference.block
        flat = np.moveaxis(affine.grid_points(_shape(reference)), -1, 0)[:, None] * _STEP_UNITS * block.unit_um
        values, brain = (block.cut(v, depths_um[:, None, None], slopes, flat) for v in (reference.soft, block.brain))
        channels = blur(pooled(features(values, brain > 0.5)), 0.6)
        brain *= side * (flat[1] - block.midline_um) >= 0
        spectra = fft.rfft2(np.concatenate([channels, 1 - pooled(brain)[:, None] / 4], axis=1))
        return cls(slopes, spectra, fft.rfft2((channels**2).sum(axis=1)), 1, len(depths_um))


@dataclass(frozen=True, eq=False)
class Turns:
    """Spectra of one section at many turns. `to_flats` place each before it is shifted; `ways` number its way up."""

    spectra: np.ndarray
    windows: np.ndarray
    to_flats: np.ndarray
    ways: np.ndarray
    step_um: float

    @classmethod
    def of(
        cls, tissue: Tissue, reference: Reference, scale: float, mirrored: bool | None, levelled: Axis | None
    ) -> "Turns":
        """`mirrored` is None where the anatomy can show it, and `levelled` is the user's levelling."""
        shape, step_um = _shape(reference), _STEP_UNITS * reference.block.unit_um
        smooth, window = blur(tissue.values, 0.8), np.pad(grown_by(tissue.mask, 4) & shrunk_by(tissue.imaged, 2), 1)
        centre, mask, padded = tissue.centre, np.pad(tissue.mask, 1), affine.scaling([1, 1], 1)
        to_owns, ways = [], []
        for way, mirror in enumerate([False, True] if mirrored is None else [mirrored]):
            for degrees in range(-180, 180, _TURN_DEG):
                if levelled is None or turn(degrees)[:, 0] @ levelled.down > np.cos(np.radians(_UPRIGHT_DEG)):
                    linear = turn(degrees) @ np.diag([1, -1 if mirror else 1]) * step_um / (scale * tissue.step_um)
                    to_owns.append(np.vstack([np.c_[linear, centre - linear @ shape / 2], [0, 0, 1]]))
                    ways.append(2 * way + (levelled is None and abs(degrees) > _UPRIGHT_DEG))
        values = np.array([transformed(smooth, to_own, shape) for to_own in to_owns])
        masks, windows = (np.array([transformed(a, padded @ m, shape) for m in to_owns]) for a in (mask, window))
        channels = blur(pooled(features(values, masks > 0.5) * windows[:, None]), 0.6)
        channels /= np.sqrt((channels**2).sum(axis=(1, 2, 3), keepdims=True)) + 1e-6
        areas = pooled(masks) / (masks.sum(axis=(1, 2), keepdims=True) + 1e-6)
        spectra = np.conj(fft.rfft2(np.concatenate([channels, areas[:, None]], axis=1)))
        to_flats = affine.scaling([step_um] * 2) @ np.linalg.inv(to_owns)
        return cls(spectra, np.conj(fft.rfft2(pooled(windows) / 4)), to_flats, np.array(ways), 2 * step_um)


def scan_field(turns: Turns, planes: Planes) -> Scan:
    """The best turn and shift in each plane, for each way up."""
    shape = np.array([turns.spectra.shape[-2], 2 * turns.spectra.shape[-1] - 2])
    ways = np.unique(turns.ways)
    scores = np.full((len(ways), len(planes.spectra)), -np.inf)
    to_flats, every = np.empty((*scores.shape, 3, 3)), np.arange(len(planes.spectra))
    for spectrum, window, to_flat, way in zip(turns.spectra, turns.windows, turns.to_flats, turns.ways):
        products = planes.spectra * spectrum
        energy = fft.irfft2(planes.energies * window)
        match = fft.irfft2(products[:, :-1].sum(axis=1)) / np.sqrt(np.maximum(energy, 0.3 * energy.max()))
        match = (match - _OUTSIDE_COST * fft.irfft2(products[:, -1])).reshape(len(every), -1)
        places, row = match.argmax(axis=1), np.searchsorted(ways, way)
        found = match[every, places] - _TURNED_HANDICAP * (way % 2)
        better = found > scores[row]
        shifts = (np.transpose(np.unravel_index(places[better], tuple(shape))) + shape / 2) % shape - shape / 2
        scores[row, better], to_flats[row, better] = found[better], to_flat
        to_flats[row, better, :2, 2] += shifts * turns.step_um
    nearest = np.arange(planes.count) // planes.stride
    return Scan(planes.slopes, scores[:, nearest], to_flats[:, nearest], by_outline=False)


def _shape(reference: Reference) -> tuple[int, ...]:
    """Of a plane and a margin, in steps: a multiple of 4 that the FFT does quickly."""
    sizes = 1.1 * reference.block.size_um[1:] / (4 * _STEP_UNITS * reference.block.unit_um)
    return tuple(4 * fft.next_fast_len(int(np.ceil(size)), real=True) for size in sizes)
