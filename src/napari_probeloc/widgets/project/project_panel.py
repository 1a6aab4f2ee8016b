"""Starting, opening and viewing a project, and saving its tables."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

from qtpy.QtWidgets import QFileDialog, QMenu, QPushButton, QWidget

from ...geometry.planes import PLANE_AXES
from ...layers.frames import View
from ...layers.viewer import show_plane
from ...project.api.project import Project
from ...project.routes.registry import ROUTES, open_routes
from ...project.state.brain import Brain
from ...support.progress import Progress
from ..common.controls import button, choice, plain_label, row, stack
from ..common.dock import bring_forward
from ..common.session import Session
from ..project_reader import open_demo, open_path
from ..volume.space_forms import InVivoForm, TemplateForm
from .cohort_form import CohortForm
from .export_forms import ExportForm, save_tables
from .import_forms import offer_import
from .project_forms import MovedForm, NewProjectForm

_VIEWS: dict[str, View] = {"Atlas on the brain": "volume", "Brain in the atlas": "atlas"}
_WELCOME = "Start a new project, or open a project or a study file. You can also drop either on the window."


class ProjectPanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.summary = session, plain_label()
        self.new = button("New…", "Start a project for one brain.", lambda: NewProjectForm(self, session).open())
        self.open = QPushButton("Open", toolTip="Open a project, run a study file, or try the demo.")
        menu = QMenu(self.open)
        menu.addAction("Project…", self._open_project)
        menu.addAction("Study file…", self._open_study)
        menu.addAction("Demo brain", lambda: session.open("Running the demo", open_demo))
        menu.addAction("Demo sections", lambda: session.open("Running the demo", partial(open_demo, sections=True)))
        menu.addSeparator()
        menu.addAction("Another tool's track or registration…", self._import)
        menu.addAction("Cohort: many brains together…", lambda: CohortForm(self, session).open())
        menu.addAction("Average brains into a template…", lambda: TemplateForm(self, session).open())
        menu.addAction("Atlas folder…", self._choose_atlas_dir)
        self.open.setMenu(menu)
        self.undo = button("Undo", "", lambda: self._step(Project.undo, "Undid"))
        self.redo = button("Redo", "Make the undone change again.", lambda: self._step(Project.redo, "Redid"))
        self.buttons = {
            own.label: button(own.label, own.tooltip, partial(resolve_name(own.function), self, session))
            for route in ROUTES
            if (own := route.importer)
        } | {
            own.widget: button(own.widget, own.tooltip, partial(self._go_to, own.widget))
            for route in ROUTES
            for own in route.editors
        }
        self.register = button("Register", "Fit the brain image to the atlas.", self._register)
        self.save = button("Save tables…", "Write the tables and the report.", partial(save_tables, self, session))
        self.export = button("Export…", "Write the results for another tool.", lambda: ExportForm(self, session).open())
        tip = "Measure lengths and angles in a living brain, and not in the atlas."
        self.in_vivo = button("In vivo…", tip, lambda: InVivoForm(self, session).open())
        self.view = choice(_VIEWS, "Which of the two is shown unwarped.")
        self.view.activated.connect(
            lambda *_: session.work_on("Changing the view", lambda *_: None, self._chosen_view())
        )
        self.plane = choice([*PLANE_AXES, "3D"], "The plane that is shown. The animal's right is on the right.")
        self.plane.activated.connect(lambda *_: show_plane(session.viewer, self.plane.currentText()))
        self._for_project = stack(
            QWidget(),
            row(*self.buttons.values(), self.register),
            row(self.view, self.plane),
            row(self.in_vivo, self.save, self.export),
        )
        stack(self, row(self.new, self.open, self.undo, self.redo), self.summary, self._for_project)
        session.changed.connect(self._update)
        session.lost_images.connect(self._ask_for_images)
        session.jobs.busy_changed.connect(self._update)
        session.viewer.dims.events.order.connect(self._show_plane)
        session.viewer.dims.events.ndisplay.connect(self._show_plane)
        self._update()

    def _update(self, *_: object) -> None:
        project, frame = self.session.project, self.session.frame
        self.setEnabled(not self.session.jobs.busy)
        if self.session.jobs.busy:
            return
        self._for_project.setVisible(project is not None)
        self.undo.setEnabled(project is not None and project._store.can_undo)
        self.redo.setEnabled(project is not None and project._store.can_redo)
        self.undo.setToolTip(f"Undo: {project._store.state.last_change}" if project else "Take back the last change.")
        self.summary.setText(_WELCOME if project is None else _summary(project._brain))
        if project is not None and frame is not None:
            self.summary.setToolTip(f"Every change is saved at once, in {project.path}")
            routes, offered = open_routes(project._brain), _offered_buttons(project._brain)
            for label, control in self.buttons.items():
                control.setVisible(label in offered)
            self.register.setVisible(any(not (route.is_ready or route.registers_in_editor) for route in routes))
            self.view.setVisible(any(route.is_ready and route.voxel_grid for route in routes))
            self.view.setCurrentIndex(list(_VIEWS.values()).index(frame.view))

    def _ask_for_images(self, project: Project) -> None:
        MovedForm(self, self.session, project).open()

    def _chosen_view(self) -> View:
        return _VIEWS[self.view.currentText()]

    def _show_plane(self) -> None:
        dims = self.session.viewer.dims
        if dims.ndim == 3:
            self.plane.setCurrentIndex(3 if dims.ndisplay == 3 else dims.order[0])

    def _step(self, move: Callable[[Project], str], verb: str) -> None:
        changes: list[str] = []
        if self.session.edit(lambda project: changes.append(move(project))):
            self.session.jobs.say(f"{verb}: {changes[0]}.")

    def _open_project(self) -> None:
        self._open(QFileDialog.getExistingDirectory(self, "Choose a folder named NAME.probeloc"))

    def _open_study(self) -> None:
        self._open(QFileDialog.getOpenFileName(self, "Choose a study file", "", "Study files (*.toml)")[0])

    def _open(self, path: str | Path) -> None:
        if path:
            self.session.open(f"Opening {Path(path).name}", partial(open_path, Path(path), self.session.atlas_dir))

    def _import(self) -> None:
        title = "Choose a file of tracks, a QuickNII file, or brainreg.json"
        if path := QFileDialog.getOpenFileName(self, title)[0]:
            offer_import(self, self.session, Path(path))

    def _choose_atlas_dir(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Choose the folder that holds your atlas"):
            self.session.atlas_dir = Path(folder)
            self._open(self.session.project.path if self.session.project else "")

    def _go_to(self, widget: str) -> None:
        bring_forward(self.session.viewer, widget)

    def _register(self) -> None:
        def register(project: Project, progress: Progress) -> None:
            route = open_routes(project._brain)[0]
            project._commit(route.register(progress), f"register the {route.space}")

        self.session.work_on("Registering", register)


def _offered_buttons(brain: Brain) -> set[str]:
    """The editors of the project's images; and the importers, except those that would add a second kind."""
    routes = open_routes(brain)
    addable = [route for route in ROUTES if all(own.space == route.space for own in routes)]
    editors = {own.widget for route in routes for own in route.editors if route.is_ready or not own.needs_registration}
    return editors | {route.importer.label for route in addable if route.importer}


def _summary(brain: Brain) -> str:
    text = f"{brain.state.name}, in {brain.atlas.name}."
    if brain.state.in_vivo is not None:
        text += f" Lengths are in vivo: {brain.in_vivo.name}."
    return " ".join([text, *(route.status for route in open_routes(brain))])
