"""The atlas's brain as a skull would enclose it: no fissures, and no gaps between its labels."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage

from ..atlas.atlas import Atlas
from ..geometry import affine
from ..geometry.masks import fill_holes
from ..geometry.resample import sample_volume

_VOXELS_PER_SIZE, _CLOSING_SIZES, _MARGIN_SIZES = 80, 0.06, 0.2  # along the brain's size; the others are shares of it
_SURFACE_POINTS = 5000


@dataclass(frozen=True, eq=False)
class Envelope:
    """`size_um` is the side of a cube with the brain's volume: 8 mm in the mouse. The method's lengths follow it."""

    distances: np.ndarray
    to_index: np.ndarray
    size_um: float
    centre: np.ndarray

    def outside_um(self, positions: np.ndarray) -> np.ndarray:
        """The distance to the surface, negative inside."""
        return sample_volume(self.distances, affine.apply(self.to_index, positions))

    def normals(self, positions: np.ndarray) -> np.ndarray:
        nudges = np.eye(3) * self.size_um / _VOXELS_PER_SIZE
        slopes = np.stack(
            [self.outside_um(positions + nudge) - self.outside_um(positions - nudge) for nudge in nudges], -1
        )
        return slopes / (np.linalg.norm(slopes, axis=-1, keepdims=True) + 1e-9)

    @cached_property
    def surface(self) -> np.ndarray:
        shell = np.argwhere(np.abs(self.distances) < 0.5 * self.size_um / _VOXELS_PER_SIZE)
        near = affine.apply(np.linalg.inv(self.to_index), np.random.default_rng(0).permutation(shell)[:_SURFACE_POINTS])
        return near - self.outside_um(near)[:, None] * self.normals(near)

    @property
    def corners(self) -> np.ndarray:
        ends = affine.grid_points((2, 2, 2)).reshape(-1, 3) * self.distances.shape
        return affine.apply(np.linalg.inv(self.to_index), ends)


@lru_cache(maxsize=2)
def build_envelope(atlas: Atlas) -> Envelope:
    rough = max(1, max(atlas.labels.shape) // 100)
    volume_um3 = np.count_nonzero(atlas.labels[::rough, ::rough, ::rough]) * np.prod(rough * atlas.voxel_um)
    stride = np.maximum(np.round(np.cbrt(volume_um3) / _VOXELS_PER_SIZE / atlas.voxel_um), 1).astype(int)
    inside, step_um = atlas.labels[:: stride[0], :: stride[1], :: stride[2]] != 0, stride * atlas.voxel_um
    return _enclose_mask(inside.tobytes(), inside.shape, tuple(step_um), float(np.cbrt(volume_um3)))


@lru_cache(maxsize=2)
def _enclose_mask(cells: bytes, shape: tuple[int, ...], steps_um: tuple[float, ...], size_um: float) -> Envelope:
    """Cached by contents, because each project of a cohort has its own copy of the atlas."""
    inside, step_um = np.frombuffer(cells, bool).reshape(shape), np.array(steps_um)
    (box,) = ndimage.find_objects(inside.astype(np.uint8))
    margin = int(_MARGIN_SIZES * size_um / step_um.min())
    reached = ndimage.distance_transform_edt(~np.pad(inside[box], margin), step_um) <= _CLOSING_SIZES * size_um
    closed = ndimage.distance_transform_edt(fill_holes(reached), step_um) > _CLOSING_SIZES * size_um
    outer, inner = (ndimage.distance_transform_edt(mask, step_um) for mask in (~closed, closed))
    distances = ndimage.gaussian_filter(np.where(closed, step_um.mean() / 2 - inner, outer - step_um.mean() / 2), 1)
    to_atlas = affine.scaling(step_um, (np.array([side.start for side in box]) - margin) * step_um)
    centre = affine.apply(to_atlas, ndimage.center_of_mass(closed))
    return Envelope(distances.astype(np.float32), np.linalg.inv(to_atlas), size_um, centre)
