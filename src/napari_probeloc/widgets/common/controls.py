"""Small controls that the widgets share."""

import html
from collections.abc import Callable, Iterable, Sequence

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QColor, QIcon, QKeySequence, QPixmap
from qtpy.QtWidgets import (
    QAbstractScrollArea,
    QColorDialog,
    QComboBox,
    QDoubleSpinBox,
    QGraphicsView,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)


def plain_label(text: str = "") -> QLabel:
    """Users' names stay text, and long paths do not widen the dock."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setMinimumWidth(40)
    return label


def as_tooltip(text: str) -> str:
    return f"<qt>{html.escape(text)}</qt>"


def for_this_system(text: str) -> str:
    """Qt turns Ctrl into the Command key on macOS."""
    return text.replace(
        "Ctrl", QKeySequence("Ctrl+C").toString(QKeySequence.SequenceFormat.NativeText).rstrip("+C") or "Ctrl"
    )


def button(text: str, tooltip: str, action: Callable[[], object], *, checkable: bool = False) -> QPushButton:
    control = QPushButton(text)
    control.setToolTip(for_this_system(tooltip))
    control.setCheckable(checkable)
    control.setAutoDefault(False)
    control.clicked.connect(lambda *_: action())
    return control


def choice(options: Iterable[str], tooltip: str, *, editable: bool = False) -> QComboBox:
    control = QComboBox()
    control.setEditable(editable)
    control.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    control.setMinimumContentsLength(6)
    control.addItems(list(options))
    control.setToolTip(tooltip)
    return control


def optional_number(low: float, high: float, suffix: str, tooltip: str, decimals: int = 0) -> QDoubleSpinBox:
    """It reads "not given" at its lowest value, where it starts; see `number_in`."""
    control = QDoubleSpinBox()
    control.setDecimals(decimals)
    control.setRange(low, high)
    control.setValue(low)
    control.setSuffix(suffix)
    control.setSpecialValueText("not given")
    control.setToolTip(tooltip)
    return control


def make_room_for(text: str, control: QDoubleSpinBox) -> None:
    """napari's style overrules setMinimumWidth, and puts the buttons inside the width."""
    control.setStyleSheet(f"QAbstractSpinBox {{ min-width: {control.fontMetrics().horizontalAdvance(text) + 50}px }}")


def words_in(field: QLineEdit) -> list[str]:
    """What stands between its commas."""
    return [word.strip() for word in field.text().split(",") if word.strip()]


def number_in(control: QDoubleSpinBox) -> float | None:
    return None if control.value() == control.minimum() else control.value()


def row(*widgets: QWidget) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget, 0 if isinstance(widget, QLabel) else 1)
    return holder


def stack(holder: QWidget, *widgets: QWidget) -> QWidget:
    """Lay widgets out down a holder. Tables and plots take the spare height."""
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        grows = isinstance(widget, QAbstractScrollArea) or any(map(widget.findChild, (QTableWidget, QGraphicsView)))
        layout.addWidget(widget, int(grows))
    layout.addStretch(0)
    return holder


def scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content)
    area.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
    return area


def fill(control: QTableWidget, rows: Sequence[Sequence[object]]) -> None:
    control.setRowCount(len(rows))
    for number, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            item = QTableWidgetItem(str(cell))
            item.setToolTip(as_tooltip(str(cell)))
            control.setItem(number, column, item)
    for column in range(control.columnCount() - 1):
        control.resizeColumnToContents(column)
        control.setColumnWidth(column, min(control.columnWidth(column), 130))


def table(titles: list[str], tooltip: str, least_height: int) -> QTableWidget:
    control = QTableWidget(0, len(titles))
    control.setHorizontalHeaderLabels(titles)
    control.setToolTip(tooltip)
    control.setMinimumHeight(least_height)
    control.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
    control.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
    control.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
    control.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
    control.setWordWrap(False)
    control.verticalHeader().hide()
    control.verticalHeader().setDefaultSectionSize(20)
    control.horizontalHeader().setStretchLastSection(True)
    return control


def heading(text: str) -> QLabel:
    label = plain_label(text)
    label.setStyleSheet("font-weight: bold; margin-top: 4px")
    return label


def color_rows(control: QTableWidget, colors: Sequence[str]) -> None:
    for number, color in enumerate(colors):
        control.item(number, 0).setIcon(swatch(QColor(color).getRgb()[:3]))
    control.resizeColumnToContents(0)


def swatch(rgb: tuple[int, int, int]) -> QIcon:
    square = QPixmap(12, 12)
    square.fill(QColor(*rgb))
    return QIcon(square)


class ColorButton(QPushButton):
    def __init__(self, tooltip: str, chosen: Callable[[str], object]) -> None:
        super().__init__()
        self._chosen, self._color = chosen, "#ffffff"
        self.setToolTip(tooltip)
        self.setFixedWidth(34)
        self.clicked.connect(self._ask)

    def set_color(self, color: str) -> None:
        self._color = color
        self.setStyleSheet(f"QPushButton:enabled {{ background: {color} }}")

    def _ask(self) -> None:
        if (color := QColorDialog.getColor(QColor(self._color), self.window())).isValid():
            self._chosen(color.name())


def number(low: float, high: float, step: float, prefix: str, suffix: str, tooltip: str) -> QDoubleSpinBox:
    """It reports a typed value once it is complete."""
    control = QDoubleSpinBox(prefix=prefix, suffix=suffix, toolTip=tooltip, keyboardTracking=False)
    control.setDecimals(0 if step >= 1 else 1 if step >= 0.1 else 3)
    control.setRange(low, high)
    control.setSingleStep(step)
    control.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
    control.setStyleSheet("QAbstractSpinBox { padding: 1px 2px; min-width: 60px }")
    return control


def offer(combo: QComboBox, options: list[str], *wishes: str) -> None:
    """Keep the choice if it is still on offer; otherwise take the first wish that is."""
    chosen = next((wish for wish in (combo.currentText(), *wishes, *options) if wish in options), "")
    if options != [combo.itemText(place) for place in range(combo.count())]:
        with QSignalBlocker(combo):
            combo.clear()
            combo.addItems(options)
            combo.setCurrentText(chosen)
