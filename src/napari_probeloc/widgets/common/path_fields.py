"""Paths that can be typed or browsed to."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QLineEdit, QPlainTextEdit, QWidget

from .controls import button, row, stack


class PathField(QWidget):
    def __init__(self, tooltip: str, *, files: str = "", folders: bool = False, placeholder: str = "") -> None:
        super().__init__()
        self.edit = QLineEdit()
        self.edit.setToolTip(tooltip)
        self.edit.setPlaceholderText(placeholder)
        self.edit.setMinimumWidth(220)
        buttons = (
            [button("File…", tooltip, lambda: self._take(QFileDialog.getOpenFileName(self, "", "", files)[0]))]
            if files
            else []
        )
        if folders:
            buttons.append(button("Folder…", tooltip, lambda: self._take(QFileDialog.getExistingDirectory(self))))
        line = row(self.edit, *buttons)
        line.layout().setStretch(0, 10)
        stack(self, line)

    @property
    def path(self) -> Path | None:
        return _typed_path(self.edit.text())

    def _take(self, path: str) -> None:
        if path:
            self.edit.setText(path)
            self.edit.editingFinished.emit()


class PathList(QPlainTextEdit):
    """One path on each line."""

    @property
    def paths(self) -> list[Path]:
        return [path for line in self.toPlainText().splitlines() if (path := _typed_path(line))]

    def add_folder(self, title: str) -> None:
        if folder := QFileDialog.getExistingDirectory(self, title):
            self.appendPlainText(folder)

    def add_files(self, title: str, kinds: str) -> None:
        for file in QFileDialog.getOpenFileNames(self, title, "", kinds)[0]:
            self.appendPlainText(file)


def _typed_path(text: str) -> Path | None:
    """Windows copies a path with quotes round it."""
    typed = text.strip().strip('"')
    return Path(typed).expanduser() if typed else None
