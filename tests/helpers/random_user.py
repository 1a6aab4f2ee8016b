"""A user who makes random ordinary moves, and checks after each that the project changed only if that was asked for.

The widgets come from the plugin's manifest, and their controls are found by their Qt classes, so that a new widget or
control is covered without a word here.
"""

import math
import random
import time
from functools import partial

from npe2 import PluginManifest
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent, QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QGraphicsView,
    QHeaderView,
    QLineEdit,
    QPushButton,
    QSlider,
    QTabBar,
    QWidget,
)

from helpers.window_driver import LEFT, NO_BUTTON, PLAIN
from helpers.window_faults import find_unexplained_controls
from napari_probeloc.project.saved.store import UNDO_STEPS
from napari_probeloc.widgets.common.dock import Dock
from napari_probeloc.widgets.common.session import Session, bring_forward

WIDGETS = [w.display_name for w in PluginManifest.from_distribution("napari-probeloc").contributions.widgets]
KEY, CTRL, SHIFT = Qt.Key, Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier
CONTROLS = (QAbstractButton, QComboBox, QAbstractSpinBox, QLineEdit, QSlider, QAbstractItemView, QGraphicsView, QTabBar)
ARROWS = [KEY.Key_Up, KEY.Key_Down, KEY.Key_Left, KEY.Key_Right, KEY.Key_PageUp, KEY.Key_PageDown, KEY.Key_Home]
KEYS = [*ARROWS, KEY.Key_Return, KEY.Key_Escape, KEY.Key_Delete, KEY.Key_Space, *"WASDRFQENP123"]
PATIENCE = [0, 3, 12, 12]  # how many of a job's reports of progress the user waits for
TYPED = ["", "0", "1", "12.5", "-300", "99999999", "1,5", "TH", "no such thing", "é/<b>"]


def list_controls(holder):
    """List what a user can work in a widget or a dialog, without the controls' own parts."""

    def is_part(control):
        parent = control.parentWidget()
        return isinstance(control, QHeaderView) or isinstance(parent, QComboBox | QAbstractSpinBox | QTabBar)

    found = (child for child in holder.findChildren(QWidget) if isinstance(child, CONTROLS))
    return [c for c in found if c.isVisible() and c.isEnabled() and c.window() is holder.window() and not is_part(c)]


def describe(control):
    words = control.text() if isinstance(control, QAbstractButton) else ""
    return f"{type(control).__name__} {words or control.toolTip()[:40]!r}"


class RandomUser:
    """`log` lists the moves so far. A long job is cancelled, after a count of its reports and not by the clock."""

    def __init__(self, window, seed, errors):
        self.window, self.viewer, self.random = window, window.viewer, random.Random(seed)
        self.session, self.errors, self._patience = Session.from_viewer(window.viewer), errors, math.inf
        self.project, self.log, self.widget = self.session.project, [], None
        self.first_state, self._first_depth = self.project._store.state, self._count_steps()
        self.session.jobs.said.connect(lambda text, _: errors.append(text) if "Unexpected" in text else None)
        self.session.jobs._report = partial(self._count_report, self.session.jobs._report)

    def open(self, name):
        self.do(f"open {name}", partial(self._bring_forward, name), may_change=False, waits=True)
        return self.widget

    def visit(self, name, n_moves):
        """Make moves in one widget. Whenever one of them leads elsewhere, make the next there and then come back."""
        self.open(name)
        has_strayed = False
        for _ in range(n_moves):
            if has_strayed or not self._list_docks():
                self.open(name)
            has_strayed = self.widget not in self._list_docks()
            self._move()

    def set_up(self, folder, n_moves, answer):
        """Make moves in the guide's set-up of a folder, in which `answer` gives sound answers. Then start its run."""
        for number in range(n_moves):
            guide = self._open_setup(folder)
            if number == n_moves // 2:
                self.do("answer the questions", partial(answer, guide.setup), may_change=False)
            self._move(control_share=0.8)
        guide = self._open_setup(folder, is_fresh=True)
        self.do("answer the questions", partial(answer, guide.setup), may_change=False)
        refusals = [field.note.text() for field in guide.setup.obstacles]
        assert not refusals, self._tell(f"Sound answers were refused: {refusals}")
        self.do("run everything", guide.run.click)
        assert guide.setup.isEnabled() and not guide.setup.obstacles, self._tell("A cancelled run lost the answers.")
        self.window.pick(guide.open, "Back to the open project")

    def _open_setup(self, folder, is_fresh=False):
        guide = self.widget if self._shows_setup() else self.open("Guide")
        if is_fresh or not self._shows_setup():
            self.do("drop the folder", partial(guide.take_path, folder), may_change=False, waits=True)
        return guide

    def _shows_setup(self):
        return any(getattr(dock, "setup", None) is not None and dock.setup.isVisible() for dock in self._list_docks())

    def undo_everything(self, name):
        """Undo by the keys in one widget, back to where the project was opened."""
        self.open(name)
        self.viewer.layers.selection.clear()  # a mask that is being painted has a history of its own
        assert self._count_steps() < UNDO_STEPS, "This walk is longer than a project's memory."
        while self._count_steps() > self._first_depth:
            steps = self._count_steps()
            self.do("undo", partial(self.window.key, "Z", CTRL), waits=True)
            assert self._count_steps() == steps - 1, self._tell("Undo did not take one step back.")

    def do(self, name, move, *, may_change=True, waits=False):
        self.log.append(name)
        self._patience = math.inf if waits else self.random.choice(PATIENCE)
        before, is_out_of_sight = self.project._store.state, self._shows_setup()
        move()
        self._settle()
        assert not self.errors, self._tell(f"It raised {self.errors}.")
        if may_change and self.session.project is not self.project:  # a new one was asked for
            self._patience = math.inf
            self.session.open("Going back", lambda _: self.project)
            self._settle()
        assert self.session.project is self.project, self._tell("The project was exchanged.")
        now = self.project._store.state
        assert (may_change and not is_out_of_sight) or now == before, self._tell(f"Nobody asked to {now.last_change}.")
        unexplained = [fault for dock in self._list_docks() for fault in find_unexplained_controls(dock)]
        assert not unexplained, self._tell(str(unexplained))

    def _tell(self, fault):
        return "\n".join([*self.log[-25:], fault])

    def _count_steps(self):
        return len(self.project._store._list_history())

    def _list_docks(self):
        return [dock for dock in self.viewer.window._qt_window.findChildren(Dock) if dock.in_front and dock.isVisible()]

    def _find_dialog(self):
        return next((w for w in QApplication.topLevelWidgets() if isinstance(w, QDialog) and w.isVisible()), None)

    def _bring_forward(self, name):
        self.widget = bring_forward(self.viewer, name)

    def _settle(self):
        """Wait until nothing is running or waiting to be saved."""
        jobs, deadline = self.session.jobs, time.monotonic() + 300
        self.window.qtbot.wait(20)
        while jobs.busy or self.session._pending is not None:
            time.sleep(0.1) if jobs.busy else self.session.flush()  # asleep, so that the progress bar is not redrawn
            self.window.qtbot.wait(20)
            assert time.monotonic() < deadline, self._tell("A job never ends.")

    def _count_report(self, report, step, fraction):
        self._patience -= 1
        if self._patience == -1:
            self.log.append(f"cancel at {step!r}")
            self.session.jobs.cancel()
        report(step, fraction)

    def _move(self, control_share=0.5):
        docks = self._list_docks()
        controls = [control for dock in docks for control in list_controls(dock)]
        asking = [self._press_key, self._use_mouse, self._undo_or_redo]
        looking = [self._toggle_3d, self._delete_layers, self._walk_layer_list, self._scroll_past, self._turn_axes]
        looking += [self._click_grey_control, self._close_widget]
        chance = self.random.random()
        if chance < control_share and controls:
            self._work(self.random.choice(controls))
        elif chance < (1 + control_share) / 2:
            self.random.choice(asking)()
        else:
            self.random.choice(looking)()
        while (dialog := self._find_dialog()) is not None:
            self._fill_in(dialog)

    def _work(self, control, may_change=True):
        do, pick, name = partial(self.do, may_change=may_change), self.random.choice, describe(control)
        control.setFocus()
        if isinstance(control, QPushButton) and control.menu() is not None:
            control.menu().aboutToShow.emit()
            # A demo would take a minute.
            entries = [
                a for a in control.menu().actions() if a.isEnabled() and a.text() and "demo" not in a.text().lower()
            ]
            if entries:
                do(f"{name}: {(entry := pick(entries)).text()}", entry.trigger)
        elif isinstance(control, QAbstractButton):
            is_undo = control.text().startswith("Undo")
            if not is_undo or self._count_steps() > self._first_depth:
                do(f"press {name}", partial(QTest.mouseClick, control, LEFT, PLAIN, QPoint(8, control.height() // 2)))
        elif isinstance(control, QComboBox) and control.count():
            index = self.random.randrange(control.count())
            do(f"choose {control.itemText(index)!r} in {name}", partial(_choose, control, index))
        elif isinstance(control, QSlider) or (isinstance(control, QAbstractSpinBox) and self.random.random() < 0.5):
            do(f"{(key := pick(ARROWS[:2])).name} in {name}", partial(QTest.keyClick, control, key))
        elif isinstance(control, QAbstractSpinBox | QLineEdit):
            do(f"type {(text := pick(TYPED))!r} in {name}", partial(self._type, control, text))
        elif isinstance(control, QGraphicsView):
            self._use_mouse(control.viewport())
        elif isinstance(control, QAbstractItemView) and control.model().rowCount():
            cell = control.model().index(row := self.random.randrange(control.model().rowCount()), 0)
            control.scrollTo(cell)
            at = control.visualRect(cell).center()
            do(f"click row {row} of {name}", partial(QTest.mouseClick, control.viewport(), LEFT, PLAIN, at))
        elif isinstance(control, QTabBar):
            do(f"turn {name}", partial(control.setCurrentIndex, self.random.randrange(control.count())))

    def _type(self, field, text):
        field.selectAll()
        QTest.keyClick(field, KEY.Key_Delete)
        QTest.keyClicks(field, text) if text.isascii() else getattr(field, "insert", str)(text)
        field.clearFocus() if isinstance(field.window(), QDialog) else QTest.keyClick(field, KEY.Key_Return)

    def _fill_in(self, dialog):
        """Work a few of a dialog's fields, which changes nothing yet. Perhaps press OK, and cancel if it stays."""
        for _ in range(self.random.randrange(4)):
            if fields := [c for c in list_controls(dialog) if not isinstance(c.parent(), QDialogButtonBox)]:
                field = self.random.choice(fields)
                self._work(field, may_change=isinstance(field, QPushButton))
        assert not (unexplained := find_unexplained_controls(dialog)), self._tell(str(unexplained))
        if dialog.isVisible() and self.random.random() < 0.6:
            self.do(f"accept {dialog.windowTitle()!r}", dialog.accept)
        if dialog.isVisible():
            self.do(f"cancel {dialog.windowTitle()!r}", dialog.reject, may_change=False)

    def _press_key(self):
        key, modifier = self.random.choice(KEYS), self.random.choice([PLAIN, PLAIN, PLAIN, SHIFT])
        self.do(f"key {getattr(key, 'name', key)} {modifier.name}", partial(self.window.key, key, modifier))

    def _undo_or_redo(self):
        undoes = self._count_steps() > self._first_depth and self.random.random() < 0.7
        keys = partial(self.window.key, "Z", CTRL if undoes else CTRL | SHIFT)
        self.do("undo by key" if undoes else "redo by key", keys)

    def _use_mouse(self, surface=None):
        surface = surface or self.window.canvas
        shares = [self.random.uniform(0.15, 0.85) for _ in range(4)]
        start, stop = (QPoint(int(x * surface.width()), int(y * surface.height())) for x, y in (shares[:2], shares[2:]))
        stop = self.random.choice([start, start, stop])
        # A plot's right button opens a menu that would wait for a choice.
        button = self.random.choice(
            [LEFT, LEFT, LEFT, Qt.MouseButton.RightButton if surface is self.window.canvas else LEFT]
        )

        def gesture():
            _send_move(surface, start, NO_BUTTON)
            QTest.mousePress(surface, button, PLAIN, start)
            for at in [(start + stop) / 2, stop] if stop != start else []:
                self.window.qtbot.wait(20)
                _send_move(surface, at, button)
            QTest.mouseRelease(surface, button, PLAIN, stop)

        if surface.isVisible():
            self.do(f"{button.name} from {start} to {stop} on {type(surface).__name__}", gesture)

    def _toggle_3d(self):
        self.do("2D or 3D", self.window.qt_viewer.viewerButtons.ndisplayButton.click, may_change=False)

    def _turn_axes(self):
        turn = self.random.choice([self.viewer.dims.roll, self.viewer.dims.transpose])
        self.do(f"{turn.__name__} the axes", turn, may_change=False)

    def _delete_layers(self):
        layers = self.viewer.layers
        chosen = self.random.choice([list(layers), self.random.sample(list(layers), min(len(layers), 1))])
        layers.selection = set(chosen)
        self.do(f"delete the layers {[layer.name for layer in chosen]}", layers.remove_selected, may_change=False)

    def _walk_layer_list(self):
        layer_list, key = self.window.qt_viewer.layers, self.random.choice(ARROWS[:2])
        if layer_list.isVisible():
            layer_list.activateWindow()
            layer_list.setFocus()
            self.do(f"{key.name} in the layer list", partial(QTest.keyClick, layer_list, key), may_change=False)

    def _scroll_past(self):
        def scroll():
            self.window.canvas.setFocus()
            for control in (c for dock in self._list_docks() for c in list_controls(dock)):
                if isinstance(control, QAbstractSpinBox | QComboBox):
                    at, notch, phase = QPointF(5, 5), QPoint(0, -120), Qt.ScrollPhase.NoScrollPhase
                    QApplication.sendEvent(
                        control, QWheelEvent(at, at, QPoint(), notch, NO_BUTTON, PLAIN, phase, False)
                    )

        self.do("scroll past the controls", scroll, may_change=False)

    def _click_grey_control(self):
        buttons = (button for dock in self._list_docks() for button in dock.findChildren(QPushButton))
        if grey := [button for button in buttons if button.isVisible() and not button.isEnabled()]:
            button = self.random.choice(grey)
            self.do(f"press the grey {describe(button)}", partial(QTest.mouseClick, button, LEFT), may_change=False)

    def _close_widget(self):
        if self.widget in self._list_docks() and self.random.random() < 0.5:
            self.do("close the widget", self.widget.parentWidget().destroyOnClose, may_change=False)


def _choose(combo, index):
    combo.showPopup()
    combo.view().setCurrentIndex(combo.model().index(index, 0))
    QTest.keyClick(combo.view(), KEY.Key_Return)
    combo.hidePopup()


def _send_move(surface, at, buttons):
    place, on_screen = QPointF(at), QPointF(surface.mapToGlobal(at))
    QApplication.sendEvent(surface, QMouseEvent(QEvent.Type.MouseMove, place, on_screen, NO_BUTTON, buttons, PLAIN))
