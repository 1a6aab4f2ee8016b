"""The strip shows a thumbnail of each section, with its state."""

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor, QIcon, QImage, QPixmap, QResizeEvent
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from ...project.routes.sections.pictures import render_upright_picture
from ...project.routes.sections.quality import describe_section_state, find_section_doubts
from ...support import ProbelocError
from ..common.controls import Timer, format_tooltip
from .view import SectionView

_WIDTH_PIXELS, _HEIGHT_PIXELS = 72, 50  # of a thumbnail; chosen by hand
_COLORS = {
    "check": "#e5484d",
    "placed": "#30a46c",
    "pinned": "#3e8ed0",
    "interpolated": "#9d8cff",
    "excluded": "#808080",
}


class ThumbnailStrip(QListWidget):
    def __init__(self, view: SectionView) -> None:
        super().__init__()
        self.view = view
        self._items: list[QListWidgetItem] = []
        self._drawn: dict[int, object] = {}  # by place, what each thumbnail was drawn from
        self.setViewMode(QListWidget.ViewMode.IconMode)
        self.setMovement(QListWidget.Movement.Static)
        self.setFlow(QListWidget.Flow.LeftToRight)
        self.setWrapping(False)
        self.setIconSize(QSize(_WIDTH_PIXELS, _HEIGHT_PIXELS))
        self.setGridSize(QSize(_WIDTH_PIXELS + 10, _HEIGHT_PIXELS + 34))
        self.setFixedHeight(_HEIGHT_PIXELS + 54)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._next = Timer(self, 15, self._draw_one, repeats=True)
        self.itemClicked.connect(lambda item: view.go_to(item.data(Qt.ItemDataRole.UserRole)))
        view.shown.connect(self.update_states)

    def update_states(self) -> None:
        in_order = self.view.in_order
        if self.count() != len(in_order):
            self.clear()
            self._drawn.clear()
            self._items = [QListWidgetItem(self) for _ in in_order]
        doubts = find_section_doubts(self.view.sections) if self.view.sections else {}
        for place, section in enumerate(in_order):
            item, state = self._items[place], "check" if doubts[section.id] else describe_section_state(section)
            item.setText(f"{section.number}\n{state}")
            item.setData(Qt.ItemDataRole.UserRole, section.id)
            item.setData(Qt.ItemDataRole.ForegroundRole, QColor(_COLORS[state]) if state in _COLORS else None)
            item.setToolTip(format_tooltip("; ".join([section.name, *doubts[section.id]])))
            item.setSizeHint(self.gridSize())
            if section == self.view.section:
                self.setCurrentRow(place)
        self._next.start()

    def _draw_one(self) -> None:
        """Draw the next thumbnail that is in sight and out of date. One at a time keeps the window responsive."""
        sections = self.view.sections
        if sections is None or self.view.session.jobs.busy or len(sections.series.sections) != self.count():
            self._next.stop()
            return
        for place, section in enumerate(sections.series.sections):
            looks = (section.pyramid, section.crop, section.levelling, sections.series.looks)
            if self._drawn.get(place) != looks and self.visualItemRect(self.item(place)).intersects(self.rect()):
                self._drawn[place] = looks
                try:
                    rgb = np.ascontiguousarray(
                        255 * render_upright_picture(sections, section, _WIDTH_PIXELS)[0], np.uint8
                    )
                except ProbelocError:
                    return
                image = QImage(rgb.tobytes(), rgb.shape[1], rgb.shape[0], 3 * rgb.shape[1], QImage.Format.Format_RGB888)
                self._items[place].setIcon(QIcon(QPixmap.fromImage(image.copy())))
                return
        self._next.stop()

    def scrollContentsBy(self, dx: int, dy: int) -> None:
        super().scrollContentsBy(dx, dy)
        self._next.start()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self._next.start()
