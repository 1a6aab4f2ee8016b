"""The reference image as a pyramid, which can be redrawn in any contrast.

Each voxel holds its membership of a few intensity bins, so that a model of its intensity stays linear when voxels are
averaged. `intensities` fits that model.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..atlas.atlas import Atlas
from ..atlas.contrast import get_numbered_labels, make_brain_image
from ..atlas.tissue import find_cortical_layer
from ..atlas.working import WorkingImage, get_working_voxel_um, unit_um
from ..support import Floats, Floats32, Integers, Mask, map_slabs
from ..support.compiling import compile_kernel

# All these constants were chosen by hand. Each level of the pyramid has voxels twice as large as the one before.
LEVELS = 4
_KNOT_PERCENTILES = [0.5, 5, 14, 28, 48, 70, 90, 99.5]  # of the reference's intensity inside the brain
BINS = len(_KNOT_PERCENTILES) + 1  # the last bin is whatever the image shows outside the brain
# The background around the brain, so that its outline can be seen from both sides.
_MARGIN_VOXELS = 8
# The finest level's shape is a multiple of this, so that every level holds a whole number of cells.
_BLOCK_VOXELS = 16


@dataclass(frozen=True, eq=False)
class ReferenceLevel:
    """One level, whose voxel `i` lies at `origin_um + i * voxel_um`.

    `bins` holds each voxel's membership of every intensity bin, out of 255. `regions` holds its region's number.
    """

    bins: NDArray[np.uint8]
    regions: np.ndarray
    origin_um: Floats
    voxel_um: Floats

    @property
    def shape(self) -> Integers:
        return np.array(self.regions.shape)

    @cached_property
    def inside(self) -> Floats32:
        """The fraction of each voxel that is brain."""
        return self.synthesize(np.r_[np.ones(BINS - 1), 0][None])

    @cached_property
    def brightness(self) -> Floats32:
        """The reference's own image, with its intensity bins spread evenly from 0 to 1."""
        return self.synthesize(np.r_[np.linspace(0, 1, BINS - 1), 0][None])

    def synthesize(self, intensities: Floats) -> Floats32:
        """Make the synthetic image. `intensities` has a column per bin, and a row per region or one row for all."""
        out, table = np.empty(self.regions.shape, np.float32), (intensities / 255).astype(np.float32)
        map_slabs(lambda a, b: _synthesize(self.bins[a:b], self.regions[a:b], table, out[a:b]), len(out), out.size)
        return out


@dataclass(frozen=True, eq=False)
class Reference:
    """The pyramid, finest level first. `unit_um` scales the method between species, and is 50 µm in the mouse.

    `families` is that of `group_by_layer`, if the reference has an atlas's regions.
    """

    levels: list[ReferenceLevel]
    unit_um: float
    families: Integers | None = None

    @classmethod
    def from_atlas(cls, atlas: Atlas) -> "Reference":
        regions = get_numbered_labels(atlas)[1]
        image = make_brain_image(
            replace(atlas, _loaded=dict(atlas._loaded))
        )  # so that the atlas does not hold on to it
        built = cls._build(image, regions, atlas.voxel_um, choose_template_step(atlas), unit_um(atlas))
        return replace(built, families=group_by_layer(atlas))

    @classmethod
    def from_brain(cls, brain: WorkingImage, tissue: Mask, unit: float) -> "Reference":
        """Use another brain as the reference. Positions are then micrometres from its first upright voxel."""
        return cls._build(brain.values, tissue.astype(np.uint16), brain.voxel_um, np.ones(3, int), unit)

    @classmethod
    def from_template(cls, image: np.ndarray, atlas: Atlas) -> "Reference":
        """Use a lab's template, which lies on the grid of `choose_template_step` and is 0 where it has no tissue."""
        step = choose_template_step(atlas)
        regions = np.where(image > 0, get_numbered_labels(atlas)[1][:: step[0], :: step[1], :: step[2]], 0)
        built = cls._build(image, regions, atlas.voxel_um * step, np.ones(3, int), unit_um(atlas))
        return replace(built, families=group_by_layer(atlas))

    @classmethod
    def _build(
        cls, image: np.ndarray, regions: np.ndarray, voxel_um: Floats, factors: Integers, unit: float
    ) -> "Reference":
        """Crop the image to the brain, bin its intensities over blocks of `factors` voxels, and halve it repeatedly."""
        sparse = (slice(None, None, max(1, max(image.shape) // 100)),) * 3
        knots = np.percentile(image[sparse][regions[sparse] != 0], _KNOT_PERCENTILES).astype(float)
        knots += np.arange(len(knots)) * (1e-3 * knots[-1] + 1e-9)
        bin_table = np.interp(np.linspace(0, knots[-1], 1024), knots, np.arange(len(knots)) * (1 - 1e-6))
        spans = [np.flatnonzero(regions[sparse].any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        low = np.array([span[0] - 1 for span in spans]) * sparse[0].step // factors - _MARGIN_VOXELS
        high = np.array([span[-1] + 1 for span in spans]) * sparse[0].step // factors + _MARGIN_VOXELS
        shape = -((low - high) // _BLOCK_VOXELS) * _BLOCK_VOXELS
        low -= (shape - (high - low)) // 2
        image = image if image.dtype in (np.uint8, np.uint16, np.float32) else image.astype(np.float32)
        bins, labels = np.zeros((*shape, BINS), np.uint8), np.zeros(shape, np.uint16)
        _bin_intensities(image, regions, bin_table.astype(np.float32), knots[-1], factors, low, bins, labels)
        levels = [ReferenceLevel(bins, labels, (low * factors + (factors - 1) / 2) * voxel_um, factors * voxel_um)]
        while len(levels) < LEVELS:
            last = levels[-1]
            bins, labels = np.zeros((*last.shape // 2, BINS), np.uint8), np.zeros(last.shape // 2, np.uint16)
            _halve_level(last.bins, last.regions, bins, labels)
            levels.append(ReferenceLevel(bins, labels, last.origin_um + last.voxel_um / 2, 2 * last.voxel_um))
        return cls(levels, unit)

    def crop_around(self, positions_um: Floats, finest_level: int) -> "Reference":
        """Crop the levels from `finest_level` up to a box around some positions, so that a part is fitted quickly."""
        coarsest, levels = self.levels[-1], self.levels[:finest_level]
        blocks = (positions_um - coarsest.origin_um) / (2 * coarsest.voxel_um)
        low = np.clip(np.floor(blocks.min(axis=0)) - 1, 0, coarsest.shape // 2 - 3).astype(int)
        high = np.clip(np.ceil(blocks.max(axis=0)) + 2, low + 3, coarsest.shape // 2).astype(int)
        for number, level in enumerate(self.levels[finest_level:], finest_level):
            side = _BLOCK_VOXELS >> number
            box = tuple(map(slice, low * side, high * side))
            origin_um = level.origin_um + low * side * level.voxel_um
            levels.append(ReferenceLevel(level.bins[box].copy(), level.regions[box].copy(), origin_um, level.voxel_um))
        return replace(self, levels=levels)


def group_by_layer(atlas: Atlas) -> Integers:
    """Give each region's number its family: the first region in the same layer of the isocortex, or else itself."""
    layers = [find_cortical_layer(atlas.regions, region_id) for region_id in get_numbered_labels(atlas)[0].tolist()]
    return np.array([layers.index(layer) if layer else number for number, layer in enumerate(layers)])


def choose_template_step(atlas: Atlas) -> Integers:
    """Choose how many atlas voxels, along each axis, make one voxel of the finest level."""
    return np.asarray(np.maximum(np.round(get_working_voxel_um(atlas) / atlas.voxel_um), 1).astype(int))


@compile_kernel(fastmath=True)
def _bin_intensities(
    image: np.ndarray,
    regions: np.ndarray,
    bin_table: Floats32,
    top: float,
    factors: Integers,
    low: Integers,
    bins: NDArray[np.uint8],
    labels: NDArray[np.uint16],
) -> None:
    """Fill in each block's bin memberships and its region.

    The region is that of one of two opposite voxels, alternating like a chessboard, so that smoothing gives their mean
    and no shift.
    """
    shape, fa, fb, fc = labels.shape, factors[0], factors[1], factors[2]
    total, scale = np.zeros(BINS, np.float32), 255 / (fa * fb * fc)
    for i in range(max(0, -low[0]), min(shape[0], image.shape[0] // fa - low[0])):
        for j in range(max(0, -low[1]), min(shape[1], image.shape[1] // fb - low[1])):
            for k in range(max(0, -low[2]), min(shape[2], image.shape[2] // fc - low[2])):
                a0, b0, c0 = (i + low[0]) * fa, (j + low[1]) * fb, (k + low[2]) * fc
                any_region = 0
                for a in range(a0, a0 + fa):
                    for b in range(b0, b0 + fb):
                        for c in range(c0, c0 + fc):
                            fraction = min(max(image[a, b, c] / top, 0.0), 1.0)
                            if regions[a, b, c]:
                                position = bin_table[int(fraction * 1023)]
                                total[int(position)] += 1 - (position - int(position))
                                total[int(position) + 1] += position - int(position)
                                any_region = regions[a, b, c]
                            else:
                                total[BINS - 1] += fraction
                odd = (i + j + k) % 2
                region = regions[a0 + (fa - odd) // 2, b0 + (fb - odd) // 2, c0 + (fc - odd) // 2]
                labels[i, j, k] = min(region if region else any_region, 65535)
                for n in range(BINS):
                    bins[i, j, k, n], total[n] = int(total[n] * scale + 0.5), 0


@compile_kernel()
def _halve_level(
    bins: NDArray[np.uint8], regions: np.ndarray, smaller: NDArray[np.uint8], labels: NDArray[np.uint16]
) -> None:
    for i in range(labels.shape[0]):
        for j in range(labels.shape[1]):
            for k in range(labels.shape[2]):
                odd = (i + j + k) % 2
                region = regions[2 * i + odd, 2 * j + odd, 2 * k + odd]
                for corner in range(8):
                    region = region or regions[2 * i + corner // 4, 2 * j + corner // 2 % 2, 2 * k + corner % 2]
                labels[i, j, k] = region
                for n in range(BINS):
                    total = 4
                    for corner in range(8):
                        total += bins[2 * i + corner // 4, 2 * j + corner // 2 % 2, 2 * k + corner % 2, n]
                    smaller[i, j, k, n] = total // 8


@compile_kernel(fastmath=True)
def _synthesize(bins: NDArray[np.uint8], regions: np.ndarray, intensities: Floats32, out: Floats32) -> None:
    fractions, labels, flat = bins.reshape(-1, BINS), regions.ravel(), out.ravel()
    for voxel in range(len(labels)):
        if not labels[voxel]:
            flat[voxel] = intensities[0, BINS - 1] * np.float32(fractions[voxel, BINS - 1])
            continue
        row, value = np.uint32(min(labels[voxel], len(intensities) - 1)), np.float32(0)
        for n in range(BINS):
            value += intensities[row, n] * np.float32(fractions[voxel, n])
        flat[voxel] = value
