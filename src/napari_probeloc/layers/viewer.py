"""This module shows a project in a napari viewer, and names what lies under the cursor. It needs no display."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.colormaps.standardize_color import transform_color

from ..atlas.atlas import Atlas
from ..geometry.planes import PLANE_AXES
from ..project.api.project import Project
from ..project.results.tables import POSITION
from ..support import Floats
from .frames import TAG, Frame, Tag, View, find_layer_by_role, get_role, get_tag, shows_2d_work
from .graphics import remove_layers
from .images import make_image_layers
from .layer_sets import SCENE, LayerSet, discard_sets, find_set, list_our_layers, show_set
from .looks import VISIBLE_IN_2D, Viewpoint, copy_look, note_look
from .probes import get_mark_size_um, make_probe_layers
from .surfaces import LayerData

_ONLY_IN_2D = ("anatomy", "reference", "regions", "dye")
# Where the cursor last was in the plane, for each viewer whose events we listen to, by its list of layers.
_cursor_places: WeakKeyDictionary[object, list[float]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Scene:
    """Layers that are ready to add. Making them is the slow part, and needs no viewer."""

    project: Project
    frame: Frame
    layers: list[LayerData]
    notes: list[str]


def prepare_scene(project: Project, view: View | None = None) -> Scene:
    frame = Frame.from_brain(project._brain, view)
    images, notes = make_image_layers(frame)
    layers = images | make_probe_layers(frame, project.results())
    for role, (_, settings, _) in layers.items():
        settings.update(units=("um",) * 3, axis_labels=("ap", "dv", "ml"), metadata={TAG: Tag(project, frame, role)})
    return Scene(project, frame, list(layers.values()), notes)


def add_to_viewer(viewer: ViewerModel, project: Project, *, view: View | None = None) -> list[Layer]:
    """Show a project's images, atlas, tracks and sites in napari, in place of any project shown before.

    The viewer's world is in µm, growing posterior, ventral and to the animal's right. Hovering names the region or
    the site. The layers show the project as it is now, so call this again after an edit.

    Parameters
    ----------
    viewer : napari.Viewer or napari.components.ViewerModel
        The viewer. Your own layers stay in it. A `ViewerModel` needs no display and no Qt.
    project : Project
        The project to show.
    view : {"volume", "atlas"}, optional
        "volume" shows the scan at full resolution, with the atlas warped onto it. "atlas" shows the images warped
        to the atlas, and only there are the viewer's coordinates atlas positions. The default is "volume". A project
        that has no volume is always shown in the "atlas" view.

    Returns
    -------
    list of napari.layers.Layer
        The new layers.

    Raises
    ------
    ProbelocError
        If there is no such view.

    Examples
    --------
    >>> import napari
    >>> project = probeloc.open_project("results/mouse12.probeloc")
    >>> layers = probeloc.add_to_viewer(napari.Viewer(), project, view="atlas")
    """
    return show_scene(viewer, prepare_scene(project, view))


def show_scene(viewer: ViewerModel, scene: Scene) -> list[Layer]:
    """Show new layers. If they replace those of the same project, the user's settings and viewpoint stay."""
    viewer = getattr(viewer, "__wrapped__", viewer)
    was_3d = viewer.dims.ndisplay == 3
    if list_our_layers(viewer):
        show_set(viewer, None)
    before = find_set(viewer, SCENE)
    discard_sets(viewer, lambda one: one.name == SCENE or not _is_of_project(one, scene.project))
    added = [add_layer(viewer, layer) for layer in scene.layers]
    arrange_viewer(viewer, scene.frame)
    if was_3d and viewer.dims.ndisplay != 3:
        show_plane(viewer, "3D")
    if before is not None and _is_of_project(before, scene.project):
        by_role = {get_role(layer): layer for layer in before.layers}
        for layer in added:
            if earlier := by_role.get(get_role(layer)):
                copy_look(earlier, layer)
        if before.viewpoint.suits(viewer) and (_has_sites(before.layers) or not _has_sites(added)):
            _restore_viewpoint(viewer, before.viewpoint)
    return added


def bring_back_scene(viewer: ViewerModel, project: Project, frame: Frame) -> bool:
    """Put back the layers that a widget's pictures had displaced. Return False if they must be made anew."""
    before = find_set(viewer, SCENE)
    if before is None or (tag := before.tag) is None or tag.project is not project:
        return False
    if not _shows_same_brain(tag.frame, frame):
        return False
    if not show_set(viewer, before):
        arrange_viewer(viewer, frame)
    _switch_layers_for_3d(viewer, viewer.dims.ndisplay == 3)
    return True


def _is_of_project(layers: LayerSet, project: Project) -> bool:
    return layers.tag is not None and layers.tag.project is project


def _has_sites(layers: Sequence[Layer]) -> bool:
    return any(get_role(layer) == "sites" and len(layer.data) for layer in layers)


def _shows_same_brain(made: Frame, now: Frame) -> bool:
    """Whether layers made for one frame suit another, once their tracks and sites are brought up to date."""

    def describe(frame: Frame) -> object:
        state = frame.brain.state
        return frame.view, frame.brain.image_records, state.atlas, state.bregma, state.point_sets

    return describe(made) == describe(now)


def _restore_viewpoint(viewer: ViewerModel, viewpoint: Viewpoint) -> None:
    if viewpoint.ndisplay == 3:
        _switch_layers_for_3d(viewer, True)  # first, or napari would build the solid volumes
    viewpoint.restore(viewer)


def remove_project_layers(viewer: ViewerModel, keep: Sequence[Layer] = ()) -> None:
    """Remove the layers of any project, channel map or cohort, and those that were set aside."""
    viewer = getattr(viewer, "__wrapped__", viewer)
    remove_layers(viewer, [layer for layer in list_our_layers(viewer) if layer not in keep])
    discard_sets(viewer)


def arrange_viewer(viewer: ViewerModel, frame: Frame) -> None:
    """Apply the settings that layers cannot bring with them, look at the first probe, and start naming regions."""
    viewer = getattr(viewer, "__wrapped__", viewer)
    for layer in viewer.layers:
        if get_tag(layer) and hasattr(layer, "editable") and not hasattr(layer, "contrast_limits"):
            layer.editable = False
    if (regions := find_layer_by_role(viewer, "regions")) and regions.opacity < 0.5:
        regions.contour, regions.opacity = 1, 0.6
    for layer in filter(get_tag, viewer.layers):
        note_look(layer)
    viewer.dims.thickness = (0,) * (viewer.dims.ndim - 3) + (4 * get_mark_size_um(frame),) * 3
    viewer.canvas.overlays.scale_bar.visible = True
    if (sites := find_layer_by_role(viewer, "sites")) and len(sites.data):
        look_at(viewer, sites.data[sites.features["probe"] == sites.features["probe"].iloc[0]].mean(axis=0))
    else:
        look_at(viewer, frame.size_um / 2)
    viewer.dims.axis_labels = (*viewer.dims.axis_labels[:-3], "ap", "dv", "ml")
    if viewer.layers not in _cursor_places:
        _cursor_places[viewer.layers] = _get_cursor_place(viewer)
        viewer.cursor.events.position.connect(lambda: _show_hover_text(viewer))
        for event in (viewer.dims.events.ndisplay, viewer.dims.events.order, viewer.layers.events.removed):
            event.connect(lambda: _hide_hover_text(viewer))
        viewer.events.mouse_over_canvas.connect(lambda: _hide_hover_text(viewer))
        viewer.dims.events.ndisplay.connect(lambda: _switch_layers_for_3d(viewer, viewer.dims.ndisplay == 3))
    if viewer.dims.ndisplay == 3:
        _switch_layers_for_3d(viewer, True)
    _hide_hover_text(viewer)
    viewer.reset_view()


def refresh_probes(viewer: ViewerModel, project: Project, frame: Frame) -> None:
    """Bring the tracks and sites up to date. A layer that the user has deleted stays deleted."""
    if shows_2d_work(viewer):
        return
    for role, (data, settings, _) in make_probe_layers(frame, project.results()).items():
        if role != "sides" and (layer := find_layer_by_role(viewer, role)) and not _shows(layer, data, settings):
            layer.data = data
            for name in ("features", "size", "border_width", "face_color", "edge_color"):
                if name in settings and len(data):
                    setattr(layer, name, settings[name])
            layer.editable = False


def _shows(layer: Layer, data: Any, settings: dict[str, Any]) -> bool:
    """Whether a layer has these places, names and colours already. Setting them takes far longer than looking."""
    if not np.array_equal(layer.data, data):
        return False
    if "features" in settings and not np.array_equal(layer.features, settings["features"]):
        return False
    colors = [name for name in ("face_color", "edge_color") if name in settings and len(data)]
    return all(np.allclose(getattr(layer, name), transform_color(settings[name])) for name in colors)


def move_sites(viewer: ViewerModel, frame: Frame, probe: str, sites: pd.DataFrame) -> None:
    """Move one probe's sites, quickly enough to follow the mouse."""
    layer = find_layer_by_role(viewer, "sites")
    if layer is not None and (is_moved := (layer.features["probe"] == probe).to_numpy()).sum() == len(sites) > 0:
        data, colors = layer.data.copy(), layer.face_color.copy()
        data[is_moved] = frame.to_world("atlas", sites[POSITION].to_numpy(float))
        colors[is_moved, :3] = frame.brain.atlas.regions.colors(sites["region_id"].to_numpy(np.int64)) / 255
        layer.data, layer.face_color = data, colors


def clear_for_pictures(viewer: ViewerModel, name: str, *, scale_bar: bool = True) -> None:
    """Make room for new pictures, in place of any earlier set of this name. Other layers of ours are set aside."""
    show_set(viewer, None)
    discard_sets(viewer, lambda earlier: earlier.name == name)
    viewer.canvas.overlays.scale_bar.visible = scale_bar


def fit_camera(viewer: ViewerModel, low: Floats, high: Floats) -> None:
    """Fit the camera to a rectangle of the 2D world."""
    viewer.scene.camera.center = (0, *(low + high) / 2)
    viewer.scene.camera.zoom = 0.95 * float(np.min(np.divide(viewer.canvas.size, high - low)))


def look_at(viewer: ViewerModel, world: Floats) -> None:
    viewer.dims.set_point(range(viewer.dims.ndim - 3, viewer.dims.ndim), world.tolist())


def show_plane(viewer: ViewerModel, plane: str) -> None:
    """Show one of `PLANE_AXES`, or "3D". In 3D the axes keep their order, since an odd one would mirror the brain."""
    extra = viewer.dims.ndim - 3
    viewer.dims.order = (*range(extra), *(extra + axis for axis in PLANE_AXES.get(plane, (0, 1, 2))))
    if plane not in PLANE_AXES:
        _switch_layers_for_3d(viewer, True)  # first, or napari would build the solid volumes
    viewer.dims.ndisplay = 2 if plane in PLANE_AXES else 3
    viewer.reset_view()
    if plane not in PLANE_AXES:
        viewer.scene.camera.set_view_direction(view_direction=(-0.8, 0.5, 0.35), up_direction=(0, -1, 0))


def add_layer(viewer: ViewerModel, layer: LayerData, **more: Any) -> Layer:
    data, settings, kind = layer
    return getattr(viewer, f"add_{kind}")(data, **settings, **more)


def _get_cursor_place(viewer: ViewerModel) -> list[float]:
    return [value for axis, value in enumerate(viewer.cursor.position) if axis in viewer.dims.displayed]


def _show_hover_text(viewer: ViewerModel) -> None:
    """A change of plane moves napari's cursor too, even with the mouse elsewhere. That brings up no text."""
    overlay, before = viewer.canvas.overlays.text, _cursor_places[viewer.layers]
    _cursor_places[viewer.layers] = now = _get_cursor_place(viewer)
    if (overlay.visible or now != before) and (text := _describe_cursor(viewer)) is not None:
        overlay.text, overlay.visible, overlay.position = text, bool(text), "top_left"


def _hide_hover_text(viewer: ViewerModel) -> None:
    if viewer.canvas.overlays.text.text.endswith(" µm"):
        viewer.canvas.overlays.text.visible = False


def _switch_layers_for_3d(viewer: ViewerModel, is_3d: bool) -> None:
    """In 3D the opaque images would hide the probes, so a translucent outline stands in for them."""
    for layer in viewer.layers:
        if (role := get_role(layer)) == "outline":
            _set_visible(layer, is_3d)
        elif role in _ONLY_IN_2D and is_3d and find_layer_by_role(viewer, "outline") is not None:
            layer.metadata.setdefault(VISIBLE_IN_2D, layer.visible)
            _set_visible(layer, False)
        elif role in _ONLY_IN_2D:
            _set_visible(layer, layer.metadata.pop(VISIBLE_IN_2D, layer.visible))


def _set_visible(layer: Layer, visible: bool) -> None:
    if layer.visible != visible:  # napari would read and draw the layer again
        layer.visible = visible


def _describe_cursor(viewer: ViewerModel) -> str | None:
    """Name the region under the cursor in 2D, or the site in 3D. Return None if the project's layers are not shown."""
    tag = next(filter(None, map(get_tag, viewer.layers)), None)
    world = np.array(viewer.cursor.position[-3:], float)
    if tag is None or shows_2d_work(viewer):
        return None
    if not tag.frame.shows_atlas or len(world) < 3:
        return ""
    if viewer.dims.ndisplay == 2:
        return describe_position(tag.frame.brain.atlas, tag.frame.to_atlas(world))
    if (sites := find_layer_by_role(viewer, "sites")) is None or not len(sites.data):
        return ""
    ray = np.zeros(viewer.dims.ndim)
    ray[list(viewer.dims.displayed)] = viewer.scene.camera.view_direction
    distances = np.linalg.norm(np.cross(sites.data - world, ray[-3:]), axis=1)
    nearest = int(np.argmin(distances))
    if distances[nearest] > sites.size[nearest]:
        return ""
    site = sites.features.iloc[nearest]
    place = describe_position(tag.frame.brain.atlas, tag.frame.to_atlas(sites.data[nearest]))
    return f"{site['probe']}, channel {site['channel']}\n{place}"


def describe_position(atlas: Atlas, position: Floats) -> str:
    region = atlas.regions[int(atlas.region_ids(position))]
    name = f"{region.acronym}: {region.name}" if region.id and region.acronym != region.name else region.name
    ap, dv, ml = position
    return f"{name}\n{atlas.hemispheres(position)}; ap {ap:.0f}, dv {dv:.0f}, ml {ml:.0f} µm"
