"""What all dialogs share. Nothing that could mirror or shift a brain has a default."""

from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QWidget

from ..project.project import Project
from ..support.errors import ProbelocError
from ..support.progress import Progress
from .controls import plain_label
from .session import Session


class Form(QDialog):
    """Stays open, with the reason, until `submit` accepts what was entered."""

    ADVICE: ClassVar[dict[str, str]] = {}  # for a study key or flag that a message names, what to do here instead

    def __init__(self, parent: QWidget, session: Session, title: str, rows: dict[str, QWidget]) -> None:
        super().__init__(parent)
        self.session, self.complaint = session, plain_label()
        self.setWindowTitle(title)
        self.setMinimumWidth(560)
        self.complaint.setStyleSheet("color: #e5484d")
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        layout = QFormLayout(self)
        layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for label, widget in rows.items():
            layout.addRow(label, widget)
        layout.addRow(self.complaint)
        layout.addRow(self.buttons)

    def submit(self) -> None:
        raise NotImplementedError

    def work(
        self, title: str, work: Callable[[Project, Progress], object], then: Callable[[], object] = lambda: None
    ) -> None:
        """For `submit`."""
        self.session.work_in_place(title, work, then)
        self.come_back_on_failure()

    def come_back_on_failure(self) -> None:
        """If the job that has just started fails, the form comes back as it was, with the reason."""
        jobs = self.session.jobs

        def ended(_: bool) -> None:
            jobs.busy_changed.disconnect(ended)
            if jobs.message[1]:
                lines = jobs.message[0].splitlines()
                own = (next((words for key, words in self.ADVICE.items() if key in line), line) for line in lines)
                self.complaint.setText("\n".join(own))
                self.open()

        jobs.busy_changed.connect(ended)

    def accept(self) -> None:
        try:
            self.submit()
        except ProbelocError as error:
            self.complaint.setText(str(error))
            self.adjustSize()
        else:
            super().accept()


def required(path: Path | None, what: str) -> Path:
    if path is None:
        raise ProbelocError(f"Choose {what}.")
    return path
