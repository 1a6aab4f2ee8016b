"""The slice prep widget: level, flip, crop, mask and exclude sections, and mark tracks on them."""

from collections.abc import Iterator
from typing import Any

import napari
import numpy as np
from qtpy.QtWidgets import QDoubleSpinBox, QWidget

from ...layers.sections.canvas import SectionCanvas
from ...project.routes.sections.editing import with_mask_on_grid, with_sections
from ...project.routes.sections.section_map import section_map
from ..common.controls import button, for_this_system, heading, plain_label, row
from ..common.dock import bring_forward
from ..common.mouse import was_click, world_of
from ..common.session import Session
from .base import SectionDock
from .channel_panel import ChannelPanel
from .track_panel import TrackPanel
from .view import NAVIGATION

_HINTS = {
    "": "To level: Ctrl+click the top of the midline, then click lower on it.",
    "level": "Now click lower on the midline.",
    "crop": "Click two opposite corners.",
    "mask": "Paint the tissue. Press 1 to erase and 2 to paint.",
    "trace": "Click on the track's clearest part: its dye, or a dark tract or a lesion.",
    "segment": "Click both ends of the dye. Drag a point to move it; right-click removes it.",
    "points": "Click along the dye. Drag a point to move it; right-click removes it.",
}


class PrepWidget(SectionDock):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        edit, self._tool = self.view.edit, ""
        self._first: np.ndarray | None = None
        self.hint = plain_label()
        self.reimport = button("Import…", "Add images, or change the series' settings.", self.ask_for_sections)
        self.to_fit = button(
            "Slice fit ▸",
            "Check and correct each section's place.",
            lambda: bring_forward(self.session.viewer, "Slice fit"),
        )
        self.level = button("Level", "Level this section by its mirror line.", lambda: self._level(False))
        self.level_all = button(
            "Level all", "Level every section that was not levelled by hand.", lambda: self._level(True)
        )
        self.quarter = button(
            "Turn 90°", "Turn it a quarter anticlockwise.", lambda: edit(lambda s, name: s.rotate(name, 90))
        )
        self.angle = QDoubleSpinBox(
            minimum=-180, maximum=180, decimals=1, suffix="°", wrapping=True, keyboardTracking=False
        )
        self.angle.setToolTip("How far the image is turned anticlockwise.")
        self.angle.setMinimumWidth(90)
        self.angle.valueChanged.connect(self._turn_to)
        self.flip = button("Flip", "This section was mounted face down.", lambda: edit(lambda s, name: s.flip(name)))
        tip = "Exchange left and right for all sections. Fits and tracks go along."
        self.flip_all = button("Flip series", tip, lambda: edit(lambda s, _: s.flip()))
        self.exclude = button("Exclude", "Leave this section out.", self._exclude, checkable=True)
        self.uncrop = button("Uncrop", "Use the whole image.", lambda: edit(lambda s, name: s.crop(name, None)))
        self.unmask = button("Reset mask", "Find the tissue automatically again.", self._unmask)
        self.tools = {
            "crop": self._tool_button("crop", "Crop", "Keep only a part of the image."),
            "mask": self._tool_button("mask", "Paint mask", "Correct where the tissue is."),
            "trace": self._tool_button("trace", "Trace", "Follow a track through the placed series, from one click."),
            "segment": self._tool_button("segment", "Segment", "Mark the selected track here by its two ends."),
            "points": self._tool_button("points", "Points", "Mark the selected track here point by point."),
        }
        self.channels = ChannelPanel(self.view)
        self.tracks = TrackPanel(self.view, self.tools, lambda: self.view.update())
        self.finish_layout(
            row(self.reimport, self.automatic, self.to_fit),
            self.hint,
            row(self.level, self.level_all, self.quarter, self.angle),
            row(self.flip, self.flip_all, self.exclude),
            row(self.tools["crop"], self.uncrop, self.tools["mask"], self.unmask),
            self.channels,
            heading("Tracks"),
            self.tracks,
            plain_label(for_this_system(NAVIGATION)),
        )

    def _tool_button(self, tool: str, text: str, tip: str) -> Any:
        return button(text, tip, lambda: self.use("" if self._tool == tool else tool), checkable=True)

    def use(self, tool: str) -> None:
        self.release_view()
        self._tool = tool
        if tool in ("segment", "points"):
            self.tracks.need_one()
        self.view.update()

    def release_view(self) -> None:
        self._first = None
        if self._tool in ("level", "crop"):
            self._tool = ""
        if self.view.canvas is not None and self.view.canvas.layer("mask") is not None:
            self.session.flush()
            self.view.canvas.remove("mask")

    def show_section(self) -> None:
        if (section := self.view.section) is not None:
            self.angle.blockSignals(True)
            self.angle.setValue(self._shown_angle())
            self.angle.blockSignals(False)
            self.exclude.setChecked(section.excluded)
            self.unmask.setEnabled(section.mask is not None)
            self.uncrop.setEnabled(section.crop != (0, 0, *section.shape))
            self.tools["trace"].setEnabled(section.placement is not None)
        for tool, control in self.tools.items():
            control.setChecked(tool == self._tool)
        self.hint.setText(for_this_system(_HINTS[self._tool]))
        self.channels.update_controls()
        self.tracks.update_list()

    def draw_marks(self, canvas: SectionCanvas) -> None:
        canvas.show_tracks(self.tracks.selected, np.zeros((0, 2)) if self._first is None else self._first[None])
        if self._tool == "mask" and canvas.layer("mask") is None:
            layer, to_pixels = canvas.show_mask()
            name = canvas.section.name

            def save(project: Any) -> None:
                slides = section_map(project._brain)
                painted = with_mask_on_grid(slides, slides.named(name), layer.data, to_pixels)
                project._commit(with_sections(project._brain, [painted]), f"paint the mask of {name}")

            for event in (layer.events.paint, layer.events.set_data):  # the second follows napari's own undo
                event.connect(
                    lambda: self.session.edit_soon(save) if layer._undo_history or layer._redo_history else None
                )

    def mouse_pressed(self, canvas: SectionCanvas, event: Any) -> Iterator[None]:
        world, control = world_of(event), any(key in event.modifiers for key in ("Control", "Meta"))
        is_picking = control or self._tool in ("level", "crop", "trace")
        grabbed = None if is_picking else self.tracks.point_near(canvas, world)
        if grabbed is not None and self._first is None:
            yield from self.tracks.drag_point(canvas, grabbed, event)
        elif (event.button == 1 or control) and (yield from was_click(event)):
            self._click(canvas, world, control)

    def _click(self, canvas: SectionCanvas, world: np.ndarray, control: bool) -> None:
        if control and self._tool != "level":
            self._tool, self._first = "level", None
        if self._tool == "trace":
            self._tool = ""
            self.tracks.trace_from(canvas.section.name, canvas.to_pixels(world))
        elif self._tool == "points":
            self.tracks.mark(canvas, world[None], replace=False)
        elif self._tool and self._first is None:
            self._first = world
        elif self._first is not None:
            ends, tool = np.array([self._first, world]), self._tool
            self.release_view()
            if tool == "level":
                self.view.edit(lambda sections, name: sections.level(name, *canvas.to_pixels(ends)))
            elif tool == "crop":
                corners = canvas.to_pixels([[row, column] for row in ends[:, 0] for column in ends[:, 1]])
                self.view.edit(lambda sections, name: sections.crop(name, [*corners.min(axis=0), *corners.max(axis=0)]))
            else:
                self.tracks.mark(canvas, ends, replace=True)
        self.view.update()

    def _shown_angle(self) -> float:
        section = self.view.section
        return 0.0 if section is None else section.levelling.angle_deg * (-1 if section.levelling.mirrored else 1)

    def _turn_to(self, degrees: float) -> None:
        self.view.edit(lambda sections, name: sections.rotate(name, degrees - self._shown_angle()))

    def _level(self, every: bool) -> None:
        names = None if every or self.view.section is None else [self.view.section.name]
        self.session.work_in_place(
            "Levelling", lambda project, progress: project.sections.level_automatically(names, progress=progress)
        )

    def _exclude(self) -> None:
        self.view.edit(lambda sections, name: sections.exclude(name, self.exclude.isChecked()))

    def _unmask(self) -> None:
        self.release_view()
        self.view.edit(lambda sections, name: sections.set_mask(name, None))


def go_to_sections(parent: QWidget, session: Session) -> None:
    """Open Slice prep, and ask for the images if the project has none."""
    prep = bring_forward(session.viewer, "Slice prep")
    if session.brain is not None and session.brain.state.series is None:
        prep.ask_for_sections()
