"""Reslices the atlas along tilted planes and warped grids, by trilinear interpolation.

Positions are in stack coordinates, (depth, down, right), which `sections.placement` defines.
"""

from dataclasses import dataclass

import numba
import numpy as np

from ...atlas.atlas import Atlas
from ...atlas.contrast import get_numbered_labels
from ...atlas.working import find_mirror_plane_um, make_working_atlas, unit_um
from ...geometry.planes import PLANE_AXES, Plane
from ...images.downsampling import downsample
from ...support import Floats, Floats32, Integers
from ..features import compress_intensity
from ..filtering import interpolate_bilinear, split_index


@dataclass(frozen=True, eq=False)
class AtlasBlock:
    """The atlas at working resolution, in stack coordinates: voxel `i` lies at `origin_um + i * voxel_um`.

    `values` is the template, which is about 1 in typical tissue. `brain` is the share of each voxel inside the brain.
    """

    values: Floats32
    brain: Floats32
    voxel_um: Floats
    origin_um: Floats
    unit_um: float
    regions: tuple[Integers, Integers]  # Region numbers just before and just after each voxel's centre.
    axes: list[int]  # The atlas's axis for each axis of the stack.
    midline_um: float

    @classmethod
    def from_atlas(cls, atlas: Atlas, plane: Plane) -> "AtlasBlock":
        small, axes = make_working_atlas(atlas), PLANE_AXES[plane]
        factors = np.rint(small.voxel_um / atlas.voxel_um).astype(int)
        numbers = get_numbered_labels(atlas)[1]

        def regions_at(offsets: Integers) -> Integers:
            picks = [
                np.minimum(np.arange(n) * f + o, size - 1)
                for n, f, o, size in zip(small.values.shape, factors, offsets, numbers.shape)
            ]
            return np.ascontiguousarray(numbers[np.ix_(*picks)].transpose(axes))

        regions = regions_at((factors - 1) // 2), regions_at(factors // 2)
        brain = ((regions[0] != 0).astype(np.float32) + (regions[1] != 0)) / 2
        values, origin_um = _normalise_intensity(small.values.transpose(axes), brain), small.to_source[axes, 3]
        return cls(
            values, brain, small.voxel_um[axes], origin_um, unit_um(atlas), regions, axes, find_mirror_plane_um(atlas)
        )

    @property
    def size_um(self) -> Floats:
        return self.voxel_um * self.values.shape

    def resample(self, image: np.ndarray) -> Floats32:
        """Bring another of the atlas's images to the grid and the intensity scale of `values`."""
        factors = np.empty(3, int)
        factors[self.axes] = np.rint(self.voxel_um / (self.voxel_um - 2 * self.origin_um))
        return _normalise_intensity(downsample(image, factors).transpose(self.axes), self.brain)

    def _depth_at(self, depth_um: float | Floats, slopes: Floats, in_plane: Floats) -> Floats:
        """Return a tilted plane's depth at (down, right) positions on axis 0. `depth_um` is its depth at the centre."""
        middle = self.size_um[1:] / 2
        return np.asarray(depth_um + slopes[0] * (in_plane[0] - middle[0]) + slopes[1] * (in_plane[1] - middle[1]))

    def to_stack(self, depth_um: float, slopes: Floats, in_plane: Floats) -> Floats:
        """Return the (depth, down, right) of positions in a tilted plane, on the last axis."""
        return np.stack([self._depth_at(depth_um, slopes, in_plane), *in_plane], axis=-1)

    def cut(self, volume: Floats32, depth_um: float | np.ndarray, slopes: Floats, in_plane: np.ndarray) -> Floats32:
        """Sample a volume of the block on one plane, or on several if `depth_um` has the shape (planes, 1, 1)."""
        shape = np.broadcast_shapes(np.shape(depth_um), in_plane.shape[1:])
        depths = np.broadcast_to(self._depth_at(depth_um, slopes, np.zeros(2)), (*shape[:-2], 1, 1)).ravel()
        points = np.ascontiguousarray(in_plane, np.float32).reshape(2, -1, shape[-2] * shape[-1])
        geometry = (np.array(part, np.float32) for part in (depths, slopes, self.origin_um, 1 / self.voxel_um))
        return _sample_planes(volume, points, *geometry).reshape(shape)


def _normalise_intensity(values: np.ndarray, brain: Floats32) -> Floats32:
    typical = float(np.median(values[::4, ::4, ::4][brain[::4, ::4, ::4] > 0]))
    return compress_intensity(np.ascontiguousarray(values), max(typical, 1e-6))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sample_planes(
    volume: Floats32, in_plane: Floats32, depths: Floats32, slopes: Floats32, origin: Floats32, per_um: Floats32
) -> Floats32:
    out, voxels = np.empty((len(depths), in_plane.shape[2]), np.float32), volume.ravel()
    planes, rows, columns = volume.shape
    deep, down, one = np.uint64(rows * columns), np.uint64(columns), np.uint64(1)
    for cut in range(len(depths)):
        downs, rights = in_plane[0, cut % in_plane.shape[1]], in_plane[1, cut % in_plane.shape[1]]
        for i in range(len(downs)):
            depth = depths[cut] + slopes[0] * downs[i] + slopes[1] * rights[i]
            plane, t = split_index((depth - origin[0]) * per_um[0], planes)
            row, u = split_index((downs[i] - origin[1]) * per_um[1], rows)
            column, v = split_index((rights[i] - origin[2]) * per_um[2], columns)
            at = plane * deep + row * down + column
            near = interpolate_bilinear(voxels, at, down, one, u, v)
            out[cut, i] = near + t * (interpolate_bilinear(voxels, at + deep, down, one, u, v) - near)
    return out
