"""The atlas's brain as a skull would enclose it, with no fissures and no gaps between its labels.

The envelope is the morphological closing of the labels by a ball, kept as a signed distance field.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage

from ..atlas.atlas import Atlas
from ..geometry import affine
from ..geometry.masks import fill_holes
from ..geometry.resample import sample_volume
from ..support import Floats, Floats32

# Chosen by hand: the field's resolution, the radius of the closing, the margin around it, and the number of points that
# sample its surface.
_VOXELS_PER_SIZE, _CLOSING_SIZES, _MARGIN_SIZES = 80, 0.06, 0.2
_SURFACE_POINTS = 5000


@dataclass(frozen=True, eq=False)
class Envelope:
    """A signed distance field in micrometres. `to_index` takes atlas positions to its indices.

    `size_um` is the side of a cube with the brain's volume, 8 mm in the mouse. The CT methods scale their lengths by
    it.
    """

    distances: Floats32
    to_index: Floats
    size_um: float
    centre: Floats

    def outside_um(self, positions: Floats) -> Floats:
        """Measure how far positions lie outside the surface. The distance is negative inside."""
        return sample_volume(self.distances, affine.apply(self.to_index, positions))

    def normals(self, positions: Floats) -> Floats:
        """Compute the outward unit normal at each position."""
        offsets = np.eye(3) * self.size_um / _VOXELS_PER_SIZE
        differences = [self.outside_um(positions + offset) - self.outside_um(positions - offset) for offset in offsets]
        gradient = np.stack(differences, -1)
        return np.asarray(gradient / (np.linalg.norm(gradient, axis=-1, keepdims=True) + 1e-9))

    @cached_property
    def surface(self) -> Floats:
        """Atlas positions on the surface, in a random order, so that any slice of them covers it evenly."""
        shell = np.argwhere(np.abs(self.distances) < 0.5 * self.size_um / _VOXELS_PER_SIZE)
        near = affine.apply(np.linalg.inv(self.to_index), np.random.default_rng(0).permutation(shell)[:_SURFACE_POINTS])
        return near - self.outside_um(near)[:, None] * self.normals(near)


@lru_cache(maxsize=2)
def build_envelope(atlas: Atlas) -> Envelope:
    rough = max(1, max(atlas.labels.shape) // 100)
    volume_um3 = np.count_nonzero(atlas.labels[::rough, ::rough, ::rough]) * np.prod(rough * atlas.voxel_um)
    stride = np.maximum(np.round(np.cbrt(volume_um3) / _VOXELS_PER_SIZE / atlas.voxel_um), 1).astype(int)
    inside, step_um = atlas.labels[:: stride[0], :: stride[1], :: stride[2]] != 0, stride * atlas.voxel_um
    return _enclose_mask(inside.tobytes(), inside.shape, tuple(step_um), float(np.cbrt(volume_um3)))


@lru_cache(maxsize=2)
def _enclose_mask(mask_bytes: bytes, shape: tuple[int, ...], steps_um: tuple[float, ...], size_um: float) -> Envelope:
    """Compute the envelope, cached by contents because each project of a cohort has its own copy of the atlas."""
    inside, step_um = np.frombuffer(mask_bytes, bool).reshape(shape), np.array(steps_um)
    (box,) = ndimage.find_objects(inside.astype(np.uint8))
    margin = int(_MARGIN_SIZES * size_um / step_um.min())
    dilated = ndimage.distance_transform_edt(~np.pad(inside[box], margin), step_um) <= _CLOSING_SIZES * size_um
    closed = ndimage.distance_transform_edt(fill_holes(dilated), step_um) > _CLOSING_SIZES * size_um
    outer, inner = (ndimage.distance_transform_edt(mask, step_um) for mask in (~closed, closed))
    distances = ndimage.gaussian_filter(np.where(closed, step_um.mean() / 2 - inner, outer - step_um.mean() / 2), 1)
    to_atlas = affine.scaling(step_um, (np.array([side.start for side in box]) - margin) * step_um)
    centre = affine.apply(to_atlas, ndimage.center_of_mass(closed))
    return Envelope(distances.astype(np.float32), np.asarray(np.linalg.inv(to_atlas), float), size_um, centre)
