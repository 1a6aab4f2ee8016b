"""This module defines the space that a viewer shows, and the tags by which our layers are known.

In 3D views the viewer's world is always in micrometres, growing posterior, ventral and rightward.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from ..geometry import affine
from ..project.api.project import Project
from ..project.routes.presentation import VoxelGrid
from ..project.routes.registry import find_voxel_grid
from ..project.saved import ATLAS, Space
from ..project.state.brain import Brain
from ..support import Floats, ProbelocError, problem

View = Literal["volume", "atlas"]
TAG = "probeloc"
PROBE_MAP = "probeloc channel map"  # the metadata key of the channel map's layers, which need no project
COHORT = "probeloc cohort"  # the same for a cohort's layers
PICTURE_ROLE = "picture"  # starts the role of every layer that a widget draws itself


@dataclass(frozen=True, eq=False)
class Frame:
    """The viewer's world. The "volume" view shows the scan itself, upright, and the "atlas" view shows it warped."""

    brain: Brain
    view: View

    @classmethod
    def from_brain(cls, brain: Brain, view: View | None) -> "Frame":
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
    def voxels_to_world(self) -> Floats:
        return self.grid.orientation.matrix(self.grid.shape, self.grid.voxel_um)

    @property
    def size_um(self) -> Floats:
        if self.view == "atlas":
            return self.brain.atlas.size_um
        return self.grid.orientation.reorder(np.multiply(self.grid.shape, self.grid.voxel_um))

    def to_atlas(self, world: Floats) -> Floats:
        return world if self.view == "atlas" else self.brain.to_atlas(self.grid.space, self._to_voxels(world))

    def to_world(self, space: Space, points: Floats) -> Floats:
        if self.view == "atlas":
            return self.brain.to_atlas(space, points)
        return affine.apply(self.voxels_to_world, points if space == self.grid.space else self.grid.from_atlas(points))

    def to_marks(self, world: Floats) -> tuple[Space, Floats]:
        """Convert drawn points to the image's voxels if there is one, so that they move with a better registration."""
        if self.view == "volume":
            return self.grid.space, self._to_voxels(world)
        grid = find_voxel_grid(self.brain)
        return (grid.space, grid.from_atlas(world)) if grid and self.brain.is_mapped(grid.space) else (ATLAS, world)

    def _to_voxels(self, world: Floats) -> Floats:
        return affine.apply(np.linalg.inv(self.voxels_to_world), world)


@dataclass(frozen=True, eq=False)
class Tag:
    """The mark in a layer's metadata by which it is known, whatever the user renames it to."""

    project: Project
    frame: Frame
    role: str

    def __deepcopy__(self, memo: object) -> None:
        """A duplicated layer is the user's own, and no longer the project's."""


def get_tag(layer: Layer) -> Tag | None:
    return tag if isinstance(tag := layer.metadata.get(TAG), Tag) else None


def get_role(layer: Layer) -> str:
    """Give the role of one of a project's layers, such as "sites", or "" for any other layer."""
    return tag.role if (tag := get_tag(layer)) else ""


def shows_2d_work(viewer: ViewerModel) -> bool:
    """Whether a widget's pictures, a channel map or a cohort has the viewer, in place of the project's 3D layers."""
    return any(
        get_role(layer).startswith(PICTURE_ROLE) or {PROBE_MAP, COHORT} & set(layer.metadata) for layer in viewer.layers
    )


def find_layer_by_role(viewer: ViewerModel, role: str) -> Layer | None:
    return next((layer for layer in viewer.layers if get_role(layer) == role), None)
