"""The series' tracks: their names, looks and probes, and their points on the shown section."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, get_args

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QTableWidget, QWidget

from ...layers.sections.canvas import SectionCanvas
from ...project.api.project import Project
from ...project.insertions.named_tracks import new_track, with_named_track
from ...project.routes.sections.section_map import section_map
from ...project.saved.probe_records import Marker, Track
from ...support.progress import Progress
from ...support.words import format_count
from ..common.controls import ColorButton, button, choice, color_rows, fill, row, stack, table
from ..common.mouse import world_of
from ..common.shank_picker import ShankPicker, follower_label, state_label
from .view import SectionView

_GRAB_PIXELS = 9
_LIST_TIP = (
    "Click to go to a track; double-click to rename it. The percentage is the tracer's confidence. "
    "A suggested track counts for nothing until you accept it."
)


def tracing_summary(tracks: Iterable[Track]) -> str:
    proposed = [track for track in tracks if track.origin == "automatic" and track.space == "sections"]
    suggested = sum(track.is_suggestion for track in proposed)
    found = f"{format_count(len(proposed) - suggested, 'track')} found"
    if suggested:
        return f"{found}, and {format_count(suggested, 'suggestion')} to accept or drop in Slice prep."
    return f"{found}." if proposed else "No new track was found. If you see one, click it with Trace in Slice prep."


class TrackPanel(QWidget):
    def __init__(self, view: SectionView, tools: Mapping[str, QWidget], redraw: Callable[[], None]) -> None:
        super().__init__()
        self.view, self._redraw = view, redraw
        self.selected: str | None = None

        self.list = table(["Track", "Probe", "On sections", "State"], _LIST_TIP, 92)
        self.list.setEditTriggers(QTableWidget.EditTrigger.DoubleClicked)
        self.list.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.new = button("New", "Start a track.", self._add)
        self.trace = button("Find dye", "Propose tracks from the dye on the placed sections.", self._trace)
        self.accept = button(
            "Accept", "This is a track: count it, and keep it when the dye is traced again.", self._set
        )
        self.drop = button("Drop", "Remove this track.", self._drop)
        self.color = ColorButton("The track's colour.", lambda color: self._set(color=color))
        self.marker = choice(get_args(Marker), "The track's marker.")
        self.marker.activated.connect(lambda *_: self._set(marker=self.marker.currentText()))
        self.probe = ShankPicker(self._assign)
        stack(
            self,
            self.list,
            row(self.trace, tools["trace"], self.accept, self.drop),
            row(self.new, tools["segment"], tools["points"]),
            row(self.color, self.marker, self.probe),
        )
        self.list.cellClicked.connect(self._go_to)
        self.list.itemChanged.connect(self._rename)

    @property
    def _tracks(self) -> list[Track]:
        brain = self.view.session.brain
        return [track for track in brain.state.tracks if track.space == "sections"] if brain else []

    @property
    def _track(self) -> Track | None:
        return next((track for track in self._tracks if track.name == self.selected), None)

    def update_list(self) -> None:
        brain, tracks = self.view.session.brain, self._tracks
        if brain is None or brain.state.series is None:
            return
        if self._track is None:
            self.selected = tracks[0].name if tracks else None
        numbers, rows = {section.id: section.number for section in brain.state.series.sections}, []
        for track in tracks:
            on = sorted({numbers[int(point[0])] for point in track.points if point[0] in numbers})
            span = "none" if not on else str(on[0]) if len(on) == 1 else f"{on[0]} to {on[-1]}"
            rows.append((track.name, follower_label(brain, track.name), span, state_label(track)))
        self.list.blockSignals(True)
        fill(self.list, rows)
        color_rows(self.list, [track.color for track in tracks])
        if (chosen := self._track) is not None:
            self.list.selectRow(tracks.index(chosen))
        self.list.blockSignals(False)
        self.trace.setEnabled(bool(brain.state.series.settings.dye_channels and section_map(brain).placed))
        self.accept.setEnabled(chosen is not None and chosen.origin == "automatic")
        for control in (self.drop, self.color, self.marker, self.probe):
            control.setEnabled(chosen is not None)
        self.probe.show_track(brain, self.selected)
        if chosen is not None:
            self.color.set_color(chosen.color)
            self.marker.setCurrentText(chosen.marker)

    def need_one(self) -> None:
        if self._track is None:
            self._add()

    def mark(self, canvas: SectionCanvas, world: np.ndarray, *, replace: bool) -> None:
        self._store(canvas, world if replace else np.vstack([self._here(canvas), world]))

    def point_near(self, canvas: SectionCanvas, world: np.ndarray) -> int | None:
        pixels_away = np.linalg.norm(self._here(canvas) - world, axis=1) * canvas.viewer.scene.camera.zoom
        return int(pixels_away.argmin()) if len(pixels_away) and pixels_away.min() <= _GRAB_PIXELS else None

    def drag_point(self, canvas: SectionCanvas, index: int, event: Any) -> Iterator[None]:
        world = self._here(canvas)
        if event.button == 2:
            self._store(canvas, np.delete(world, index, axis=0))
            return
        canvas.viewer.scene.camera.mouse_pan = False
        yield
        moved = event.type == "mouse_move"
        while event.type == "mouse_move":
            world[index] = world_of(event)
            canvas.show_tracks(self.selected, np.zeros((0, 2)), (index, world[index]))
            yield
        if moved:
            self._store(canvas, world)

    def _here(self, canvas: SectionCanvas) -> np.ndarray:
        points = [point[1:] for point in (self._track.points if self._track else ()) if point[0] == canvas.section.id]
        return canvas.to_world(np.reshape(points, (-1, 2)))

    def _store(self, canvas: SectionCanvas, world: np.ndarray) -> None:
        if (track := self._track) is not None:
            points = [point for point in track.points if point[0] != canvas.section.id]
            points += [(canvas.section.id, down, across) for down, across in canvas.to_pixels(world).round(2).tolist()]
            label = f"mark {track.name} on {canvas.section.name}"
            self.view.session.edit(
                lambda p: p._commit(with_named_track(p._brain, track.name, "sections", points=tuple(points)), label)
            )

    def _add(self) -> None:
        if (brain := self.view.session.brain) is not None:
            self.selected = new_track(brain, "sections").name
            self._set()

    def _set(self, **changes: Any) -> None:
        if name := self.selected:
            self.view.edit(lambda sections, _: sections.set_track(name, **changes))

    def _drop(self) -> None:
        if name := self.selected:
            self.view.edit(lambda sections, _: sections.remove_track(name))

    def _assign(self) -> None:
        if name := self.selected:
            probe, shank = self.probe.chosen
            self.view.edit(lambda sections, _: sections.assign_track(name, probe, shank=shank))

    def _rename(self, item: Any) -> None:
        name, new_name = self._tracks[item.row()].name, item.text().strip()
        self.selected = new_name if item.column() == 0 else name
        if item.column() != 0 or not self.view.edit(lambda sections, _: sections.rename_track(name, new_name)):
            self.selected = name
            self.update_list()

    def _go_to(self, place: int, *_: object) -> None:
        track, section = self._tracks[place], self.view.section
        self.selected, ids = track.name, [int(point[0]) for point in track.points]
        if ids and section is not None and section.id not in ids:
            self.view.go_to(max(ids, key=ids.count))
        else:
            self._redraw()

    def trace_from(self, name: str, pixel: np.ndarray) -> None:
        def work(project: Project, progress: Progress) -> None:
            self.selected = project.sections.trace_from(name, pixel, progress=progress)

        self.view.session.work_in_place(
            "Tracing the track", work, lambda: self.view.session.jobs.say(f"Traced {self.selected}.")
        )

    def _trace(self) -> None:
        self.view.session.work_in_place(
            "Tracing",
            lambda project, progress: project.sections.trace(progress=progress),
            lambda: self.view.session.jobs.say(tracing_summary(self._tracks)),
        )
