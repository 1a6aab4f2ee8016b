"""Segmentation of bone, metal and cement in a scan whose grey values may have any unit.

Plates of bone are found by a white top-hat transform (Serra 1982, "Image Analysis and Mathematical Morphology"), and
the thresholds are set relative to them and to the soft tissue beside them. That calibration is our own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..geometry.resample import sample_volume
from ..images.downsampling import block_mean
from ..support import Floats, Floats32, Mask, ProbelocError

# Thresholds on a scale where soft tissue is 0 and a plate of the skull is about 1. Chosen by hand, with metal above
# enamel, which reaches 3.
BONE_LEVEL, METAL_LEVEL = 0.4, 4.5
# Chosen by hand: the greatest thickness of a plate of bone, and the volume of such plates relative to the brain's.
_PLATE_SIZES, _SKULL_FRACTION = 0.13, 0.2


@dataclass(frozen=True)
class GreyLevels:
    """The level of soft tissue, and the thresholds for bone and metal, in the scan's own unit.

    The field names are the keys of `CtScan.thresholds`, so they are public.
    """

    soft: float
    bone: float
    metal: float

    def normalize(self, values: np.ndarray) -> Floats32:
        """Rescale values so that soft tissue is 0 and the bone threshold is `BONE_LEVEL`."""
        scaled: Floats32 = np.subtract(values, self.soft, dtype=np.float32)
        scaled *= np.float32(BONE_LEVEL / (self.bone - self.soft))
        return scaled


@dataclass(frozen=True, eq=False)
class Head:
    """An upright working copy of the scan, normalised by its grey levels. Points are micrometres from its first voxel.

    `size_um` is the brain's size, and `excluded` marks what the user has painted out.
    """

    values: Floats32
    voxel_um: Floats
    greys: GreyLevels
    size_um: float
    excluded: Mask

    @cached_property
    def cement(self) -> Mask:
        """A mask of cement and the holder, which are dense, and thicker than any bone of the head."""
        box = _size_box(1.3 * _PLATE_SIZES * self.size_um, 2 * self.voxel_um)
        thick = ndimage.grey_opening(block_mean(self.without_implant, [2, 2, 2]), box) > 0.6 * BONE_LEVEL
        return thick[np.ix_(*(np.arange(size) // 2 for size in self.values.shape))]

    @cached_property
    def masked(self) -> Floats32:
        """An image that is 1 where bone cannot be judged: in metal, in the glow around it, and in what is excluded."""
        return (ndimage.maximum_filter(self._find_metal(), 5) | self.excluded).astype(np.float32)

    @cached_property
    def without_implant(self) -> Floats32:
        return np.where(self.masked > 0, np.float32(0), self.values.clip(-1, 2))

    @cached_property
    def smooth(self) -> Floats32:
        """The scan, blurred to suppress streak artefacts, which unlike bone change from one voxel to the next."""
        return ndimage.gaussian_filter(self.without_implant, self.size_um / 80 / self.voxel_um, truncate=2.5)

    @property
    def blur_um(self) -> float:
        """The sigma of the blur in `smooth`, together with the scanner's own."""
        return float(np.hypot(self.size_um / 80, 0.7 * self.voxel_um.mean()))

    def label_materials(self) -> NDArray[np.uint8]:
        """Label each voxel: 1 is bone, 2 is cement or a holder, 3 is metal, and 4 is what the user has excluded."""
        masks = [self.excluded, self._find_metal(), self.cement, self.without_implant > BONE_LEVEL]
        return np.select(masks, [4, 3, 2, 1]).astype(np.uint8)

    def _find_metal(self) -> Mask:
        return self.values > self.greys.normalize(np.array(self.greys.metal))

    def at(self, image: Floats32, points: Floats) -> Floats:
        return sample_volume(image, points / self.voxel_um)

    def contains(self, points: Floats) -> Mask:
        return np.asarray(((points >= 0) & (points <= (np.array(self.values.shape) - 1) * self.voxel_um)).all(axis=-1))


def estimate_grey_levels(values: Floats32, voxel_um: Floats, size_um: float) -> GreyLevels:
    """Find the levels from the scan itself.

    Bone is what stands out as plates, of which a head has a known amount. Soft tissue is what lies beside it.
    """
    box = _size_box(_PLATE_SIZES * size_um, voxel_um)
    background, sampled = ndimage.grey_opening(values, box)[::2, ::2, ::2], values[::2, ::2, ::2]
    count, soft = (int(np.clip(_SKULL_FRACTION * size_um**3 / np.prod(2 * voxel_um), 1, sampled.size // 8)), -np.inf)
    for _ in range(2):  # air and dark streaks make anything beside them stand out, until the soft level is known
        top_hat = sampled - np.maximum(background, soft)
        is_plate = top_hat > np.partition(top_hat.ravel(), -count)[-count]
        beside = sampled[ndimage.maximum_filter(is_plate, box) & ~is_plate]
        soft = float(np.percentile(beside, 55)) if len(beside) else np.inf
    top = float(np.percentile(sampled[is_plate], 15)) if is_plate.any() else -np.inf
    if not top > soft:
        raise ProbelocError("shows no bone.\nCheck that it is a CT of the head, and check its voxel size.")
    return GreyLevels(soft, soft + BONE_LEVEL * (top - soft), soft + METAL_LEVEL * (top - soft))


def _size_box(side_um: float, voxel_um: Floats) -> tuple[int, ...]:
    """Count the voxels along each side of a cube."""
    return tuple(np.maximum(np.round(side_um / voxel_um), 2).astype(int).tolist())
