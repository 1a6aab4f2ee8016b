"""The widget in which a CT is fitted to the atlas, and its electrodes are checked against their target."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QLineEdit, QSlider, QWidget

from ...geometry import polyline
from ...geometry.planes import PLANE_AXES
from ...layers.pictures.canvas import PictureCanvas
from ...project.routes.ct.plane import CtPlane
from ...project.routes.ct.registration import ct_settings
from ...project.routes.volume.volume_map import saved_volume, volume_map, volume_warp
from ...project.saved.volume_records import CtVolume
from ...project.state.brain import Brain
from ...support.progress import Progress
from ..common.controls import button, choice, plain_label, row, stack, words_in
from ..common.mouse import was_click, world_of
from ..common.picture_dock import PictureDock
from .electrode_table import ElectrodeTable
from .forms import CompareForm, SkullForm, fit_and_find
from .view import ALONE, BORDERS, LABELS, LEGEND, CtView

_ALONG, _SOLID = "electrode", "3D"
_CHOOSE, _MOVE, _ADD, _RULER, _PAINT, _ERASE = "Look", "Move the tip", "Add a tip", "Ruler", "Paint out", "Erase paint"
_TOOLS = {
    _CHOOSE: "Click a tip to choose it. ← → move the plane.",
    _MOVE: "Click where the chosen electrode ends. Then turn the plane, and check it from the side.",
    _ADD: "Click where an electrode ends.",
    _RULER: "Drag from one place to another.",
    _PAINT: 'Drag over what must stay out of the fit, then press "Fit skull".',
    _ERASE: "Drag over the paint.",
}
_STEPS = 120  # of the slider, in the brain's size


class CtWidget(PictureDock):
    EMPTY = 'Open a project, and add a CT with "Brain image…" in "Project and probes".'

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        self.view: CtView | None = None
        self._image, self._refit, self._stroke = object(), False, np.zeros((0, 2))
        work = self.session.work_in_place
        tip = "Fit the skull to the atlas, from any pose."
        self.fit = button("Fit skull", tip, lambda: work("Fitting the skull", fit_and_find))
        self.find = button("Find electrodes", "Find each wire and its tip. Your corrections stay.", self._find)
        self.plane = choice(
            [*PLANE_AXES, _ALONG, _SOLID], "The plane passes through the chosen electrode's tip, or along it."
        )
        self.contrast = choice([BORDERS], "What is drawn over the CT.")
        self.materials = QCheckBox("Materials", toolTip=LEGEND)
        self.depth = QSlider(Qt.Orientation.Horizontal, minimum=-2 * _STEPS, maximum=2 * _STEPS)
        self.depth.setToolTip("Move the plane (← →).")
        self.turn = QDoubleSpinBox(minimum=-180, maximum=180, decimals=0, singleStep=5, prefix="turn ", suffix="°")
        self.tilt = QDoubleSpinBox(minimum=-90, maximum=90, decimals=0, singleStep=5, prefix="tilt ", suffix="°")
        self.turn.setToolTip("Turn the plane about its upright axis, or about the electrode.")
        self.tilt.setToolTip("Tilt the plane about its level axis.")
        self.tool, self.hint = choice(_TOOLS, "What the mouse does in the picture."), plain_label()
        self.brush = QDoubleSpinBox(minimum=0.1, maximum=20, value=1, singleStep=0.2, prefix="radius ", suffix=" mm")
        self.brush.setToolTip("The brush is a ball, so it reaches beyond the plane.")
        self.regions = QLineEdit(placeholderText="more regions, such as TH, CA3", toolTip="Shown beside the target.")
        self.electrodes = ElectrodeTable(self.session, self._chose)
        self.settings = button("Settings…", "The route, the parameters and the thresholds.", self._ask_for_settings)
        tip = "How far each tip lies from where another scan, or the histology, puts it."
        self.compare = button("Compare…", tip, lambda: CompareForm(self, self.session).open())
        self.delete = button("Delete", "Remove the chosen electrode.", self._delete)
        self._flat = stack(QWidget(), row(self.depth, self.turn, self.tilt), row(self.tool, self.brush), self.hint)
        for signal in (self.depth.valueChanged, self.turn.valueChanged, self.tilt.valueChanged, self.materials.toggled):
            signal.connect(self._redraw)
        for signal in (self.contrast.activated, self.tool.activated, self.regions.editingFinished):
            signal.connect(self.catch_up)
        self.plane.activated.connect(self._change_plane)
        for key, by in (("Left", -1), ("Right", 1), ("PgUp", -10), ("PgDown", 10)):
            self.keys.bind(key, partial(lambda step: self.depth.setValue(self.depth.value() + step), by))
        self.keys.bind("Up", partial(self.electrodes.step, -1))
        self.keys.bind("Down", partial(self.electrodes.step, 1))
        looks, last = row(self.plane, self.contrast, self.materials), row(self.settings, self.compare, self.delete)
        self.finish_layout([self.fit, self.find], looks, self._flat, self.regions, self.electrodes, last)

    def can_show(self, brain: Brain) -> bool:
        return isinstance(brain.state.volume, CtVolume)

    def current_plane(self, brain: Brain) -> CtPlane:
        track, name = self.electrodes.chosen, self.plane.currentText()
        ends = None if track is None else volume_warp(brain).inverse(brain.trajectory(track).vertices[[0, -1]])
        if name == _ALONG and ends is not None:
            plane = CtPlane.along(brain, ends, self.turn.value())
        else:
            angles = (self.tilt.value(), self.turn.value())
            plane = CtPlane.upright(
                brain,
                name if name in PLANE_AXES else "coronal",
                angles,
                None if ends is None else ends[1],
            )
        return replace(plane, level_um=plane.level_um + self.depth.value() * plane.brain_um / _STEPS)

    def needs(self, brain: Brain) -> tuple[object, ...]:
        volume, regions, contrast = saved_volume(brain), self._solid_regions(brain), self.contrast.currentText()
        image = (brain.store.folder, volume.anatomy, volume.orientation, volume.voxel_um, brain.state.atlas)
        solids = regions is not None and (regions, volume, brain.state.tracks)
        return image, ct_settings(brain), contrast in brain.atlas.reference_names and contrast, solids

    def loader(self, brain: Brain) -> Callable[[Progress], Callable[[], object]]:
        image, regions, contrast = self.needs(brain)[0], self._solid_regions(brain), self.contrast.currentText()
        earlier, project = self.view if image == self._image else None, self.session.project

        def load(progress: Progress) -> Callable[[], object]:
            view = CtView.read(brain, earlier, contrast, regions, progress)
            if project is not None:
                project.results()  # now, so that the window finds them ready
            return partial(self._keep, view, image)

        return load

    def _keep(self, view: CtView, image: object) -> None:
        if image != self._image or view.solids or (self.view and self.view.solids):
            self.canvas = None
        self.view, self._image = view, image

    def _solid_regions(self, brain: Brain) -> list[str] | None:
        if self.plane.currentText() != _SOLID or not brain.is_mapped("volume"):
            return None
        targets = [
            target.region for target in (brain.state.target, *(i.target for i in brain.state.insertions)) if target
        ]
        return list(dict.fromkeys(targets + words_in(self.regions)))

    def _load(self, brain: Brain, needs: object) -> None:
        if self.session.jobs.attempt(
            lambda: [brain.atlas.regions[region] for region in self._solid_regions(brain) or ()]
        ):
            super()._load(brain, needs)

    def show_brain(self, brain: Brain, canvas: PictureCanvas, *, fresh: bool) -> None:
        if self.view is None or self.session.project is None:
            return
        self._show_controls(brain, is_solid=bool(self.view.solids))
        self.electrodes.show_results(brain, self.session.project.results())
        if not self.view.solids:
            self._redraw()
            if fresh or self._refit:
                canvas.fit_to_window(np.zeros(2), self.current_plane(brain).size_um)
        elif fresh:
            canvas.show_solids(self.view.solids)
        self._refit = False

    def _show_controls(self, brain: Brain, *, is_solid: bool) -> None:
        options, shown = [BORDERS, LABELS, *brain.atlas.reference_names, ALONE], self.contrast.currentText()
        self.contrast.clear()
        self.contrast.addItems(options)
        self.contrast.setCurrentText(shown)
        doubts = "".join(f" Check: {doubt}." for doubt in volume_map(brain).doubts)
        first = (
            ' Press "Fit skull".'
            if volume_map(brain).warp is None
            else (' Press "Find electrodes".' if not brain.state.tracks else "")
        )
        self.caption.setText(
            " ".join([f"{brain.state.name}: {volume_map(brain).summary}.{doubts}{first}", *volume_map(brain).notes])
        )
        self.hint.setText(_TOOLS[self.tool.currentText()])
        self._flat.setVisible(not is_solid)
        self.regions.setVisible(is_solid)
        self.brush.setEnabled(self.tool.currentText() in (_PAINT, _ERASE))
        self.tilt.setEnabled(self.plane.currentText() in PLANE_AXES)
        self.delete.setEnabled(self.electrodes.chosen is not None)
        for control in (self.contrast, self.materials):
            control.setEnabled(not is_solid)
        for control in (self.find, self.electrodes, self.compare):
            control.setEnabled(brain.is_mapped("volume"))

    def _redraw(self, *_: object, marks_only: bool = False) -> None:
        brain, view, canvas = self.brain, self.view, self.canvas
        if brain is None or view is None or canvas is None or view.solids or not self.in_front:
            return
        plane, stroke = self.current_plane(brain), self._stroke
        if not marks_only:
            view.draw(canvas, brain, plane, self.contrast.currentText(), materials=self.materials.isChecked())
        length = f"{np.linalg.norm(stroke[-1] - stroke[0]) / 1000:.2f} mm" if len(stroke) > 1 else ""
        is_ruler = self.tool.currentText() == _RULER
        view.draw_marks(
            canvas,
            brain,
            plane,
            self.electrodes.chosen,
            stroke if is_ruler or marks_only else stroke[:0],
            length * is_ruler,
        )
        if is_ruler and length:
            self.hint.setText(f"{length} in the scan.")

    def mouse_pressed(self, brain: Brain, event: Any) -> Iterator[None]:
        if self.view is None or self.view.solids or event.button != 1:
            return
        tool, plane, world = self.tool.currentText(), self.current_plane(brain), world_of(event)
        if tool in (_RULER, _PAINT, _ERASE):
            yield from self._drag(plane, tool, event)
        elif (yield from was_click(event)):
            self._click(brain, plane, tool, world)

    def _drag(self, plane: CtPlane, tool: str, event: Any) -> Iterator[None]:
        self.session.viewer.scene.camera.mouse_pan, self._stroke = False, world_of(event)[None]
        yield
        while event.type == "mouse_move":
            self._stroke = np.vstack([self._stroke[: 1 if tool == _RULER else None], world_of(event)])
            self._redraw(marks_only=True)
            yield
        if tool != _RULER:
            radius_um, path, self._stroke = 1000 * self.brush.value(), self._stroke, self._stroke[:0]
            balls = plane.voxels_at(polyline.sample_evenly(path, radius_um / 2))
            self.materials.setChecked(True)
            self.session.edit(lambda project: project.ct.paint(balls, radius_um, erase=tool == _ERASE))

    def _click(self, brain: Brain, plane: CtPlane, tool: str, world: np.ndarray) -> None:
        voxel, track, added = plane.voxels_at(world), self.electrodes.chosen, list[str]()
        if tool == _MOVE and track is not None:
            self._centre()
            self.session.edit(lambda project: project.ct.move_tip(track.name, voxel))
        elif tool == _ADD and self.session.edit(lambda project: added.append(project.ct.add_tip(voxel))):
            self.electrodes.choose(added[0])
        elif tool == _CHOOSE and (tracks := self.electrodes.tracks):
            tips, behind_um = plane.to_world(
                volume_warp(brain).inverse([brain.trajectory(track).vertices[-1] for track in tracks])
            )
            apart = np.hypot(np.linalg.norm(tips - world, axis=1), behind_um)
            if apart.min() < plane.brain_um / 20:
                self.electrodes.choose(tracks[apart.argmin()].name)

    def _centre(self) -> None:
        with QSignalBlocker(self.depth):
            self.depth.setValue(0)
        self._stroke = self._stroke[:0]

    def _chose(self) -> None:
        self._centre()
        self.catch_up()

    def _change_plane(self, *_: object) -> None:
        for control in (self.turn, self.tilt):
            with QSignalBlocker(control):
                control.setValue(0)
        self._refit = True
        self._chose()

    def _find(self) -> None:
        self.session.work_in_place(
            "Finding the electrodes", lambda p, progress: p.ct.find_electrodes(progress=progress)
        )

    def _delete(self) -> None:
        if (track := self.electrodes.chosen) is not None:
            self.session.edit(lambda project: project.ct.remove_electrode(track.name))

    def _ask_for_settings(self) -> None:
        if self.brain is not None and self.view is not None:
            SkullForm(
                self, self.session, ct_settings(self.brain), self.view.scan.found if self.view.scan else None
            ).open()
