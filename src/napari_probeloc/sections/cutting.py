"""Cuts through the atlas. The loops are compiled on first use, and cached."""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from scipy import ndimage

from ..atlas.atlas import Atlas
from ..atlas.contrast import numbered_labels
from ..atlas.working import unit_um, working_atlas
from ..geometry.planes import PLANE_AXES, Plane
from ..geometry.resample import trilinear
from .features import compressed


@dataclass(frozen=True, eq=False)
class AtlasBlock:
    """The atlas as a block to cut, in stack coordinates: voxel `i` lies at `origin_um + i * voxel_um`."""

    values: np.ndarray
    brain: np.ndarray
    voxel_um: np.ndarray
    origin_um: np.ndarray
    unit_um: float
    regions: tuple[np.ndarray, np.ndarray]  # region numbers on either side of each voxel's centre

    @classmethod
    def of(cls, atlas: Atlas, plane: Plane) -> "AtlasBlock":
        small, axes = working_atlas(atlas), PLANE_AXES[plane]
        factors = np.rint(small.voxel_um / atlas.voxel_um).astype(int)
        numbers = numbered_labels(atlas)[1]

        def regions_at(offsets: np.ndarray) -> np.ndarray:
            picks = [
                np.minimum(np.arange(n) * f + o, size - 1)
                for n, f, o, size in zip(small.values.shape, factors, offsets, numbers.shape)
            ]
            return np.ascontiguousarray(numbers[np.ix_(*picks)].transpose(axes))

        regions = regions_at((factors - 1) // 2), regions_at(factors // 2)
        brain = ((regions[0] != 0).astype(np.float32) + (regions[1] != 0)) / 2
        values = np.ascontiguousarray(small.values.transpose(axes))
        values = compressed(values, max(float(np.median(values[::2, ::2, ::2][brain[::2, ::2, ::2] > 0])), 1e-6))
        return cls(values, brain, small.voxel_um[axes], small.to_source[axes, 3], unit_um(atlas), regions)

    @property
    def size_um(self) -> np.ndarray:
        return self.voxel_um * self.values.shape

    @cached_property
    def soft(self) -> np.ndarray:
        """The values, fit to be sampled at twice the unit or more."""
        return ndimage.gaussian_filter(self.values, 0.7 * self.unit_um / self.voxel_um, truncate=2.5)

    def depth_at(self, depth_um: float | np.ndarray, slopes: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """The depth of a tilted plane at (down, right) positions on axis 0. `depth_um` is its depth at the centre."""
        middle = self.size_um[1:] / 2
        return depth_um + slopes[0] * (flat[0] - middle[0]) + slopes[1] * (flat[1] - middle[1])

    def cut(self, volume: np.ndarray, depth_um: float | np.ndarray, slopes: np.ndarray, flat: np.ndarray) -> np.ndarray:
        depth = self.depth_at(depth_um, slopes, flat)
        places = np.empty((3, *depth.shape), np.float32)
        places[0], places[1], places[2] = depth, *flat
        return _sample(volume, places.reshape(3, -1), self.origin_um, 1 / self.voxel_um).reshape(depth.shape)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sample(volume: np.ndarray, places_um: np.ndarray, origin_um: np.ndarray, per_um: np.ndarray) -> np.ndarray:
    out = np.empty(places_um.shape[1], np.float32)
    for i in range(len(out)):
        depth = (places_um[0, i] - origin_um[0]) * per_um[0]
        down = (places_um[1, i] - origin_um[1]) * per_um[1]
        out[i] = trilinear(volume, depth, down, (places_um[2, i] - origin_um[2]) * per_um[2])
    return out
