"""In this widget a CT is fitted to the atlas, and its electrodes are checked against their target."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QSignalBlocker

from ...geometry import polyline
from ...geometry.planes import PLANE_AXES
from ...layers.pictures.canvas import PictureCanvas
from ...project.routes.ct.plane import CtPlane
from ...project.routes.ct.registration import get_ct_settings
from ...project.routes.volume.volume_map import get_volume, get_volume_map, get_volume_warp
from ...project.saved import CtVolume
from ...project.state.brain import Brain
from ...support import Floats, Progress
from ..common.controls import (
    Button,
    CheckBox,
    Choice,
    Column,
    ErrorLabel,
    Label,
    NumberBox,
    Row,
    Slider,
    TextField,
    set_enabled,
)
from ..common.mouse import follow_drag, get_world_point, was_click
from ..common.picture_dock import Load, PictureDock
from ..common.shortcuts import SLIDER_STEPS, TABLE_STEPS
from ..volume.base import describe_fit
from .electrode_table import ElectrodeTable
from .forms import CompareForm, SkullForm, fit_and_find
from .view import ALONE, BORDERS, LABELS, LEGEND, CtView, list_electrodes

_ALONG, _3D = "electrode", "3D"
_CHOOSE, _MOVE, _ADD, _RULER, _PAINT, _ERASE = "Look", "Move the tip", "Add a tip", "Ruler", "Paint out", "Erase paint"
_TOOLS = {
    _CHOOSE: "Click a tip to choose it. ← → move the plane.",
    _MOVE: "Click where the chosen electrode ends. Then turn the plane, and check it from the side.",
    _ADD: "Click where an electrode ends.",
    _RULER: "Drag from one place to another.",
    _PAINT: 'Drag over what must stay out of the fit, then press "Fit skull".',
    _ERASE: "Drag over the paint.",
}
_STEPS = 120  # how many steps of the slider span the brain; chosen by hand


class CtWidget(PictureDock):
    EMPTY = 'Open a project, and add a CT with "Brain image…" in "Project and probes".'

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        self.view: CtView | None = None
        self._more_regions: list[str] = []
        self._image, self._refit, self._stroke = object(), False, np.zeros((0, 2))
        fit = partial(self.session.work_in_place, "Fitting the skull", fit_and_find)
        self.fit = Button("Fit skull", "Fit the skull to the atlas, from any pose.", fit)
        self.detect = Button("Find electrodes", "Find each wire and its tip. Your corrections stay.", self._find)
        tip = "The plane passes through the chosen electrode's tip, or along it."
        self.plane = Choice([*PLANE_AXES, _ALONG, _3D], tip, self._change_plane)
        self.contrast = Choice([BORDERS], "What is drawn over the CT.", self.refresh)
        self.materials = CheckBox("Materials", LEGEND)
        self.offset = Slider(2 * _STEPS, "Move the plane (← →).", self._redraw)
        tip = "Turn the plane about its upright axis, or about the electrode."
        self.turn = NumberBox(-180, 180, "turn {}°", tip, step=5)
        self.tilt = NumberBox(-90, 90, "tilt {}°", "Tilt the plane about its level axis.", step=5)
        self.tool, self.hint = Choice(_TOOLS, "What the mouse does in the picture.", self.refresh), Label()
        tip = "The brush is a ball, so it reaches beyond the plane."
        self.brush = NumberBox(0.1, 20, "radius {} mm", tip, decimals=2, step=0.2, value=1)
        self.regions = TextField("Shown beside the target.", "more regions, such as TH, CA3")
        self.regions_error = ErrorLabel()
        self.regions.textEdited.connect(lambda _: self.regions_error.say(""))
        self.electrodes = ElectrodeTable(self.session, self._show_chosen)
        self.table = self.electrodes.table
        self.settings = Button("Settings…", "The route, the parameters and the thresholds.", self._ask_for_settings)
        tip = "How far each tip lies from where another scan, or the histology, puts it."
        self.compare = Button("Compare…", tip, lambda: CompareForm(self).open())
        self.delete = Button("Delete", "Remove the chosen electrode.", self._delete)
        self._flat = Column(Row(self.offset, self.turn, self.tilt), Row(self.tool, self.brush), self.hint)
        for signal in (self.turn.valueChanged, self.tilt.valueChanged, self.materials.toggled):
            signal.connect(self._redraw)
        self.regions.editingFinished.connect(self._take_regions)
        self.keys.bind_steps(SLIDER_STEPS, self.offset.step_by)
        self.keys.bind_steps(TABLE_STEPS, self.table.step_by)
        looks, last = Row(self.plane, self.contrast, self.materials), Row(self.settings, self.compare, self.delete)
        self._solid = Column(self.regions, self.regions_error)
        self.finish_layout([self.fit, self.detect], looks, self._flat, self._solid, self.electrodes, last)

    def can_show(self, brain: Brain) -> bool:
        return isinstance(brain.state.volume, CtVolume)

    def get_plane(self, brain: Brain) -> CtPlane:
        track, name = self.table.chosen, self.plane.currentText()
        ends = None if track is None else get_volume_warp(brain).inverse(brain.trajectory(track).vertices[[0, -1]])
        if name == _ALONG and ends is not None:
            plane = CtPlane.from_line(brain, ends, self.turn.value())
        else:
            angles, tip = (self.tilt.value(), self.turn.value()), None if ends is None else ends[1]
            plane = CtPlane.from_plane_name(brain, name if name in PLANE_AXES else "coronal", angles, tip)
        return replace(plane, level_um=plane.level_um + self.offset.value() * plane.brain_um / _STEPS)

    def get_load_key(self, brain: Brain) -> tuple[object, ...]:
        volume, regions, contrast = get_volume(brain), self._list_3d_regions(brain), self.contrast.currentText()
        image = (brain.store.folder, volume.anatomy, volume.orientation, volume.voxel_um, brain.state.atlas)
        solids = regions is not None and (regions, volume, brain.state.tracks)
        return image, get_ct_settings(brain), contrast in brain.atlas.reference_names and contrast, solids

    def prepare_load(self, brain: Brain) -> Load:
        image, regions, project = self.get_load_key(brain)[0], self._list_3d_regions(brain), self.session.project
        earlier, contrast = self.view if image == self._image else None, self.contrast.currentText()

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

    def _list_3d_regions(self, brain: Brain) -> list[str] | None:
        """List the targets and the typed regions, or return None if the view is not 3D."""
        if self.plane.currentText() != _3D or not brain.is_mapped("volume"):
            return None
        targets = [brain.state.target, *(insertion.target for insertion in brain.state.insertions)]
        return list(dict.fromkeys([target.region for target in targets if target] + self._more_regions))

    def _take_regions(self) -> None:
        brain, typed = self.brain, self.regions.words
        if brain is not None and self.regions_error.attempt(lambda: [brain.atlas.regions[name] for name in typed]):
            self._more_regions = typed
            self.refresh()

    def show_brain(self, brain: Brain, canvas: PictureCanvas, *, fresh: bool) -> None:
        if self.view is None or self.session.project is None:
            return
        self._show_controls(brain, is_3d=bool(self.view.solids))
        self.electrodes.show_results(brain, self.session.project.results())
        if not self.view.solids:
            self._redraw()
            if fresh or self._refit:
                canvas.fit_to_window(np.zeros(2), self.get_plane(brain).size_um)
        elif fresh:
            canvas.show_in_3d(self.view.solids)
        self._refit = False

    def _show_controls(self, brain: Brain, *, is_3d: bool) -> None:
        self.contrast.set_options([BORDERS, LABELS, *brain.atlas.reference_names, ALONE], self.contrast.currentText())
        next_step = (
            "Fit skull" if get_volume_map(brain).warp is None else "" if brain.state.tracks else "Find electrodes"
        )
        self.caption.setText(describe_fit(brain, next_step and f' Press "{next_step}".'))
        self.hint.setText(_TOOLS[self.tool.currentText()])
        self._flat.setVisible(not is_3d)
        self._solid.setVisible(is_3d)
        set_enabled(self.tool.currentText() in (_PAINT, _ERASE), self.brush, why=f'Choose "{_PAINT}" or "{_ERASE}".')
        set_enabled(self.plane.currentText() in PLANE_AXES, self.tilt, why="This plane follows the electrode.")
        set_enabled(self.table.chosen is not None, self.delete, why="There is no electrode yet.")
        set_enabled(
            not is_3d, self.contrast, self.materials, why="This is drawn on a plane. Choose one in place of 3D."
        )
        why = 'Press "Fit skull" first.'
        set_enabled(brain.is_mapped("volume"), self.detect, self.electrodes, self.compare, why=why)

    def _redraw(self, *_: object, marks_only: bool = False) -> None:
        brain, view, canvas = self.brain, self.view, self.canvas
        if brain is None or view is None or canvas is None or view.solids or not self.in_front:
            return
        plane, stroke = self.get_plane(brain), self._stroke
        if not marks_only:
            view.draw(canvas, brain, plane, self.contrast.currentText(), materials=self.materials.isChecked())
        length = f"{np.linalg.norm(stroke[-1] - stroke[0]) / 1000:.2f} mm" if len(stroke) > 1 else ""
        is_ruler = self.tool.currentText() == _RULER
        shown = stroke if is_ruler or marks_only else stroke[:0]
        view.draw_marks(canvas, brain, plane, self.table.chosen, shown, length * is_ruler)
        if is_ruler and length:
            self.hint.setText(f"{length} in the scan.")

    def handle_press(self, brain: Brain, event: Any) -> Iterator[None]:
        if self.view is None or self.view.solids or event.button != 1:
            return
        tool, plane, world = self.tool.currentText(), self.get_plane(brain), get_world_point(event)
        if tool in (_RULER, _PAINT, _ERASE):
            yield from self._drag(plane, tool, event)
        elif (yield from was_click(event)):
            self._click(brain, plane, tool, world)

    def _drag(self, plane: CtPlane, tool: str, event: Any) -> Iterator[None]:
        def extend(world: Floats) -> None:
            self._stroke = np.vstack([self._stroke[: 1 if tool == _RULER else None], world])
            self._redraw(marks_only=True)

        self._stroke = get_world_point(event)[None]
        yield from follow_drag(self.session.viewer, event, extend)
        if tool != _RULER:
            radius_um, path, self._stroke = 1000 * self.brush.value(), self._stroke, self._stroke[:0]
            balls = plane.voxels_at(polyline.sample_evenly(path, radius_um / 2))
            self.materials.setChecked(True)
            self.session.edit(lambda project: project.ct.paint(balls, radius_um, erase=tool == _ERASE))

    def _click(self, brain: Brain, plane: CtPlane, tool: str, world: Floats) -> None:
        voxel, track, added = plane.voxels_at(world), self.table.chosen, list[str]()
        if tool == _MOVE and track is not None:
            self._centre_plane()
            self.session.edit(lambda project: project.ct.move_tip(track.name, voxel))
        elif tool == _ADD and self.session.edit(lambda project: added.append(project.ct.add_tip(voxel))):
            self.table.choose(added[0])
        elif tool == _CHOOSE and (tracks := list_electrodes(brain)):
            positions = [brain.trajectory(track).vertices[-1] for track in tracks]
            tips, behind_um = plane.to_world(get_volume_warp(brain).inverse(positions))
            apart = np.hypot(np.linalg.norm(tips - world, axis=1), behind_um)
            if apart.min() < plane.brain_um / 20:
                self.table.choose(tracks[apart.argmin()].name)

    def _centre_plane(self) -> None:
        with QSignalBlocker(self.offset):
            self.offset.setValue(0)
        self._stroke = self._stroke[:0]

    def _show_chosen(self) -> None:
        self._centre_plane()
        self.refresh()

    def _change_plane(self) -> None:
        self.turn.set_silently(0)
        self.tilt.set_silently(0)
        self._refit = True
        self._show_chosen()

    def _find(self) -> None:
        self.session.work_in_place(
            "Finding the electrodes", lambda p, progress: p.ct.find_electrodes(progress=progress)
        )

    def _delete(self) -> None:
        if (track := self.table.chosen) is not None:
            self.session.edit(lambda project: project.ct.remove_electrode(track.name))

    def _ask_for_settings(self) -> None:
        if self.brain is not None and self.view is not None:
            found = self.view.scan.automatic_levels if self.view.scan else None
            SkullForm(self, get_ct_settings(self.brain), found).open()
