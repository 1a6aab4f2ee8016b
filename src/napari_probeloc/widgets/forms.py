"""Dialogs that ask for a new project or a probe. Nothing that could mirror or shift a brain has a default."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import ClassVar

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QFormLayout, QLineEdit, QWidget

from ..atlas.loading import known_names
from ..probes.reading import PROBE_FILE_ENDINGS, model_names
from ..project.project import Project, create_project
from ..project.volume_steps import moved_images
from ..support.errors import ProbelocError
from ..support.progress import Progress
from ..support.text import safe_file_name
from .controls import PathField, button, choice, number_in, optional_number, plain_label, row
from .session import Session

_UNCHANGED = "as it is"


class Form(QDialog):
    """Stays open, with the reason, until `submit` accepts what was entered."""

    ADVICE: ClassVar[dict[str, str]] = {}  # for a study key or flag that a message names, what to do here instead

    def __init__(self, parent: QWidget, session: Session, title: str, rows: dict[str, QWidget]) -> None:
        super().__init__(parent)
        self.session, self.complaint = session, plain_label()
        self.setWindowTitle(title)
        self.setMinimumWidth(560)
        self.complaint.setStyleSheet("color: #e5484d")
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        layout = QFormLayout(self)
        layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for label, widget in rows.items():
            layout.addRow(label, widget)
        layout.addRow(self.complaint)
        layout.addRow(self.buttons)

    def submit(self) -> None:
        raise NotImplementedError

    def work(
        self, title: str, work: Callable[[Project, Progress], object], then: Callable[[], object] = lambda: None
    ) -> None:
        """For `submit`."""
        self.session.work_in_place(title, work, then)
        self.come_back_on_failure()

    def come_back_on_failure(self) -> None:
        """If the job that has just started fails, the form comes back as it was, with the reason."""
        jobs = self.session.jobs

        def ended(_: bool) -> None:
            jobs.busy_changed.disconnect(ended)
            if jobs.message[1]:
                lines = jobs.message[0].splitlines()
                own = (next((words for key, words in self.ADVICE.items() if key in line), line) for line in lines)
                self.complaint.setText("\n".join(own))
                self.open()

        jobs.busy_changed.connect(ended)

    def accept(self) -> None:
        try:
            self.submit()
        except ProbelocError as error:
            self.complaint.setText(str(error))
            self.adjustSize()
        else:
            super().accept()


def required(path: Path | None, what: str) -> Path:
    if path is None:
        raise ProbelocError(f"Choose {what}.")
    return path


class NewProjectForm(Form):
    def __init__(self, parent: QWidget, session: Session) -> None:
        self.name = QLineEdit(placeholderText="mouse12", toolTip="The brain's name; the project is NAME.probeloc.")
        self.folder = PathField("The folder in which the project is made.", folders=True)
        tip = "Any BrainGlobe name (downloaded on first use), a shipped description, or the path of your own."
        self.atlas = choice(known_names(session.atlas_dir), tip, editable=True)
        tip = "Where the atlas is kept, if not in BrainGlobe's usual folder."
        self.atlas_dir = PathField(tip, folders=True, placeholder="optional")
        self.atlas_dir.edit.setText(str(session.atlas_dir or ""))
        rows = {"Name": self.name, "Make it in": self.folder, "Atlas": self.atlas, "Atlas folder": self.atlas_dir}
        super().__init__(parent, session, "New project", rows)

    def submit(self) -> None:
        if not self.name.text().strip():
            raise ProbelocError("Give the project a name.")
        path = required(self.folder.path, "a folder for the project") / f"{safe_file_name(self.name.text())}.probeloc"
        if (path / "project.json").exists():
            raise ProbelocError(f"{path} exists already. Open it, or choose another name.")
        atlas, atlas_dir = self.atlas.currentText().strip(), self.atlas_dir.path
        self.session.atlas_dir = atlas_dir
        self.session.open("Making the project", lambda p: create_project(path, atlas, atlas_dir=atlas_dir, progress=p))


class MovedForm(Form):
    def __init__(self, parent: QWidget, session: Session, project: Project) -> None:
        self._project, lost = project, [own.source.path for own in moved_images(project._brain)]
        self.place = PathField("The image's own folder, or the folder that holds it.", folders=True)
        was = "\n".join(dict.fromkeys(str((project.path / own).resolve()) for own in lost))
        super().__init__(
            parent, session, "An image has moved", {"It was at": plain_label(was), "It is now at": self.place}
        )

    def submit(self) -> None:
        self._project.volume.relocate(required(self.place.path, "where it is now"))
        self.session.open("Opening the project", lambda _: self._project)


class ProbeForm(Form):
    """Adds a probe, or changes the one that is named."""

    def __init__(self, parent: QWidget, session: Session, name: str | None = None) -> None:
        self._before = session.brain.insertion(name) if session.brain and name else None
        taken = session.project.probe_names if session.project else ()
        free = next(f"probe{number:02}" for number in range(len(taken) + 1) if f"probe{number:02}" not in taken)
        self.name = QLineEdit(name or free, readOnly=name is not None, toolTip="The probe's name in the tables.")
        tip = "A part number, or better the recording's .meta, .imro or settings.xml, which names the recorded sites."
        self.model = choice([_UNCHANGED] * bool(name) + model_names(), tip, editable=True)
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
            self.work("Measuring the recording", lambda _, progress: describe(progress=progress))
