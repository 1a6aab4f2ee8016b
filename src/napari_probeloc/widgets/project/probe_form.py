"""The dialog that adds or changes a probe."""

from functools import partial

from qtpy.QtWidgets import QFileDialog, QLineEdit, QWidget

from ...probes.reading import PROBE_FILE_ENDINGS, list_model_names
from ...project.insertions.edits import unused_probe_name
from ...support.errors import ProbelocError
from ..common.controls import button, choice, number_in, optional_number, row
from ..common.forms import Form
from ..common.path_fields import PathField
from ..common.session import Session

_UNCHANGED = "as it is"


class ProbeForm(Form):
    """Adds a probe, or changes the one that is named."""

    def __init__(self, parent: QWidget, session: Session, name: str | None = None) -> None:
        self._before = session.brain.insertion(name) if session.brain and name else None
        taken = session.project.probe_names if session.project else ()
        free = unused_probe_name(taken)
        self.name = QLineEdit(name or free, readOnly=name is not None, toolTip="The probe's name in the tables.")
        tip = "A part number, or better the recording's .meta, .imro or settings.xml, which names the recorded sites."
        self.model = choice(([_UNCHANGED] if name else []) + list_model_names(), tip, editable=True)
        self.stream = QLineEdit(
            placeholderText="optional, such as ProbeA", toolTip="Which probe, if the file has several."
        )
        self.tip = optional_number(-1, 1e4, " µm", "From the tip up to the lowest site, if the model does not know it.")
        self.ephys = PathField("Its sorted or raw data, in any known format.", folders=True, placeholder="optional")
        self.depth = optional_number(0, 1e5, " µm", "How far the tip went below the brain's surface.")
        self.roll = optional_number(
            -181, 360, "°", "The way that shank numbers grow: 0 is the animal's right, 90 anterior."
        )
        model = row(self.model, button("File…", tip, self._browse))
        model.layout().setStretch(0, 10)
        rows = {"Name": self.name, "Model": model, "Probe in the file": self.stream, "Tip length": self.tip}
        tip = "Where it was meant to enter, from bregma. Traced tracks go to the probe that was planned there."
        self.plan = [optional_number(-1e5, 1e5, f" µm {side}", tip) for side in ("anterior", "right")]
        rows |= {
            "Planned entry": row(*self.plan),
            "Recording": self.ephys,
            "Manipulator depth": self.depth,
            "Roll": self.roll,
        }
        super().__init__(parent, session, "Change the probe" if name else "Add a probe", rows)
        if self._before is not None:
            for control, (_, um) in zip(self.plan, self._before.planned_entry_um or ()):
                control.setValue(um)
            self.depth.setValue(self._before.manipulator_depth_um or 0)
            self.roll.setValue(self.roll.minimum() if self._before.roll_deg is None else self._before.roll_deg)

    def _browse(self) -> None:
        kinds = " ".join(f"*{ending}" for ending in PROBE_FILE_ENDINGS)
        if path := QFileDialog.getOpenFileName(self, "Probe file", "", f"Probe files ({kinds})")[0]:
            self.model.setCurrentText(path)

    def submit(self) -> None:
        project, name, model = self.session.project, self.name.text().strip(), self.model.currentText().strip()
        if project is None:
            return
        if self._before is None and name in project.probe_names:
            raise ProbelocError(f'There is a probe "{name}" already. Choose another name.')
        plan = {
            side: um
            for side, control in zip(("anterior", "right"), self.plan)
            if (um := number_in(control)) is not None
        }
        if len(plan) == 1:
            raise ProbelocError("Give both parts of the planned entry. Posterior and left are negative.")
        describe = partial(
            project.set_probe,
            name,
            None if model == _UNCHANGED else model,
            stream=self.stream.text().strip() or None,
            tip_um=number_in(self.tip),
            ephys=self.ephys.path,
            roll_deg=number_in(self.roll),
            planned_entry_um=plan,
            manipulator_depth_um=number_in(self.depth),
        )
        if self.ephys.path is None:
            describe()
            self.session.refresh()
        else:
            self.session.work_in_place("Measuring the recording", lambda _, progress: describe(progress=progress))
