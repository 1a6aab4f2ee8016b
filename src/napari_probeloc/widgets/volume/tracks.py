"""The widget in which a brain's dye is traced, and each track is checked, corrected and given to its probe."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QCheckBox

from ...atlas.working import unit_um
from ...geometry import polyline
from ...geometry.planes import PLANE_AXES
from ...layers.pictures.atlas_renderer import AtlasPainter
from ...layers.pictures.canvas import PictureCanvas
from ...layers.volume.track_panels import Overview, Reslice
from ...project.api.project import Project
from ...project.routes.volume.registration import working_channel
from ...project.routes.volume.volume_map import open_levels, saved_volume, volume_map
from ...project.saved.probe_records import Track
from ...project.state.brain import Brain
from ...project.state.histology import ImageBlock
from ...support.progress import Progress
from ...support.words import format_count
from ..common.controls import button, choice, color_rows, fill, plain_label, row, table
from ..common.mouse import was_click, world_of
from ..common.picture_dock import PictureDock
from ..common.shank_picker import ShankPicker, follower_label, state_label
from .track_view import Close, TrackView

_MOST_VOXELS = 6e7
_GRAB_PIXELS = 8
_HOW = "Drag a point onto the dye; the last one is the dye's end. A click adds a point, and a right-click removes one."


class TrackWidget(PictureDock):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        self.view: TrackView | None = None
        self._name, self._volume, self._refit = "", object(), False

        self.trace = button("Trace all", "Find every dyed track, and match them to probes by plan.", self._trace_all)
        tip = "Then click on a track's dye in the view of the whole brain."
        self.one = button("Trace one", tip, self.catch_up, checkable=True)
        self.plane = choice(PLANE_AXES, "How the whole brain is looked through.")
        self.borders = QCheckBox("Atlas borders", checked=True, toolTip="Draw the atlas's regions beside the track.")
        self.probe = ShankPicker(self._assign)
        self.accept = button("Accept", "Keep this proposal when the dye is traced again.", self._assign)
        self.delete = button("Delete", "Remove this track.", self._delete)
        self.table, self.hint = table(["Track", "Probe", "State"], "Choose a track to check (↑ ↓).", 150), plain_label()
        self.table.itemSelectionChanged.connect(self._choose_row)
        self.plane.activated.connect(self._turn)
        self.borders.clicked.connect(self.catch_up)

        self.keys.bind("Up", partial(self._step, -1))
        self.keys.bind("Down", partial(self._step, 1))
        looks, for_track = (
            row(self.plane, self.borders),
            row(plain_label("Probe"), self.probe, self.accept, self.delete),
        )
        self.finish_layout([self.trace, self.one], looks, self.hint, self.table, for_track)

    @property
    def tracks(self) -> list[Track]:
        return [t for t in self.brain.state.tracks if t.space == "volume" and len(t.points) > 1] if self.brain else []

    @property
    def chosen(self) -> Track | None:
        return next((track for track in self.tracks if track.name == self._name), next(iter(self.tracks), None))

    def needs(self, brain: Brain) -> object:
        """A track that has left the part that was read needs it read again."""
        track, close, volume = self.chosen, self.view.close if self.view else None, saved_volume(brain)
        has_left = False
        if track is not None and close is not None:
            has_left = not close.reslice.holds(np.array(track.points))
        image = (brain.store.folder, volume.anatomy, volume.dye, volume.orientation, volume.voxel_um, brain.state.atlas)
        return image, track and track.name, has_left and track

    def loader(self, brain: Brain) -> Callable[[Progress], Callable[[], object]]:
        volume, track, unit, plane = saved_volume(brain), self.chosen, unit_um(brain.atlas), self.plane.currentText()
        image = self.needs(brain)[0]  # type: ignore[index]
        earlier = self.view if image == self._volume else None

        def load(progress: Progress) -> Callable[[], object]:
            close, report = None, partial(progress, "Reading the brain")
            if track is not None:
                reslice = Reslice.along(np.array(track.points), volume_map(brain).pairs.to_um, unit)
                anatomy = ImageBlock.read(
                    open_levels(brain, volume.anatomy), reslice.box, _MOST_VOXELS, volume.shown_percentiles, report
                )
                dye = None
                if volume.dye is not None:
                    dye = ImageBlock.read(
                        open_levels(brain, volume.dye), reslice.box, _MOST_VOXELS, (95, 99.97), report
                    )
                close = Close(reslice, anatomy, dye)
            if earlier is not None:
                return partial(self._keep, replace(earlier, close=close), image)
            overview = Overview(working_channel(brain, volume.dye or volume.anatomy, 0.8 * unit, progress), plane)
            return partial(self._keep, TrackView(overview, AtlasPainter(brain.atlas), unit, close), image)

        return load

    def _keep(self, view: TrackView, image: object) -> None:
        self.canvas = self.canvas if image == self._volume else None
        self.view, self._volume, self._refit = view, image, True

    def show_brain(self, brain: Brain, canvas: PictureCanvas, *, fresh: bool) -> None:
        if self.view is None:
            return
        self.view.draw(canvas, brain, self.chosen, borders=self.borders.isChecked())
        if fresh or self._refit:
            self.view.set_contrast(canvas)
            self.view.fit_to_window(canvas)
        self._refit = False
        self._show_controls(brain)

    def mouse_pressed(self, brain: Brain, event: Any) -> Iterator[None]:
        view, track, world = self.view, self.chosen, world_of(event)
        if view is None:
            return
        reach_um, panel = _GRAB_PIXELS / self.session.viewer.scene.camera.zoom, view.panel_at(world)
        if panel is None or track is None or view.close is None:
            if (yield from was_click(event)) and (voxel := view.overview_voxel(world)) is not None:
                self._click_overview(view, world, voxel, reach_um)
            return
        reslice, points = view.close.reslice, np.array(track.points)
        apart = np.linalg.norm(reslice.on_panel(panel, points) + view.corner(panel) - world, axis=1)
        grabbed = int(apart.argmin()) if apart.min() <= max(reach_um, 1.1 * view.unit_um) else None
        if grabbed is not None and event.button == 1:
            self.session.viewer.scene.camera.mouse_pan = False
            yield
            while event.type == "mouse_move" and self.canvas is not None:
                place, (down, across) = reslice.of(points[grabbed]), world_of(event) - view.corner(panel)
                place[[0, 1 + panel]] = down, across - reslice.half_width_um
                points[grabbed] = reslice.to_voxels(place).round(2)
                view.draw_tracks(self.canvas, brain, track.but(points=points.tolist()))
                yield
        elif not (yield from was_click(event)):
            return
        elif event.button == 1:
            points = np.vstack([points, reslice.voxels_at(panel, world - view.corner(panel), points).round(2)])
        elif grabbed is not None:
            points = np.delete(points, grabbed, axis=0)
        if not np.array_equal(points, track.points) and not self.session.edit(
            lambda p: p.volume.set_track(track.name, points)
        ):
            self.catch_up()

    def _click_overview(self, view: TrackView, world: np.ndarray, voxel: np.ndarray, reach_um: float) -> None:
        def trace(project: Project, progress: Progress) -> None:
            self._name = project.volume.trace_from(voxel, progress=progress)

        if self.one.isChecked():
            self.one.setChecked(False)
            self.session.work_in_place("Tracing the track", trace)
            return
        lines = {
            track.name: polyline.densify(view.on_overview(np.array(track.points)), reach_um / 2)
            for track in self.tracks
        }
        apart = {name: np.linalg.norm(line - world, axis=1).min() for name, line in lines.items()}
        if apart and min(apart.values()) < reach_um:
            self._choose(min(apart, key=apart.__getitem__))

    def _show_controls(self, brain: Brain) -> None:
        track, rows = self.chosen, []
        doubtful = {s.track for insertion in brain.state.insertions for s in insertion.shanks if s.match_is_doubtful}
        for shown in self.tracks:
            state = state_label(shown)
            rows.append(
                (
                    shown.name,
                    follower_label(brain, shown.name),
                    "check the probe: ambiguous" if shown.name in doubtful else state,
                )
            )
        with QSignalBlocker(self.table):
            fill(self.table, rows)
            color_rows(self.table, [listed.color for listed in self.tracks])
            if track is not None:
                self.table.selectRow(self.tracks.index(track))
        self.probe.show_track(brain, track.name if track else None)
        for control in (self.probe, self.delete):
            control.setEnabled(track is not None)
        self.accept.setEnabled(track is not None and (track.origin == "automatic" or track.name in doubtful))
        has_dye = saved_volume(brain).dye is not None
        self.trace.setEnabled(has_dye and brain.is_mapped("volume"))
        self.one.setEnabled(has_dye)
        waiting = [insertion.name for insertion in brain.state.insertions if not insertion.shanks]
        lacking = f" No track yet for {', '.join(waiting)}." if waiting else ""
        self.caption.setText(f"{brain.state.name}: {format_count(len(rows), 'track')}.{lacking}")
        first = 'Press "Trace all".' if self.trace.isEnabled() else "Register the brain first, or trace one track."
        first = first if has_dye else 'This brain has no dye channel. Add one, or draw tracks in "Project and probes".'
        self.hint.setText(
            "Click on a track's dye in the whole brain." if self.one.isChecked() else _HOW if track else first
        )

    def _choose(self, name: str) -> None:
        self._name = name
        self.catch_up()

    def _choose_row(self) -> None:
        if items := self.table.selectedItems():
            self._choose(self.tracks[items[0].row()].name)

    def _step(self, step: int) -> None:
        if (track := self.chosen) is not None:
            self._choose(self.tracks[(self.tracks.index(track) + step) % len(self.tracks)].name)

    def _turn(self, *_: object) -> None:
        if self.view is not None:
            overview = Overview(self.view.overview.image, self.plane.currentText())
            self.view, self._refit = replace(self.view, overview=overview), True
            self.catch_up()

    def _trace_all(self) -> None:
        self.session.work_in_place("Tracing the dye", lambda project, progress: project.volume.trace(progress=progress))

    def _assign(self) -> None:
        if (track := self.chosen) is not None:
            probe, shank = self.probe.chosen
            self.session.edit(lambda project: project.volume.assign_track(track.name, probe, shank=shank))

    def _delete(self) -> None:
        if (track := self.chosen) is not None:
            self.session.edit(lambda project: project.volume.remove_track(track.name))
