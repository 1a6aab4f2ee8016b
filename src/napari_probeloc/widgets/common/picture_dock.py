"""A widget that draws its own pictures, and takes over the viewer while its tab is in front."""

from collections.abc import Callable, Iterator
from typing import Any

from qtpy.QtWidgets import QWidget

from ...layers.pictures.canvas import PictureCanvas
from ...project.routes.registry import find_voxel_grid
from ...project.state.brain import Brain
from ...support.progress import Progress
from .controls import button, plain_label, row, stack
from .dock import Dock
from .shortcuts import Shortcuts


class PictureDock(Dock):
    EMPTY = 'Open a project and add its brain image in "Project and probes" first.'

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.canvas: PictureCanvas | None = None
        self.caption, self._content = plain_label(), QWidget()
        self._loaded: object = None
        self._tried: object = None
        self.keys = Shortcuts(self.session, lambda: self.active)
        self.undo = button("Undo", "Take back the last change (Ctrl+Z).", lambda: self.session.edit(lambda p: p.undo()))
        self.redo = button("Redo", "Make it again (Ctrl+Shift+Z).", lambda: self.session.edit(lambda p: p.redo()))
        self.keys.bind("Ctrl+Z", self.undo.click)
        self.keys.bind("Ctrl+Shift+Z", self.redo.click)
        self.session.changed.connect(self.catch_up)
        self.session.jobs.busy_changed.connect(self.catch_up)
        self.session.viewer.mouse_drag_callbacks.append(self._mouse_pressed)

    def finish_layout(self, first_row: list[QWidget], *widgets: QWidget) -> None:
        stack(self._content, row(*first_row, self.undo, self.redo), *widgets)
        self.lay_out(self.caption, self._content)
        self.catch_up()

    @property
    def brain(self) -> Brain | None:
        brain = self.session.brain
        return brain if brain is not None and self.can_show(brain) else None

    def can_show(self, brain: Brain) -> bool:
        return find_voxel_grid(brain) is not None

    @property
    def has_viewer(self) -> bool:
        return self.canvas is not None and self.canvas.is_shown

    @property
    def active(self) -> bool:
        shown = self.in_front and self.session.viewer is not None and self.has_viewer
        return (
            shown and not self.session.jobs.busy and self.brain is not None and self._loaded == self.needs(self.brain)
        )

    def needs(self, brain: Brain) -> object:
        """Whatever decides what must be read before drawing."""
        raise NotImplementedError

    def loader(self, brain: Brain) -> Callable[[Progress], Callable[[], object]]:
        """Work for the worker. What it returns is called in the window's thread."""
        raise NotImplementedError

    def show_brain(self, brain: Brain, canvas: PictureCanvas, *, fresh: bool) -> None:
        raise NotImplementedError

    def mouse_pressed(self, brain: Brain, event: Any) -> Iterator[None]:
        raise NotImplementedError

    def came_forward(self) -> None:
        self._tried = None
        self.catch_up()

    def catch_up(self, *_: object) -> None:
        session = self.session
        if session.viewer is None:
            return
        self.keys.update()
        self._content.setEnabled(not session.jobs.busy)
        if session.jobs.busy:
            return
        brain, project, frame = self.brain, session.project, session.frame
        self._content.setVisible(brain is not None)
        if brain is None or project is None or frame is None:
            self.caption.setText(self.EMPTY)
        elif self.in_front and self._loaded != (needs := self.needs(brain)):
            self._load(brain, needs)
        elif self.in_front:
            self.undo.setEnabled(project._store.can_undo)
            self.redo.setEnabled(project._store.can_redo)
            self.take_viewer(brain)
            self.keys.update()

    def take_viewer(self, brain: Brain) -> None:
        project, frame = self.session.project, self.session.frame
        if project is not None and frame is not None:
            fresh = self.canvas is None or self.canvas.project is not project or not self.canvas.is_shown
            if fresh or self.canvas is None:
                self.canvas = PictureCanvas(self.session.viewer, project, frame)
            self.show_brain(brain, self.canvas, fresh=fresh)

    def _load(self, brain: Brain, needs: object) -> None:
        def keep(take: Callable[[], object]) -> None:
            take()
            self._loaded, self._tried = self.needs(brain), None

        if self._tried != needs:  # not again if it has failed, or was cancelled
            self._tried, message = needs, self.session.jobs.message
            self.session.jobs.start("Reading the brain", self.loader(brain), keep)
            self.session.jobs.say(*message)
        else:
            self._content.setEnabled(False)
            self.caption.setText("The brain was not read. Go to another tab and come back to try again.")

    def _mouse_pressed(self, viewer: Any, event: Any) -> Iterator[None]:
        if self.active and self.brain is not None and self.keys.ours_is_selected():
            panned = viewer.scene.camera.mouse_pan
            try:
                yield from self.mouse_pressed(self.brain, event)
            finally:
                viewer.scene.camera.mouse_pan = panned
