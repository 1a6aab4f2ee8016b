"""In this widget a probe's depth is set against its recording."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import napari
import numpy as np
import pandas as pd
from qtpy.QtCore import Qt

from ...alignment.placement import Placement
from ...layers.frames import Frame, shows_2d_work
from ...layers.pictures.atlas_renderer import AtlasRenderer
from ...layers.pictures.probe_slice import CUTS
from ...layers.pictures.track_strip import TrackStrip
from ...layers.viewer import move_sites, show_plane
from ...project.api.project import Project
from ...project.insertions.recordings import list_recording_notes
from ...project.reslice.intensity_profiles import sample_intensity_profiles
from ...project.results.tables import locate_on_shanks
from ...project.routes.registry import open_routes
from ...project.state.brain import Brain
from ...project.state.histology import Histology
from ...support import Progress
from ..common.controls import Button, Callback, Choice, Column, Label, Row, Timer, format_tooltip, set_enabled
from ..common.picture_dock import Load
from ..project.export_forms import save_tables
from .base import ProbeDock
from .commands import NO_TRACK, ProbeCommands
from .probe_fields import Change, ProbeFields
from .shank_display import ShankDisplay
from .shank_features import Profiles
from .shank_view import ShankView

_HINTS, _BEST_HINT = "Anchor a landmark…", "Where it helps most"
_REST_MS = 250  # the pause in a drag after which the errors and the checks are worked out anew; chosen by hand


class TuneWidget(ProbeDock):
    """It draws the histology itself and takes the window's width, so the viewer's layers stay as they are."""

    WIDTH_PIXELS = 560  # chosen by hand, as the least that it can be used in outside the window

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        self._profiles: dict[int, Profiles] = {}
        self._anchor: int | None = None
        self._listed: object = None
        self._advice: str | None = None
        self._rest = Timer(self, _REST_MS, self._settle)
        self.display = ShankDisplay(self)
        self.plots, self.header, self.hints = self.display.plots, self.display.header, self.display.header.hints
        self.keys.surface = self.plots
        self.shank, self.info = Choice([], "The shank. S goes to the next.", self.on_raised), Label()
        self.next = Button(
            "Next probe", "Go to the next probe (N). Shift+N goes back.", partial(self._step, self.probe, 1)
        )
        self.view.setToolTip("How the histology is cut along the probe, or the probe in a 3D brain beside the plots.")
        self.commands = ProbeCommands(self, self.header.bring_into_view)
        self.fields = ProbeFields(self.keys, self._nudge)
        self.clear = Button("Clear", "Remove this shank's anchors (Shift+R).", lambda: self._keep_only(lambda _: False))
        self.save = Button("Save tables…", "Write each site's and cluster's region.", partial(save_tables, self))
        self.caption.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self._connect_plots()
        self._bind_keys()
        commands = self.commands
        tools = Row(commands.recordings, commands.align, commands.alignments, self.clear, self.header.menu, self.save)
        below = Row(self.fields, Column(self.info))
        self._for_probe = Column(tools, commands.solution_row, self.header, self.plots, below)
        self.finish_layout([self.probe, self.next, self.shank, self.header.all_shanks, self.view], self._for_probe)

    def showEvent(self, event: Any) -> None:
        """Text that grew by a line would move the plots under the mouse. Only now has it napari's font."""
        super().showEvent(event)
        self.info.ensurePolished()
        self.info.setFixedHeight(3 * self.info.fontMetrics().lineSpacing() + 6)
        self.caption.setMinimumHeight(2 * self.caption.fontMetrics().lineSpacing() + 2)

    def _connect_plots(self) -> None:
        plots = self.plots
        plots.added.connect(self._add_at_height)
        plots.dragged.connect(self._drag)
        plots.dropped.connect(self._drop)
        plots.chosen.connect(self._choose)
        plots.removed.connect(self._remove_anchor)
        plots.cluster_clicked.connect(self._describe_cluster)
        plots.shank_clicked.connect(self._choose_shank)
        plots.solution_clicked.connect(self.commands.use_solution)
        plots.solution_hovered.connect(self._describe_solution)
        plots.hovered.connect(self._describe_height)
        self.hints.activated.connect(self._anchor_hint)

    def _bind_keys(self) -> None:
        """Shift+D, Shift+R and Shift+A are as in IBL's alignment GUI."""
        self.keys.bind(dict.fromkeys(("Delete", "Backspace", "Shift+D"), lambda: self._remove_anchor(self._anchor)))
        self.keys.bind({"Shift+R": self.clear.click, "Shift+A": self.display.reset_axis, **self.header.list_keys()})
        self.keys.bind_steps({"N": 1, "Shift+N": -1}, partial(self._step, self.probe))
        self.keys.bind_steps({"S": 1, "Shift+S": -1}, partial(self._step, self.shank))

    @property
    def shown(self) -> ShankView | None:
        return self.display.view

    @property
    def features(self) -> list[Choice]:
        return self.header.features

    @property
    def has_viewer(self) -> bool:
        return self._listed is not None

    @property
    def _shank(self) -> int:
        return int(self.shank.currentText().split()[-1]) if self.shank.count() else 0

    def _step(self, choice: Choice, steps: int) -> None:
        if choice.count() > 1 and not self.plots.is_dragging:
            choice.setCurrentIndex((choice.currentIndex() + steps) % choice.count())
            self.on_raised()

    def _choose_shank(self, index: int) -> None:
        self.shank.setCurrentText(f"Shank {index}")
        self.on_raised()

    def _place_shanks(self, brain: Brain) -> dict[int, Placement]:
        if (insertion := self.find_insertion(brain)) is None:
            return {}
        self.shank.offer([f"Shank {index}" for index in np.unique(brain.probe(insertion).shank)])
        return brain.placements(insertion)

    def find_placement(self, brain: Brain) -> Placement | None:
        return self._place_shanks(brain).get(self._shank)

    def get_load_key(self, brain: Brain) -> tuple[object, object]:
        """Say which histology is needed, and along which tracks its brightness. One reading serves all the shanks."""
        placements, insertion, images = self._place_shanks(brain), self.find_insertion(brain), None
        if placements:  # rounded, so that a small move reads nothing again
            ends = np.vstack([placement.trajectory.vertices[[0, -1]] for placement in placements.values()])
            images = brain.shown_map.histology_key((ends / brain.atlas.size_um * 16).round())
        tracks = None
        if insertion is not None and open_routes(brain):
            tracks = list(placements), insertion.roll_deg, [brain.track(shank.track) for shank in insertion.shanks]
        return (brain.store.folder, brain.state.atlas, images), tracks

    def prepare_load(self, brain: Brain) -> Load:
        is_read = isinstance(self._loaded, tuple) and self._loaded[0] == self.get_load_key(brain)[0]
        placements, known, histology = self._place_shanks(brain), self._renderer, self._histology

        def load(progress: Progress) -> Callback:
            renderer = known if known and known.atlas is brain.atlas else AtlasRenderer(brain.atlas)
            images = histology if is_read else Histology()
            if placements and not is_read:
                around = np.vstack([placement.trajectory.vertices for placement in placements.values()])
                images = brain.shown_map.read_histology(around, partial(progress, "Reading the brain"))
            profiles = {index: sample_intensity_profiles(brain, placement) for index, placement in placements.items()}

            def keep() -> None:
                self._renderer, self._histology, self._profiles, self._listed = renderer, images, profiles, None

            return keep

        return load

    def take_viewer(self, brain: Brain, project: Project, frame: Frame) -> None:
        viewer = self.session.viewer
        if self.is_3d and shows_2d_work(viewer):
            self.session.show_project_layers()  # it refreshes this widget when they are there
            return
        if self.find_insertion(brain) is None:
            self.session.room.give_back()
        else:
            self.session.room.take(self.parentWidget(), keeps_canvas=self.is_3d)
            if self.is_3d and viewer.dims.ndisplay != 3:
                show_plane(viewer, "3D")
        self.show_probe(brain)

    def show_probe(self, brain: Brain) -> None:
        insertion, placement = self.find_insertion(brain), self.find_placement(brain)
        self._for_probe.setVisible(insertion is not None)
        self.shank.setVisible(self.shank.count() > 1)
        self.next.setVisible(self.probe.count() > 1)
        if insertion is None:
            self._listed = self.display.view = None
            self.header.all_shanks.hide()
            self.caption.setText('Add a probe in "Project and probes" first.')
            return
        listed = brain, insertion.name, self._shank, self.view.currentText()
        if listed == self._listed and self.shown is not None and self.shown.brain is brain:
            return
        self._listed = listed
        set_enabled(placement is not None, self.fields, self.hints, self.clear, self.commands.alignments, why=NO_TRACK)
        if self.display.load(brain, insertion, self._shank, self._profiles):
            self._anchor = self._advice = None
        if (advice := _advise(self.shown)) != self._advice:
            self._advice = advice
            self._tell(" ".join([advice, *list_recording_notes(brain.store, insertion)]))
        self.commands.show_view(self.shown)
        self._cut_histology(placement)
        self._draw(self.shown)
        self._settle()

    def _cut_histology(self, placement: Placement | None) -> None:
        cut, strip = next(iter(CUTS)) if self.is_3d else self.view.currentText(), None
        if placement is not None and self._renderer is not None:
            strip = TrackStrip(placement.trajectory, cut, self._renderer, self._histology)
        self.display.show_strip(strip)

    def _draw(self, view: ShankView | None) -> None:
        self.display.follow(view, self._anchor)
        if view is not None:
            self.fields.show_view(view)
            if self.is_3d and self.session.frame is not None and self.display.recordings is not None:
                sites = locate_on_shanks(view.brain.atlas, self.display.recordings.sites, view.placements)
                move_sites(self.session.viewer, self.session.frame, view.name, sites)

    def _settle(self) -> None:
        self._rest.stop()
        self.display.settle()
        if self.shown is None:
            self.caption.setText(NO_TRACK)
        elif not self.plots.is_dragging:
            self.caption.setText(self.shown.summary)
            best = [] if self.plots.guidance.hint_um is None else [_BEST_HINT]
            self.hints.offer([_HINTS, *best, *(hint.name for hint in self.shown.hints)])

    def _tell(self, text: str) -> None:
        self.info.setText(text)
        self.info.setToolTip(format_tooltip(text))

    def _preview(self, view: ShankView, label: str) -> None:
        """Show it now, and save it at the next pause."""
        self._draw(view)
        self._rest.start()
        self.session.edit_soon(lambda project: project._commit(view.brain, f"{label} of {view.name}"))

    def _nudge(self, change: Change) -> None:
        def nudge(view: ShankView) -> None:
            moved = ShankView(change(view), view.name, view.index)
            self._cut_histology(moved.placement)
            self._preview(moved, "change the place")

        if self.shown is not None:
            self.session.jobs.attempt(partial(nudge, self.shown))

    def _add_at_height(self, y_um: float, on_track: bool) -> None:
        if self.shown is not None:
            self._add_anchor(self.shown, self.shown.along_track_um(y_um, on_track=on_track))

    def _add_anchor(self, shown: ShankView, along_um: float) -> None:
        view, self._anchor = shown.with_anchor_at(round(along_um, 1))
        self.plots.hidden_marks.discard("lines")
        self._preview(view, "add an anchor")
        self.session.flush()

    def _anchor_hint(self, place: int) -> None:
        guidance, is_best = self.plots.guidance, self.hints.itemText(place) == _BEST_HINT
        self.hints.setCurrentIndex(0)
        if not place or self.shown is None:
            return
        if is_best and guidance.hint_um is not None:
            along_um, text = self.shown.along_track_um(guidance.hint_um, on_track=False), guidance.hint
        else:
            hint = self.shown.hints[place - self.hints.count()]
            along_um, text = hint.along_track_um, f"{hint.name}: {hint.look_for}"
        self._add_anchor(self.shown, along_um)
        self._tell(f"{text} Drag the yellow line to where the plots show that.")

    def _choose(self, number: int) -> None:
        self._anchor = number
        self._draw(self.shown)

    def _drag(self, number: int, y_um: float, on_track: bool) -> None:
        if self.shown is not None and number < len(self.shown.guide.anchors):  # Undo may have removed it meanwhile
            self._preview(self.shown.with_anchor_moved(number, y_um, on_track=on_track), "move an anchor")
            self.session.hold()

    def _drop(self) -> None:
        self.session.flush()
        self._draw(self.shown)
        if self._rest.isActive():
            self._settle()

    def _remove_anchor(self, gone: int | None) -> None:
        self._keep_only(lambda number: number != gone)

    def _keep_only(self, is_kept: Callable[[int], bool]) -> None:
        if self.shown is not None and not self.plots.is_dragging:
            kept = [anchor for number, anchor in enumerate(self.shown.guide.anchors) if is_kept(number)]
            if len(kept) < len(self.shown.guide.anchors):
                self._anchor = None
                self._preview(self.shown.with_anchors(kept), "remove anchors")
                self.session.flush()

    def _describe_cluster(self, row_number: int) -> None:
        if self.shown is not None and self.display.recordings is not None:
            cluster = cast(pd.Series, self.display.recordings.clusters.loc[row_number])
            self.plots.cluster_um = float(cluster["y_um"])
            self._tell(self.shown.describe_cluster(cluster))
            self.plots.viewport().update()

    def _describe_height(self, y_um: float) -> None:
        if self.plots.is_near_hint(y_um):
            self._tell(f"Double-click to add the anchor that would help most. {self.plots.guidance.hint}")
        elif self.shown is not None:
            self._tell(self.shown.describe_height(y_um))

    def _describe_solution(self, number: int, y_um: float) -> None:
        bands = self.plots.guidance.solutions[number].bands
        region = next((band.region for band in bands if band.lower_um <= y_um < band.upper_um), None)
        where = f" Here it has {region.acronym}: {region.name}." if region and region.id else ""
        self._tell(f"{self.commands.solutions[number].text()} probable.{where} Double-click to use this solution.")


def _advise(view: ShankView | None) -> str:
    """Say what to do next with a shank."""
    if view is None:
        return ""
    if not view.insertion.recordings:
        return "Add its recording under Recordings, to see its features here."
    if view.guide.anchors:
        return "Drag an anchor in the plots to its feature, or on the histology to its place. Double-click to add one."
    return "Press Align. Or double-click a border in the bar to add an anchor, and drag its line to the feature."
