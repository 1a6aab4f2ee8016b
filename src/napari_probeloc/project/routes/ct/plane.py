"""This module lays any plane through a CT, for multiplanar reslicing.

Upright coordinates are the scan's true micrometres, rotated so that the head lies as the atlas does. Their origin is
the centre of the brain.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from ....ct.envelope import build_envelope
from ....geometry import affine, polyline
from ....geometry.plane_cuts import STRIDE, node_shape
from ....geometry.planes import PLANE_AXES
from ....support import Floats
from ...state.brain import Brain
from ..volume.volume_map import get_volume_map

# The height and width of the view as multiples of the brain's size, and its height in pixels. Chosen by eye.
_VIEW_SIZE, _HEIGHT_PIXELS = np.array([1.55, 2.15]), 560
_SIDE_LETTERS = ("AP", "SI", "LR")


def compute_upright_matrix(brain: Brain) -> Floats:
    """Compute the matrix from the scan's voxels to upright coordinates."""
    envelope, to_um = build_envelope(brain.atlas), get_volume_map(brain).pairs.to_um
    points_um = affine.apply(
        to_um, get_volume_map(brain).guess_warp(brain.atlas.size_um).inverse(envelope.surface[:200])
    )
    atlas_to_scan, rotation = affine.fit_affine(envelope.surface[:200], points_um), np.eye(4)
    rotation[:3, :3] = Rotation.align_vectors(np.eye(3), atlas_to_scan[:3, :3].T)[0].as_matrix()
    return rotation @ affine.scaling(np.ones(3), -affine.apply(atlas_to_scan, envelope.centre)) @ to_um


@dataclass(frozen=True, eq=False)
class CtPlane:
    """A plane through a CT, and the grid of pixels on which it is shown.

    The rows of `axes` point through the plane, down it and across it. The viewer's world coordinates run along the last
    two. `level_um` is the plane's distance from the centre of the brain, and `brain_um` is the size of the brain.
    """

    to_upright: Floats
    axes: Floats
    level_um: float
    brain_um: float

    @classmethod
    def from_plane_name(
        cls, brain: Brain, name: str, tilts_deg: tuple[float, float], pivot: Floats | None
    ) -> "CtPlane":
        """Make a tilted coronal, sagittal or horizontal plane through the voxel `pivot`, or the brain's centre."""
        axes = np.eye(3)[PLANE_AXES[name]]
        return cls._from_axes(brain, Rotation.from_rotvec(tilts_deg @ axes[:0:-1], degrees=True).apply(axes), pivot)

    @classmethod
    def from_line(cls, brain: Brain, ends: Floats, turn_deg: float) -> "CtPlane":
        """Make the plane along the line between two voxels that is nearest to coronal, and turn it about that line."""
        down = polyline.normalize(np.diff(affine.apply(compute_upright_matrix(brain), ends), axis=0)[0])
        side = np.eye(3)[2 if abs(down[2]) < 0.9 else 0]
        rotation = Rotation.from_rotvec(turn_deg * down, degrees=True)
        across = rotation.apply(polyline.normalize(side - (side @ down) * down))
        return cls._from_axes(brain, np.array([np.cross(down, across), down, across]), ends[1])

    @classmethod
    def _from_axes(cls, brain: Brain, axes: Floats, voxel: Floats | None) -> "CtPlane":
        to_upright = compute_upright_matrix(brain)
        level_um = 0.0 if voxel is None else float(affine.apply(to_upright, voxel) @ axes[0])
        return cls(to_upright, axes, level_um, build_envelope(brain.atlas).size_um)

    @cached_property
    def size_um(self) -> Floats:
        return np.asarray(self.brain_um * (_VIEW_SIZE[[1, 1]] if abs(self.axes[1, 0]) > 0.7 else _VIEW_SIZE))

    @property
    def step_um(self) -> float:
        return float(self.size_um[0] / _HEIGHT_PIXELS)

    @property
    def shape(self) -> tuple[int, int]:
        return _HEIGHT_PIXELS, round(self.size_um[1] / self.step_um)

    @cached_property
    def nodes(self) -> Floats:
        return self.voxels_at(affine.grid_points(node_shape(self.shape)) * STRIDE * self.step_um)

    def voxels_at(self, world: Floats) -> Floats:
        points_um = (world - self.size_um / 2) @ self.axes[1:] + self.level_um * self.axes[0]
        return affine.apply(np.linalg.inv(self.to_upright), points_um)

    def to_world(self, voxels: Floats) -> tuple[Floats, Floats]:
        """Return the world coordinates of voxels, and how far behind the plane they lie in µm."""
        in_plane = affine.apply(self.to_upright, voxels) @ self.axes.T
        return in_plane[..., 1:] + self.size_um / 2, in_plane[..., 0] - self.level_um

    def list_side_labels(self) -> list[tuple[Floats, str]]:
        """List the letter for the animal's side at each edge of the view, with its world coordinates."""
        labels: list[tuple[Floats, str]] = []
        for direction, ends in ((self.axes[1], [[0.03, 0.5], [0.97, 0.5]]), (self.axes[2], [[0.5, 0.02], [0.5, 0.98]])):
            axis = int(np.abs(direction).argmax())
            labels += zip(self.size_um * ends, _SIDE_LETTERS[axis][:: 1 if direction[axis] > 0 else -1])
        return labels
