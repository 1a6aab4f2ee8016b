"""This module remembers how the user has set up a project's view, so that it outlasts the layers themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from .frames import get_role, get_tag

VISIBLE_IN_2D = "visible in 2D"  # the metadata key of a layer that is hidden while the viewer is in 3D
_AS_MADE = "probeloc look"  # the metadata key of a layer's first settings
_SETTINGS = ("name", "visible", "opacity", "blending", "contrast_limits", "gamma", "colormap", "contour")


@dataclass(frozen=True)
class Viewpoint:
    """The plane, the camera and the zoom. `world` says which project and view they belong to."""

    world: object
    order: tuple[int, ...]
    point: tuple[float, ...]
    ndisplay: int
    camera: dict[str, Any]

    @classmethod
    def from_viewer(cls, viewer: ViewerModel) -> "Viewpoint":
        dims, camera = viewer.dims, {name: getattr(viewer.scene.camera, name) for name in ("angles", "center", "zoom")}
        return cls(_name_world(viewer), tuple(dims.order), tuple(dims.point), dims.ndisplay, camera)

    def suits(self, viewer: ViewerModel) -> bool:
        return self.world == _name_world(viewer)

    def restore(self, viewer: ViewerModel) -> None:
        viewer.dims.order, viewer.dims.ndisplay = self.order, self.ndisplay
        viewer.dims.point = self.point  # last, since napari moves the plane on leaving 3D
        for name, value in self.camera.items():
            setattr(viewer.scene.camera, name, value)


def _name_world(viewer: ViewerModel) -> object:
    """Return a value that stays equal while positions in the viewer keep their meaning."""
    if (tag := next(filter(None, map(get_tag, viewer.layers)), None)) is None:
        return viewer.dims.ndim
    canvas = "" if any(map(is_noted, viewer.layers)) and viewer.dims.ndim > 2 else tag.role
    return viewer.dims.ndim, tag.frame.brain.store.folder, tag.frame.view, tag.frame.size_um.tolist(), canvas


def note_look(layer: Layer) -> None:
    """Note a new layer's settings, so that the user's changes to them can be told later."""
    layer.metadata.setdefault(_AS_MADE, _read_look(layer))


def is_noted(layer: Layer) -> bool:
    return get_tag(layer) is not None and _AS_MADE in layer.metadata


def copy_look(earlier: Layer, layer: Layer) -> None:
    """Give a layer what the user had changed in the one that it replaces. Another image keeps its own contrast."""
    made, new = earlier.metadata[_AS_MADE], _read_look(layer)
    for name, value in _read_look(earlier).items():
        if name in new and value != made[name] and (name != "contrast_limits" or np.allclose(made[name], new[name])):
            if name == "visible" and VISIBLE_IN_2D in layer.metadata:
                layer.metadata[VISIBLE_IN_2D] = value
            else:
                setattr(layer, name, earlier.colormap if name == "colormap" else value)


def _read_look(layer: Layer) -> dict[str, Any]:
    look = {name: getattr(layer, name) for name in _SETTINGS if hasattr(layer, name)}
    look["visible"] = layer.metadata.get(VISIBLE_IN_2D, layer.visible)
    if get_role(layer) == "outline":  # it comes and goes with the 3D view
        del look["visible"]
    return look | ({"colormap": layer.colormap.name} if "colormap" in look else {})
