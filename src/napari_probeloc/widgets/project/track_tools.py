"""Drawing the selected probe's track. Every click is saved, and moves the sites at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from ...layers.drawn import world_points
from ...layers.frames import TAG, Tag, layer_with_role, tag_of
from ...layers.probes import mark_size_um
from ...layers.viewer import show_plane
from ...project.api.project import Project
from ...project.insertions.named_tracks import with_named_track
from ...project.routes.registry import open_routes
from ...project.saved.probe_records import Track
from ...project.state.arguments import ShankChoice
from ..common.controls import button, choice, plain_label, row, stack
from ..common.dock import bring_forward
from ..common.session import Session

_ROLE = "drawing"
_SHAPES = ("polyline", "line", "curve")
_HOW = (
    "Click along the dye, in any order and on any planes. Press 3 to select and drag points, "
    "Delete to remove them, and 2 to add more."
)


class TrackTools(QWidget):
    def __init__(self, session: Session, target: Callable[[], tuple[str, ShankChoice] | None]) -> None:
        super().__init__()
        self.session, self._target = session, target
        self._saving = False
        self.draw = button("Draw track", "Add and move the track's points in the viewer.", self._toggle, checkable=True)
        self.take = button("From layer", "Use the selected Points or Shapes layer as the track.", self._take_layer)
        self.shape = choice(
            ["Polyline", "Straight line", "Curve"],
            "Through every point, or the straight line or gentle curve that fits them.",
        )
        self.shape.activated.connect(self._reshape)
        self.how = plain_label(_HOW)
        stack(self, row(self.draw, self.take, self.shape), self.how)
        session.viewer.layers.events.removed.connect(self._show_state)
        session.jobs.busy_changed.connect(self._stop_while_busy)
        self._stop()

    def follow(self) -> None:
        """Show the track of whichever probe is selected now."""
        track, layer = self._track(), self._layer
        if track is not None:
            self.shape.setCurrentIndex(_SHAPES.index(track.shape) if track.shape in _SHAPES else 0)
        if layer is not None and self._target() is None:
            self._stop()
        elif layer is not None and not self._saving:
            with layer.events.data.blocker(self._points_changed):
                layer.selected_data = set()
                layer.data = self._world_points()

    def hideEvent(self, event: Any) -> None:
        if not event.spontaneous():  # closed, rather than minimised
            self._stop()

    @property
    def _layer(self) -> Any:
        return None if self.session.viewer is None else layer_with_role(self.session.viewer, _ROLE)

    def _track(self) -> Track | None:
        project, target = self.session.project, self._target()
        if project is None or target is None or target[0] not in project.probe_names:
            return None
        index = project._shank_index(*target)
        shanks = project._brain.insertion(target[0]).shanks
        return next((project._brain.track(shank.track) for shank in shanks if shank.index == index), None)

    def _world_points(self) -> np.ndarray:
        track, frame = self._track(), self.session.frame
        if track is None or frame is None or not (track.space == frame.view or frame.brain.can_place(track)):
            return np.zeros((0, 3))
        world = frame.to_world(track.space, np.array(track.points))
        return world[~np.isnan(world[:, 0])]

    def _toggle(self) -> None:
        project, frame, viewer = self.session.project, self.session.frame, self.session.viewer
        if self._layer is not None or project is None or frame is None:
            self._stop()
            return
        for editor in filter(None, (route.track_editor for route in open_routes(project._brain))):
            self._stop()  # a track must be drawn on the images themselves, so that it moves with their fit
            bring_forward(viewer, editor)
            return
        if viewer.dims.ndisplay == 3:
            show_plane(viewer, "coronal")
        layer = viewer.add_points(
            self._world_points(),
            ndim=3,
            name="track points",
            size=1.6 * mark_size_um(frame),
            face_color="transparent",
            border_color="yellow",
            border_width=0.2,
            units=("um",) * 3,
            axis_labels=("ap", "dv", "ml"),
            metadata={TAG: Tag(project, frame, _ROLE)},
        )
        layer.mode = "add"
        layer.events.data.connect(self._points_changed)
        self._show_state()

    def _stop(self) -> None:
        if self._layer is not None:
            self.session.viewer.layers.remove(self._layer)
        self._show_state()

    def _stop_while_busy(self, busy: bool) -> None:
        if busy:
            self._stop()

    def _show_state(self) -> None:
        drawing = self._layer is not None
        self.draw.setChecked(drawing)
        self.draw.setText("Finish drawing" if drawing else "Draw track")
        self.how.setVisible(drawing)

    def _points_changed(self, event: Any) -> None:
        if str(event.action) in ("added", "removed", "changed"):
            self._saving = True
            try:
                self.session.edit(lambda project: self._save(project, world_points(event.source), may_be_short=True))
            finally:
                self._saving = False

    def _take_layer(self) -> None:
        layer = self.session.viewer.layers.selection.active
        if layer is None or tag_of(layer) is not None:
            self.session.jobs.say("Select your own Points or Shapes layer in the layer list first.", error=True)
        else:
            self.session.edit(lambda project: self._save(project, world_points(layer)))

    def _reshape(self, *_: object) -> None:
        track, shape = self._track(), _SHAPES[self.shape.currentIndex()]

        def reshape(project: Project, track: Track) -> None:
            if any(route.track_editor and route.space == track.space for route in open_routes(project._brain)):
                changed = with_named_track(project._brain, track.name, track.space, shape=shape)
                project._commit(changed, f"set the track {track.name}")
            else:
                self._set(project, track.space, np.array(track.points))

        if track is not None:
            self.session.edit(partial(reshape, track=track))

    def _save(self, project: Project, world: np.ndarray, may_be_short: bool = False) -> None:
        target, frame = self._target(), self.session.frame
        if target is None or frame is None:
            return
        if len(world) >= 2 or not may_be_short:
            self._set(project, *frame.to_marks(world))
        elif self._track() is not None:
            project.remove_track(target[0], shank=target[1])

    def _set(self, project: Project, space: Any, points: np.ndarray) -> None:
        track, shape = self._track(), _SHAPES[self.shape.currentIndex()]
        if (target := self._target()) is not None:
            side = track and track.enters_from
            project.set_track(target[0], points, space=space, shank=target[1], shape=shape, enters_from=side)  # type: ignore[arg-type]
