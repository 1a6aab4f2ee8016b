"""Drive a real napari window with mouse and key events."""

import os
import time
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QTimer, QUrl
from qtpy.QtGui import QDropEvent, QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QDialog, QDialogButtonBox, QRadioButton

from helpers.window_faults import find_cut_off_tabs, find_faults
from napari_probeloc.widgets.common.dock import Dock
from napari_probeloc.widgets.common.session import Session, bring_forward

LEFT, NO_BUTTON, PLAIN = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
LAPTOP, LARGE = (1366, 768), (1600, 1000)
THEMES = ("light", "dark") if os.environ.get("PROBELOC_LIGHT_FIRST") else ("dark", "light")


class Window:
    def __init__(self, qtbot):
        self.qtbot, self.viewer = qtbot, napari.Viewer()
        self.viewer.theme, self.size, self._is_closed = THEMES[0], LAPTOP, False
        self.viewer.window.resize(*self.size)
        self.qt_viewer = self.viewer.window._qt_viewer
        self.canvas = self.qt_viewer.canvas.native
        qtbot.waitExposed(self.viewer.window._qt_window)
        self.viewer.window._qt_window.activateWindow()

    def close(self):
        if self._is_closed:
            return
        self._is_closed = True
        jobs = Session.from_viewer(self.viewer).jobs
        jobs.cancel()
        self.qtbot.waitUntil(lambda: not jobs.busy, timeout=60_000)
        self.viewer.layers.selection.clear()  # or napari would show the controls of each layer in turn
        self.viewer.close()
        self.qtbot.wait(20)

    def change_look(self):
        """A walk starts on a laptop in one theme, and goes on in a large window in the other."""
        self.viewer.theme, self.size = THEMES[1], LARGE
        self.viewer.window.resize(*self.size)
        self.qtbot.wait(200)

    def widget(self, name="Project and probes"):
        widget = bring_forward(self.viewer, name)
        self.qtbot.wait(100)
        return widget

    def finish(self):
        """Wait for the running job, and return its message."""
        jobs = Session.from_viewer(self.viewer).jobs
        self.qtbot.wait(100)

        def has_ended():
            if jobs.busy:
                time.sleep(0.15)  # or the animated progress bar takes a core, in Mesa's software drawing
            return not jobs.busy

        while jobs.busy:  # one job may start the next
            self.qtbot.waitUntil(has_ended, timeout=400_000)
            self.qtbot.wait(100)
        return jobs.message[0]

    def drop(self, path):
        """As in a running window, the drop arrives inside the event loop."""
        content = QMimeData()
        content.setUrls([QUrl.fromLocalFile(str(path))])
        dropped = []

        def deliver():
            self.qt_viewer.dropEvent(QDropEvent(QPointF(300, 300), Qt.DropAction.CopyAction, content, LEFT, PLAIN))
            dropped.append(True)

        def choose_our_reader():  # napari asks this for every folder
            if (dialog := QApplication.activeModalWidget()) and dialog.findChildren(QRadioButton):
                next(b for b in dialog.findChildren(QRadioButton) if "Probeloc" in b.text()).click()
                dialog.accept()

        watch = QTimer(interval=100, timeout=choose_our_reader)
        watch.start()
        QTimer.singleShot(0, deliver)
        self.qtbot.waitUntil(lambda: bool(dropped), timeout=60_000)
        watch.stop()

    def press(self, button):
        assert button.isVisible() and button.isEnabled()
        QTest.mouseClick(button, LEFT)
        self.qtbot.wait(30)

    def choose(self, combo, text):
        self.choose_then(combo, text)
        assert combo.currentText() == text

    def choose_then(self, combo, text):
        """Choose from a list that may then go back to its title."""
        assert combo.isVisible() and combo.isEnabled()
        steps = combo.findText(text) - combo.currentIndex()
        combo.showPopup()
        for _ in range(abs(steps)):
            QTest.keyClick(combo.view(), Qt.Key.Key_Down if steps > 0 else Qt.Key.Key_Up)
        QTest.keyClick(combo.view(), Qt.Key.Key_Return)
        self.qtbot.wait(30)

    def pick(self, button, text):
        """Choose the entry of a button's menu that starts with the text."""
        button.menu().aboutToShow.emit()
        next(action for action in button.menu().actions() if action.text().startswith(text)).trigger()
        self.qtbot.wait(50)

    def type(self, field, text):
        field.selectAll()
        text = str(text)
        QTest.keyClicks(field, text) if text.isascii() else field.insert(text)

    def form(self):
        return next(w for w in QApplication.topLevelWidgets() if isinstance(w, QDialog) and w.isVisible())

    def accept(self, form):
        self.press(form.buttons.button(QDialogButtonBox.StandardButton.Ok))

    def save_tables(self, button, folder):
        self.press(button)
        self.type(self.form().folder.edit, folder)
        self.accept(self.form())

    def key(self, key, modifier=PLAIN):
        if not self.canvas.isActiveWindow():  # there is no window manager to do it after a dialog
            self.canvas.activateWindow()
            self.qtbot.waitUntil(self.canvas.isActiveWindow, timeout=30_000)
        self.canvas.setFocus()
        QTest.keyClick(self.canvas, key, modifier)
        self.qtbot.wait(30)

    def pixel(self, world):
        """Where a world position lies on the canvas."""
        shown = np.asarray(world, float)[list(self.viewer.dims.displayed)]
        camera = self.viewer.scene.camera
        row, column = (shown - camera.center[-2:]) * camera.zoom
        return QPoint(round(self.canvas.width() / 2 + column), round(self.canvas.height() / 2 + row))

    def move(self, world, buttons=NO_BUTTON, modifier=PLAIN):
        at = QPointF(self.pixel(world))
        QApplication.sendEvent(self.canvas, QMouseEvent(QEvent.Type.MouseMove, at, at, NO_BUTTON, buttons, modifier))
        self.qtbot.wait(60)

    def click(self, world, modifier=PLAIN, button=LEFT):
        self.move(world)
        QTest.mouseClick(self.canvas, button, modifier, self.pixel(world))
        self.qtbot.wait(60)

    def drag(self, start, stop, modifier=PLAIN):
        self.move(start)
        QTest.mousePress(self.canvas, LEFT, modifier, self.pixel(start))
        for world in np.linspace(start, stop, 4):
            self.move(world, LEFT, modifier)
        QTest.mouseRelease(self.canvas, LEFT, modifier, self.pixel(stop))
        self.qtbot.wait(60)

    def snap(self, name, form=None):
        """Check what is on show. Set PROBELOC_SCREENSHOTS to a folder to see it."""
        main = self.viewer.window._qt_window
        self.qtbot.wait(30)
        if folder := os.environ.get("PROBELOC_SCREENSHOTS"):
            self.qtbot.wait(400)
            Path(folder).mkdir(exist_ok=True)
            (form or main).grab().save(str(Path(folder) / f"{name}.png"))
        shown = [form] if form else [dock for dock in main.findChildren(Dock) if dock.in_front]
        assert [fault for widget in shown for fault in find_faults(widget)] == [], name
        assert find_cut_off_tabs(main) == [], name
        assert main.width() == self.size[0] and (form or main).height() <= self.size[1], name
