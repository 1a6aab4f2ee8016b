"""The menus of a probe's recordings and of its alignments."""

from collections.abc import Callable
from functools import partial

from qtpy.QtWidgets import QMenu, QPushButton

from ...project.api.probe_insertion import ProbeInsertion
from ..common.session import Session
from .forms import AlignAllForm, CheckForm, EventsForm, NameForm, RecordingForm


class ProbeMenus:
    """Both menus are filled as they open."""

    def __init__(
        self, session: Session, chosen: Callable[[], ProbeInsertion | None], show_check: Callable[[], None]
    ) -> None:
        self._session, self._chosen, self._show_check = session, chosen, show_check
        self.recordings = QPushButton("Recordings", toolTip="Add a recording or events, or remove one.")
        self.alignments = QPushButton("Alignments", toolTip="Align all probes, keep this alignment, or go back to one.")
        for control, fill in ((self.recordings, self._fill_recordings), (self.alignments, self._fill_alignments)):
            control.setMenu(menu := QMenu(control))
            menu.aboutToShow.connect(partial(fill, menu))

    def _add_each(self, menu: QMenu, verb: str, names: tuple[str, ...], change: Callable[[str], object]) -> None:
        menu.addSeparator()
        for name in names:
            menu.addAction(f"{verb} {name.replace('&', '&&')}", partial(self._edit, partial(change, name)))

    def _edit(self, change: Callable[[], object]) -> None:
        self._session.edit(lambda _: change())

    def _fill_recordings(self, menu: QMenu) -> None:
        menu.clear()
        if (probe := self._chosen()) is not None:
            menu.addAction("Add recording…", lambda: RecordingForm(self.recordings, self._session, probe.name).open())
            events = menu.addAction("Events…", lambda: EventsForm(self.recordings, self._session, probe).open())
            events.setEnabled(bool(probe.recording_names))
            menu.addAction(
                "Accuracy check…", lambda: CheckForm(self.recordings, self._session, self._show_check).open()
            )
            self._add_each(menu, "Remove", probe.recording_names, probe.remove_recording)

    def _fill_alignments(self, menu: QMenu) -> None:
        menu.clear()
        if (probe := self._chosen()) is not None:
            menu.addAction("Align all probes…", lambda: AlignAllForm(self.alignments, self._session).open())
            menu.addAction("Keep as…", lambda: NameForm(self.alignments, self._session, probe).open())
            self._add_each(menu, "Use", probe.alignment_names, probe.use_alignment)
            self._add_each(menu, "Forget", probe.alignment_names, probe.remove_alignment)
