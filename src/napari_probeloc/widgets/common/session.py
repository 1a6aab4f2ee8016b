"""The session holds the project that a viewer shows. All widgets of a viewer share it, and it outlives them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from qtpy.QtCore import QObject, QThread, Signal
from qtpy.QtWidgets import QWidget

from ...channelmaps.design import Design
from ...layers.frames import Frame, View, get_tag, shows_2d_work
from ...layers.layer_sets import forget_sets
from ...layers.viewer import (
    Scene,
    arrange_viewer,
    bring_back_scene,
    prepare_scene,
    refresh_probes,
    remove_project_layers,
    show_scene,
)
from ...project.api.project import Project
from ...project.results.evidence import list_due_surveys
from ...project.routes.registry import find_voxel_grid, open_routes
from ...project.state.brain import Brain
from ...support import Progress
from .controls import Timer, do_nothing
from .focus import FocusKeeper
from .jobs import Jobs
from .window_room import WindowRoom

_PAUSE_MS = 500  # the rest that ends a stream of changes; chosen by hand, to be longer than a held key's repeat
Result = TypeVar("Result")


def event_loop_is_running() -> bool:
    return QThread.currentThread().loopLevel() > 0


def bring_forward(viewer: Any, name: str) -> Any:
    """Open one of the plugin's widgets, and return it."""
    dock, widget = viewer.window.add_plugin_dock_widget("napari-probeloc", name)
    dock.show()
    dock.raise_()
    return widget


class Session(QObject):
    """The one way by which widgets open and change a project. `changed` tells them to show its new state."""

    changed = Signal()
    tabs_changed = Signal()  # a widget has come to the front, gone behind, or been closed
    lost_images = Signal(object)  # a project that cannot be shown until they are found
    _sessions: ClassVar[dict[int, "Session"]] = {}

    @classmethod
    def from_viewer(cls, viewer: Any) -> "Session":
        viewer = getattr(viewer, "__wrapped__", viewer)
        if id(viewer) not in cls._sessions:
            cls._sessions[id(viewer)] = cls(viewer)
        return cls._sessions[id(viewer)]

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer, self.jobs = viewer, Jobs()
        FocusKeeper(self.jobs)  # first, so that it hears of a job before any widget is disabled
        self.project: Project | None = None
        self.frame: Frame | None = None
        self.atlas_dir: Path | None = None
        self.depth_model: Path | None = None
        self.results_folders: dict[Path, Path] = {}  # where each project's tables were last saved, by its folder
        self.designs: dict[str, Design] = {}  # channel maps by probe model, kept when their widget is closed
        self.room, self._are_probes_stale = WindowRoom(viewer), False
        self.room.canvas_shown.connect(self._catch_up)
        self._adoption = Timer(self, 0, self._adopt)
        self._pending: Callable[[Project], object] | None = None
        self._pause = Timer(self, _PAUSE_MS, self.flush)
        self._dye_survey = Timer(self, _PAUSE_MS, self._survey_dye)
        viewer.layers.events.inserted.connect(self._adopt_soon)
        viewer.window._qt_window.destroyed.connect(self._end)
        self.jobs.busy_changed.connect(self._catch_up_after_job)
        self.jobs.failed.connect(self._show_saved_steps)
        self._adopt()

    @property
    def brain(self) -> Brain | None:
        return None if self.project is None else self.project._brain

    @property
    def hides_layers(self) -> bool:
        """Whether a widget's own pictures or plots are shown in place of the project's layers."""
        return self.room.hides_canvas or shows_2d_work(self.viewer)

    def open(self, title: str, opener: Callable[[Progress], Project], view: View | None = None) -> None:
        """Get a project and its layers in the worker, then show them."""

        def work(progress: Progress) -> Scene | Project:
            project = opener(progress)
            progress("Making the layers", 0.0)
            has_moved_files = any(route.has_moved_files for route in open_routes(project._brain))
            return project if has_moved_files else prepare_scene(project, view)

        def show(found: Scene | Project) -> None:
            if isinstance(found, Scene):
                self._show(found)
            else:
                self.jobs.say(f"An image of {found.name} has moved. Open the project again to say where.", error=True)
                self.lost_images.emit(found)

        self.flush()
        if self.project is not None and not self.jobs.busy:
            self.project.close()  # the job may be a new run of this very project
        self.jobs.start(title, work, show)

    def work_on(
        self, title: str, work: Callable[[Project, Progress], object] = do_nothing, view: View | None = None
    ) -> None:
        """Make a long change to the open project, if any is given, and then make its layers anew.

        With no change, layers that were set aside serve if they are still up to date.
        """
        if work is do_nothing and view is None and self._bring_back_layers():
            return
        if (project := self.project) is not None:

            def opener(progress: Progress) -> Project:
                work(project, progress)
                return project

            shown = self.frame.view if self.frame and find_voxel_grid(project._brain) else None
            self.open(title, opener, view or shown)

    def show_project_layers(self) -> None:
        """Show the project's layers as the user left them, if a widget's pictures have taken their place."""
        if shows_2d_work(self.viewer) and not self.jobs.busy:
            self.work_on("Making the layers")

    def _bring_back_layers(self) -> bool:
        self.flush()
        if self.project is None or self.frame is None or self.jobs.busy:
            return False
        if is_done := bring_back_scene(self.viewer, self.project, Frame(self.project._brain, self.frame.view)):
            self.refresh()
        return is_done

    def edit(self, change: Callable[[Project], object]) -> bool:
        """Make a quick change to the open project, and return whether it was made."""
        self.flush()
        project = self.project
        if project is None or self.jobs.busy:
            return False
        with project._editing_quickly(event_loop_is_running()):
            is_made = self.jobs.attempt(lambda: change(project))
        if not is_made:
            self.changed.emit()  # so that no control goes on showing a value that was refused
            return False
        self.jobs.say("")
        self.refresh()
        if project._owes_dye_survey:
            self._dye_survey.start()
        return True

    def _survey_dye(self) -> None:
        """Search for dye in the worker. It waits for its turn, so that what follows an edit is not refused."""
        if self.jobs.busy or self._pending is not None:
            self._dye_survey.start()
        elif self.viewer is not None and self.project is not None and list_due_surveys(self.project._brain):
            self.work_in_place("Looking for dye under the tracks", Project._survey_dye)

    def commit(self, change: Callable[[Brain], Brain], label: str) -> bool:
        """Make a quick change that is a pure edit of the brain. Undo names it by `label`."""
        return self.edit(lambda project: project._commit(change(project._brain), label))

    def step_history(self, *, back: bool) -> None:
        """Undo or redo a change of the project, and say which."""
        changes: list[str] = []
        if self.edit(lambda project: changes.append(project.undo() if back else project.redo())):
            self.jobs.say(f"{'Undid' if back else 'Redid'}: {changes[0]}.")

    def edit_soon(self, change: Callable[[Project], object]) -> None:
        """Take one of a stream of changes, as from a held key. The last is saved at a pause, as one undo step."""
        self._pending = change
        self._pause.start()

    def hold(self) -> None:
        """Keep the waiting change until `flush`, however long the pause, so that a drag is one step of undo."""
        self._pause.stop()

    def flush(self) -> None:
        """Save the waiting change now."""
        change, self._pending = self._pending, None
        if change is not None and not self.edit(change):
            self.changed.emit()

    def work_in_place(
        self, title: str, work: Callable[[Project, Progress], Result], then: Callable[[Result], object] = do_nothing
    ) -> None:
        """Make a long change that needs no new layers, and pass its result to `then`."""
        self.flush()

        def finish(result: Result) -> None:
            self.refresh()
            then(result)

        if (project := self.project) is not None:
            self.jobs.start(title, partial(work, project), finish)

    def refresh(self) -> None:
        """Show the project's state. Only the probes are redrawn, unless the images or the atlas have changed."""
        project, frame = self.project, self.frame
        if project is None or frame is None:
            return
        now, shown = project._brain, frame.brain
        redraw = now.image_records != shown.image_records and not shows_2d_work(self.viewer)
        has_other_views = (find_voxel_grid(now) is None) != (find_voxel_grid(shown) is None)
        if redraw or has_other_views or now.state.atlas != shown.state.atlas:
            self.work_on("Updating the layers")
            return
        self.frame = Frame(now, frame.view)
        self._are_probes_stale = self.room.hides_canvas  # out of sight they can wait, so that an edit is quick
        if not self._are_probes_stale:
            self.jobs.attempt(partial(refresh_probes, self.viewer, project, Frame(now, frame.view)))
        self.changed.emit()

    def _catch_up(self) -> None:
        if self.viewer is not None and not self.jobs.busy:
            self.flush()
            if self._are_probes_stale:
                self.refresh()

    def _catch_up_after_job(self) -> None:
        if self._are_probes_stale and not self.room.hides_canvas:
            self._catch_up()

    def _show_saved_steps(self) -> None:
        """Show whatever a job had saved before it failed or was cancelled."""
        if (project := self.project) and self.frame and project._brain.state != self.frame.brain.state:
            message, self.frame = self.jobs.message, Frame(project._brain, self.frame.view)

            def show(scene: Scene) -> None:
                self._show(scene)
                self.jobs.say(*message)

            self.jobs.start("Updating the layers", lambda _: prepare_scene(project), show)

    def _show(self, scene: Scene) -> None:
        if self.viewer is not None:
            show_scene(self.viewer, scene)
            self._switch(scene.project, scene.frame)
            self.jobs.say("\n".join(scene.notes))

    def _switch(self, project: Project, frame: Frame) -> None:
        if self.project is not None and self.project is not project:
            self.project.close()
        self.project, self.frame, self._are_probes_stale = project, frame, self.room.hides_canvas
        self.changed.emit()

    def _adopt_soon(self) -> None:
        self._adoption.start()

    def _adopt(self) -> None:
        """Take up a project that a reader or a script has put in the viewer."""
        tagged = [(layer, tag) for layer in self.viewer.layers if (tag := get_tag(layer))] if self.viewer else []
        if not tagged:
            return
        newest = tagged[-1][1]
        if self.frame is None or newest.project is not self.project or newest.frame.view != self.frame.view:
            remove_project_layers(self.viewer, keep=[layer for layer, tag in tagged if tag.frame is newest.frame])
            arrange_viewer(self.viewer, newest.frame)
            self._switch(newest.project, newest.frame)

    def _end(self) -> None:
        self.jobs.cancel()
        if self._pending is not None and self.project is not None:
            self._pending(self.project)
        if self.project is not None and not self.jobs.busy:
            self.project.close()
        self._sessions.pop(id(self.viewer), None)
        forget_sets(self.viewer)
        self.viewer = self.project = self.frame = None


class Panel(QWidget):
    """A widget, or a part of one, that works on the session's project."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session

    def go_to(self, widget: str) -> Any:
        return bring_forward(self.session.viewer, widget)


class SharedPart(QObject):
    """A helper of which a session has only one, whichever widgets use it."""

    @classmethod
    def from_session(cls, session: Session) -> Self:
        return session.findChild(cls) or cls(session)

    def __init__(self, session: Session) -> None:
        super().__init__(session)  # type: ignore[arg-type]  # the stub wants a parent of this very class
        self.session = session
