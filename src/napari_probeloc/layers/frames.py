"""The space that a viewer shows. Its world is always micrometres, growing posterior, ventral and rightward."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..geometry import affine
from ..geometry.orientation import Orientation
from ..project.brain import Brain
from ..project.model import Space
from ..project.project import Project
from ..support.errors import ProbelocError

View = Literal["volume", "atlas"]
TAG = "probeloc"
PROBE_MAP = "probeloc channel map"  # the metadata key of the channel map's layers, which need no project
COHORT = "probeloc cohort"  # likewise
PICTURE_ROLE = "picture"  # starts the role of every layer that a widget draws itself


@dataclass(frozen=True, eq=False)
class Frame:
    """The "volume" view shows the scan itself, turned upright. The "atlas" view shows it warped."""

    brain: Brain
    view: View

    @classmethod
    def of(cls, brain: Brain, view: View | None) -> "Frame":
        if view not in (None, "volume", "atlas"):
            raise ProbelocError(f'There is no view "{view}".\nUse "volume" or "atlas".')
        return cls(brain, "volume" if view != "atlas" and brain.state.volume else "atlas")

    @property
    def shows_atlas(self) -> bool:
        return self.brain.is_mapped(self.view)

    @property
    def voxels_to_world(self) -> np.ndarray:
        volume = self.brain.volume
        return Orientation(volume.orientation).matrix(volume.shape, volume.voxel_um)

    @property
    def size_um(self) -> np.ndarray:
        if self.view == "atlas":
            return self.brain.atlas.size_um
        volume = self.brain.volume
        return Orientation(volume.orientation).reorder(np.multiply(volume.shape, volume.voxel_um))

    def to_atlas(self, world: np.ndarray) -> np.ndarray:
        return world if self.view == "atlas" else self.brain.warp.forward(self._voxels(world))

    def to_world(self, space: Space, points: np.ndarray) -> np.ndarray:
        if self.view == "atlas":
            return self.brain.to_atlas(space, points)
        return affine.apply(self.voxels_to_world, points if space == "volume" else self.brain.warp.inverse(points))

    def to_marks(self, world: np.ndarray) -> tuple[Space, np.ndarray]:
        """What is drawn over an image is kept in its voxels, so that it moves with a better fit."""
        if self.view == "volume":
            return "volume", self._voxels(world)
        return ("volume", self.brain.warp.inverse(world)) if self.brain.is_mapped("volume") else ("atlas", world)

    def _voxels(self, world: np.ndarray) -> np.ndarray:
        return affine.apply(np.linalg.inv(self.voxels_to_world), world)


@dataclass(frozen=True, eq=False)
class Tag:
    """Kept in a layer's metadata, so that the layer is known whatever the user renames it to."""

    project: Project
    frame: Frame
    role: str

    def __deepcopy__(self, memo: object) -> None:
        """A duplicated layer is the user's own, and no longer the project's."""


def tag_of(layer: Any) -> Tag | None:
    tag = layer.metadata.get(TAG)
    return tag if isinstance(tag, Tag) else None


def shows_pictures(viewer: Any) -> bool:
    return any((tag := tag_of(layer)) and tag.role.startswith(PICTURE_ROLE) for layer in viewer.layers)


def shows_2d_work(viewer: Any) -> bool:
    """Whether a widget's pictures, a channel map or a cohort has the viewer, in place of the project's 3D layers."""
    return shows_pictures(viewer) or any({PROBE_MAP, COHORT} & set(layer.metadata) for layer in viewer.layers)


def layer_with_role(viewer: Any, role: str) -> Any:
    return next((layer for layer in viewer.layers if (tag := tag_of(layer)) and tag.role == role), None)
