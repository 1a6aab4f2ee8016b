"""The fine-tuning widget's dialogs."""

from collections.abc import Callable
from functools import partial

from qtpy.QtWidgets import QCheckBox, QLineEdit, QSpinBox, QWidget

from ...ephys.events import EVENT_ENDINGS
from ...probes.reading import PROBE_FILE_ENDINGS
from ...project.api.probe_insertion import ProbeInsertion
from ...project.api.project import Project
from ...project.results.target_check import check_summary
from ...support.errors import ProbelocError
from ...support.progress import Progress
from ..common.controls import choice, number, number_in, optional_number, row
from ..common.forms import Form, required
from ..common.path_fields import PathField
from ..common.session import Session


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
        self.session.work_in_place(
            "Measuring the recording", lambda project, p: add(project.insertion(self._probe), progress=p)
        )


class EventsForm(Form):
    def __init__(self, parent: QWidget, session: Session, probe: ProbeInsertion) -> None:
        self._probe = probe
        self.file = PathField("Onsets in seconds, or a file of ZETA values.", files=_kinds("Events", EVENT_ENDINGS))
        self.name = QLineEdit(placeholderText="optional", toolTip="A MATLAB variable, a column, or a digital line.")
        self.length = optional_number(0, 600, " s", "How long after each event. By default, their shortest gap.", 3)
        self.recording = choice(probe.recording_names, "The recording on whose clock they are.")
        rows = {"Events": self.file, "Variable, column or line": self.name, "Window": self.length}
        super().__init__(parent, session, "Responses to events", rows | {"Recording": self.recording})

    def submit(self) -> None:
        file, name = required(self.file.path, "the file of events"), self.name.text().strip() or None
        window_s, recording = number_in(self.length), self.recording.currentText()

        def test(_: Project, progress: Progress) -> None:
            self._probe.set_events(file, name=name, window_s=window_s, recording=recording, progress=progress)

        self.session.work_in_place("Testing responsiveness", test)


class NameForm(Form):
    def __init__(self, parent: QWidget, session: Session, probe: ProbeInsertion) -> None:
        self._probe, self.name = probe, QLineEdit(toolTip="An alignment of the same name is replaced.")
        super().__init__(parent, session, "Keep this alignment", {"Name": self.name})

    def submit(self) -> None:
        if not self.name.text().strip():
            raise ProbelocError("Give the alignment a name.")
        self.session.edit(lambda _: self._probe.save_alignment(self.name.text().strip()))


class AlignAllForm(Form):
    def __init__(self, parent: QWidget, session: Session) -> None:
        self.model = PathField(
            "A lab's own model, from: probeloc train", files="Models (*.npz)", placeholder="optional"
        )
        self.model.edit.setText(str(session.depth_model or ""))
        super().__init__(parent, session, "Align all probes", {"Your own model": self.model})

    def submit(self) -> None:
        model = self.session.depth_model = self.model.path
        self.session.work_in_place("Aligning", lambda project, progress: project.align(model=model, progress=progress))


class CheckForm(Form):
    def __init__(self, parent: QWidget, session: Session, then: Callable[[], None]) -> None:
        self._then = then
        self.channel = choice(session.brain.channel_names if session.brain else [], "It shows the labelled target.")
        self.peaks = QSpinBox(minimum=1, maximum=8, toolTip="How many Gaussians are fitted to each profile.")
        super().__init__(parent, session, "Accuracy check", {"Image channel": self.channel, "Peaks": self.peaks})

    def submit(self) -> None:
        channel, peaks, said = self.channel.currentText(), self.peaks.value(), []
        if not channel:
            raise ProbelocError("The check needs images with a labelled target. Add them to the project first.")

        def check(project: Project, _: Progress) -> None:
            project.check_accuracy(channel, peaks)
            said.append(check_summary(project.results().accuracy))

        def show() -> None:
            self.session.jobs.say(said[0])
            self._then()

        self.session.work_in_place("Fitting the peaks", check, show)
