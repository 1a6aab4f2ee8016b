"""This module shows the pictures and marks that a widget draws itself, as 2D layers in place of the project's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from numpy.typing import ArrayLike

from ...project.api.project import Project
from ...support import Floats
from ..frames import PICTURE_ROLE, TAG, Frame, Tag, find_layer_by_role, get_role
from ..layer_sets import find_set, show_set
from ..looks import copy_look, note_look
from ..surfaces import LayerData, make_segments
from ..viewer import add_layer, clear_for_pictures, fit_camera, show_plane


@dataclass(frozen=True)
class Mark:
    """A symbol or a label in the viewer's world. With the default colour, which is transparent, it is only a label."""

    world: Floats
    color: str = "#00000000"
    size_um: float = 1.0
    symbol: str = "disc"
    label: str = ""


class PictureCanvas:
    """A widget's layers, by role. Each is made when it is first needed, and again if the user has deleted it.

    `owner` is one word for the widget. Its earlier canvas, if it had one, is discarded.
    """

    def __init__(self, viewer: ViewerModel, project: Project, frame: Frame, owner: str = "widget") -> None:
        self.viewer, self.project, self._frame, self._owner = viewer, project, frame, owner
        self._key = f"{PICTURE_ROLE} {owner} {id(self)}"
        self._drawn: dict[Layer, object] = {}  # the lines and the marks on show, which are slow to set again
        self._pictures: dict[str, Layer] = {}  # the latest layer of each role, even if it has left the viewer
        clear_for_pictures(viewer, owner)

    def bring_back(self, project: Project, frame: Frame) -> bool:
        """Show the layers as the user left them, if they were set aside. Return whether they are on show."""
        if project is not self.project:
            return False
        earlier = None if self.is_shown else find_set(self.viewer, self._owner)
        if earlier and get_role(earlier.layers[0]).startswith(self._key) and frame.view == self._frame.view:
            show_set(self.viewer, earlier)
        return self.is_shown

    def keep_looks_of(self, earlier: "PictureCanvas") -> None:
        """Let the pictures take the contrast, the visibility and the names that the user gave an earlier canvas's."""
        if earlier.project is self.project:
            self._pictures = earlier._pictures

    def find_layer(self, role: str) -> Layer | None:
        return find_layer_by_role(self.viewer, f"{self._key} {role}")

    @property
    def is_shown(self) -> bool:
        return any(get_role(layer).startswith(self._key) for layer in self.viewer.layers)

    def show_picture(self, role: str, picture: np.ndarray, corner: ArrayLike, step_um: float, **options: Any) -> Image:
        """Show a picture in a role's layer. `options` apply only to a new layer, so that the user's contrast stays."""
        if layer := self.find_layer(role):
            if picture is layer.data or not np.array_equal(picture, layer.data):
                layer.data = picture
        else:
            layer = self._add("image", role, picture, interpolation2d="linear", **options)
            note_look(layer)
            if not layer.rgb and role in self._pictures:  # the widgets themselves show and hide the colour overlays
                copy_look(self._pictures[role], layer)
            self._pictures[role] = layer
        if not np.array_equal(layer.translate, corner) or layer.scale[0] != step_um:
            layer.scale, layer.translate = (step_um, step_um), corner
        return layer

    def show_quickly(self, role: str, picture: np.ndarray, step_um: float) -> None:
        """Show a colour picture that follows the mouse. It is copied in, since setting the data redraws all layers."""
        layer = self.find_layer(role)
        if layer is None or layer.data.shape != picture.shape or layer.scale[0] != step_um:
            self.show_picture(role, picture, (0, 0), step_um, rgb=True)
        else:
            layer.data[...] = picture
            layer.refresh(thumbnail=False, extent=False, highlight=False)

    def show_lines(self, lines: Sequence[tuple[Floats, str]], width_um: float) -> None:
        settings = {"ndim": 2, "vector_style": "line", "edge_width": width_um}
        layer = self.find_layer("lines") or self._add("vectors", "lines", None, **settings)
        if self._is_drawn(layer, [(line.tolist(), color) for line, color in lines]):
            return
        layer.data = make_segments([line for line, _ in lines], 2)
        if len(layer.data):
            layer.edge_color = [color for line, color in lines for _ in line[1:]]

    def show_marks(self, marks: Sequence[Mark]) -> None:
        settings = {"ndim": 2, "border_width": 0.2, "face_color": "transparent"}
        layer = self.find_layer("marks") or self._add("points", "marks", None, **settings)
        if self._is_drawn(layer, [(*mark.world, mark.color, mark.size_um, mark.symbol, mark.label) for mark in marks]):
            return
        layer.data = np.array([mark.world for mark in marks])
        layer.border_color, layer.symbol = [mark.color for mark in marks], [mark.symbol for mark in marks]
        layer.size = [mark.size_um for mark in marks]
        layer.text = {"string": {"array": [mark.label for mark in marks]}, "color": "orange", "size": 10}
        layer.selected_data, layer.editable = set(), False

    def point_out(self, places: Floats) -> None:
        """Draw the marks at these places large and red, until they are next drawn."""
        if (marks := self.find_layer("marks")) is not None and len(marks.data):
            nearest = np.linalg.norm(marks.data - places[:, None], axis=2).argmin(axis=1)
            sizes, colors = marks.size.copy(), marks.border_color.copy()
            sizes[nearest], colors[nearest] = 2.5 * sizes[nearest], (1, 0.15, 0.15, 1)
            marks.size, marks.border_color = sizes, colors
            self._drawn.pop(marks, None)

    def show_in_3d(self, layers: Sequence[LayerData]) -> None:
        for data, options, kind in layers:
            self._add(kind, options["name"], data, **options, units=("um",) * 3).editable = False
        show_plane(self.viewer, "3D")

    def fit_to_window(self, low: Floats, high: Floats) -> None:
        fit_camera(self.viewer, low, high)

    def _is_drawn(self, layer: Layer, contents: object) -> bool:
        """Say whether a layer was last given these contents, and note that it now has them."""
        earlier, self._drawn[layer] = self._drawn.get(layer), contents
        return earlier == contents

    def _add(self, kind: str, role: str, data: object, **options: Any) -> Layer:
        """Add a layer. If one of this canvas's layers was active, it stays so."""
        tag, active = Tag(self.project, self._frame, f"{self._key} {role}"), self.viewer.layers.selection.active
        settings = {"name": role, "units": ("um", "um")} | options
        layer = add_layer(self.viewer, (data, settings, kind), metadata={TAG: tag})
        if active is not None and get_role(active).startswith(self._key):
            self.viewer.layers.selection.active = active
        return layer
