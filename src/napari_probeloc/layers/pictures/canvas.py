"""Pictures and marks that a widget draws itself, as 2D layers in place of the project's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...project.api.project import Project
from ..frames import PICTURE_ROLE, TAG, Frame, Tag, layer_with_role
from ..solids import LayerData
from ..viewer import clear_for_pictures, fit_camera, show_plane


@dataclass(frozen=True)
class Mark:
    """With no size it is only a label."""

    world: np.ndarray
    color: str = "#00000000"
    size_um: float = 1.0
    symbol: str = "disc"
    label: str = ""


class PictureCanvas:
    """Layers are made when they are first needed, and again if the user has deleted them."""

    def __init__(self, viewer: Any, project: Project, frame: Frame) -> None:
        self.viewer, self.project, self._frame = viewer, project, frame
        self._key = f"{PICTURE_ROLE} {id(self)}"
        clear_for_pictures(viewer)

    def layer(self, role: str) -> Any:
        return layer_with_role(self.viewer, f"{self._key} {role}")

    @property
    def is_shown(self) -> bool:
        return any(getattr(layer.metadata.get(TAG), "role", "").startswith(self._key) for layer in self.viewer.layers)

    def show_picture(self, role: str, picture: np.ndarray, corner: Any, step_um: float, **options: Any) -> None:
        """`options` hold only at first, so the user's contrast stays."""
        layer = self.layer(role)
        if layer is None:
            layer = self._add("image", role, picture, interpolation2d="linear", **options)
        else:
            layer.data = picture
        if not np.array_equal(layer.translate, corner) or layer.scale[0] != step_um:
            layer.scale, layer.translate = (step_um, step_um), corner

    def show_quickly(self, role: str, picture: np.ndarray, step_um: float) -> None:
        """A colour picture that changes with each move of the mouse. Setting a layer's data would redraw all layers."""
        layer = self.layer(role)
        if layer is None or layer.data.shape != picture.shape or layer.scale[0] != step_um:
            self.show_picture(role, picture, (0, 0), step_um, rgb=True)
        else:
            layer.data[...] = picture
            layer.refresh(thumbnail=False, extent=False, highlight=False)

    def show_lines(self, lines: Sequence[tuple[np.ndarray, str]], width_um: float) -> None:
        layer = self.layer("lines")
        if layer is None:
            layer = self._add("vectors", "lines", None, ndim=2, vector_style="line", edge_width=width_um)
        pieces = [np.stack([line[:-1], np.diff(line, axis=0)], axis=1) for line, _ in lines]
        layer.data = np.concatenate([np.zeros((0, 2, 2)), *pieces])
        if len(layer.data):
            layer.edge_color = [color for line, color in lines for _ in line[1:]]

    def show_marks(self, marks: Sequence[Mark]) -> None:
        layer = self.layer("marks")
        if layer is None:
            layer = self._add("points", "marks", None, ndim=2, border_width=0.2, face_color="transparent")
        layer.data = np.array([mark.world for mark in marks])
        layer.border_color, layer.symbol = [mark.color for mark in marks], [mark.symbol for mark in marks]
        layer.size = [mark.size_um for mark in marks]
        layer.text = {"string": {"array": [mark.label for mark in marks]}, "color": "orange", "size": 10}
        layer.selected_data, layer.editable = set(), False

    def show_solids(self, layers: Sequence[LayerData]) -> None:
        for data, options, kind in layers:
            self._add(kind, options["name"], data, **options, units=("um",) * 3).editable = False
        show_plane(self.viewer, "3D")

    def fit_to_window(self, low: np.ndarray, high: np.ndarray) -> None:
        fit_camera(self.viewer, low, high)

    def _add(self, kind: str, role: str, data: Any, **options: Any) -> Any:
        tag, active = Tag(self.project, self._frame, f"{self._key} {role}"), self.viewer.layers.selection.active
        layer = getattr(self.viewer, f"add_{kind}")(
            data, **{"name": role, "units": ("um", "um")} | options, metadata={TAG: tag}
        )
        if active is not None and getattr(active.metadata.get(TAG), "role", "").startswith(self._key):
            self.viewer.layers.selection.active = active
        return layer
