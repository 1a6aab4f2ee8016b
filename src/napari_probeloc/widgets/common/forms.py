"""These are the base of all dialogs, and their fields for paths. No field that could mirror or shift a brain has a
default.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import ClassVar, TypeVar

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QFormLayout, QPlainTextEdit, QWidget

from ...support import ProbelocError
from ...support.text import safe_file_name
from .controls import Button, Label, Row, TextField, stack
from .field_errors import EditWatch, FieldError, check_numbers, show_under_field
from .jobs import describe_error
from .session import Panel

Control = TypeVar("Control", bound=QWidget)


class Form(QDialog):
    """A dialog that stays open, and shows the reason, until `submit` accepts what was entered."""

    ADVICE: ClassVar[dict[str, str]] = {}
    """For each study key or flag that a message may name, what to do in this dialog instead."""

    def __init__(self, parent: Panel, title: str) -> None:
        super().__init__(parent)
        self.session, self.error_label, self.rows = parent.session, Label(style="color: #e5484d"), QFormLayout(self)
        self._edit_watch: EditWatch | None = None
        self.setWindowTitle(title)
        self.setMinimumWidth(560)
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        self.rejected.connect(self._withdraw_error)
        self.rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, label: str, control: Control) -> Control:
        """Put a control in the next row, and return it."""
        self.rows.addRow(label, control)
        return control

    def open(self) -> None:
        if self.buttons.parent() is None:  # they are added last, so that the Tab key reaches them last
            self.rows.addRow(self.error_label)
            self.rows.addRow(self.buttons)
        super().open()

    def submit(self) -> None:
        """Act on what was entered, or raise a `ProbelocError` that says what is wrong with it."""
        raise NotImplementedError

    def accept(self) -> None:
        """If `submit` starts a job and that fails, the form comes back as it was, with the reason."""
        jobs = self.session.jobs
        try:
            if jobs.busy:
                raise ProbelocError("A job is still running. Wait for it, and try again.")
            check_numbers(self)
            self.submit()
        except ProbelocError as error:
            self.show_error(error)
        except Exception as error:
            self.show_error(ProbelocError(describe_error(error)))
        else:
            self._stop_watching()
            self.error_label.setText("")
            super().accept()
            jobs.on_failure = self._reopen_with_error

    def find_field(self, message: str) -> QWidget | None:
        """Say which field a job's message is about. With None, that is told from the titles and paths that it names."""
        return None

    def show_error(self, error: ProbelocError) -> None:
        """Show a message under the field that it is about, in the dialog's own terms, until that field is edited."""
        lines = str(error).splitlines()
        field = error.field if isinstance(error, FieldError) else self.find_field(str(error))
        advised = (next((words for key, words in self.ADVICE.items() if key in line), line) for line in lines)
        row = show_under_field(self.rows, self.error_label, "\n".join(advised), field)
        self._stop_watching()
        self._edit_watch = EditWatch(row or self, self.clear_error)
        self.adjustSize()

    def clear_error(self) -> None:
        self._withdraw_error()
        self._stop_watching()
        self.error_label.setText("")

    def _stop_watching(self) -> None:
        if self._edit_watch is not None:
            self._edit_watch.deleteLater()
        self._edit_watch = None

    def _withdraw_error(self) -> None:
        if self.error_label.text():  # the job bar has it too, if it came from a job
            self.session.jobs.withdraw_error()

    def _reopen_with_error(self, message: str) -> None:
        with suppress(RuntimeError):  # its widget may have been closed meanwhile
            self.show_error(ProbelocError(message))
            self.open()


def require_path(path: Path | None, what: str) -> Path:
    """Return the path, or ask the user to choose `what`."""
    if path is None:
        raise ProbelocError(f"Choose {what}.")
    return path


def require_project_path(folder: Path | None, name: str, what: str) -> Path:
    return require_path(folder, f"a folder for the {what}") / f"{safe_file_name(name)}.probeloc"


class PathField(QWidget):
    """One path. It has a button for files if `files` is a file dialog's filter, and one for `folders`."""

    def __init__(
        self, tooltip: str, *, files: str = "", folders: bool = False, placeholder: str = "", path: Path | None = None
    ) -> None:
        super().__init__()
        self.edit = TextField(tooltip, placeholder, str(path or ""))
        self.edit.setMinimumWidth(220)
        file = Button("File…", tooltip, lambda: self._take(QFileDialog.getOpenFileName(self, "", "", files)[0]))
        folder = Button("Folder…", tooltip, lambda: self._take(QFileDialog.getExistingDirectory(self)))
        stack(self, Row(self.edit, *([file] if files else []), *([folder] if folders else []), first_shares=10))

    @property
    def path(self) -> Path | None:
        return _parse_path(self.edit.text())

    def check_input(self) -> Path | None:
        """Return the path, if one is given. One that leads nowhere is refused under this field."""
        if (path := self.path) is not None and not os.path.exists(path):  # noqa: PTH110  # Path.exists can raise
            raise FieldError(self, f"{path} does not exist. Check its spelling, or choose it with the button.")
        return path

    def require_output_folder(self, what: str) -> Path:
        """Return a folder to write into. It may be new, but the folder that holds it must be there."""
        if (path := self.path) is None:
            raise FieldError(self, f"Choose {what}.")
        if not path.is_absolute():
            raise FieldError(self, f'"{path}" does not say where. Give the whole path, or choose it with the button.')
        try:
            if path.exists() and not path.is_dir():
                raise FieldError(self, f"{path} is a file. Choose a folder.")
            if not path.parent.is_dir():
                raise FieldError(self, f"There is no folder {path.parent}. Check its spelling.")
        except OSError as error:
            raise FieldError(self, f"{path} cannot be used: {error.strerror}. Choose another folder.") from error
        return path

    def _take(self, path: str) -> None:
        if path:
            self.edit.setText(path)
            self.edit.editingFinished.emit()


class PathList(QPlainTextEdit):
    """A text box with one path on each line."""

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self.setToolTip(tooltip)

    @property
    def paths(self) -> list[Path]:
        return [path for line in self.toPlainText().splitlines() if (path := _parse_path(line))]

    def add_folder(self, title: str) -> None:
        if folder := QFileDialog.getExistingDirectory(self, title):
            self.appendPlainText(folder)

    def add_files(self, title: str, kinds: str) -> None:
        for file in QFileDialog.getOpenFileNames(self, title, "", kinds)[0]:
            self.appendPlainText(file)


def format_file_filter(title: str, endings: Iterable[str]) -> str:
    return f"{title} ({' '.join(f'*{ending}' for ending in endings)})"


def _parse_path(text: str) -> Path | None:
    """Read a typed path, without the quotes that Windows puts round a copied one."""
    typed = text.strip().strip('"')
    return Path(os.path.expanduser(typed)) if typed else None  # noqa: PTH111  # Path's own raises at an unknown ~name
