"""The space that a viewer shows. Its world is always micrometres, growing posterior, ventral and rightward."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..geometry import affine
from ..project.api.project import Project
from ..project.routes.presentation import VoxelGrid
from ..project.routes.registry import find_voxel_grid
from ..project.saved.fields import ATLAS, Space
from ..project.state.brain import Brain
from ..support.errors import ProbelocError, problem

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
        return cls(brain, "volume" if view != "atlas" and find_voxel_grid(brain) else "atlas")

    @cached_property
    def grid(self) -> VoxelGrid:
        """The images that the "volume" view shows."""
        if (grid := find_voxel_grid(self.brain)) is None:
            raise problem(self.brain.store.folder, "has no volume.", "Add one, or give positions in the atlas.")
        return grid

    @property
    def shows_atlas(self) -> bool:
        return self.view == "atlas" or self.brain.is_mapped(self.grid.space)

    @property
    def voxels_to_world(self) -> np.ndarray:
        return self.grid.orientation.matrix(self.grid.shape, self.grid.voxel_um)

    @property
    def size_um(self) -> np.ndarray:
        if self.view == "atlas":
            return self.brain.atlas.size_um
        return self.grid.orientation.reorder(np.multiply(self.grid.shape, self.grid.voxel_um))

    def to_atlas(self, world: np.ndarray) -> np.ndarray:
        return world if self.view == "atlas" else self.brain.to_atlas(self.grid.space, self._voxels(world))

    def to_world(self, space: Space, points: np.ndarray) -> np.ndarray:
        if self.view == "atlas":
            return self.brain.to_atlas(space, points)
        return affine.apply(self.voxels_to_world, points if space == self.grid.space else self.grid.from_atlas(points))

    def to_marks(self, world: np.ndarray) -> tuple[Space, np.ndarray]:
        """What is drawn over an image is kept in its voxels, so that it moves with a better fit."""
        if self.view == "volume":
            return self.grid.space, self._voxels(world)
        grid = find_voxel_grid(self.brain)
        return (grid.space, grid.from_atlas(world)) if grid and self.brain.is_mapped(grid.space) else (ATLAS, world)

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
