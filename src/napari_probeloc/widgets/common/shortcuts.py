"""A widget's keys. They work only while one of its own layers is selected, so napari keeps its own."""

from collections.abc import Callable
from typing import Any

from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QShortcut

from ...layers.frames import PICTURE_ROLE, tag_of
from .session import Session


class Shortcuts:
    def __init__(self, session: Session, active: Callable[[], bool]) -> None:
        self._session, self._active = session, active
        self._bound: dict[str, tuple[Any, Callable[[], bool], bool]] = {}
        session.viewer.layers.selection.events.changed.connect(self.update)
        session.changed.connect(self.update)
        session.jobs.busy_changed.connect(self.update)

    def bind(
        self,
        key: str,
        action: Callable[[], object],
        *,
        when: Callable[[], bool] = lambda: True,
        while_painting: bool = False,
    ) -> None:
        """In place of any earlier action for the key, as of a widget that was closed."""
        if key in self._bound:
            self._bound[key][0].setEnabled(False)
            self._bound[key][0].deleteLater()
        shortcut = QShortcut(QKeySequence(key), self._session.viewer.window._qt_window)
        shortcut.setEnabled(False)
        shortcut.activated.connect(action)
        self._bound[key] = (shortcut, when, while_painting)

    def ours_is_selected(self, *, mask_counts: bool = False) -> bool:
        layer = self._session.viewer.layers.selection.active
        role = tag.role if layer is not None and (tag := tag_of(layer)) else ""
        return layer is None or (role.startswith(PICTURE_ROLE) and (mask_counts or not role.endswith("mask")))

    def update(self, *_: object) -> None:
        if self._session.viewer is not None:
            active = self._active()
            for shortcut, when, while_painting in self._bound.values():
                shortcut.setEnabled(active and when() and self.ours_is_selected(mask_counts=while_painting))
