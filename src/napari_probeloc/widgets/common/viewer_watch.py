"""napari lets the user delete any layer, and look at it in 3D. This keeps every widget usable after both."""

from contextlib import suppress
from typing import Any

from qtpy.QtCore import Signal

from ...layers.frames import PICTURE_ROLE, PROBE_MAP, get_role, shows_2d_work
from .controls import Button, Timer
from .session import Session, SharedPart

_AFTER_REDRAW_MS = 30  # chosen by hand; a widget that restores its own pictures has begun by then
_ONLY_FLAT = 'These pictures are flat, so they stay upright and in 2D. "Project and probes" shows the brain in 3D.'


class ViewerWatch(SharedPart):
    """`pictures_deleted` tells the widget in front to draw again. It is not sent when one widget replaces another's."""

    pictures_deleted = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        viewer = session.viewer
        self._after_removal = Timer(self, 0, self._report_removal)
        viewer.layers.events.removed.connect(self._note_removal)
        viewer.layers.events.inserted.connect(self._note_insertion)
        viewer.dims.events.ndisplay.connect(self._keep_flat, position="last")
        viewer.dims.events.order.connect(self._keep_flat, position="last")

    def _note_removal(self, event: Any) -> None:
        if _is_picture(event.value):
            self._after_removal.start()

    def _note_insertion(self) -> None:
        self._after_removal.stop()

    def _report_removal(self) -> None:
        if self.session.viewer is not None:
            self.pictures_deleted.emit()

    def _keep_flat(self) -> None:
        """In 3D a click has no one place on a picture, and exchanged axes would show it mirrored."""
        viewer = self.session.viewer
        if viewer is None or not any(layer.ndim == 2 and _is_picture(layer) for layer in viewer.layers):
            return
        in_order = tuple(range(viewer.dims.ndim))
        if viewer.dims.ndisplay != 2 or viewer.dims.order != in_order:
            viewer.dims.ndisplay, viewer.dims.order = 2, in_order
            self.session.jobs.say(_ONLY_FLAT)


class RestoreLayersButton(Button):
    """It appears when some of the project's layers have been deleted. They stay away until it is pressed."""

    def __init__(self, session: Session) -> None:
        tip = "Show the project's images, atlas, tracks and sites again."
        super().__init__("Bring back the deleted layers", tip, lambda: session.work_on("Making the layers"))
        self._session, self._soon = session, Timer(self, _AFTER_REDRAW_MS, self._update)
        events = session.viewer.layers.events
        for signal in (events.removed, events.inserted, session.jobs.busy_changed):
            signal.connect(self._update_soon)
        self.hide()
        self._update_soon()

    def _update_soon(self, *_: object) -> None:
        with suppress(RuntimeError):  # its widget may have been closed
            self._soon.start()

    def _update(self) -> None:
        viewer, frame = self._session.viewer, self._session.frame
        if viewer is None or frame is None or self._session.jobs.busy or shows_2d_work(viewer):
            self.hide()
        else:
            expected = {"regions", "tracks", "sites"} if frame.shows_atlas else set()
            expected |= {"anatomy"} if frame.view == "volume" else set()
            self.setVisible(not expected <= set(map(get_role, viewer.layers)))


def _is_picture(layer: Any) -> bool:
    return get_role(layer).startswith(PICTURE_ROLE) or PROBE_MAP in layer.metadata
