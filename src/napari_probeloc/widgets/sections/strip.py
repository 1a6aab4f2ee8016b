"""The strip of thumbnails, each with its section's state."""

import html

import numpy as np
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtGui import QColor, QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from ...project.routes.sections.pictures import upright_picture
from ...project.routes.sections.quality import section_doubts, state_of
from ...support.errors import ProbelocError
from .view import SectionView

_WIDTH, _HEIGHT = 72, 50
_COLORS = {
    "check": "#e5484d",
    "placed": "#30a46c",
    "pinned": "#3e8ed0",
    "interpolated": "#9d8cff",
    "excluded": "#808080",
}


class Strip(QListWidget):
    def __init__(self, view: SectionView) -> None:
        super().__init__()
        self.view = view
        self._drawn: dict[int, object] = {}
        self.setViewMode(QListWidget.ViewMode.IconMode)
        self.setMovement(QListWidget.Movement.Static)
        self.setFlow(QListWidget.Flow.LeftToRight)
        self.setWrapping(False)
        self.setIconSize(QSize(_WIDTH, _HEIGHT))
        self.setGridSize(QSize(_WIDTH + 10, _HEIGHT + 34))
        self.setFixedHeight(_HEIGHT + 54)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._next = QTimer(self, interval=15)
        self._next.timeout.connect(self._draw_one)
        self.itemClicked.connect(lambda item: view.go_to(item.data(Qt.ItemDataRole.UserRole)))
        view.shown.connect(self.update_states)

    def update_states(self) -> None:
        slides = self.view.slides
        sections = slides.series.sections if slides else ()
        if self.count() != len(sections):
            self.clear()
            self._drawn.clear()
            for _ in sections:
                self.addItem(QListWidgetItem())
        doubts = section_doubts(slides) if slides else {}
        for place, section in enumerate(sections):
            item, state = self.item(place), "check" if doubts[section.id] else state_of(section)
            item.setText(f"{section.number}\n{state}")
            item.setData(Qt.ItemDataRole.UserRole, section.id)
            item.setData(Qt.ItemDataRole.ForegroundRole, QColor(_COLORS[state]) if state in _COLORS else None)
            item.setToolTip(f"<qt>{html.escape('; '.join([section.name, *doubts[section.id]]))}</qt>")
            item.setSizeHint(self.gridSize())
            if section == self.view.section:
                self.setCurrentRow(place)
        self._next.start()

    def _draw_one(self) -> None:
        """One thumbnail at a time, from the pyramids' small levels, and only those in sight."""
        slides = self.view.slides
        if slides is None or self.view.session.jobs.busy or len(slides.series.sections) != self.count():
            self._next.stop()
            return
        for place, section in enumerate(slides.series.sections):
            looks = (section.pyramid, section.crop, section.levelling, slides.series.looks)
            if self._drawn.get(place) != looks and self.visualItemRect(self.item(place)).intersects(self.rect()):
                self._drawn[place] = looks
                try:
                    rgb = np.ascontiguousarray(255 * upright_picture(slides, section, _WIDTH)[0], np.uint8)
                except ProbelocError:
                    return
                image = QImage(rgb.tobytes(), rgb.shape[1], rgb.shape[0], 3 * rgb.shape[1], QImage.Format.Format_RGB888)
                self.item(place).setIcon(QIcon(QPixmap.fromImage(image.copy())))
                return
        self._next.stop()

    def scrollContentsBy(self, dx: int, dy: int) -> None:
        super().scrollContentsBy(dx, dy)
        self._next.start()

    def resizeEvent(self, event: object) -> None:
        super().resizeEvent(event)
        self._next.start()
