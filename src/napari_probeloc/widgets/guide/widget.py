"""This widget is the one way in. It proposes a set-up for a folder, runs it, and then leads through the steps."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import napari
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QFileDialog, QScrollArea, QVBoxLayout, QWidget

from ...atlas.synthetic import SYNTHETIC_NAME
from ...layers.viewer import look_at
from ...project.api.project import Project
from ...support import Progress, format_count
from ...workflow.demo import write_demo_folder
from ...workflow.proposal.folder import Proposal, propose_setup
from ...workflow.proposal.from_project import read_project_setup
from ...workflow.proposal.setup import Setup
from ...workflow.proposal.study_text import choose_study_file, write_new_study
from ...workflow.run_everything import run_project, run_setup
from ..common.controls import (
    Button,
    Column,
    Label,
    MenuButton,
    MenuGroups,
    Row,
    Timer,
    make_heading,
    set_enabled,
    stack,
)
from ..common.disabling import WHILE_BUSY
from ..common.dock import Dock
from ..common.forms import PathField
from ..project.project_forms import MovedForm, NewProjectForm
from ..project.project_panel import ProjectPanel
from ..project_reader import is_project_or_study, open_path
from .fields import QUESTION_COLOR, Field
from .setup_page import SetupPage
from .steps_page import StepsPage

_WELCOME = (
    "Drop the folder of one brain here, or choose it below. It should hold the sections, the whole-brain image or the "
    "CT scan, with the recordings.\n\nProbeloc proposes what it can, and asks you for the rest. You can also drop a "
    "project or a study file."
)
_RUN_TIP = "Fit the images to the atlas, find the tracks and the depths, and write the tables. Your edits stay."
_ANY_HEIGHT = 2**24 - 1  # Qt's largest
_RUN_STYLE = "QPushButton:enabled { background: #2f74b5; color: white; font-weight: bold }"


class GuideWidget(Dock):
    """It shows the set-up of a folder while there is one, else the steps of the open project, else a welcome."""

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        self.setup: SetupPage | None = None
        self._shows_setup, self._is_running, self._is_new = False, False, False
        self._shown_project = self.session.project
        self._notes: list[str] = []  # of a run, which wait until its layers are on show
        self.title, self.steps = make_heading(""), StepsPage(self.session)
        self.open = MenuButton("Open", "Open another folder or earlier work, or try the demo.", self._list_openers)
        self.undo = Button("Undo", "", lambda: self.step_history(back=True))
        self.path = PathField("The folder that holds one brain's images and recordings.", folders=True)
        self.path.edit.editingFinished.connect(self._take_typed_path)
        self.path_field = Field("", self.path)
        self.path.edit.textEdited.connect(lambda _: self.path_field.set_error(""))
        self.demo = Button("Try the demo", "Simulate a folder of dyed sections and recordings.", self._start_demo)
        self._welcome, self._setup_holder = Label(_WELCOME), QWidget()
        self._setup_layout = stack(self._setup_holder)
        self.run, self.save = Button("Run everything", "", self._run), Button("Save study file…", "", self._save)
        self.run.setStyleSheet(_RUN_STYLE)
        self.remaining = Label(style=f"color: {QUESTION_COLOR}")
        self._head = Row(Column(self.title), self.undo, self.open, first_shares=3)
        self._pages = QWidget()
        parts = self._head, self._welcome, self.path_field, self.demo, self._setup_holder, self.steps
        stack(self._pages, *parts).setStretch(len(parts), 1000)  # The spare height goes below everything.
        self._footer = Column(self.remaining, Row(self.run, self.save))
        self.lay_out(self._pages)
        self._area, column = cast(QScrollArea, self.findChild(QScrollArea)), cast(QVBoxLayout, self.layout())
        column.setStretchFactor(self._area, 1000)
        column.addWidget(self.steps.review, 1)  # These two stay outside the part that scrolls.
        column.addWidget(self._footer)
        self._pages.installEventFilter(self)
        self._scroll_to_pairing = Timer(
            self, 50, lambda: self._area.ensureWidgetVisible(self.steps.pairing.table, 0, 0)
        )
        self.steps.pairing_opened.connect(self._scroll_to_pairing.start)
        self._scroll = Timer(self, 50, self._show_first_obstacle)  # once the fields have taken their new heights
        self.setAcceptDrops(True)
        self.session.changed.connect(self._update)
        self.session.jobs.busy_changed.connect(self._update)
        self.session.jobs.busy_changed.connect(self._say_notes)
        self.session.jobs.busy_changed.connect(self._show_first_track)
        self.session.lost_images.connect(self._ask_for_images)
        self._update()

    def take_path(self, path: Path) -> None:
        """Open a project, run a study file, or propose a set-up for any other folder."""
        if is_project_or_study(path):
            self.session.open(f"Opening {path.name}", partial(open_path, path, self.session.atlas_dir))
        else:
            self.path.edit.setText(str(path))
            self._propose(partial(propose_setup, path, None))

    def on_raised(self) -> None:
        self.show_project_layers()

    def step_history(self, *, back: bool) -> None:
        if not self._shows_setup:  # The project would change unseen.
            super().step_history(back=back)

    def eventFilter(self, _: Any, event: Any) -> bool:
        """The steps take no more height than they need. The review list has the rest."""
        if event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            needed = self._pages.heightForWidth(self._area.width()) + 2 * self._area.frameWidth()
            self._area.setMaximumHeight(_ANY_HEIGHT if self.steps.isHidden() else needed)
        return False

    def dragEnterEvent(self, event: Any) -> None:
        if len(urls := event.mimeData().urls()) == 1 and urls[0].isLocalFile():
            event.acceptProposedAction()

    def dropEvent(self, event: Any) -> None:
        self.take_path(Path(event.mimeData().urls()[0].toLocalFile()))

    def _list_openers(self) -> MenuGroups:
        openers = {
            "Folder of images, or project…": lambda: self._take_chosen(QFileDialog.getExistingDirectory(self)),
            "Study file…": lambda: self._take_chosen(QFileDialog.getOpenFileName(self, "", "", "Studies (*.toml)")[0]),
            "Empty project…": lambda: NewProjectForm(self).open(),
            "Demo folder": self._start_demo,
        }
        can_turn = self.setup is not None and self.session.project is not None
        other = "Back to the open project" if self._shows_setup else "Back to the folder's set-up"
        return [openers, {other: self._turn_page}] if can_turn else [openers]

    def _turn_page(self) -> None:
        self._shows_setup = not self._shows_setup
        self._update()

    def _take_chosen(self, path: str) -> None:
        if path:
            self.take_path(Path(path))

    def _take_typed_path(self) -> None:
        if (path := self.path.path) is not None and self.path.isVisible() and not self.session.jobs.busy:
            self.take_path(path)

    def _start_demo(self) -> None:
        def simulate(progress: Progress) -> Proposal:
            folder = write_demo_folder(Path(tempfile.mkdtemp(prefix="probeloc-demo-")) / "demo", progress)
            return propose_setup(folder, SYNTHETIC_NAME, progress)

        self._propose(simulate)

    def _propose(self, work: Callable[[Progress], Proposal]) -> None:
        self.path_field.set_error("")
        self._start(
            partial(self.session.jobs.start, "Looking through the folder", work, self._show_proposal), self._refuse
        )

    def _start(self, start: Callable[[], object], on_failure: Callable[[str], object]) -> None:
        """Start a job whose error is shown beside its field. If another is running, that keeps its own."""
        was_busy = self.session.jobs.busy
        start()
        if not was_busy:
            self.session.jobs.on_failure = on_failure

    def _refuse(self, message: str) -> None:
        self.path_field.set_error(message)
        self.session.jobs.say("")

    def _show_proposal(self, proposal: Proposal) -> None:
        if self.setup is not None:
            self.setup.hide()
            self.setup.deleteLater()
        self.setup, self._shows_setup = SetupPage(self.session, proposal), True
        self.setup.changed.connect(self._update)
        self.setup.opened.connect(self.take_path)
        self._setup_layout.insertWidget(0, self.setup)

    def _run(self) -> None:
        session, page = self.session, self.setup
        if page is None or not self._shows_setup:
            model = session.depth_model
            session.work_on("Running everything", lambda own, step: self._notes.extend(run_project(own, model, step)))
            return
        setup = page.read()
        if page.obstacles or page.home.path is None:
            self._scroll.start()
            return
        self._is_running = True
        folder, atlas_dir = page.home.path, session.atlas_dir

        def work(progress: Progress) -> Project:
            project, notes = run_setup(setup, folder, atlas_dir, progress)
            self._notes += notes
            self._is_new = True
            return project

        self._start(partial(session.open, "Running everything", work), self._show_failure)

    def _say_notes(self, busy: bool) -> None:
        if self._notes and not busy:
            (said, is_error), notes, self._notes = self.session.jobs.message, self._notes, []
            self.session.jobs.say("\n".join([said, *notes]).strip(), is_error)

    def _show_first_track(self, busy: bool) -> None:
        """After a new run, go to a track. The middle of the atlas may lie far from every section."""
        if busy or not self._is_new:
            return
        self._is_new, brain, frame = False, self.session.brain, self.session.frame
        if brain and frame and frame.shows_atlas and (track := next(filter(brain.can_place, brain.state.tracks), None)):
            trajectory = brain.trajectory(track)
            look_at(self.session.viewer, frame.to_world("atlas", trajectory.at(trajectory.length_um / 2)))

    def _show_failure(self, message: str) -> None:
        if self.setup is not None:
            self.setup.show_failure(message)
            self._scroll.start()

    def _show_first_obstacle(self) -> None:
        if self.setup is not None and (obstacles := self.setup.obstacles):
            self._area.ensureWidgetVisible(obstacles[0])

    def _save(self) -> None:
        page = self.setup if self._shows_setup else None
        if page is not None:
            page.read()
        if page is not None and any(field.error for field in page.fields):
            self.session.jobs.say("Correct what is marked in red, and save again.", error=True)
            self._scroll.start()
        elif page is not None:
            self.session.jobs.attempt(partial(self._write_study, page.setup, page.home.path or page.proposal.folder))
        elif (brain := self.session.brain) is not None:
            self.session.jobs.attempt(lambda: self._write_study(read_project_setup(brain), brain.store.folder.parent))

    def _write_study(self, setup: Setup, folder: Path) -> None:
        proposed, keep = str(choose_study_file(setup, folder)), QFileDialog.Option.DontConfirmOverwrite
        if chosen := QFileDialog.getSaveFileName(self, "Save the study file", proposed, "*.toml", options=keep)[0]:
            file = Path(chosen if chosen.casefold().endswith(".toml") else f"{chosen}.toml")
            write_new_study(setup, file)
            asks = [f"It has {format_count(len(setup.questions), 'open question')}."] if setup.questions else []
            self.session.jobs.say(" ".join([f"Saved {file}.", *asks, *setup.notes]))

    def _ask_for_images(self, project: Project) -> None:
        if self.session.viewer.window._qt_window.findChild(ProjectPanel) is None:  # which would ask too
            MovedForm(self, project).open()

    def _update(self, *_: object) -> None:
        if self.session.viewer is None:
            return
        project, busy = self.session.project, self.session.jobs.busy
        if project is not self._shown_project:
            self._shown_project, self._shows_setup = project, False
            self.path_field.set_error("")
        self._is_running &= busy
        page = self.setup if self._shows_setup else None
        is_empty = page is None and project is None
        for widget in (self._welcome, self.demo):
            widget.setVisible(is_empty)
        self.path_field.setVisible(is_empty or bool(self.path_field.error))
        self._setup_holder.setVisible(page is not None)
        for part in (self.steps, self.steps.review, self.undo):
            part.setVisible(page is None and project is not None)
        self._footer.setVisible(not is_empty)
        if not busy:
            about = project.name if project else "Where was each electrode?"
            self.title.setText(f"Set up {page.proposal.folder.name}" if page else about)
        self._show_obstacles(page, project)

    def _show_obstacles(self, page: SetupPage | None, project: Project | None) -> None:
        """Say what keeps each control from working. The set-up stays open to answers while its preview is read."""
        waits = WHILE_BUSY if self.session.jobs.busy else ""
        obstacles = page.obstacles if page else []
        mistakes = sum(bool(field.error) for field in obstacles)
        parts = [f"correct {format_count(mistakes, 'mistake')} in red"] * bool(mistakes)
        questions = len(obstacles) - mistakes
        parts += [f"answer {format_count(questions, 'question')} in orange"] * bool(questions)
        self.remaining.setText(f"Before you run: {', and '.join(parts)}." if parts else "")
        self.remaining.setVisible(bool(parts))
        can_undo = bool(waits) or (project is not None and project._store.can_undo)
        last = f"Undo: {project._store.state.last_change}" if project and not waits else "Take back the last change."
        for control, tip, why in (
            (self.run, _RUN_TIP, waits),
            (self.save, "Write the set-up as a study file, which the command probeloc run takes.", waits),
            (self.undo, last, waits if can_undo else "There is nothing to undo."),
        ):
            control.setToolTip(tip)
            set_enabled(not why, control, why=why)
        set_enabled(not waits, self.open, self.path, self.demo, self.steps, self.steps.review, why=waits)
        set_enabled(not self._is_running, self._setup_holder, why=waits)
