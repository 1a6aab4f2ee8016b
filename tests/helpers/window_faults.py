"""Find what a new user would stumble over in a widget or a dialog: missing tooltips and cut-off text."""

import html

from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QDialogButtonBox,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QScrollArea,
    QSlider,
    QTabBar,
    QTableWidget,
)

from napari_probeloc.widgets.common.disabling import find_why_disabled

CONTROLS = (QPushButton, QCheckBox, QComboBox, QAbstractSpinBox, QLineEdit, QPlainTextEdit, QSlider, QTableWidget)


def find_faults(widget):
    found = []
    for control in (child for kind in CONTROLS for child in widget.findChildren(kind) if child.isVisible()):
        name = f"{type(control).__name__} {getattr(control, 'text', str)()}"
        if not control.toolTip() and not isinstance(control.parent(), (*CONTROLS, QDialogButtonBox)):
            found.append(f"{name} has no tooltip")
        if isinstance(control, QPushButton | QCheckBox) and measure_text(control) > control.width():
            found.append(f"{name} is cut off")
        if isinstance(control, QAbstractSpinBox) and measure_text(control) > control.lineEdit().width():
            found.append(f"{name} is cut off")
    for label in widget.findChildren(QLabel):
        if label.isVisible() and not label.wordWrap() and measure_text(label) > label.width():
            found.append(f"The label {label.text()} is cut off")
        if (
            label.isVisible()
            and label.wordWrap()
            and label.text()
            and label.heightForWidth(label.width()) > label.height()
        ):
            found.append(f"The label {label.text()} lacks its last lines")
    for area in widget.findChildren(QScrollArea):
        if area.isVisible() and area.widget().width() > area.viewport().width():
            found.append(f"It is {area.widget().width() - area.viewport().width()} pixels too wide")
    return found


def find_cut_off_tabs(window):
    bars = [bar for bar in window.findChildren(QTabBar) if bar.isVisible() and bar.parent() is window]
    places = [(bar, place) for bar in bars for place in range(bar.count())]
    return [f"The tab {bar.tabText(n)} is cut off" for bar, n in places if not bar.rect().contains(bar.tabRect(n))]


def is_wholly_in_view(widget):
    return widget.visibleRegion().boundingRect() == widget.rect()


def find_unexplained_controls(widget):
    """List the greyed-out controls whose tooltips do not say why they are grey."""
    controls = (child for kind in CONTROLS for child in widget.findChildren(kind) if child.isVisible())
    return [
        f"{type(control).__name__} {getattr(control, 'text', control.toolTip)()} is grey with no reason"
        for control in controls
        if not control.isEnabled() and not isinstance(control.parent(), CONTROLS) and not says_why(control)
    ]


def says_why(control):
    reason = find_why_disabled(control)
    return bool(reason) and html.escape(reason, quote=False) in control.toolTip()


def measure_text(control):
    return control.fontMetrics().horizontalAdvance(control.text())
