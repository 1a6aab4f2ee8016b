"""The job bar shows the progress of the running job, and the message of the last one."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QVBoxLayout, QWidget

from .controls import Button, Label
from .jobs import Jobs

_MESSAGE_LENGTH = 1500  # in characters; chosen by hand, so that a long list of problems leaves room for the widget


class JobBar(QWidget):
    def __init__(self, jobs: Jobs) -> None:
        super().__init__()
        self.step, self.bar, self.message = Label(), QProgressBar(), Label()
        self.cancel = Button("Cancel", "Stop this job. What was saved before it stays.", jobs.cancel)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        row = QHBoxLayout()
        row.addWidget(self.bar, 1)
        row.addWidget(self.cancel)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.step)
        layout.addLayout(row)
        layout.addWidget(self.message)
        jobs.progressed.connect(self._show_progress)
        jobs.busy_changed.connect(self._show_busy)
        jobs.said.connect(self._show_message)
        self._show_busy(jobs.busy)
        self._show_message(*jobs.message)

    def _show_busy(self, busy: bool) -> None:
        for widget in (self.step, self.bar, self.cancel):
            widget.setVisible(busy)

    def _show_progress(self, step: str, fraction: float) -> None:
        self.step.setText(f"{step}…")
        self.bar.setRange(0, 100 if fraction > 0 else 0)
        self.bar.setValue(round(100 * fraction))

    def _show_message(self, text: str, error: bool) -> None:
        self.message.setText(text[:_MESSAGE_LENGTH] + ("…" if len(text) > _MESSAGE_LENGTH else ""))
        self.message.setVisible(bool(text))
        self.message.setStyleSheet(f"border-left: 3px solid {'#e5484d' if error else '#3e8ed0'}; padding-left: 4px")
