"""What the dock widgets share: the session, the job bar, and one place in the window, as tabs."""

from functools import partial
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QDockWidget, QWidget

from .controls import scrolling, stack
from .job_bar import JobBar
from .session import Session


def bring_forward(viewer: Any, name: str) -> Any:
    """Open one of the plugin's widgets, and return it."""
    dock, widget = viewer.window.add_plugin_dock_widget("napari-probeloc", name)
    dock.show()
    dock.raise_()
    return widget


NO_PROJECT = 'Start or open a project in "Project and probes" first.'


class Dock(QWidget):
    WIDTH = 400

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.session = Session.of(viewer)
        self.job_bar = JobBar(self.session.jobs)
        self.in_front = False
        self._dock: QDockWidget | None = None
        self.destroyed.connect(
            partial(self.__dict__.update, in_front=False)
        )  # the Python object outlives a closed widget

    def lay_out(self, *widgets: QWidget) -> None:
        area = scrolling(stack(QWidget(), *widgets))
        area.setMinimumWidth(self.WIDTH)
        stack(self, self.job_bar, area)
        self.setSizePolicy(area.sizePolicy())

    def came_forward(self) -> None:
        """Called when this widget's tab is chosen."""

    def showEvent(self, event: Any) -> None:
        if self._dock is None and isinstance(self.parentWidget(), QDockWidget):
            self._dock = self.parentWidget()
            self._dock.setWindowTitle(self._dock.windowTitle().removesuffix(" (napari-probeloc)"))  # for its tab
            self._dock.visibilityChanged.connect(self._visibility_changed)
            QTimer.singleShot(0, self._join_tabs)

    def _join_tabs(self) -> None:
        """One under another, the widgets would not fit on a laptop's screen."""
        window = self._dock and self._dock.parentWidget()
        if self._dock is None or window is None or self.session.viewer is None:
            return
        for other in window.findChildren(Dock):
            if (
                other is not self
                and other._dock is not None
                and other._dock.isVisible()
                and not other._dock.isFloating()
            ):
                window.tabifyDockWidget(other._dock, self._dock)
                break
        self._dock.raise_()
        self._visibility_changed(True)

    def _visibility_changed(self, visible: bool) -> None:
        self.in_front = visible
        if visible:
            QTimer.singleShot(0, self._settled)  # tabs flicker while Qt rearranges them

    def _settled(self) -> None:
        if self.in_front and self.session.viewer is not None:
            self.came_forward()
