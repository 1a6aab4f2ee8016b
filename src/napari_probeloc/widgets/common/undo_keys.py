"""Ctrl+Z and Ctrl+Shift+Z work in every widget, whichever layer is selected and whichever control has the focus."""

from functools import partial
from typing import Any, Protocol

from qtpy.QtCore import QEvent, QObject
from qtpy.QtGui import QKeyEvent, QKeySequence
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QDialog, QDoubleSpinBox, QLineEdit, QShortcut, QWidget

from ...layers.frames import get_role
from .session import Session, SharedPart

_GOES_BACK = {"Ctrl+Z": True, "Ctrl+Shift+Z": False}


class HasHistory(Protocol):
    in_front: bool

    def step_history(self, *, back: bool) -> None: ...
    def isAncestorOf(self, child: Any, /) -> bool: ...


class UndoKeys(SharedPart):
    """There is one for each window, because Qt ignores a key that two shortcuts claim."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        window = session.viewer.window._qt_window
        self._raised: list[HasHistory] = []  # the latest first
        self._shortcuts = [QShortcut(QKeySequence(key), window) for key in _GOES_BACK]
        for shortcut, back in zip(self._shortcuts, _GOES_BACK.values(), strict=True):
            shortcut.activated.connect(partial(self._step, back))
        session.viewer.layers.selection.events.changed.connect(self._share_keys)
        QApplication.instance().focusChanged.connect(self._watch_focus)
        self._share_keys()

    def follow(self, widget: HasHistory) -> None:
        """Send the keys to a widget that has come to the front."""
        self._raised = [widget, *(other for other in self._raised if other is not widget and other.in_front)]

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """A box claims Ctrl+Z for its text. Let it do so only while it holds typing that has not been entered."""
        if not isinstance(event, QKeyEvent) or event.type() != QEvent.Type.ShortcutOverride:
            return False
        is_ours = event.matches(QKeySequence.StandardKey.Undo) or event.matches(QKeySequence.StandardKey.Redo)
        return is_ours and not _holds_typing(watched)

    def _watch_focus(self, _: QWidget | None, control: QWidget | None) -> None:
        if control is not None and self.session.viewer is not None and not isinstance(control.window(), QDialog):
            control.installEventFilter(self)  # type: ignore[arg-type]  # the stub wants a filter of the same class

    def _share_keys(self) -> None:
        """Leave the keys to napari while labels are being painted, since it keeps the history of those."""
        if (viewer := self.session.viewer) is not None:
            layer = viewer.layers.selection.active
            is_painted = hasattr(layer, "undo") and (not (role := get_role(layer)) or role.endswith("mask"))
            for shortcut in self._shortcuts:
                shortcut.setEnabled(not is_painted)

    def _step(self, back: bool) -> None:
        shown = [widget for widget in self._raised if widget.in_front]
        focused = [widget for widget in shown if widget.isAncestorOf(QApplication.focusWidget())]
        for widget in (focused or shown)[:1]:
            widget.step_history(back=back)


def _holds_typing(control: QObject | None) -> bool:
    """Whether a control has text of its own to undo. Any unknown control, such as napari's console, may have."""
    if isinstance(control, QDoubleSpinBox):
        return control.text() != control.specialValueText() and control.valueFromText(control.text()) != control.value()
    if isinstance(control, QWidget) and not isinstance(control, QAbstractSpinBox):
        line = control if isinstance(control, QLineEdit) else control.findChild(QLineEdit)
        return line is None or line.isUndoAvailable() or line.isRedoAvailable()
    return True
