"""Any plane through a CT. Places are the scan's true micrometres, turned to lie as the atlas does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from ....ct.envelope import build_envelope
from ....geometry import affine, polyline
from ....geometry.plane_cuts import STRIDE, node_shape
from ....geometry.planes import PLANE_AXES
from ...state.brain import Brain
from ..volume.volume_map import volume_map

_SIZE, _ROWS = np.array([1.55, 2.15]), 560  # the former in sizes of the brain
_LETTERS = ("AP", "SI", "LR")


def levelled(brain: Brain) -> np.ndarray:
    """The matrix from voxels to places, whose origin is the brain's centre."""
    envelope, to_um = build_envelope(brain.atlas), volume_map(brain).pairs.to_um
    places = affine.apply(to_um, volume_map(brain).best_guess(brain.atlas.size_um).inverse(envelope.surface[:200]))
    into_scan, turn = affine.fit_affine(envelope.surface[:200], places), np.eye(4)
    turn[:3, :3] = Rotation.align_vectors(np.eye(3), into_scan[:3, :3].T)[0].as_matrix()
    return turn @ affine.scaling(np.ones(3), -affine.apply(into_scan, envelope.centre)) @ to_um


@dataclass(frozen=True, eq=False)
class CtPlane:
    """The rows of `axes` point through it, down it and across it. The viewer's world is its last two."""

    to_places: np.ndarray
    axes: np.ndarray
    level_um: float
    brain_um: float

    @classmethod
    def upright(cls, brain: Brain, name: str, tilts_deg: tuple[float, float], pivot: np.ndarray | None) -> "CtPlane":
        """Through the voxel `pivot`, or the brain's centre."""
        axes = np.eye(3)[PLANE_AXES[name]]
        return cls._through(brain, Rotation.from_rotvec(tilts_deg @ axes[:0:-1], degrees=True).apply(axes), pivot)

    @classmethod
    def along(cls, brain: Brain, ends: np.ndarray, turn_deg: float) -> "CtPlane":
        """Along the line from one voxel to another, and nearest to coronal before it is turned."""
        down = polyline.normalize(np.diff(affine.apply(levelled(brain), ends), axis=0)[0])
        side = np.eye(3)[2 if abs(down[2]) < 0.9 else 0]
        across = Rotation.from_rotvec(turn_deg * down, degrees=True).apply(
            polyline.normalize(side - (side @ down) * down)
        )
        return cls._through(brain, np.array([np.cross(down, across), down, across]), ends[1])

    @classmethod
    def _through(cls, brain: Brain, axes: np.ndarray, voxel: np.ndarray | None) -> "CtPlane":
        to_places = levelled(brain)
        level_um = 0.0 if voxel is None else float(affine.apply(to_places, voxel) @ axes[0])
        return cls(to_places, axes, level_um, build_envelope(brain.atlas).size_um)

    @cached_property
    def size_um(self) -> np.ndarray:
        return self.brain_um * (_SIZE[[1, 1]] if abs(self.axes[1, 0]) > 0.7 else _SIZE)

    @property
    def step_um(self) -> float:
        return float(self.size_um[0] / _ROWS)

    @property
    def shape(self) -> tuple[int, int]:
        return _ROWS, round(self.size_um[1] / self.step_um)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.voxels_at(affine.grid_points(node_shape(self.shape)) * STRIDE * self.step_um)

    def voxels_at(self, world: np.ndarray) -> np.ndarray:
        places = (world - self.size_um / 2) @ self.axes[1:] + self.level_um * self.axes[0]
        return affine.apply(np.linalg.inv(self.to_places), places)

    def to_world(self, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And how far behind the plane they lie."""
        turned = affine.apply(self.to_places, voxels) @ self.axes.T
        return turned[..., 1:] + self.size_um / 2, turned[..., 0] - self.level_um

    def edges(self) -> list[tuple[np.ndarray, str]]:
        """Where to write which side of the animal."""
        found: list[tuple[np.ndarray, str]] = []
        for way, ends in ((self.axes[1], [[0.03, 0.5], [0.97, 0.5]]), (self.axes[2], [[0.5, 0.02], [0.5, 0.98]])):
            axis = int(np.abs(way).argmax())
            found += zip(self.size_um * ends, _LETTERS[axis][:: 1 if way[axis] > 0 else -1])
        return found
