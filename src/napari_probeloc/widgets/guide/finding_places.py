"""This module opens the editor in which a finding can be corrected, and shows the finding's place there."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from ...layers.viewer import look_at
from ...project.results.checks.finding import Disagreement
from ...project.results.checks.gravity import Topic
from ...project.routes.registry import open_routes
from ...project.saved import Track
from ...project.state.brain import Brain
from ...support import Floats
from ..common.controls import Callback, Timer
from ..common.session import Session, bring_forward

_PROJECT = "Project and probes"
_POLL_MS = 50  # chosen by hand, to be too short to notice


class PlaceFinder:
    """An editor may first have to read its images, so the last step of a visit waits until no job is running."""

    def __init__(self, session: Session, parent: QObject) -> None:
        self._session = session
        self._waiting: list[Callback] = []
        self._poll = Timer(parent, _POLL_MS, self._take_step, repeats=True)

    def visit(self, topic: Topic, found: Disagreement, then: Callback) -> None:
        """Open the editor at the place, and call `then` once it is on show."""
        self._session.flush()
        if (brain := self._session.brain) is None:
            return
        name = choose_editor(brain, topic, found)
        editor = bring_forward(self._session.viewer, name)
        steps = [partial(self._run, step, editor, found) for step in _STEPS.get(name, ())]
        self._waiting = [*steps, then]
        self._poll.start()

    @property
    def is_on_the_way(self) -> bool:
        return bool(self._waiting)

    def _run(self, step: "_Step", editor: Any, found: Disagreement) -> None:
        if editor.in_front and (brain := self._session.brain) is not None:  # the user may have gone elsewhere
            step(editor, brain, found)

    def _take_step(self) -> None:
        if self._session.viewer is None or not self._waiting:
            self._poll.stop()
        elif not self._session.jobs.busy:
            self._session.jobs.attempt(self._waiting.pop(0))


def choose_editor(brain: Brain, topic: Topic, found: Disagreement) -> str:
    """Name the widget in which a finding is corrected."""
    track = _find_track(brain, found)
    offered = {editor.widget for route in open_routes(brain) for editor in route.editors}
    offered |= {"Slice prep", "Slice fit"} if brain.state.series else set()
    if topic == "depth":
        return "Fine-tune"
    if topic == "images":
        return next((name for name in ("Slice fit", "Micro-CT", "Landmarks") if name in offered), _PROJECT)
    if topic == "probe" or (track is not None and track.space not in brain.image_maps):
        return _PROJECT
    if "Slice prep" in offered:
        return "Slice prep"
    is_mapped = any(route.is_ready for route in open_routes(brain))
    return next((name for name in ("Micro-CT", "Dye tracks") if name in offered and is_mapped), _PROJECT)


def _find_track(brain: Brain, found: Disagreement) -> Track | None:
    """Find the track that a finding names, or else that of its shank, or else its probe's first."""
    shanks = [shank for one in brain.state.insertions if one.name == found.probe for shank in one.shanks]
    names = [found.track, *(one.track for one in shanks if one.index == found.shank), *(one.track for one in shanks)]
    return next((track for name in names for track in brain.state.tracks if track.name == name), None)


def _find_point(brain: Brain, found: Disagreement) -> Floats | None:
    track = _find_track(brain, found)
    if track is None or found.point is None or found.point >= len(track.points):
        return None
    return np.array(track.points[found.point])


def _show_section(editor: Any, brain: Brain, found: Disagreement) -> None:
    """Go to the named section or the point's. For a whole track, go to its first doubtful section or its fullest."""
    track, point = _find_track(brain, found), _find_point(brain, found)
    ids = {section.name: section.id for section in editor.view.in_order}
    marked = Counter(int(one[0]) for one in track.points) if track and track.space == "sections" else Counter()
    doubtful = {ids.get(name) for route in open_routes(brain) for name, _ in route.list_image_doubts()}
    if found.section in ids:
        editor.view.go_to(ids[found.section])
    elif point is not None:
        editor.view.go_to(int(point[0]))
    elif marked:
        editor.view.go_to(max(marked, key=lambda section: (section in doubtful, marked[section])))


def _choose_section_track(editor: Any, brain: Brain, found: Disagreement) -> None:
    if (track := _find_track(brain, found)) is not None:
        editor.tracks.selected = track.name
    _show_section(editor, brain, found)
    if (point := _find_point(brain, found)) is not None and (canvas := editor.view.canvas) is not None:
        canvas.point_out(canvas.to_world(point[None, 1:]))


def _choose_volume_track(editor: Any, brain: Brain, found: Disagreement) -> None:
    if (track := _find_track(brain, found)) is not None:
        editor.table.choose(track.name)


def _show_volume_point(editor: Any, brain: Brain, found: Disagreement) -> None:
    point, view = _find_point(brain, found), editor.view
    if point is not None and editor.active and view.close_up is not None:
        places = [view.close_up.reslice.to_panel(panel, point[None]) + view.corner(panel) for panel in (0, 1)]
        editor.canvas.point_out(np.vstack(places))


def _choose_tuned_shank(editor: Any, brain: Brain, found: Disagreement) -> None:
    editor.probe.setCurrentText(found.probe)
    editor.find_placement(brain)  # This lists the probe's shanks.
    editor.shank.setCurrentText(f"Shank {found.shank or 0}")
    editor.on_raised()


def _choose_listed_probe(editor: Any, brain: Brain, found: Disagreement) -> None:
    editor.probe_panel.choose(found.probe, found.shank)
    track, point, frame = _find_track(brain, found), _find_point(brain, found), editor.session.frame
    if track is not None and point is not None and frame is not None and brain.can_place(track):
        look_at(editor.session.viewer, frame.to_world(track.space, point[None])[0])


_Step = Callable[[Any, Brain, Disagreement], None]
# By editor. Each step may start a job, such as reading the images round a track, and the next one waits for that.
_STEPS: dict[str, tuple[_Step, ...]] = {
    "Slice fit": (_show_section,),
    "Slice prep": (_choose_section_track,),
    "Dye tracks": (_choose_volume_track, _show_volume_point),
    "Micro-CT": (_choose_volume_track,),
    "Fine-tune": (_choose_tuned_shank,),
    _PROJECT: (_choose_listed_probe,),
}
