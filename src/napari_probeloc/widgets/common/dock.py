"""Every dock widget has the session and a job bar, and shares one place in the window with the others, as tabs."""

from functools import partial
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QScrollArea, QSizePolicy, QTabBar, QTabWidget, QWidget

from .controls import Column, stack
from .job_bar import JobBar
from .session import Panel, Session
from .undo_keys import UndoKeys
from .viewer_watch import RestoreLayersButton

NO_PROJECT = 'Start or open a project in "Guide", or in "Project and probes", first.'
_TAB_MARGINS_PIXELS = 15  # measured, in napari's style
_SIDE_TAB_STYLE = "QTabBar::tab:right { padding: 5px 3px }"  # so that all ten fit on a laptop's screen


class Dock(Panel):
    """The base of every widget in napari.yaml. `in_front` says whether its tab is the one on show."""

    WIDTH_PIXELS = 400  # chosen by hand, to leave room for the viewer on a laptop

    def __init__(self, viewer: Any) -> None:
        super().__init__(Session.from_viewer(viewer))
        self.job_bar = JobBar(self.session.jobs)
        self.restore_layers = RestoreLayersButton(self.session)
        self.in_front = False
        self._dock: QDockWidget | None = None
        self._waits_for_layers = False
        self.session.jobs.busy_changed.connect(self._show_layers_if_free)
        # The Python object outlives a closed widget.
        self.destroyed.connect(partial(self.__dict__.update, in_front=False))

    def lay_out(self, *widgets: QWidget) -> None:
        """Put the widgets under the job bar, in an area that scrolls up and down."""
        area = QScrollArea()
        area.setWidgetResizable(True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        area.setWidget(Column(*widgets))
        area.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        area.setMinimumWidth(self.WIDTH_PIXELS)
        stack(self, self.job_bar, self.restore_layers, area)
        self.setSizePolicy(area.sizePolicy())

    def on_raised(self) -> None:
        """React to this widget's tab being chosen."""

    def show_project_layers(self) -> None:
        """Bring the project's layers back now, or as soon as the job that another widget began has ended."""
        self._waits_for_layers = True
        self._show_layers_if_free()

    def _show_layers_if_free(self, *_: object) -> None:
        if self._waits_for_layers and not self.session.jobs.busy:
            self._waits_for_layers = False
            if self.in_front and self.session.viewer is not None:
                self.session.show_project_layers()

    def step_history(self, *, back: bool) -> None:
        """Undo or redo, at the user's key. A widget that keeps a history of its own steps through that."""
        self.session.step_history(back=back)

    def showEvent(self, event: Any) -> None:
        dock: object = self.parentWidget()
        if self._dock is None and isinstance(dock, QDockWidget):
            self._dock = dock
            dock.setWindowTitle(dock.windowTitle().removesuffix(" (napari-probeloc)"))  # keeps its tab short
            dock.visibilityChanged.connect(self._follow_visibility)
            QTimer.singleShot(0, self._join_tabs)

    def _join_tabs(self) -> None:
        """Become a tab beside our other widgets. One under another, they would not fit on a laptop's screen."""
        window: object = self._dock and self._dock.parentWidget()
        if self._dock is None or not isinstance(window, QMainWindow) or self.session.viewer is None:
            return
        others = (other._dock for other in window.findChildren(Dock) if other is not self)
        if first := next((dock for dock in others if dock and dock.isVisible() and not dock.isFloating()), None):
            window.tabifyDockWidget(first, self._dock)
        self._dock.raise_()
        self._fit_tabs(window, self._dock)
        self._follow_visibility(True)

    def _fit_tabs(self, window: QMainWindow, dock: QDockWidget) -> None:
        """Show every tab's whole title. Tabs that do not fit under the widget stand at its side."""
        titles = [one.windowTitle() for one in (dock, *window.tabifiedDockWidgets(dock))]
        width = sum(self.fontMetrics().horizontalAdvance(title) + _TAB_MARGINS_PIXELS for title in titles)
        side = QTabWidget.TabPosition.South if width <= Dock.WIDTH_PIXELS else QTabWidget.TabPosition.East
        if (area := window.dockWidgetArea(dock)) != Qt.DockWidgetArea.NoDockWidgetArea:
            window.setTabPosition(area, side)
        for tabs in window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
            tabs.setElideMode(Qt.TextElideMode.ElideNone)  # or Slice prep and Slice fit both read "Sli…"
            tabs.setUsesScrollButtons(True)
            tabs.setStyleSheet(_SIDE_TAB_STYLE)

    def _follow_visibility(self, visible: bool) -> None:
        self.in_front = visible
        QTimer.singleShot(0, self.session.tabs_changed.emit)
        if visible:
            QTimer.singleShot(0, self._confirm_raised)  # tabs flicker while Qt rearranges them

    def _confirm_raised(self) -> None:
        if self.in_front and self.session.viewer is not None:
            UndoKeys.from_session(self.session).follow(self)
            self.session.jobs.show_in(self)
            self.on_raised()
