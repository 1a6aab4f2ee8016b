"""Tracks and landmarks from napari's Points and Shapes layers."""

from typing import Any, Literal

import numpy as np
from napari.layers import Points, Shapes

from ..project.api.project import Project
from ..project.routes.registry import find_voxel_grid
from ..project.saved.fields import Space
from ..project.saved.volume_records import Landmark
from ..project.state.arguments import ShankChoice
from ..support.errors import problem
from .frames import Frame, tag_of


def set_track_from_layer(
    project: Project,
    probe: str,
    layer: Any,
    *,
    drawn_on: Any,
    shank: ShankChoice = None,
    shape: Literal["polyline", "line"] = "polyline",
) -> None:
    """Give a probe the track that a Points layer holds, or a Shapes layer's one (or selected) line or path.

    `drawn_on` says what it was drawn over: any layer that `add_to_viewer` made, or your own image layer
    of the project's volume.
    """
    space, points = _marks(project, world_points(layer), drawn_on)
    project.set_track(probe, points, space=space, shank=shank, shape=shape)


def set_landmarks_from_layers(project: Project, on_volume: Any, in_atlas: Any, *, drawn_on: Any = None) -> None:
    """Pair two Points layers' points, in their order, as the volume's landmarks.

    `in_atlas` lies in micrometres, as in the "atlas" view. `on_volume` lies in the "volume" view, unless it was
    `drawn_on` your own image layer of the project's volume.
    """
    on_brain, positions = world_points(on_volume), world_points(in_atlas)
    if len(on_brain) != len(positions):
        cause = f'has {len(on_brain)} points, but "{in_atlas.name}" has {len(positions)}.'
        raise problem(f'The layer "{on_volume.name}"', cause, "Give each point one partner, in the same order.")
    frame = Frame(project._brain, "volume")
    space, voxels = frame.to_marks(on_brain) if drawn_on is None else _marks(project, on_brain, drawn_on)
    if space != frame.grid.space:
        raise problem(f'The layer "{drawn_on.name}"', "does not show the volume.", "Name the layer that does.")
    pairs = enumerate(zip(voxels.tolist(), positions.tolist()), start=1)
    project.volume.set_landmarks(Landmark(f"Pt-{n}", tuple(voxel), tuple(position)) for n, (voxel, position) in pairs)


def world_points(layer: Any) -> np.ndarray:
    where = f'The layer "{layer.name}"'
    if not isinstance(layer, Points | Shapes) or layer.ndim != 3:
        raise problem(where, "is not a 3D Points or Shapes layer.", "Select the layer that holds the track.")
    points = layer.data
    if isinstance(layer, Shapes):
        chosen = sorted(layer.selected_data) or range(min(len(layer.data), 1))
        several = len(layer.data) > 1 and not layer.selected_data
        if several or not chosen or any(layer.shape_type[i] not in ("line", "path") for i in chosen):
            raise problem(
                where, "does not hold just one line or path.", "Select the lines or paths of this track in it."
            )
        points = np.vstack([layer.data[i] for i in chosen])
    return np.array([layer.data_to_world(point) for point in points], float).reshape(-1, 3)


def _marks(project: Project, world: np.ndarray, drawn_on: Any) -> tuple[Space, np.ndarray]:
    tag, grid = tag_of(drawn_on), find_voxel_grid(project._brain)
    if tag is not None and tag.project.path == project.path:
        return Frame.of(project._brain, tag.frame.view).to_marks(world)
    shape = tuple(drawn_on.level_shapes[0]) if hasattr(drawn_on, "level_shapes") else None
    if tag is not None or grid is None or shape != grid.shape:
        cause = f"is neither one of the layers of {project.name} nor an image of its volume's shape."
        raise problem(f'The layer "{drawn_on.name}"', cause, "Draw the track over the project's own layers.")
    return grid.space, np.array([drawn_on.world_to_data(point) for point in world], float).reshape(-1, 3)
