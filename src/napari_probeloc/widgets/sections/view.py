"""The view holds the section that the viewer shows. The slice prep and slice fit widgets share it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from qtpy.QtCore import Signal

from ...layers.pictures.atlas_renderer import AtlasRenderer, Style
from ...layers.sections.canvas import SectionCanvas
from ...layers.viewer import describe_position
from ...project.api.sections import Sections
from ...project.routes.sections.section_map import SectionMap, get_section_map
from ...project.saved import Section
from ...sections.placement import SectionPlacement
from ...support import Floats
from ..common.mouse import restore_panning_after
from ..common.session import Session, SharedPart
from ..common.shortcuts import Shortcuts
from ..common.viewer_watch import ViewerWatch


class ViewOwner(Protocol):
    """The widget in front, which decides what the mouse does and what is drawn."""

    in_front: bool

    def get_atlas_style(self) -> Style | None: ...
    def draw_marks(self, canvas: SectionCanvas) -> None: ...
    def handle_press(self, canvas: SectionCanvas, event: Any) -> Iterator[None]: ...
    def release_view(self) -> None: ...


class SectionView(SharedPart):
    shown = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.owner: ViewOwner | None = None
        self.canvas: SectionCanvas | None = None
        self.trial: SectionPlacement | None = None  # a placement that is being moved, and is not saved yet
        self._renderer: AtlasRenderer | None = None
        self._loading_for: object = None
        self._id = -1
        self.drawing = False  # the layers are being changed from here, and not by the user
        self.keys = Shortcuts(session, lambda: self.active)
        moves = {"Left": -1, "Right": 1, "PgUp": -5, "PgDown": 5, "Home": -(10**6), "End": 10**6}
        self.keys.bind({key: partial(self.step_by, step) for key, step in moves.items()}, while_painting=True)
        self.keys.bind_steps({"Left": -1, "Right": 1}, self.swap, "Shift+")
        session.changed.connect(self.update)
        session.jobs.busy_changed.connect(self._show_when_idle)
        ViewerWatch.from_session(session).pictures_deleted.connect(self._restore_layers)
        session.viewer.mouse_drag_callbacks.append(self._handle_press)
        session.viewer.cursor.events.position.connect(self._name_region)

    @property
    def sections(self) -> SectionMap | None:
        brain = self.session.brain
        return None if brain is None or brain.state.series is None else get_section_map(brain)

    @property
    def in_order(self) -> Sequence[Section]:
        return self.sections.series.sections if self.sections else ()

    @property
    def section(self) -> Section | None:
        in_order = self.in_order
        return next((section for section in in_order if section.id == self._id), next(iter(in_order), None))

    @property
    def active(self) -> bool:
        """Whether a section is on show for a widget in front, so that keys and the mouse may act on it."""
        is_owned = self.session.viewer is not None and self.owner is not None and self.owner.in_front
        return is_owned and not self.session.jobs.busy and self.canvas is not None and self.canvas.is_shown

    @property
    def placement(self) -> SectionPlacement | None:
        sections, section = self.sections, self.section
        return self.trial or (sections.get_starting_placement(section) if sections and section else None)

    def take(self, owner: ViewOwner) -> None:
        """Show the section in place of the 3D layers, for this widget."""
        self.session.flush()
        if self.owner is not None and self.owner is not owner:
            self.owner.release_view()
        self.owner, self._loading_for = owner, None
        self._show_when_idle(self.session.jobs.busy)

    def _show_when_idle(self, busy: bool) -> None:
        project, frame, viewer, section = self.session.project, self.session.frame, self.session.viewer, self.section
        if busy or self.owner is None or not self.owner.in_front or project is None or frame is None or section is None:
            return
        if self._renderer is None or self._renderer.atlas is not project.atlas:
            if self._loading_for is not project.atlas:  # a load that failed or was cancelled is not repeated
                self._loading_for = project.atlas
                self.session.jobs.start(
                    "Loading the atlas", lambda _: AtlasRenderer(project.atlas), self._keep_renderer
                )
            return
        if self.canvas is None or not self.canvas.bring_back(project, frame):
            self.canvas = SectionCanvas(viewer, project, frame, section)
            self.canvas.show(section)
            self.fit_to_window()
        is_other = self.canvas.section.id != section.id
        self.update()
        if is_other:
            self.fit_to_window()

    def _restore_layers(self) -> None:
        if self.owner is not None and self.owner.in_front:
            self.session.flush()
            self._show_when_idle(self.session.jobs.busy)

    def _keep_renderer(self, renderer: AtlasRenderer) -> None:
        self._renderer = renderer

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
        if self.canvas and self._renderer and self.owner and (placement := self.placement):
            self.canvas.show_atlas(self._renderer, placement, self.owner.get_atlas_style())

    def fit_to_window(self) -> None:
        if self.canvas and self.owner and self.owner.in_front:
            self.canvas.fit_section(self.owner.get_atlas_style())

    def go_to(self, section_id: int) -> None:
        self.session.flush()
        if self.owner is not None:
            self.owner.release_view()
        self._id = section_id
        self.session.jobs.withdraw_error()
        self.update()
        self.fit_to_window()

    def step_by(self, step: int) -> None:
        if neighbour := self._find_neighbour(step):
            self.go_to(neighbour.id)

    def swap(self, step: int) -> None:
        section, neighbour = self.section, self._find_neighbour(step)
        if section and neighbour and neighbour.id != section.id:
            self._id = section.id
            self.edit(lambda sections, name: sections.swap(name, neighbour.name))

    def edit(self, change: Callable[[Sections, str], object]) -> bool:
        """Change the shown section, which is passed by name."""
        section = self.section
        return section is not None and self.session.edit(lambda project: change(project.sections, section.name))

    def _find_neighbour(self, step: int) -> Section | None:
        section, in_order = self.section, self.in_order
        return section and in_order[int(np.clip(in_order.index(section) + step, 0, len(in_order) - 1))]

    def _handle_press(self, viewer: Any, event: Any) -> Iterator[None]:
        if self.active and self.canvas and self.owner and self.keys.is_picture_selected():
            yield from restore_panning_after(self.owner.handle_press(self.canvas, event), viewer)

    def _name_region(self) -> None:
        if self.active and self.canvas and self.sections and self.owner:
            text, world = self.session.viewer.canvas.overlays.text, np.array(self.session.viewer.cursor.position[-2:])
            text.visible = self.canvas.section.placement is not None and self.trial is None
            if text.visible:
                pixel = self.canvas.to_pixels(self.to_section(world))
                position = self.sections.pixels_to_atlas(self.canvas.section, pixel[None])[0]
                text.text, text.position = describe_position(self.sections.atlas, position), "top_left"

    def to_section(self, world: Floats) -> Floats:
        """Carry a place on the atlas that is shown beside the section to the same place on the section."""
        style = self.owner.get_atlas_style() if self.owner else None
        if self.canvas is None or style is None:
            return world
        offset = self.canvas.overlay.get_offset_um(style)
        return world - offset if world[1] > self.canvas.overlay.corner_um[1] + offset[1] else world


NAVIGATION = "← → change section; Page Up, Page Down, Home and End go further. Shift+← → swaps. Ctrl+Z undoes."
