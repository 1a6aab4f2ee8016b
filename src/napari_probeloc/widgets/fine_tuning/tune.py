"""In this widget a probe's depth is set against its recording."""

from collections.abc import Callable
from functools import partial
from typing import cast

import napari
import numpy as np
import pandas as pd

from ...alignment.placement import Placement
from ...ephys.features import Feature
from ...layers.viewer import move_sites
from ...project.insertions import recordings
from ...project.reslice.intensity_profiles import sample_intensity_profiles
from ...project.results.accuracy_check import ShankPeaks, fit_shank_peaks
from ...project.results.tables import locate_on_shanks
from ...project.routes.registry import open_routes
from ...project.state.brain import Brain
from ...support import Floats, Progress
from ..common.controls import Button, Callback, Choice, Column, Label, Row, do_nothing, format_tooltip, set_enabled
from ..common.picture_dock import Load
from ..project.export_forms import save_tables
from .base import ProbeDock
from .commands import ProbeCommands
from .curves import RADIUS, compute_derived_curves, list_derived_plots
from .plots import DepthPlots
from .probe_fields import Change, ProbeFields
from .region_bars import ANCHOR_COLOR, CHOSEN_COLOR, SURFACE_COLOR, Bars
from .shank_view import ShankView

_HOW = "Press Align. Or double-click a border in the bar to add an anchor, and drag its line to the feature."
# For each of the two plots, the features that it shows at first, in order of preference.
_FIRST_FEATURES = (("Firing rate", "Multi-unit rate", "Spike count"), ("Cluster ZETA", "Cluster amplitude", "AP RMS"))
_HINTS = "Anchor a landmark…"


class TuneWidget(ProbeDock):
    WIDTH_PIXELS = 560  # chosen by hand, for two plots and the bars

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        self.shown: ShankView | None = None
        self._features: dict[str, Feature] = {}
        self._images: tuple[Floats, dict[str, np.ndarray]] = np.zeros(0), {}
        self._sites = self._clusters = pd.DataFrame()
        self._surface_um: float | None = None
        self._anchor: int | None = None
        self._cluster_um: float | None = None
        self._listed: object = None
        self._checked: ShankPeaks | None = None
        self.shank, self.plots, self.info = Choice([], "The shank.", self.on_raised), DepthPlots(), Label(_HOW)
        self.features = [Choice([], "What this plot shows.", self._plot_features) for _ in self.plots.panels]
        self.hints = Choice([], "The landmarks of Liu et al. 2021 on this track. Choose one to put an anchor on it.")
        self.commands, self.fields = ProbeCommands(self, self._plot_second), ProbeFields(self.keys, self._nudge)
        self.clear = Button("Clear", "Remove this shank's anchors.", lambda: self._keep_only(lambda _: False))
        self.save = Button("Save tables…", "Write each site's and cluster's region.", partial(save_tables, self))
        self.info.setFixedHeight(3 * self.info.fontMetrics().lineSpacing() + 4)

        self.hints.activated.connect(self._anchor_hint)
        for combo in self.features:
            combo.setMaxVisibleItems(25)

        self._connect_plots()
        self.keys.bind(dict.fromkeys(("Delete", "Backspace"), lambda: self._remove_anchor(self._anchor)))
        tools = Row(self.commands.recordings, self.commands.align, self.commands.alignments, self.clear, self.save)
        above = (tools, self.commands.solution_row, Row(*self.features, self.hints))
        self._for_probe = Column(*above, self.plots, self.fields, self.info)
        self.finish_layout([self.probe, self.shank, self.view], self._for_probe)

    def _connect_plots(self) -> None:
        plots = self.plots
        plots.added.connect(self._add_at_height)
        plots.dragged.connect(self._drag)
        plots.dropped.connect(self.session.flush)
        plots.chosen.connect(self._choose)
        plots.removed.connect(self._remove_anchor)
        plots.cluster_clicked.connect(self._describe_cluster)
        plots.hovered.connect(lambda y_um: self.info.setText(self.shown.describe_height(y_um) if self.shown else ""))

    @property
    def _shank(self) -> int:
        return int(self.shank.currentText().split()[-1]) if self.shank.count() else 0

    def find_placement(self, brain: Brain) -> Placement | None:
        if (insertion := self.find_insertion(brain)) is None:
            return None
        self.shank.offer([f"Shank {index}" for index in np.unique(brain.probe(insertion).shank)])
        return brain.placements(insertion).get(self._shank)

    def get_load_key(self, brain: Brain) -> object:
        """Add the shank's track to the key, because the images' brightness is read along it."""
        slice_key, insertion = super().get_load_key(brain), self.find_insertion(brain)
        if insertion is None or not (open_routes(brain) and brain.image_records):
            return slice_key, None
        return slice_key, (self._shank, [brain.track(shank.track) for shank in insertion.shanks])

    def prepare_load(self, brain: Brain) -> Load:
        is_read = isinstance(self._loaded, tuple) and self._loaded[0] == super().get_load_key(brain)
        pictures, placement = None if is_read else super().prepare_load(brain), self.find_placement(brain)

        def load(progress: Progress) -> Callback:
            keep_slice = pictures(progress) if pictures else do_nothing
            images = sample_intensity_profiles(brain, placement) if placement else (np.zeros(0), {})

            def keep() -> None:
                keep_slice()
                self._images = images

            return keep

        return load

    def show_probe(self, brain: Brain) -> None:
        insertion, placement = self.find_insertion(brain), self.find_placement(brain)
        self._for_probe.setVisible(insertion is not None)
        self.shank.setVisible(self.shank.count() > 1)
        if insertion is None:
            self.caption.setText('Add a probe in "Project and probes" first.')
            return
        self.shown = None if placement is None else ShankView(brain, insertion.name, self._shank)
        set_enabled(placement is not None, self.fields, self.hints, self.clear, self.commands.alignments)
        listed = (
            brain.store.folder,
            insertion.name,
            self._shank,
            insertion.probe,
            insertion.recordings,
            self._loaded,
        )
        checks = fit_shank_peaks(brain, [insertion])
        self._checked = next((checked for checked in checks if checked.shank == self._shank), None)
        derived = list_derived_plots(self.shown, self._checked) if self.shown else []
        self.commands.show_view(self.shown)
        if (listed, derived) != self._listed:
            is_other = not isinstance(self._listed, tuple) or self._listed[0][:5] != listed[:5]
            self._listed = listed, derived
            self._list_features(brain, derived, is_other=is_other)
        if self.shown is None:
            self.caption.setText('This shank has no track yet. Draw or trace it from "Project and probes".')
            self.plots.show_bars(Bars(surface_um=self._surface_um))
            return
        self.hints.offer([_HINTS, *(hint.name for hint in self.shown.hints)])
        self._draw(self.shown)

    def _list_features(self, brain: Brain, derived: list[str], *, is_other: bool) -> None:
        insertion, store = brain.insertion(self.probe.currentText()), brain.store
        self._sites, self._clusters = recordings.load_recording_tables(store, insertion)
        self._features = recordings.load_recorded_features(store, insertion, self._shank)
        self._surface_um = recordings.find_recorded_surface_um(store, insertion, self._shank)
        names = [*self._features, *(f"Image: {name}" for name in self._images[1])]
        for combo, preferred in zip(self.features, _FIRST_FEATURES):
            if is_other and combo.currentText().startswith(("Image", RADIUS)):
                combo.setCurrentIndex(-1)
            combo.offer(names + derived, *preferred, *names[-1:])
        if is_other:
            heights = self._sites["y_um"][self._sites["shank"] == self._shank]
            self.plots.show_heights(heights.min() - 400, heights.max() + 700)
            self._anchor = self._cluster_um = None
            first = "Add its recording under Recordings, to see its features here."
            self.info.setText(
                " ".join([_HOW, *recordings.list_recording_notes(store, insertion)]) if self._features else first
            )
        self._plot_features()

    def _plot_features(self, *, images_only: bool = False) -> None:
        for place, name in enumerate(combo.currentText() for combo in self.features):
            if name.startswith("Image: ") and self.shown is not None:
                y_um, values = self.shown.placement.depths.y_um(self._images[0]), self._images[1][name[7:]]
                self.plots.show_feature(place, Feature("profile", y_um, values, "brightness"))
            elif self.shown is not None and (curves := compute_derived_curves(name, self.shown, self._checked)):
                self.plots.show_feature(place, curves.feature)
                for curve in curves.others:
                    self.plots.add_curve(place, *curve)
            elif not images_only:
                self.plots.show_feature(place, self._features.get(name))
        if self.shown is not None:
            atlas, y_um = self.shown.brain.atlas, self._clusters["y_um"].to_numpy(float)
            positions = self.shown.placement.positions(y_um, self._clusters["x_um"].to_numpy(float))
            self.plots.color_clusters(np.maximum(atlas.regions.colors(atlas.region_ids(positions)), 70))

    def _plot_second(self, name: str) -> None:
        self.features[1].setCurrentText(name)
        self._plot_features()

    def _draw(self, view: ShankView) -> None:
        self.shown = view
        self.caption.setText(view.summary)
        self.fields.show_view(view)
        self.plots.show_bars(view.make_bars(self._anchor, self._surface_um))
        self._plot_features(images_only=True)
        if self.is_3d and self.session.frame is not None:
            sites = locate_on_shanks(view.brain.atlas, self._sites, view.placements)
            move_sites(self.session.viewer, self.session.frame, view.name, sites)
        elif self.slice is not None and self.slice_canvas is not None:
            anchors = enumerate(view.guide.anchors)
            marked = [(a.along_track_um, CHOSEN_COLOR if n == self._anchor else ANCHOR_COLOR) for n, a in anchors]
            if self._cluster_um is not None:
                marked.append((view.along_track_um(self._cluster_um, on_track=False), SURFACE_COLOR))
            heights = self._sites["y_um"][self._sites["shank"] == view.index].to_numpy()
            self.slice.draw_probe(self.slice_canvas, view.placement, heights, marked)

    def _preview(self, view: ShankView, label: str) -> None:
        """Show it now, and save it at the next pause."""
        self._draw(view)
        self.session.edit_soon(lambda project: project._commit(view.brain, f"{label} of {view.name}"))

    def _nudge(self, change: Change) -> None:
        def nudge(view: ShankView) -> None:
            brain = change(view)
            if brain.state.tracks != view.brain.state.tracks:
                self.cut_slice(brain)
            self._preview(ShankView(brain, view.name, view.index), "change the place")

        if self.shown is not None:
            self.session.jobs.attempt(partial(nudge, self.shown))

    def _add_at_height(self, y_um: float, on_track: bool) -> None:
        if self.shown is not None:
            self._add_anchor(self.shown, self.shown.along_track_um(y_um, on_track=on_track))

    def _add_anchor(self, shown: ShankView, along_um: float) -> None:
        view, self._anchor = shown.with_anchor_at(round(along_um, 1))
        self._preview(view, "add an anchor")
        self.session.flush()

    def _anchor_hint(self, place: int) -> None:
        self.hints.setCurrentIndex(0)
        if place and self.shown is not None:
            hint = self.shown.hints[place - 1]
            self._add_anchor(self.shown, hint.along_track_um)
            self.info.setText(f"{hint.name}: {hint.look_for} Drag the yellow line to where the plots show that.")

    def _choose(self, number: int) -> None:
        self._anchor = number
        if self.shown is not None:
            self._draw(self.shown)

    def _drag(self, number: int, y_um: float, on_track: bool) -> None:
        if self.shown is not None:
            self._preview(self.shown.with_anchor_moved(number, y_um, on_track=on_track), "move an anchor")
            self.session.hold()

    def _remove_anchor(self, gone: int | None) -> None:
        self._keep_only(lambda number: number != gone)

    def _keep_only(self, is_kept: Callable[[int], bool]) -> None:
        if self.shown is not None:
            kept = [anchor for number, anchor in enumerate(self.shown.guide.anchors) if is_kept(number)]
            if len(kept) < len(self.shown.guide.anchors):
                self._anchor = None
                self._preview(self.shown.with_anchors(kept), "remove anchors")
                self.session.flush()

    def _describe_cluster(self, row_number: int) -> None:
        if self.shown is not None:
            cluster = cast(pd.Series, self._clusters.loc[row_number])
            self._cluster_um = float(cluster["y_um"])
            self.info.setText(self.shown.describe_cluster(cluster))
            self.info.setToolTip(format_tooltip(self.info.text()))
            self._draw(self.shown)
