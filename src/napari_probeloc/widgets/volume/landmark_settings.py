"""The controls for how landmarks make the map, and for where the two views look."""

from collections.abc import Callable
from typing import get_args

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QCheckBox, QSlider, QWidget

from ...geometry.planes import PLANE_AXES
from ...layers.volume.landmark_panels import Overlay
from ...project.saved.volume_records import Volume
from ...volumes.landmarks import Transform
from ..common.controls import choice, make_room_for, number_in, optional_number, plain_label, row, stack
from ..common.session import Session
from .landmark_view import LandmarkView

_OVERLAYS: dict[str, Overlay] = {"Borders": "borders", "Blend": "blend", "Grid": "grid", "No overlay": "none"}
_TRANSFORMS: tuple[Transform, ...] = get_args(Transform)
_MOST_AHEAD = 120  # in half units, which are the sliders' steps


class MapSettings(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.transform = choice(_TRANSFORMS, "The map that the pairs make on their own. A spline is a thin plate.")
        self.smoothing = optional_number(-1, 2000, " µm", "How far the map may miss a pair. 0 goes through each.")
        self.smoothing.setSpecialValueText("auto smoothing")
        self.smoothing.setPrefix("smoothing ")
        make_room_for("smoothing 200 µm", self.smoothing)
        self.smoothing.setKeyboardTracking(False)
        self.alone = QCheckBox("Alone", toolTip="Set the automatic fit aside. Otherwise the pairs correct it.")
        for signal in (self.transform.activated, self.smoothing.valueChanged, self.alone.clicked):
            signal.connect(self._save)
        stack(self, row(self.transform, self.smoothing, self.alone))

    def show_volume(self, volume: Volume) -> None:
        settings = volume.landmarks
        self.transform.setCurrentText(settings.transform)
        self.transform.setEnabled(settings.alone or volume.fit is None)
        self.alone.setChecked(settings.alone)
        with QSignalBlocker(self.smoothing):
            self.smoothing.setValue(-1 if settings.smoothing_um is None else settings.smoothing_um)

    def _save(self, *_: object) -> None:
        transform, smoothing_um = _TRANSFORMS[self.transform.currentIndex()], number_in(self.smoothing)
        alone = self.alone.isChecked()
        self.session.edit(lambda p: p.volume.set_landmark_map(transform, smoothing_um=smoothing_um, alone=alone))


class ViewSettings(QWidget):
    def __init__(self, redraw: Callable[[bool], None]) -> None:
        """`redraw` is told whether the panels have changed size."""
        super().__init__()
        self.view: LandmarkView | None = None
        self._redraw = redraw
        self.plane = choice(PLANE_AXES, "The plane of both views.")
        self.overlay = choice(_OVERLAYS, "The atlas over the brain. The grid shows the deformation.")
        self.warped = QCheckBox("Warped", toolTip="Show the brain as the map bends it, and not as it was scanned.")
        self.depth = QSlider(Qt.Orientation.Horizontal, toolTip="Move both views through the brain (← →).")
        self.ahead = QSlider(Qt.Orientation.Horizontal, toolTip="Move the brain's view alone (Shift+← →).")
        self.ahead.setRange(-_MOST_AHEAD, _MOST_AHEAD)
        for signal in (self.plane.activated, self.overlay.activated, self.warped.clicked):
            signal.connect(self._look)
        self.depth.valueChanged.connect(self._move_both)
        self.ahead.valueChanged.connect(self._move_brain)
        sliders = row(plain_label("Both"), self.depth, plain_label("Brain"), self.ahead)
        stack(self, row(self.plane, self.overlay, self.warped), sliders)

    def show_view(self, view: LandmarkView) -> None:
        self.view, panels, step_um = view, view.panels, view.unit_um / 2
        self.plane.setCurrentText(panels.plane)
        self.overlay.setCurrentIndex(list(_OVERLAYS.values()).index(view.overlay))
        self.warped.setChecked(panels.warped)
        with QSignalBlocker(self.depth), QSignalBlocker(self.ahead):
            self.depth.setRange(0, round(panels.brain.atlas.size_um[PLANE_AXES[panels.plane][0]] / step_um))
            self.depth.setValue(round(view.depth_um / step_um))
            self.ahead.setValue(round(panels.ahead_um / step_um))

    def _look(self, *_: object) -> None:
        if (view := self.view) is not None:
            turned = self.plane.currentText() != view.panels.plane
            view.overlay = _OVERLAYS[self.overlay.currentText()]
            view.change(plane=self.plane.currentText(), warped=self.warped.isChecked())
            if turned:
                view.change(ahead_um=0.0)
            self._redraw(turned)

    def _move_both(self, steps: int) -> None:
        if self.view is not None:
            self.view.go_to_depth(steps * self.view.unit_um / 2)
            self._redraw(False)

    def _move_brain(self, steps: int) -> None:
        if self.view is not None:
            self.view.change(ahead_um=steps * self.view.unit_um / 2)
            self._redraw(False)
