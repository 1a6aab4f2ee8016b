"""This is the base of the widgets that draw their own pictures, and take over the viewer while they are in front."""

from collections.abc import Callable, Iterator
from typing import Any

from qtpy.QtWidgets import QWidget

from ...layers.frames import Frame
from ...layers.pictures.canvas import PictureCanvas
from ...project.api.project import Project
from ...project.state.brain import Brain
from ...support import Progress
from .controls import Button, Callback, Label, Row, set_enabled, stack
from .disabling import NOTHING_TO_REDO, NOTHING_TO_UNDO, WHILE_BUSY
from .dock import NO_PROJECT, Dock
from .mouse import restore_panning_after
from .shortcuts import Shortcuts
from .viewer_watch import ViewerWatch

Load = Callable[[Progress], Callback]


class PictureDock(Dock):
    """A subclass says what must be read (`get_load_key`), reads it (`prepare_load`) and draws it (`show_brain`)."""

    EMPTY = NO_PROJECT  # the caption while there is no brain that it can show

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.canvas: PictureCanvas | None = None
        self._last_canvas: PictureCanvas | None = None  # stays when a subclass drops `canvas` to have it made anew
        self.caption, self._content = Label(), QWidget()
        self._loaded: object = None
        self._tried: object = None
        self.keys = Shortcuts(self.session, lambda: self.active)
        self.undo = Button("Undo", "Take back the last change (Ctrl+Z).", lambda: self.session.edit(Project.undo))
        self.redo = Button("Redo", "Make it again (Ctrl+Shift+Z).", lambda: self.session.edit(Project.redo))
        self.session.changed.connect(self.refresh)
        self.session.jobs.busy_changed.connect(self.refresh)
        ViewerWatch.from_session(self.session).pictures_deleted.connect(self._restore_pictures)
        self.session.viewer.mouse_drag_callbacks.append(self._handle_press)

    def finish_layout(self, first_row: list[QWidget], *widgets: QWidget) -> None:
        stack(self._content, Row(*first_row, self.undo, self.redo), *widgets)
        self.lay_out(self.caption, self._content)
        self.refresh()

    @property
    def brain(self) -> Brain | None:
        brain = self.session.brain
        return brain if brain is not None and self.can_show(brain) else None

    def can_show(self, brain: Brain) -> bool:
        return True

    @property
    def has_viewer(self) -> bool:
        return self.canvas is not None and self.canvas.is_shown

    @property
    def active(self) -> bool:
        """Whether its pictures are on show and up to date, so that its keys and the mouse may act on them."""
        is_shown = self.in_front and self.session.viewer is not None and self.has_viewer and not self.session.jobs.busy
        return is_shown and self.brain is not None and self._loaded == self.get_load_key(self.brain)

    @property
    def has_mouse(self) -> bool:
        """Whether a press in the viewer is for this widget, and not for a layer that the user has selected."""
        return self.keys.is_picture_selected()

    def get_load_key(self, brain: Brain) -> object:
        """Return a value that changes whenever something must be read again before drawing."""
        raise NotImplementedError

    def prepare_load(self, brain: Brain) -> Load:
        """Read the controls, and return the work for the worker. Its result is called in the window's thread."""
        raise NotImplementedError

    def show_brain(self, brain: Brain, canvas: PictureCanvas, *, fresh: bool) -> None:
        """Draw the pictures and update the controls. `fresh` says that the canvas is new."""
        raise NotImplementedError

    def handle_press(self, brain: Brain, event: Any) -> Iterator[None]:
        yield

    def step_history(self, *, back: bool) -> None:
        self.session.edit(Project.undo if back else Project.redo)  # with no message, which would move the pictures

    def on_raised(self) -> None:
        self._tried = None
        self.refresh()

    def refresh(self, *_: object) -> None:
        """Bring the widget up to date with the project, after reading whatever it lacks."""
        session = self.session
        if session.viewer is None:
            return
        self.keys.update()
        set_enabled(not session.jobs.busy, self._content, why=WHILE_BUSY)
        if session.jobs.busy:
            return
        brain, project, frame = self.brain, session.project, session.frame
        self._content.setVisible(brain is not None)
        if brain is None or project is None or frame is None:
            self.caption.setText(self.EMPTY)
        elif self.in_front and self._loaded != (key := self.get_load_key(brain)):
            self._load(brain, key)
        elif self.in_front:
            set_enabled(project._store.can_undo, self.undo, why=NOTHING_TO_UNDO)
            set_enabled(project._store.can_redo, self.redo, why=NOTHING_TO_REDO)
            self.take_viewer(brain, project, frame)
            self.keys.update()

    def take_viewer(self, brain: Brain, project: Project, frame: Frame) -> None:
        canvas = self.canvas
        if canvas is None or not canvas.bring_back(project, frame):
            canvas = PictureCanvas(self.session.viewer, project, frame, type(self).__name__)
            if self._last_canvas is not None:
                canvas.keep_looks_of(self._last_canvas)
            self._last_canvas = canvas
        fresh, self.canvas = canvas is not self.canvas, canvas
        self.show_brain(brain, canvas, fresh=fresh)

    def _load(self, brain: Brain, key: object) -> None:
        def keep(take: Callback) -> None:
            take()
            self._loaded, self._tried = self.get_load_key(brain), None

        if self._tried != key:  # a load that failed or was cancelled is not repeated
            self._tried, message = key, self.session.jobs.message
            self.session.jobs.start("Reading the brain", self.prepare_load(brain), keep)
            self.session.jobs.say(*message)
        else:
            self.caption.setText("The brain was not read. Go to another tab and come back to try again.")
            set_enabled(False, self._content, why=self.caption.text())

    def _restore_pictures(self) -> None:
        """Draw on a new canvas, so that the layers come back in their order and with their contrast."""
        if self.in_front and self.canvas is not None:
            self.canvas = None
            self.refresh()

    def _handle_press(self, viewer: Any, event: Any) -> Iterator[None]:
        if self.active and self.brain is not None and self.has_mouse:
            yield from restore_panning_after(self.handle_press(self.brain, event), viewer)
