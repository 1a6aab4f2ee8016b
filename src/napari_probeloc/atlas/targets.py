"""This module measures how far a position is from a target region, and finds the nearest point well inside it.

Signed distances come from a k-d tree of the region's boundary faces, and depths inside the region from the Euclidean
distance transform.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..support import Floats, Mask, ProbelocError
from .atlas import Atlas
from .contrast import get_numbered_labels

_COARSE_VOXELS = 1e6  # the distance transform is subsampled to about this size, chosen by hand for speed


@dataclass(frozen=True, eq=False)
class TargetShape:
    """A region's mask, cropped to its bounding box with an empty rim. The first voxel lies at `corner_um`."""

    inside: Mask
    corner_um: Floats
    voxel_um: Floats

    def signed_distance_um(self, positions: Floats) -> Floats:
        """Return the distance from each position to the region's border, which is negative inside."""
        index = np.floor((positions - self.corner_um) / self.voxel_um + 0.5).astype(int)
        is_inside = self.inside[tuple(index.clip(0, np.array(self.inside.shape) - 1).T)]
        return self._border.query(positions)[0] * np.where(is_inside, -1, 1)

    def find_interior_point(self, position: Floats, margin_um: float) -> Floats:
        """Find the nearest point about `margin_um` inside, or at 80% of the greatest depth if that is less."""
        points, depths_um = self._depths
        deep = points[depths_um >= min(margin_um, 0.8 * depths_um.max())]
        return np.asarray(deep[np.linalg.norm(deep - position, axis=1).argmin()])

    @cached_property
    def _border(self) -> KDTree:
        faces = [np.argwhere(np.diff(self.inside, axis=axis)) + np.eye(3)[axis] / 2 for axis in range(3)]
        return KDTree(self.corner_um + np.vstack(faces) * self.voxel_um, balanced_tree=False)

    @cached_property
    def _depths(self) -> tuple[Floats, Floats]:
        """Positions inside the region, and how far inside each one lies, in µm."""
        stride = int(np.ceil(np.cbrt(self.inside.size / _COARSE_VOXELS)))
        stride = stride if self.inside[::stride, ::stride, ::stride].any() else 1
        coarse, step_um = self.inside[::stride, ::stride, ::stride], stride * self.voxel_um
        depths = ndimage.distance_transform_edt(np.pad(coarse, (0, 1)), step_um)[:-1, :-1, :-1] - step_um.min()
        return self.corner_um + np.argwhere(coarse) * step_um, depths[coarse]


def make_region_mask(atlas: Atlas, region: str | int, stride: int = 1) -> Mask:
    """Mark the voxels of a region and of all its descendants, at every `stride`-th voxel of the atlas."""
    (ids, numbers), wanted = get_numbered_labels(atlas), atlas.regions[region].id
    is_part = np.array([wanted in atlas.regions[region_id].path for region_id in ids.tolist()])
    return np.asarray(is_part[numbers[::stride, ::stride, ::stride]])


@lru_cache(maxsize=4)
def make_target_shape(atlas: Atlas, region: str, side: str | None) -> TargetShape:
    """Make the shape of a region in the "left" or "right" hemisphere, or in both if `side` is None."""
    inside = make_region_mask(atlas, region)
    if side is not None:
        is_right = np.arange(inside.shape[2]) * atlas.voxel_um[2] >= atlas.midline_um
        inside &= (is_right if atlas._is_right is None else atlas._is_right) == (side == "right")
    if not inside.any():
        raise ProbelocError(f"The region {region} has no voxel in {atlas.name}.\nChoose the region that holds it.")
    spans = [np.flatnonzero(inside.any(axis=others))[[0, -1]] for others in ((1, 2), (0, 2), (0, 1))]
    box = np.pad(inside[tuple(slice(low, high + 1) for low, high in spans)], 1)
    return TargetShape(box, (np.array(spans)[:, 0] - 1) * atlas.voxel_um, atlas.voxel_um)
