"""Cuts through the atlas. The loops are compiled on first use, and cached."""

from dataclasses import dataclass

import numba
import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.contrast import numbered_labels
from ..atlas.working import mirror_line_um, unit_um, working_atlas
from ..geometry.planes import PLANE_AXES, Plane
from ..images.shrinking import shrunk
from .features import compressed
from .filtering import bilinear, cell_and_share


@dataclass(frozen=True, eq=False)
class AtlasBlock:
    """The atlas as a block to cut, in stack coordinates: voxel `i` lies at `origin_um + i * voxel_um`."""

    values: np.ndarray
    brain: np.ndarray
    voxel_um: np.ndarray
    origin_um: np.ndarray
    unit_um: float
    regions: tuple[np.ndarray, np.ndarray]  # region numbers on either side of each voxel's centre
    axes: list[int]  # the atlas's axis behind each of the stack's
    midline_um: float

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
        values, origin_um = _normalised(small.values.transpose(axes), brain), small.to_source[axes, 3]
        return cls(values, brain, small.voxel_um[axes], origin_um, unit_um(atlas), regions, axes, mirror_line_um(atlas))

    @property
    def size_um(self) -> np.ndarray:
        return self.voxel_um * self.values.shape

    def resampled(self, image: np.ndarray) -> np.ndarray:
        """Another of the atlas's images, as `values` holds the first."""
        factors = np.empty(3, int)
        factors[self.axes] = np.rint(self.voxel_um / (self.voxel_um - 2 * self.origin_um))
        return _normalised(shrunk(image, factors).transpose(self.axes), self.brain)

    def depth_at(self, depth_um: float | np.ndarray, slopes: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """The depth of a tilted plane at (down, right) positions on axis 0. `depth_um` is its depth at the centre."""
        middle = self.size_um[1:] / 2
        return depth_um + slopes[0] * (flat[0] - middle[0]) + slopes[1] * (flat[1] - middle[1])

    def cut(self, volume: np.ndarray, depth_um: float | np.ndarray, slopes: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """One plane, or several with `depth_um` of the shape (planes, 1, 1)."""
        shape = np.broadcast_shapes(np.shape(depth_um), flat.shape[1:])
        depths = np.broadcast_to(self.depth_at(depth_um, slopes, np.zeros(2)), (*shape[:-2], 1, 1)).ravel()
        places = np.ascontiguousarray(flat, np.float32).reshape(2, -1, shape[-2] * shape[-1])
        numbers = (np.array(part, np.float32) for part in (depths, slopes, self.origin_um, 1 / self.voxel_um))
        return _sample(volume, places, *numbers).reshape(shape)


def _normalised(values: np.ndarray, brain: np.ndarray) -> np.ndarray:
    typical = float(np.median(values[::4, ::4, ::4][brain[::4, ::4, ::4] > 0]))
    return compressed(np.ascontiguousarray(values), max(typical, 1e-6))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sample(
    volume: np.ndarray, flat: np.ndarray, depths: np.ndarray, slopes: np.ndarray, origin: np.ndarray, per_um: np.ndarray
) -> np.ndarray:
    out, voxels, (planes, rows, columns) = (
        np.empty((len(depths), flat.shape[2]), np.float32),
        volume.ravel(),
        volume.shape,
    )
    deep, down, one = np.uint64(rows * columns), np.uint64(columns), np.uint64(1)
    for cut in range(len(depths)):
        downs, rights = flat[0, cut % flat.shape[1]], flat[1, cut % flat.shape[1]]
        for i in range(len(downs)):
            depth = depths[cut] + slopes[0] * downs[i] + slopes[1] * rights[i]
            plane, t = cell_and_share((depth - origin[0]) * per_um[0], planes)
            row, u = cell_and_share((downs[i] - origin[1]) * per_um[1], rows)
            column, v = cell_and_share((rights[i] - origin[2]) * per_um[2], columns)
            at = plane * deep + row * down + column
            near = bilinear(voxels, at, down, one, u, v)
            out[cut, i] = near + t * (bilinear(voxels, at + deep, down, one, u, v) - near)
    return out
