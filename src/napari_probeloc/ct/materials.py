"""Bone, metal and cement in a scan whose grey values may have any unit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..geometry.resample import sample_volume
from ..images.downsampling import block_mean
from ..support.errors import ProbelocError

BONE_LEVEL, METAL_LEVEL = (
    0.4,
    4.5,
)  # thresholds, where soft tissue is 0 and a plate of the skull is about 1; enamel reaches 3
_PLATE_SIZES, _SKULL_VOLUME_FRACTION = 0.13, 0.2  # of the brain's size, and of its volume


@dataclass(frozen=True)
class GreyLevels:
    """In the scan's own unit."""

    soft: float
    bone: float
    metal: float

    def scaled(self, values: np.ndarray) -> np.ndarray:
        scaled = np.subtract(values, self.soft, dtype=np.float32)
        scaled *= np.float32(BONE_LEVEL / (self.bone - self.soft))
        return scaled


@dataclass(frozen=True, eq=False)
class Head:
    """An upright working copy of the scan, scaled by its `Greys`. Places are micrometres from its first voxel."""

    values: np.ndarray
    voxel_um: np.ndarray
    greys: GreyLevels
    size_um: float
    painted: np.ndarray

    @cached_property
    def metal(self) -> np.ndarray:
        """With the glow around it."""
        return ndimage.maximum_filter(self.values > self.greys.scaled(np.array(self.greys.metal)), 5)

    @cached_property
    def bulk(self) -> np.ndarray:
        """Cement and the holder: dense, and thicker than any bone of the head."""
        coarse = block_mean(self.without_implant, [2, 2, 2])
        thick = (
            ndimage.grey_opening(coarse, _size_box(1.3 * _PLATE_SIZES * self.size_um, 2 * self.voxel_um))
            > 0.6 * BONE_LEVEL
        )
        return thick[np.ix_(*(np.arange(size) // 2 for size in self.values.shape))]

    @cached_property
    def unknown(self) -> np.ndarray:
        return (self.metal | self.painted).astype(np.float32)

    @cached_property
    def without_implant(self) -> np.ndarray:
        return np.where(self.unknown > 0, np.float32(0), self.values.clip(-1, 2))

    @cached_property
    def smooth(self) -> np.ndarray:
        """Streaks change from one voxel to the next, and plates of bone do not."""
        return ndimage.gaussian_filter(self.without_implant, self.size_um / 80 / self.voxel_um, truncate=2.5)

    @property
    def blur_um(self) -> float:
        """Of `smooth`, with the scanner's own."""
        return float(np.hypot(self.size_um / 80, 0.7 * self.voxel_um.mean()))

    def labels(self) -> np.ndarray:
        """1 is bone, 2 cement or a holder, 3 metal, and 4 what is painted out."""
        is_metal = self.values > self.greys.scaled(np.array(self.greys.metal))
        return np.select([self.painted, is_metal, self.bulk, self.without_implant > BONE_LEVEL], [4, 3, 2, 1]).astype(
            np.uint8
        )

    def at(self, image: np.ndarray, places: np.ndarray) -> np.ndarray:
        return sample_volume(image, places / self.voxel_um)

    def holds(self, places: np.ndarray) -> np.ndarray:
        return ((places >= 0) & (places <= (np.array(self.values.shape) - 1) * self.voxel_um)).all(axis=-1)


def estimate_grey_levels(values: np.ndarray, voxel_um: np.ndarray, size_um: float) -> GreyLevels:
    """Bone is what stands out as plates, and a head has a known amount of it. Soft tissue is what lies beside it."""
    box = _size_box(_PLATE_SIZES * size_um, voxel_um)
    around, sampled = ndimage.grey_opening(values, box)[::2, ::2, ::2], values[::2, ::2, ::2]
    count, soft = (
        int(np.clip(_SKULL_VOLUME_FRACTION * size_um**3 / np.prod(2 * voxel_um), 1, sampled.size // 8)),
        -np.inf,
    )
    for _ in range(2):  # air and dark streaks make anything beside them stand out, until the soft level is known
        relief = sampled - np.maximum(around, soft)
        is_plate = relief > np.partition(relief.ravel(), -count)[-count]
        beside = sampled[ndimage.maximum_filter(is_plate, box) & ~is_plate]
        soft = float(np.percentile(beside, 55)) if len(beside) else np.inf
    top = float(np.percentile(sampled[is_plate], 15)) if is_plate.any() else -np.inf
    if not top > soft:
        raise ProbelocError("shows no bone.\nCheck that it is a CT of the head, and check its voxel size.")
    return GreyLevels(soft, soft + BONE_LEVEL * (top - soft), soft + METAL_LEVEL * (top - soft))


def _size_box(side_um: float, voxel_um: np.ndarray) -> tuple[int, ...]:
    return tuple(np.maximum(np.round(side_um / voxel_um), 2).astype(int).tolist())
