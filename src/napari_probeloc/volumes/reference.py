"""The image that a brain is fitted to, at several sizes, and how to paint it in that brain's own contrast."""

from dataclasses import dataclass, replace
from functools import cached_property

import numba
import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.contrast import brain_image, numbered_labels
from ..atlas.working import WorkingImage, unit_um, working_voxel_um
from ..support.parallel import in_slabs

LEVELS = 4
_KNOT_PERCENTILES = [0.5, 5, 14, 28, 48, 70, 90, 99.5]
_BINS = len(_KNOT_PERCENTILES) + 1  # the last is whatever the image shows outside the brain
_MARGIN_VOXELS = 8  # voxels of background round the brain, so that its outline can be seen from both sides
_BLOCK_VOXELS = 16  # every level's shape is a whole number of cells


@dataclass(frozen=True, eq=False)
class ReferenceLevel:
    """`shades` holds each voxel's share of every brightness, out of 255. Voxel `i` lies at origin + i * voxel."""

    shades: np.ndarray
    regions: np.ndarray
    origin_um: np.ndarray
    voxel_um: np.ndarray

    @property
    def shape(self) -> np.ndarray:
        return np.array(self.regions.shape)

    @cached_property
    def inside(self) -> np.ndarray:
        """The share of each voxel that is brain."""
        return self.painted(np.r_[np.ones(_BINS - 1), 0][None])

    def painted(self, palette: np.ndarray) -> np.ndarray:
        """`palette` has a brightness for each shade, in one row for each region or in one row for all."""
        out, table = np.zeros(self.regions.shape, np.float32), (palette / 255).astype(np.float32)
        in_slabs(lambda a, b: _synthesize(self.shades[a:b], self.regions[a:b], table, out[a:b]), len(out))
        return out

    def palette(
        self, seen: np.ndarray, blur: np.ndarray, gains: np.ndarray, weights: np.ndarray, freedom: float
    ) -> np.ndarray:
        """The brightness that a brain shows for each shade in each region. `gains` and `weights` are by cell.

        `freedom` is how far a region may depart from the curve that all share; at 0 it may not.
        `blur` is what softening did to the last painting; left in, it would dim the edges twice and shrink the brain.
        """
        stride = 3 if self.regions.size > 4e6 else 1
        cell, count = len(seen) // len(gains), int(self.regions.max()) + 1

        def regress(a: int, b: int) -> tuple[np.ndarray, np.ndarray]:
            slab = slice(a * cell, b * cell)
            return _sum_normal_equations(
                self.shades[slab], self.regions[slab], seen[slab], blur[slab], gains[a:b], weights[a:b], stride, count
            )

        products, sums = (np.sum(parts, axis=0) for parts in zip(*in_slabs(regress, len(gains))))
        bends = np.diff(np.eye(_BINS)[:-1], axis=0)
        total = products.sum(axis=0)
        stiffness = (1e-4 * np.trace(total) + 1e-6) * (bends.T @ bends + 1e-2 * np.eye(_BINS))
        shared = np.linalg.solve(total + stiffness, sums.sum(axis=0))
        if not freedom:
            return shared[None]
        brain = np.r_[np.ones(_BINS - 1), 0]
        spread = np.outer(shared * brain, shared * brain) + np.diag(0.03 * brain + 1e-6) + 0.05 * np.outer(brain, brain)
        departures = np.linalg.solve(products + np.linalg.inv(freedom * spread), (sums - products @ shared)[..., None])
        return shared + departures[..., 0]


@dataclass(frozen=True, eq=False)
class Reference:
    """`levels` start with the finest. `unit_um` scales the method between species: it is 50 µm in the mouse."""

    levels: list[ReferenceLevel]
    unit_um: float

    @classmethod
    def of_atlas(cls, atlas: Atlas) -> "Reference":
        regions = numbered_labels(atlas)[1]
        image = brain_image(replace(atlas, _loaded=dict(atlas._loaded)))  # so that the atlas does not hold on to it
        return cls._of(image, regions, atlas.voxel_um, choose_template_step(atlas), unit_um(atlas))

    @classmethod
    def of_brain(cls, brain: WorkingImage, tissue: np.ndarray, unit: float) -> "Reference":
        """Positions are micrometres from the first voxel of the upright brain."""
        return cls._of(brain.values, tissue.astype(np.uint16), brain.voxel_um, np.ones(3, int), unit)

    @classmethod
    def of_template(cls, image: np.ndarray, atlas: Atlas) -> "Reference":
        """`image` lies on every nth voxel of the atlas, as `template_step` says, and is 0 where it has no tissue."""
        step = choose_template_step(atlas)
        regions = np.where(image > 0, numbered_labels(atlas)[1][:: step[0], :: step[1], :: step[2]], 0)
        return cls._of(image, regions, atlas.voxel_um * step, np.ones(3, int), unit_um(atlas))

    @classmethod
    def _of(
        cls, image: np.ndarray, regions: np.ndarray, voxel_um: np.ndarray, factors: np.ndarray, unit: float
    ) -> "Reference":
        few = (slice(None, None, max(1, max(image.shape) // 100)),) * 3
        knots = np.percentile(image[few][regions[few] != 0], _KNOT_PERCENTILES).astype(float)
        knots += np.arange(len(knots)) * (1e-3 * knots[-1] + 1e-9)
        places = np.interp(np.linspace(0, knots[-1], 1024), knots, np.arange(len(knots)) * (1 - 1e-6))
        spans = [np.flatnonzero(regions[few].any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        low = np.array([span[0] - 1 for span in spans]) * few[0].step // factors - _MARGIN_VOXELS
        high = np.array([span[-1] + 1 for span in spans]) * few[0].step // factors + _MARGIN_VOXELS
        shape = -((low - high) // _BLOCK_VOXELS) * _BLOCK_VOXELS
        low -= (shape - (high - low)) // 2
        image = image if image.dtype in (np.uint8, np.uint16, np.float32) else image.astype(np.float32)
        shades, numbers = _bin_intensities(image, regions, places.astype(np.float32), knots[-1], factors, low, shape)
        levels = [ReferenceLevel(shades, numbers, (low * factors + (factors - 1) / 2) * voxel_um, factors * voxel_um)]
        while len(levels) < LEVELS:
            last = levels[-1]
            shades, numbers = _halve_level(last.shades, last.regions)
            levels.append(ReferenceLevel(shades, numbers, last.origin_um + last.voxel_um / 2, 2 * last.voxel_um))
        return cls(levels, unit)


def choose_template_step(atlas: Atlas) -> np.ndarray:
    return np.maximum(np.round(working_voxel_um(atlas) / atlas.voxel_um), 1).astype(int)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _bin_intensities(
    image: np.ndarray,
    regions: np.ndarray,
    places: np.ndarray,
    top: float,
    factors: np.ndarray,
    low: np.ndarray,
    shape: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A block's region is that of one of two opposite voxels, in a chequer, which smoothing turns into their mean."""
    shades = np.zeros((shape[0], shape[1], shape[2], _BINS), np.uint8)
    numbers = np.zeros((shape[0], shape[1], shape[2]), np.uint16)
    fa, fb, fc = factors
    total, scale = np.zeros(_BINS, np.float32), 255 / (fa * fb * fc)
    for i in range(max(0, -low[0]), min(shape[0], image.shape[0] // fa - low[0])):
        for j in range(max(0, -low[1]), min(shape[1], image.shape[1] // fb - low[1])):
            for k in range(max(0, -low[2]), min(shape[2], image.shape[2] // fc - low[2])):
                a0, b0, c0 = (i + low[0]) * fa, (j + low[1]) * fb, (k + low[2]) * fc
                total[:], any_region = 0, 0
                for a in range(a0, a0 + fa):
                    for b in range(b0, b0 + fb):
                        for c in range(c0, c0 + fc):
                            share = min(max(image[a, b, c] / top, 0.0), 1.0)
                            if regions[a, b, c]:
                                place = places[int(share * 1023)]
                                total[int(place)] += 1 - (place - int(place))
                                total[int(place) + 1] += place - int(place)
                                any_region = regions[a, b, c]
                            else:
                                total[_BINS - 1] += share
                odd = (i + j + k) % 2
                region = regions[a0 + (fa - odd) // 2, b0 + (fb - odd) // 2, c0 + (fc - odd) // 2]
                numbers[i, j, k] = min(region if region else any_region, 65535)
                for shade in range(_BINS):
                    shades[i, j, k, shade] = int(total[shade] * scale + 0.5)
    return shades, numbers


@numba.njit(cache=True, nogil=True)
def _halve_level(shades: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    na, nb, nc = regions.shape[0] // 2, regions.shape[1] // 2, regions.shape[2] // 2
    smaller, numbers = np.zeros((na, nb, nc, _BINS), np.uint8), np.zeros((na, nb, nc), np.uint16)
    total = np.zeros(_BINS, np.int32)
    for i, j, k in np.ndindex(na, nb, nc):
        odd = (i + j + k) % 2
        region, total[:] = regions[2 * i + odd, 2 * j + odd, 2 * k + odd], 4
        for corner in range(8):
            a, b, c = 2 * i + corner // 4, 2 * j + corner // 2 % 2, 2 * k + corner % 2
            region = region or regions[a, b, c]
            for shade in range(_BINS):
                total[shade] += shades[a, b, c, shade]
        numbers[i, j, k] = region
        for shade in range(_BINS):
            smaller[i, j, k, shade] = total[shade] // 8
    return smaller, numbers


@numba.njit(cache=True, nogil=True, fastmath=True)
def _synthesize(shades: np.ndarray, regions: np.ndarray, palette: np.ndarray, out: np.ndarray) -> None:
    shares, numbers, flat = shades.reshape(-1, _BINS), regions.ravel(), out.ravel()
    for voxel in range(len(numbers)):
        if numbers[voxel] or shares[voxel, _BINS - 1]:
            row, value = np.uint32(min(numbers[voxel], len(palette) - 1)), np.float32(0)
            for shade in range(_BINS):
                value += palette[row, shade] * np.float32(shares[voxel, shade])
            flat[voxel] = value


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sum_normal_equations(
    shades: np.ndarray,
    regions: np.ndarray,
    seen: np.ndarray,
    blur: np.ndarray,
    gains: np.ndarray,
    weights: np.ndarray,
    stride: int,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    products, sums = np.zeros((count, _BINS, _BINS)), np.zeros((count, _BINS))
    cell = regions.shape[0] // gains.shape[0]
    for i in range(regions.shape[0]):
        for j in range(i % stride, regions.shape[1], stride):
            row_weights, row_gains = weights[i // cell, j // cell], gains[i // cell, j // cell]
            for k in range(regions.shape[2]):
                weight = row_weights[np.uint32(k) // np.uint32(cell)]
                if weight > 0.01 and seen[i, j, k] > -1:
                    region, value = regions[i, j, k], seen[i, j, k] / row_gains[np.uint32(k) // np.uint32(cell)]
                    value -= blur[i, j, k]
                    for first in range(_BINS):
                        if shades[i, j, k, first]:
                            share = weight * shades[i, j, k, first] / 255
                            sums[region, first] += share * value
                            for second in range(_BINS):
                                products[region, first, second] += share * shades[i, j, k, second] * (1 / 255)
    return products, sums
