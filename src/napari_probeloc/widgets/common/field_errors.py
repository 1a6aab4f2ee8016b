"""A dialog's message is shown under the field that it is about."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject
from qtpy.QtWidgets import (
    QAbstractButton,
    QComboBox,
    QFormLayout,
    QLabel,
    QLineEdit,
    QListWidget,
    QPlainTextEdit,
    QWidget,
)

from ...support import ProbelocError
from .controls import Callback, Timer
from .number_entry import NumberEntry


class FieldError(ProbelocError):
    """What is wrong with the contents of one field."""

    def __init__(self, field: QWidget, *problems: str) -> None:
        super().__init__(*problems)
        self.field = field


class EditWatch(QObject):
    """It calls `edited` when the contents of a field, or of any field in a holder, are no longer what they were."""

    def __init__(self, holder: QWidget, edited: Callback) -> None:
        super().__init__(holder)  # type: ignore[arg-type]  # the stub wants a parent of this very class
        self._edited = edited
        self._readers: list[Callable[[], object]] = []
        self._soon = Timer(
            self, 0, self._compare
        )  # a number box rewrites its text, and restores it, on losing the focus
        for control in (holder, *holder.findChildren(QWidget)):
            for signal, read in _list_contents(control):
                signal.connect(self._compare_soon)
                self._readers.append(read)
        self._before = [read() for read in self._readers]

    def _compare_soon(self, *_: object) -> None:
        self._soon.start()

    def _compare(self) -> None:
        if [read() for read in self._readers] != self._before:
            self._edited()


def _list_contents(control: QWidget) -> list[tuple[Any, Callable[[], object]]]:
    """List what a user can enter in a control: for each thing, its signal of a change and the way to read it."""
    if isinstance(control, QLineEdit):
        return [(control.textChanged, control.text)]
    if isinstance(control, QPlainTextEdit):
        return [(control.textChanged, control.toPlainText)]
    if isinstance(control, QComboBox):
        return [(control.currentTextChanged, control.currentText)]
    if isinstance(control, QAbstractButton):
        return [(control.toggled, control.isChecked)]
    if isinstance(control, QListWidget):
        rows: Any = control
        return [(rows.itemChanged, lambda: [rows.item(row).checkState() for row in range(rows.count())])]
    return []


@contextmanager
def blame(field: QWidget) -> Iterator[None]:
    """Show any error that arises in this block under the field."""
    try:
        yield
    except ProbelocError as error:
        raise FieldError(field, *error.problems) from error


def check_numbers(holder: QWidget) -> None:
    for box in holder.findChildren(NumberEntry):
        if box.isEnabled() and box.isVisible() and box.refusal:
            raise FieldError(box, box.refusal)


def show_under_field(rows: QFormLayout, label: QLabel, message: str, field: QWidget | None) -> QWidget | None:
    """Show a message under its field, or above the last row if it has none. Return the field's whole row, if any.

    A job's message knows nothing of the dialog. Its field is the one whose title it quotes, or whose path it names.
    """
    label.setText(message)
    if rows.indexOf(label) < 0:
        return None
    rows.takeRow(label)
    fields = [_get_widget(rows, row, QFormLayout.ItemRole.FieldRole) for row in range(rows.rowCount())]
    titles = [_get_widget(rows, row, QFormLayout.ItemRole.LabelRole) for row in range(rows.rowCount())]
    found = [row for row, held in enumerate(fields) if held and field and (held is field or held.isAncestorOf(field))]
    found += [row for row, title in enumerate(titles) if isinstance(title, QLabel) and f'"{title.text()}"' in message]
    named = {row: _measure_named_path(held, message) for row, held in enumerate(fields) if held}
    found += sorted(filter(named.get, named), key=lambda row: -named[row])
    rows.insertRow(found[0] + 1 if found else rows.rowCount() - 1, label)
    return fields[found[0]] if found else None


def _get_widget(rows: QFormLayout, row: int, role: QFormLayout.ItemRole) -> QWidget | None:
    return item.widget() if (item := rows.itemAt(row, role)) is not None else None


def _measure_named_path(holder: QWidget, message: str) -> int:
    """Give the length of the longest of a row's typed paths, or their last parts, that the message names."""
    typed = [edit.text() for edit in holder.findChildren(QLineEdit) if not isinstance(edit.parent(), NumberEntry)]
    for box in [holder] if isinstance(holder, QPlainTextEdit) else holder.findChildren(QPlainTextEdit):
        typed += box.toPlainText().splitlines()
    paths = [Path(text.strip().strip('"')) for text in typed if text.strip()]
    names = [name for path in paths for name in (f"{path}:", f"{path.name}:", f"{path / '_'}"[:-1]) if len(name) > 1]
    return max((len(name) for name in names if name in message), default=0)
