"""A target region as a shape: how far a position is from it, and the nearest place well inside it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..support.errors import ProbelocError
from .atlas import Atlas
from .contrast import numbered_labels

_COARSE_VOXELS = 1e6


@dataclass(frozen=True, eq=False)
class TargetShape:
    """`inside` is a box of the atlas with an empty rim, whose first voxel lies at `corner_um`."""

    inside: np.ndarray
    corner_um: np.ndarray
    voxel_um: np.ndarray

    def outside_um(self, positions: np.ndarray) -> np.ndarray:
        """The distance to its border, negative inside."""
        index = np.floor((positions - self.corner_um) / self.voxel_um + 0.5).astype(int)
        is_inside = self.inside[tuple(index.clip(0, np.array(self.inside.shape) - 1).T)]
        return self._border.query(positions)[0] * np.where(is_inside, -1, 1)

    def nearest_safe(self, position: np.ndarray, margin_um: float) -> np.ndarray:
        """The nearest place that far inside it, or nearly as far as it allows."""
        places, depths_um = self._depths
        safe = places[depths_um >= min(margin_um, 0.8 * depths_um.max())]
        return safe[np.linalg.norm(safe - position, axis=1).argmin()]

    @cached_property
    def _border(self) -> KDTree:
        faces = [np.argwhere(np.diff(self.inside, axis=axis)) + np.eye(3)[axis] / 2 for axis in range(3)]
        return KDTree(self.corner_um + np.vstack(faces) * self.voxel_um, balanced_tree=False)

    @cached_property
    def _depths(self) -> tuple[np.ndarray, np.ndarray]:
        stride = int(np.ceil(np.cbrt(self.inside.size / _COARSE_VOXELS)))
        stride = stride if self.inside[::stride, ::stride, ::stride].any() else 1
        coarse, step_um = self.inside[::stride, ::stride, ::stride], stride * self.voxel_um
        depths = ndimage.distance_transform_edt(np.pad(coarse, (0, 1)), step_um)[:-1, :-1, :-1] - step_um.min()
        return self.corner_um + np.argwhere(coarse) * step_um, depths[coarse]


def region_mask(atlas: Atlas, region: str | int, stride: int = 1) -> np.ndarray:
    """With all its parts."""
    (ids, numbers), wanted = numbered_labels(atlas), atlas.regions[region].id
    is_part = np.array([wanted in atlas.regions[region_id].path for region_id in ids.tolist()])
    return is_part[numbers[::stride, ::stride, ::stride]]


@lru_cache(maxsize=4)
def target_shape(atlas: Atlas, region: str, side: str | None) -> TargetShape:
    inside = region_mask(atlas, region)
    if side is not None:
        is_right = np.arange(inside.shape[2]) * atlas.voxel_um[2] >= atlas.midline_um
        inside &= (is_right if atlas._is_right is None else atlas._is_right) == (side == "right")
    if not inside.any():
        raise ProbelocError(f"The region {region} has no voxel in {atlas.name}.\nChoose the region that holds it.")
    spans = [np.flatnonzero(inside.any(axis=others))[[0, -1]] for others in ((1, 2), (0, 2), (0, 1))]
    box = np.pad(inside[tuple(slice(low, high + 1) for low, high in spans)], 1)
    return TargetShape(box, (np.array(spans)[:, 0] - 1) * atlas.voxel_um, atlas.voxel_um)
