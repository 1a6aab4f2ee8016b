"""Show a project in a napari viewer, or in a ViewerModel with no display."""

import gc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakSet

import numpy as np
import pandas as pd

from ..geometry.planes import PLANE_AXES
from ..project.api.project import Project
from ..project.results.tables import POSITION
from .frames import COHORT, PROBE_MAP, TAG, Frame, Tag, View, layer_with_role, shows_2d_work, tag_of
from .hover import describe_cursor
from .images import image_layers
from .probes import mark_size_um, probe_layers
from .solids import LayerData

_ONLY_IN_2D = ("anatomy", "reference", "regions", "dye")
_watched: WeakSet[Any] = WeakSet()


@dataclass(frozen=True)
class Scene:
    """Layers that are ready to add. Making them is the slow part, and needs no viewer."""

    project: Project
    frame: Frame
    layers: list[LayerData]
    notes: list[str]


def prepare_scene(project: Project, view: View | None = None) -> Scene:
    frame = Frame.of(project._brain, view)
    images, notes = image_layers(frame)
    return Scene(project, frame, _tagged(project, frame, images | probe_layers(frame, project.results())), notes)


def add_to_viewer(viewer: Any, project: Project, *, view: View | None = None) -> list[Any]:
    """Show the brain, the atlas, the tracks and the sites, in place of any project shown before.

    The "volume" view shows the scan at full resolution with the atlas warped onto it; the "atlas" view
    shows the scan warped to the atlas. By default it is the first where there is a volume.
    Hovering names the region. Returns the new layers.
    """
    return show_scene(viewer, prepare_scene(project, view))


def show_scene(viewer: Any, scene: Scene) -> list[Any]:
    remove_project_layers(viewer)
    added = [_add(viewer, layer) for layer in scene.layers]
    arrange(viewer, scene.frame)
    return added


def remove_project_layers(viewer: Any, keep: Sequence[Any] = ()) -> None:
    """napari collects all garbage after each layer, which takes a third of a second. Once, after the last, will do."""
    ours = [
        layer
        for layer in viewer.layers
        if (tag_of(layer) or {PROBE_MAP, COHORT} & set(layer.metadata)) and layer not in keep
    ]
    was_frozen = gc.get_freeze_count() > 0
    gc.freeze()
    try:
        for layer in ours[:-1]:
            viewer.layers.remove(layer)
    finally:
        if not was_frozen:
            gc.unfreeze()
    for layer in ours[-1:]:
        viewer.layers.remove(layer)


def arrange(viewer: Any, frame: Frame) -> None:
    """Settings that layers cannot bring with them."""
    viewer = getattr(viewer, "__wrapped__", viewer)
    for layer in viewer.layers:
        if tag_of(layer) and hasattr(layer, "editable") and not hasattr(layer, "contrast_limits"):
            layer.editable = False
    regions = layer_with_role(viewer, "regions")
    if regions is not None and regions.opacity < 0.5:
        regions.contour, regions.opacity = 1, 0.6
    viewer.dims.thickness = (0,) * (viewer.dims.ndim - 3) + (4 * mark_size_um(frame),) * 3
    viewer.canvas.overlays.scale_bar.visible = True
    sites = layer_with_role(viewer, "sites")
    first = (
        sites.data[sites.features["probe"] == sites.features["probe"].iloc[0]] if sites and len(sites.data) else None
    )
    look_at(viewer, frame.size_um / 2 if first is None else first.mean(axis=0))
    viewer.dims.axis_labels = (*viewer.dims.axis_labels[:-3], "ap", "dv", "ml")
    if viewer.layers not in _watched:
        _watched.add(viewer.layers)
        viewer.cursor.events.position.connect(lambda: _name_region(viewer))
        for event in (viewer.dims.events.ndisplay, viewer.dims.events.order, viewer.layers.events.removed):
            event.connect(lambda: _forget_region(viewer))
        viewer.dims.events.ndisplay.connect(lambda: _suit_dimensions(viewer, viewer.dims.ndisplay == 3))
    if viewer.dims.ndisplay == 3:
        _suit_dimensions(viewer, True)
    _forget_region(viewer)
    viewer.reset_view()


def refresh_probes(viewer: Any, project: Project, frame: Frame) -> None:
    """Bring the tracks and sites up to date. A layer that the user has deleted stays deleted."""
    if shows_2d_work(viewer):
        return
    for role, (data, settings, _) in probe_layers(frame, project.results()).items():
        layer = layer_with_role(viewer, role)
        if layer is not None and role != "sides":
            layer.data = data
            for name in ("features", "size", "border_width", "face_color", "edge_color"):
                if name in settings and len(data):
                    setattr(layer, name, settings[name])
            layer.editable = False


def move_sites(viewer: Any, frame: Frame, probe: str, sites: pd.DataFrame) -> None:
    """One probe's sites, as the mouse moves them."""
    layer = layer_with_role(viewer, "sites")
    if layer is not None and (is_moved := (layer.features["probe"] == probe).to_numpy()).sum() == len(sites) > 0:
        data, colors = layer.data.copy(), layer.face_color.copy()
        data[is_moved] = frame.to_world("atlas", sites[POSITION].to_numpy(float))
        colors[is_moved, :3] = frame.brain.atlas.regions.colors(sites["region_id"].to_numpy(np.int64)) / 255
        layer.data, layer.face_color = data, colors


def clear_for_pictures(viewer: Any, *, scale_bar: bool = True) -> None:
    viewer.dims.ndisplay, viewer.dims.order = 2, tuple(range(viewer.dims.ndim))
    remove_project_layers(viewer)
    viewer.canvas.overlays.scale_bar.visible, viewer.canvas.overlays.text.visible = scale_bar, False


def fit_camera(viewer: Any, low: np.ndarray, high: np.ndarray) -> None:
    """To a rectangle of the 2D world."""
    viewer.scene.camera.center = (0, *(low + high) / 2)
    viewer.scene.camera.zoom = 0.95 * float(np.min(np.divide(viewer.canvas.size, high - low)))


def look_at(viewer: Any, world: np.ndarray) -> None:
    viewer.dims.set_point(range(viewer.dims.ndim - 3, viewer.dims.ndim), world.tolist())


def show_plane(viewer: Any, plane: str) -> None:
    """One of `PLANE_AXES`, or "3D". An odd order of axes would show the brain mirrored in 3D."""
    extra = viewer.dims.ndim - 3
    viewer.dims.order = (*range(extra), *(extra + axis for axis in PLANE_AXES.get(plane, (0, 1, 2))))
    if plane not in PLANE_AXES:
        _suit_dimensions(viewer, True)  # first, or napari would build the solid volumes
    viewer.dims.ndisplay = 2 if plane in PLANE_AXES else 3
    viewer.reset_view()
    if plane not in PLANE_AXES:
        viewer.scene.camera.set_view_direction(view_direction=(-0.8, 0.5, 0.35), up_direction=(0, -1, 0))


def _tagged(project: Project, frame: Frame, layers: dict[str, LayerData]) -> list[LayerData]:
    shared = {"units": ("um",) * 3, "axis_labels": ("ap", "dv", "ml")}
    return [
        (data, settings | shared | {"metadata": {TAG: Tag(project, frame, role)}}, kind)
        for role, (data, settings, kind) in layers.items()
    ]


def _add(viewer: Any, layer: LayerData) -> Any:
    data, settings, kind = layer
    return getattr(viewer, f"add_{kind}")(data, **settings)


def _name_region(viewer: Any) -> None:
    text = describe_cursor(viewer)
    overlay = viewer.canvas.overlays.text
    if text is not None:
        overlay.text, overlay.visible, overlay.position = text, bool(text), "top_left"


def _forget_region(viewer: Any) -> None:
    if viewer.canvas.overlays.text.text.endswith(" µm"):
        viewer.canvas.overlays.text.visible = False


def _suit_dimensions(viewer: Any, solid: bool) -> None:
    """In 3D the solid images would hide the probes, so a glass outline stands in for them."""
    for layer in viewer.layers:
        role = tag.role if (tag := tag_of(layer)) else ""
        if role == "outline":
            layer.visible = solid
        elif role in _ONLY_IN_2D and solid and layer_with_role(viewer, "outline") is not None:
            layer.metadata.setdefault("visible in 2D", layer.visible)
            layer.visible = False
        elif role in _ONLY_IN_2D:
            layer.visible = layer.metadata.pop("visible in 2D", layer.visible)
