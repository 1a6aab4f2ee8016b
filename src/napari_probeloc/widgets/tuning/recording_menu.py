"""Adding a probe's recordings and events, and keeping its named alignments."""

from collections.abc import Callable
from functools import partial

from qtpy.QtWidgets import QCheckBox, QLineEdit, QMenu, QPushButton, QWidget

from ...ephys.events import EVENT_ENDINGS
from ...probes.reading import PROBE_FILE_ENDINGS
from ...project.probe_insertion import ProbeInsertion
from ...project.project import Project
from ...support.errors import ProbelocError
from ...support.progress import Progress
from ..controls import PathField, choice, number_in, optional_number, row
from ..forms import Form, required
from ..session import Session
from .automatic import AlignAllForm, CheckForm
from .base import number


def _kinds(title: str, endings: tuple[str, ...]) -> str:
    return f"{title} ({' '.join(f'*{ending}' for ending in endings)})"


class RecordingForm(Form):
    def __init__(self, parent: QWidget, session: Session, probe: str) -> None:
        self._probe = probe
        tip = "Kilosort or Phy, SpikeGLX, Open Ephys, ALF, NWB, SpikeInterface, Acquipix, or plain tables."
        self.source = PathField(tip, files="Recordings (*)", folders=True)
        self.stream = QLineEdit(placeholderText="optional, such as imec1", toolTip="If the folder has several probes.")
        tip = "Its .meta, .imro or settings.xml, if that is not beside it. It says which bank was recorded."
        self.model = PathField(tip, files=_kinds("Probe files", PROBE_FILE_ENDINGS), placeholder="optional")
        self.rate = optional_number(0, 1e6, " Hz", "Only for a Kilosort folder with no params.py.")
        self.band = [
            number(10, 2e4, 50, side, " Hz", "The band of the AP RMS and of spikes.") for side in ("from ", "to ")
        ]
        self.threshold = number(-5000, -5, 5, "", " µV", "Multi-unit spikes cross it.")
        for control, value in zip((*self.band, self.threshold), (300, 5000, -50)):
            control.setValue(value)
        self.whole = QCheckBox("Read all of it", toolTip="Otherwise 40 evenly spread seconds are read.")
        rows = {
            "Recording": self.source,
            "Probe in it": self.stream,
            "Probe file": self.model,
            "Sample rate": self.rate,
        }
        rows |= {"AP band": row(*self.band), "Threshold": self.threshold, "Raw data": self.whole}
        super().__init__(parent, session, f"Add a recording of {probe}", rows)

    def submit(self) -> None:
        add = partial(
            ProbeInsertion.add_recording,
            source=required(self.source.path, "the recording's folder or file"),
            model=self.model.path,
            stream=self.stream.text().strip() or None,
            sample_rate_hz=number_in(self.rate),
            ap_band_hz=[control.value() for control in self.band],
            threshold_uv=self.threshold.value(),
            whole_recording=self.whole.isChecked(),
        )
        self.work("Measuring the recording", lambda project, p: add(project.insertion(self._probe), progress=p))


class EventsForm(Form):
    def __init__(self, parent: QWidget, session: Session, own: ProbeInsertion) -> None:
        self._own = own
        self.file = PathField("Onsets in seconds, or a file of ZETA values.", files=_kinds("Events", EVENT_ENDINGS))
        self.name = QLineEdit(placeholderText="optional", toolTip="A MATLAB variable, a column, or a digital line.")
        self.length = optional_number(0, 600, " s", "How long after each event. By default, their shortest gap.", 3)
        self.recording = choice(own.recording_names, "The recording on whose clock they are.")
        rows = {"Events": self.file, "Variable, column or line": self.name, "Window": self.length}
        super().__init__(parent, session, "Responses to events", rows | {"Recording": self.recording})

    def submit(self) -> None:
        file, name = required(self.file.path, "the file of events"), self.name.text().strip() or None
        window_s, recording = number_in(self.length), self.recording.currentText()

        def test(_: Project, progress: Progress) -> None:
            self._own.set_events(file, name=name, window_s=window_s, recording=recording, progress=progress)

        self.work("Testing responsiveness", test)


class NameForm(Form):
    def __init__(self, parent: QWidget, session: Session, own: ProbeInsertion) -> None:
        self._own, self.name = own, QLineEdit(toolTip="An alignment of the same name is replaced.")
        super().__init__(parent, session, "Keep this alignment", {"Name": self.name})

    def submit(self) -> None:
        if not self.name.text().strip():
            raise ProbelocError("Give the alignment a name.")
        self.session.edit(lambda _: self._own.save_alignment(self.name.text().strip()))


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
        if (own := self._chosen()) is not None:
            menu.addAction("Add recording…", lambda: RecordingForm(self.recordings, self._session, own.name).open())
            events = menu.addAction("Events…", lambda: EventsForm(self.recordings, self._session, own).open())
            events.setEnabled(bool(own.recording_names))
            menu.addAction(
                "Accuracy check…", lambda: CheckForm(self.recordings, self._session, self._show_check).open()
            )
            self._add_each(menu, "Remove", own.recording_names, own.remove_recording)

    def _fill_alignments(self, menu: QMenu) -> None:
        menu.clear()
        if (own := self._chosen()) is not None:
            menu.addAction("Align all probes…", lambda: AlignAllForm(self.alignments, self._session).open())
            menu.addAction("Keep as…", lambda: NameForm(self.alignments, self._session, own).open())
            self._add_each(menu, "Use", own.alignment_names, own.use_alignment)
            self._add_each(menu, "Forget", own.alignment_names, own.remove_alignment)
