"""The section that the viewer shows, shared by the prep and fit widgets."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from qtpy.QtCore import QObject, Signal

from ...layers.hover import describe_position
from ...layers.pictures.atlas_renderer import AtlasPainter, Style
from ...layers.sections.canvas import SectionCanvas
from ...project.api.sections import Sections
from ...project.routes.sections.section_map import SectionMap, section_map
from ...project.saved.section_records import Section
from ...sections.placement import SectionPlacement
from ..common.session import Session
from ..common.shortcuts import Shortcuts


class Owner(Protocol):
    """The widget in front, which decides what the mouse does and what is drawn."""

    in_front: bool

    def atlas_style(self) -> Style | None: ...
    def draw_marks(self, canvas: SectionCanvas) -> None: ...
    def mouse_pressed(self, canvas: SectionCanvas, event: Any) -> Iterator[None]: ...
    def release_view(self) -> None: ...


class SectionView(QObject):
    shown = Signal()

    @classmethod
    def of(cls, session: Session) -> "SectionView":
        return session.findChild(cls) or cls(session)

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.session = session
        self.owner: Owner | None = None
        self.canvas: SectionCanvas | None = None
        self.trial: SectionPlacement | None = None  # a placement that is being moved, and is not saved yet
        self._painter: AtlasPainter | None = None
        self._loading_for: object = None
        self._id = -1
        self.drawing = False  # the layers are being changed from here, and not by the user
        self.keys = Shortcuts(session, lambda: self.active)
        moves = {"Left": -1, "Right": 1, "PgUp": -5, "PgDown": 5, "Home": -(10**6), "End": 10**6}
        for key, step in moves.items():
            self.keys.bind(key, lambda step=step: self.move(step), while_painting=True)  # type: ignore[misc]
        self.keys.bind("Shift+Left", lambda: self.swap(-1))
        self.keys.bind("Shift+Right", lambda: self.swap(1))
        self.keys.bind("Ctrl+Z", lambda: session.edit(lambda project: project.undo()))
        self.keys.bind("Ctrl+Shift+Z", lambda: session.edit(lambda project: project.redo()))
        session.changed.connect(self.update)
        session.jobs.busy_changed.connect(self._after_job)
        session.viewer.mouse_drag_callbacks.append(self._mouse_pressed)
        session.viewer.cursor.events.position.connect(self._name_region)

    @property
    def slides(self) -> SectionMap | None:
        brain = self.session.brain
        return None if brain is None or brain.state.series is None else section_map(brain)

    @property
    def section(self) -> Section | None:
        sections = self.slides.series.sections if self.slides else ()
        return next((section for section in sections if section.id == self._id), sections[0] if sections else None)

    @property
    def active(self) -> bool:
        viewer = self.session.viewer
        owned = self.owner is not None and self.owner.in_front
        return (
            viewer is not None
            and owned
            and not self.session.jobs.busy
            and self.canvas is not None
            and self.canvas.is_shown
        )

    @property
    def placement(self) -> SectionPlacement | None:
        return self.trial or (self.slides.starting_placement(self.section) if self.slides and self.section else None)

    def take(self, owner: Owner) -> None:
        """Show the section in place of the 3D layers, for this widget."""
        self.session.flush()
        if self.owner is not None and self.owner is not owner:
            self.owner.release_view()
        self.owner, self._loading_for = owner, None
        self._after_job(self.session.jobs.busy)

    def _after_job(self, busy: bool) -> None:
        project, frame, viewer, section = self.session.project, self.session.frame, self.session.viewer, self.section
        if busy or self.owner is None or not self.owner.in_front:
            return
        if project is None or frame is None or section is None:
            return
        if self._painter is None or self._painter.atlas is not project.atlas:
            if self._loading_for is not project.atlas:  # not again if it has failed, or was cancelled
                self._loading_for = project.atlas
                self.session.jobs.start("Loading the atlas", lambda _: AtlasPainter(project.atlas), self._keep_painter)
            return
        if self.canvas is None or self.canvas.project is not project or not self.canvas.is_shown:
            self.canvas = SectionCanvas(viewer, project, frame, section)
            self.canvas.show(section)
            self.fit_to_window()
        self.update()

    def _keep_painter(self, painter: AtlasPainter) -> None:
        self._painter = painter

    def update(self) -> None:
        self.trial, section = None, self.section
        if self.canvas is not None and (self.canvas.project is not self.session.project or section is None):
            self.canvas = None
        if self.active and self.canvas and self.owner and section:
            self.drawing = True
            try:
                self.canvas.show(section)
            finally:
                self.drawing = False
            self.draw_atlas()
            self.owner.draw_marks(self.canvas)
        self.shown.emit()

    def draw_atlas(self) -> None:
        if self.canvas and self._painter and self.owner and (placement := self.placement):
            self.canvas.show_atlas(self._painter, placement, self.owner.atlas_style())

    def fit_to_window(self) -> None:
        if self.canvas and self.owner and self.owner.in_front:
            self.canvas.fit_section(self.owner.atlas_style())

    def go_to(self, section_id: int) -> None:
        self.session.flush()
        if self.owner is not None:
            self.owner.release_view()
        self._id = section_id
        self.update()
        self.fit_to_window()

    def move(self, step: int) -> None:
        if neighbour := self._neighbour(step):
            self.go_to(neighbour.id)

    def swap(self, step: int) -> None:
        section, neighbour = self.section, self._neighbour(step)
        if section and neighbour and neighbour.id != section.id:
            self._id = section.id
            self.edit(lambda sections, name: sections.swap(name, neighbour.name))

    def edit(self, change: Callable[[Sections, str], object]) -> bool:
        """Change the shown section, which is passed by name."""
        section = self.section
        return section is not None and self.session.edit(lambda project: change(project.sections, section.name))

    def _neighbour(self, step: int) -> Section | None:
        if self.slides is None or self.section is None:
            return None
        sections = self.slides.series.sections
        return sections[int(np.clip(sections.index(self.section) + step, 0, len(sections) - 1))]

    def _mouse_pressed(self, viewer: Any, event: Any) -> Iterator[None]:
        if self.active and self.canvas and self.owner and self.keys.ours_is_selected():
            panned = viewer.scene.camera.mouse_pan
            try:
                yield from self.owner.mouse_pressed(self.canvas, event)
            finally:
                viewer.scene.camera.mouse_pan = panned

    def _name_region(self) -> None:
        if self.active and self.canvas and self.slides and self.owner:
            text, world = self.session.viewer.canvas.overlays.text, np.array(self.session.viewer.cursor.position[-2:])
            text.visible = self.canvas.section.placement is not None and self.trial is None
            if text.visible:
                position = self.slides.positions(
                    self.canvas.section, self.canvas.to_pixels(self.on_section(world))[None]
                )[0]
                text.text, text.position = describe_position(self.slides.atlas, position), "top_left"

    def on_section(self, world: np.ndarray) -> np.ndarray:
        """A place on the atlas beside the section, as the place on the section that it stands for."""
        style = self.owner.atlas_style() if self.owner else None
        if self.canvas is None or style is None:
            return world
        offset = self.canvas.overlay.offset_um(style)
        return world - offset if world[1] > self.canvas.overlay.corner_um[1] + offset[1] else world


NAVIGATION = "← → change section; Page Up, Page Down, Home and End go further. Shift+← → swaps. Ctrl+Z undoes."
