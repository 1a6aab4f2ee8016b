"""This page shows the five steps of the open project, each with its state and the button of its editor."""

from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from qtpy.QtCore import QUrl, Signal
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFrame, QHBoxLayout, QWidget

from ...project.results.checks.finding import Disagreement
from ...project.results.checks.gravity import Topic
from ...project.routes.registry import ROUTES, open_routes
from ...project.state.brain import Brain
from ...workflow.run_everything import get_results_folder
from ...workflow.steps import STEP_TITLES, Step, describe_steps
from ..common.background import Background
from ..common.controls import Button, Label, stack
from ..common.session import Panel, Session
from ..project.export_forms import ExportForm
from .fields import DONE_COLOR, QUESTION_COLOR, QUIET_COLOR
from .finding_places import choose_editor
from .pairing_table import PairingTable
from .review_list import ReviewList

_COLORS = {"done": DONE_COLOR, "to check": QUESTION_COLOR, "to do": "#3e8ed0", "waiting": QUIET_COLOR}
_EDITOR_TIPS: dict[Topic, str] = {
    "images": "Look at the map, and correct it by hand.",
    "track": "Look at the tracks, and trace, correct or mark them by hand.",
    "depth": "Compare each recording with the regions along its track, and correct its depth.",
}


class StepRow(QFrame):
    """One step: its title, state and buttons, and under them what there is, what is wrong and what to do."""

    def __init__(self, number: int, *buttons: Button) -> None:
        super().__init__()
        self.step: Step | None = None
        self.state, self.summary, self.problem, self.advice = Label(), Label(), Label(), Label()
        self.problem.setStyleSheet(f"color: {QUESTION_COLOR}")
        title, head = Label(f"{number}  {STEP_TITLES[number - 1]}", "font-weight: bold"), QWidget()
        row = QHBoxLayout(head)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(4)
        for label in (title, self.state):
            label.setWordWrap(False)
            label.setMinimumWidth(0)
            row.addWidget(label)
        row.addStretch(1)
        for button in buttons:
            row.addWidget(button)
        self.column = stack(self, head, self.summary, self.problem, self.advice)
        self.column.setContentsMargins(8, 0, 0, 2)
        self.column.setSpacing(1)

    def show_step(self, step: Step) -> None:
        self.step, color = step, _COLORS[step.state]
        self.setStyleSheet(f"StepRow {{ border-left: 3px solid {color}; border-radius: 0 }}")
        self.state.setText(step.state)
        self.state.setStyleSheet(f"color: {color}")
        texts = {
            self.summary: step.summary,
            self.problem: step.problem,
            self.advice: step.advice and f"Next: {step.advice}",
        }
        for label, text in texts.items():
            label.setText(text)
            label.setVisible(bool(text))


class StepsPage(Panel):
    """The guide puts `review` under the page, outside the part that scrolls."""

    pairing_opened = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._described: object = None
        self._follows_job = True
        self._describer = Background[list[Step]](self, self._show_steps, partial(session.jobs.say, error=True))
        self.importers = {
            importer.label: Button(
                importer.label, importer.tooltip, partial(resolve_name(importer.function), self, session)
            )
            for route in ROUTES
            if (importer := route.importer)
        }
        self.editors = {
            topic: Button("", tip, partial(self._open_editor, topic)) for topic, tip in _EDITOR_TIPS.items()
        }
        self.pair = Button(
            "Pairing", "Show which track and recording each probe has.", self._show_table, checkable=True
        )
        self.report = Button("Report", "Open the report in your browser.", partial(self._open_result, "report.html"))
        self.folder = Button("Folder", "Open the folder with sites.csv.", partial(self._open_result, ""))
        self.export = Button("Export…", "Write figures, or files for another tool.", lambda: ExportForm(self).open())
        self.rows = [
            StepRow(1, *self.importers.values()),
            StepRow(2, self.editors["images"]),
            StepRow(3, self.pair, self.editors["track"]),
            StepRow(4, self.editors["depth"]),
            StepRow(5, self.report, self.folder, self.export),
        ]
        self.pairing, self.review = PairingTable(session), ReviewList(session)
        self.rows[2].column.insertWidget(4, self.pairing)
        self.pairing.hide()
        self.review.show_pairing = self._show_pair
        stack(self, *self.rows).setStretchFactor(self.rows[2], 0)
        session.changed.connect(self.refresh)
        session.jobs.busy_changed.connect(self.refresh)

    @property
    def is_current(self) -> bool:
        """Whether the steps on show are those of the project as it is now."""
        return self._described is self.session.brain and not self._describer.is_working

    def refresh(self, *_: object) -> None:
        """Describe the steps anew, but only while they can be seen, and not while a job changes the project."""
        if self.session.viewer is None:
            return
        if self.session.jobs.busy:
            self._describer.cancel()
            self._described, self._follows_job = None, True  # It may write the results, and change nothing else.
        elif (brain := self.session.brain) is not None and not self.visibleRegion().isEmpty():
            self._show_buttons(brain)
            if brain is not self._described:
                self._described = brain
                self._describer.request(partial(describe_steps, brain))

    def paintEvent(self, event: Any) -> None:
        if not self.session.jobs.busy and self._described is not self.session.brain:
            self.refresh()  # It has come into view.

    def _show_buttons(self, brain: Brain) -> None:
        routes = open_routes(brain)
        addable = [route for route in ROUTES if all(opened.space == route.space for opened in routes)]
        for label, button in self.importers.items():
            button.setVisible(any(route.importer and route.importer.label == label for route in addable))
        for topic, button in self.editors.items():
            button.setText(choose_editor(brain, topic, Disagreement("")))
        self.editors["images"].setVisible(bool(routes))
        for button in (self.report, self.folder):
            button.setVisible((get_results_folder(brain) / "report.html").is_file())

    def _show_steps(self, steps: list[Step]) -> None:
        """The table opens when it is needed. It then stays until the next job, so that a choice can be checked."""
        before = self.rows[2].step
        if self._follows_job or (steps[2].needs_pairing and not (before and before.needs_pairing)):
            self._follows_job = False
            self.pair.setChecked(steps[2].needs_pairing)
            self._show_table()
        self.pairing.summary.setVisible(not (steps[2].needs_pairing and steps[2].state == "to do"))  # the step says it
        for row, step in zip(self.rows, steps):
            row.show_step(step)

    def _show_table(self) -> None:
        self.pairing.setVisible(self.pair.isChecked())
        if self.pair.isChecked():
            self.pairing_opened.emit()

    def _show_pair(self, probe: str) -> None:
        self.pair.setChecked(True)
        self._show_table()
        self.pairing.choose(probe)

    def _open_editor(self, topic: Topic) -> None:
        if (brain := self.session.brain) is not None:
            self.go_to(choose_editor(brain, topic, Disagreement("")))

    def _open_result(self, name: str) -> None:
        if (brain := self.session.brain) is not None:
            path: Path = (get_results_folder(brain) / name).resolve()
            if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path))):
                self.session.jobs.say(f"This computer has no program to open {path}. Open it yourself.", error=True)
