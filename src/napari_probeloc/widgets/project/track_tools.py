"""These tools draw the selected probe's track in the 3D view. Every click is saved, and moves the sites at once."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from ...layers.drawn import get_world_points
from ...layers.frames import TAG, Frame, Tag, find_layer_by_role, get_tag
from ...layers.probes import get_mark_size_um
from ...layers.viewer import show_plane
from ...project.api.project import Project
from ...project.insertions.named_tracks import with_named_track
from ...project.routes.registry import open_routes
from ...project.saved import Space, Track
from ...project.state.arguments import ShankChoice
from ...support import Floats
from ..common.controls import Button, Choice, Label, Row, stack
from ..common.session import Panel, Session

_ROLE = "drawing"
_SHAPES: tuple[Literal["polyline", "line", "curve"], ...] = ("polyline", "line", "curve")
_HOW = (
    "Click along the dye, in any order and on any planes. Press 3 to select and drag points, "
    "Delete to remove them, and 2 to add more."
)


class TrackTools(Panel):
    """`get_shank` gives the name of the selected probe and its chosen shank, if a probe is selected."""

    def __init__(self, session: Session, get_shank: Callable[[], tuple[str, ShankChoice] | None]) -> None:
        super().__init__(session)
        self._get_shank, self._saving = get_shank, False
        self.draw = Button("Draw track", "Add and move the track's points in the viewer.", self._toggle, checkable=True)
        self.take = Button("From layer", "Use the selected Points or Shapes layer as the track.", self._take_layer)
        tip = "Through every point, or the straight line or gentle curve that fits them."
        self.shape = Choice(["Polyline", "Straight line", "Curve"], tip, self._reshape)
        self.how = Label(_HOW)
        stack(self, Row(self.draw, self.take, self.shape), self.how)
        session.viewer.layers.events.removed.connect(self._show_state)
        session.jobs.busy_changed.connect(self._stop_while_busy)
        self._stop()

    def follow(self) -> None:
        """Show the track of whichever probe is selected now."""
        track, layer = self._find_track(), self._layer
        if track is not None:
            self.shape.setCurrentIndex(_SHAPES.index(track.shape) if track.shape in _SHAPES else 0)
        if layer is not None and self._get_shank() is None:
            self._stop()
        elif layer is not None and not self._saving:
            with layer.events.data.blocker(self._save_changed_points):
                layer.selected_data = set()
                layer.data = self._get_world_points()

    def hideEvent(self, event: Any) -> None:
        if not event.spontaneous():  # closed, rather than minimised
            self._stop()

    @property
    def _layer(self) -> Any:
        return None if self.session.viewer is None else find_layer_by_role(self.session.viewer, _ROLE)

    def _find_track(self) -> Track | None:
        project, target = self.session.project, self._get_shank()
        if project is None or target is None or target[0] not in project.probe_names:
            return None
        index = project._resolve_shank(*target)
        shanks = project._brain.insertion(target[0]).shanks
        return next((project._brain.track(shank.track) for shank in shanks if shank.index == index), None)

    def _get_world_points(self) -> Floats:
        track, frame = self._find_track(), self.session.frame
        if track is None or frame is None or not (track.space == frame.view or frame.brain.can_place(track)):
            return np.zeros((0, 3))
        world: Floats = frame.to_world(track.space, np.array(track.points))
        return world[~np.isnan(world[:, 0])]

    def _toggle(self) -> None:
        project, frame, viewer = self.session.project, self.session.frame, self.session.viewer
        if self._layer is not None or project is None or frame is None:
            self._stop()
        elif editors := _find_track_editors(project):
            self._stop()  # a track must be drawn on the images themselves, so that it moves with their fit
            self.go_to(next(iter(editors.values())))
        else:
            self._start(project, frame, viewer)

    def _start(self, project: Project, frame: Frame, viewer: Any) -> None:
        if viewer.dims.ndisplay == 3:
            show_plane(viewer, "coronal")
        layer = viewer.add_points(
            self._get_world_points(),
            ndim=3,
            name="track points",
            size=1.6 * get_mark_size_um(frame),
            face_color="transparent",
            border_color="yellow",
            border_width=0.2,
            units=("um",) * 3,
            axis_labels=("ap", "dv", "ml"),
            metadata={TAG: Tag(project, frame, _ROLE)},
        )
        layer.mode = "add"
        layer.events.data.connect(self._save_changed_points)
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

    def _save_changed_points(self, event: Any) -> None:
        if str(event.action) in ("added", "removed", "changed"):
            self._saving = True
            try:
                self.session.edit(
                    lambda project: self._save(project, get_world_points(event.source), may_be_short=True)
                )
            finally:
                self._saving = False

    def _take_layer(self) -> None:
        layer = self.session.viewer.layers.selection.active
        if layer is None or get_tag(layer) is not None:
            self.session.jobs.say("Select your own Points or Shapes layer in the layer list first.", error=True)
        else:
            self.session.edit(lambda project: self._save(project, get_world_points(layer)))

    def _reshape(self) -> None:
        if (track := self._find_track()) is not None:
            self.session.edit(partial(self._save_shape, track, _SHAPES[self.shape.currentIndex()]))

    def _save_shape(self, track: Track, shape: str, project: Project) -> None:
        if track.space in _find_track_editors(project):  # its points stay as that editor saved them
            changed = with_named_track(project._brain, track.name, track.space, shape=shape)
            project._commit(changed, f"set the track {track.name}")
        else:
            self._set_track(project, track.space, np.array(track.points))

    def _save(self, project: Project, world: Floats, may_be_short: bool = False) -> None:
        target, frame = self._get_shank(), self.session.frame
        if target is None or frame is None:
            return
        if len(world) >= 2 or not may_be_short:
            self._set_track(project, *frame.to_marks(world))
        elif self._find_track() is not None:
            project.remove_track(target[0], shank=target[1])

    def _set_track(self, project: Project, space: Space, points: Floats) -> None:
        track, shape = self._find_track(), _SHAPES[self.shape.currentIndex()]
        if (target := self._get_shank()) is not None:
            side = track.enters_from if track else None
            project.set_track(target[0], points, space=space, shank=target[1], shape=shape, enters_from=side)


def _find_track_editors(project: Project) -> dict[Space, str]:
    """By space, the widget that marks tracks on those of the project's images that the 3D view cannot draw on."""
    return {route.space: route.track_editor for route in open_routes(project._brain) if route.track_editor}
