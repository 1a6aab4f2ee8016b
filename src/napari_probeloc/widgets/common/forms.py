"""What all dialogs share. Nothing that could mirror or shift a brain has a default."""

from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QWidget

from ...support.errors import ProbelocError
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

    def accept(self) -> None:
        """If `submit` starts a job and that fails, the form comes back as it was, with the reason."""
        jobs = self.session.jobs
        try:
            if jobs.busy:
                raise ProbelocError("A job is still running. Wait for it, and try again.")
            self.submit()
        except ProbelocError as error:
            self.complaint.setText(str(error))
            self.adjustSize()
        else:
            self.complaint.setText("")
            super().accept()
            jobs.if_it_fails(self._come_back)

    def _come_back(self, message: str) -> None:
        lines = message.splitlines()
        advised = (next((words for key, words in self.ADVICE.items() if key in line), line) for line in lines)
        with suppress(RuntimeError):  # its widget may have been closed meanwhile
            self.complaint.setText("\n".join(advised))
            self.open()


def required(path: Path | None, what: str) -> Path:
    if path is None:
        raise ProbelocError(f"Choose {what}.")
    return path
