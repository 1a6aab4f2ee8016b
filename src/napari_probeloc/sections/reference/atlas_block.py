"""Reslices the atlas along tilted planes and warped grids, by trilinear interpolation.

Positions are in stack coordinates, (depth, down, right), which `sections.placement` defines.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...atlas.atlas import Atlas
from ...atlas.contrast import get_numbered_labels
from ...atlas.working import find_mirror_plane_um, make_working_atlas, unit_um
from ...geometry.planes import PLANE_AXES, Plane
from ...images.downsampling import downsample
from ...support import Floats, Floats32, Integers
from ...support.compiling import compile_kernel
from ..features import compress_intensity
from ..filtering import interpolate_bilinear, split_indices

_RUN_POINTS = 512  # Points are sampled in runs whose working arrays stay in the processor's first cache.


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

    @cached_property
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
        several = isinstance(depth_um, np.ndarray) and depth_um.ndim > 0
        shape = np.broadcast_shapes(np.shape(depth_um), in_plane.shape[1:]) if several else in_plane.shape[1:]
        points = np.ascontiguousarray(in_plane, np.float32).reshape(2, -1, shape[-2] * shape[-1])
        depths = np.array(depth_um - slopes @ self.size_um[1:] / 2, np.float32).reshape(-1)
        out = np.empty(shape, np.float32)
        _sample_planes(volume, points, depths, slopes.astype(np.float32), self._grid, out.reshape(-1, points.shape[2]))
        return out

    def cut_regions(self, depth_um: float, slopes: Floats, in_plane: Floats) -> Integers:
        """Return the region number of the nearest voxel to each position in a tilted plane."""
        positions = zip((self._depth_at(depth_um, slopes, in_plane), *in_plane), self.origin_um, self.voxel_um)
        index = [np.rint((along - origin_um) / voxel_um).astype(int) for along, origin_um, voxel_um in positions]
        return np.asarray(self.regions[0].take(np.ravel_multi_index(index, self.values.shape, mode="clip")))

    @cached_property
    def _grid(self) -> Floats32:
        """The first voxel's position, and the voxels per micrometre."""
        return np.array([self.origin_um, 1 / self.voxel_um], np.float32)


def _normalise_intensity(values: np.ndarray, brain: Floats32) -> Floats32:
    typical = float(np.median(values[::4, ::4, ::4][brain[::4, ::4, ::4] > 0]))
    return compress_intensity(np.ascontiguousarray(values), max(typical, 1e-6))


@compile_kernel(fastmath=True, error_model="numpy")
def _sample_planes(
    volume: Floats32, in_plane: Floats32, depths: Floats32, slopes: Floats32, grid: Floats32, out: Floats32
) -> None:
    """Fill each row of `out` from one plane. The planes may share their `depths`, or their points `in_plane`."""
    voxels, (planes, rows, columns) = volume.reshape(volume.size), volume.shape
    deep, down, one = np.uint64(rows * columns), np.uint64(columns), np.uint64(1)
    t, u, v = np.empty(_RUN_POINTS, np.float32), np.empty(_RUN_POINTS, np.float32), np.empty(_RUN_POINTS, np.float32)
    room = np.empty(_RUN_POINTS, np.uint32)
    for cut in range(len(out)):
        depth, per_down, per_right = depths[cut % len(depths)] - grid[0, 0], slopes[0], slopes[1]
        top, left, per_plane, per_row, per_column = grid[0, 1], grid[0, 2], grid[1, 0], grid[1, 1], grid[1, 2]
        for start in range(0, out.shape[1], _RUN_POINTS):
            downs, rights = in_plane[0, cut % in_plane.shape[1], start:], in_plane[1, cut % in_plane.shape[1], start:]
            values = out[cut, start : start + _RUN_POINTS]
            addresses = room[: len(values)]
            for i in range(len(values)):
                t[i], addresses[i] = (depth + per_down * downs[i] + per_right * rights[i]) * per_plane, 0
                u[i], v[i] = (downs[i] - top) * per_row, (rights[i] - left) * per_column
            split_indices(t, planes, addresses)
            split_indices(u, rows, addresses)
            split_indices(v, columns, addresses)
            for i in range(len(values)):
                at = np.uint64(addresses[i])
                near = interpolate_bilinear(voxels, at, down, one, u[i], v[i])
                values[i] = near + t[i] * (interpolate_bilinear(voxels, at + deep, down, one, u[i], v[i]) - near)
