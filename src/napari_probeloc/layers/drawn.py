"""This module takes tracks and landmarks from napari's Points and Shapes layers."""

from typing import Literal

import numpy as np
from napari.layers import Layer, Points, Shapes

from ..project.api.project import Project
from ..project.routes.registry import find_voxel_grid
from ..project.saved import Landmark, Space
from ..project.state.arguments import ShankChoice
from ..support import Floats, problem
from .frames import Frame, get_tag


def set_track_from_layer(
    project: Project,
    probe: str,
    layer: Points | Shapes,
    *,
    drawn_on: Layer,
    shank: ShankChoice = None,
    shape: Literal["polyline", "line"] = "polyline",
) -> None:
    """Give a probe the track that you drew in a napari layer.

    If the project has a volume, the track is kept in its voxels where possible, so that it moves with a better
    registration.

    Parameters
    ----------
    project : Project
        The project, which saves the change.
    probe : str
        The probe's name.
    layer : napari.layers.Points or napari.layers.Shapes
        A 3D layer. Of a Points layer, all the points are taken, in any order. A Shapes layer must hold one line or
        path, or have the lines and paths of this track selected.
    drawn_on : napari.layers.Layer
        What the track was drawn over: any layer that `add_to_viewer` made for this project, or your own image layer
        of the project's volume, with any scale and translation.
    shank : int or "middle", optional
        The shank that made the track, counted from 0, or the middle of the probe. It is needed only if the probe has
        several shanks.
    shape : {"polyline", "line"}, default "polyline"
        Whether the track passes through every point, or is the straight line that fits them best. A polyline follows
        a bent track, but also every error in the clicks.

    Raises
    ------
    ProbelocError
        If `layer` holds no track, `drawn_on` does not show this project, or the probe or shank is unknown.

    Examples
    --------
    >>> layers = probeloc.add_to_viewer(viewer, project)
    >>> clicks = viewer.add_points(ndim=3)  # now click along the dye
    >>> probeloc.set_track_from_layer(project, "probe00", clicks, drawn_on=layers[0])
    """
    space, points = _convert_to_marks(project, get_world_points(layer), drawn_on)
    project.set_track(probe, points, space=space, shank=shank, shape=shape)


def set_landmarks_from_layers(
    project: Project, on_volume: Points, in_atlas: Points, *, drawn_on: Layer | None = None
) -> None:
    """Replace the volume's landmarks with pairs of points from two napari layers.

    The points are paired in their order, and named Pt-1, Pt-2 and so on.

    Parameters
    ----------
    project : Project
        A project that has a volume. It saves the change.
    on_volume : napari.layers.Points
        The points on the brain, in a 3D layer.
    in_atlas : napari.layers.Points
        Their partners in the atlas, as (ap, dv, ml) in µm, which is the world of the "atlas" view.
    drawn_on : napari.layers.Layer, optional
        The layer over which `on_volume` was drawn, such as your own image layer of the project's volume. By default
        it was drawn in the "volume" view of `add_to_viewer`.

    Raises
    ------
    ProbelocError
        If the layers have different numbers of points, the project has no volume, or `drawn_on` does not show it.
    """
    on_brain, positions = get_world_points(on_volume), get_world_points(in_atlas)
    if len(on_brain) != len(positions):
        cause = f'has {len(on_brain)} points, but "{in_atlas.name}" has {len(positions)}.'
        raise problem(f'The layer "{on_volume.name}"', cause, "Give each point one partner, in the same order.")
    frame = Frame(project._brain, "volume")
    space, voxels = frame.to_marks(on_brain) if drawn_on is None else _convert_to_marks(project, on_brain, drawn_on)
    if drawn_on is not None and space != frame.grid.space:
        raise problem(f'The layer "{drawn_on.name}"', "does not show the volume.", "Name the layer that does.")
    pairs = enumerate(zip(voxels.tolist(), positions.tolist()), start=1)
    project.volume.set_landmarks(Landmark(f"Pt-{n}", tuple(voxel), tuple(position)) for n, (voxel, position) in pairs)


def get_world_points(layer: Layer) -> Floats:
    """Give the points of a Points layer, or of a Shapes layer's only or selected lines, in the viewer's world."""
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


def _convert_to_marks(project: Project, world: Floats, drawn_on: Layer) -> tuple[Space, Floats]:
    """Convert points in the viewer's world to the space in which the project keeps them."""
    tag, grid = get_tag(drawn_on), find_voxel_grid(project._brain)
    if tag is not None and tag.project.path == project.path:
        return Frame.from_brain(project._brain, tag.frame.view).to_marks(world)
    shape = tuple(drawn_on.level_shapes[0]) if hasattr(drawn_on, "level_shapes") else None
    if tag is not None or grid is None or shape != grid.shape:
        cause = f"is neither one of the layers of {project.name} nor an image of its volume's shape."
        raise problem(f'The layer "{drawn_on.name}"', cause, "Draw the track over the project's own layers.")
    return grid.space, np.array([drawn_on.world_to_data(point) for point in world], float).reshape(-1, 3)
