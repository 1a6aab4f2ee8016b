"""Dialogs for the in-vivo space, and for a lab's own template."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QLineEdit, QWidget

from ...project.api.templates import build_template
from ...support.errors import ProbelocError
from ...support.text import safe_file_name
from ..common.controls import button, choice, number_in, optional_number, row, stack
from ..common.forms import Form, required
from ..common.path_fields import PathField, PathList
from ..common.session import Session

_NAMED = {"The atlas": None, "Scaled by Qiu et al. 2018": "qiu2018", "Scaled by Dorr et al. 2008": "dorr2008"}
_OWN, _MRI = "Scaled by my factors", "A registered MRI"


class InVivoForm(Form):
    def __init__(self, parent: QWidget, session: Session) -> None:
        self.kind = choice([*_NAMED, _OWN, _MRI], "Where sites are spaced, and lengths and angles are measured.")
        tip = "From the atlas's lengths to living ones."
        self.factors = [optional_number(0, 2, f" {axis}", tip, decimals=3) for axis in ("ap", "dv", "ml")]
        self.scan = PathField("A project whose brain image is an MRI that is mapped to this atlas.", folders=True)
        self._factor_row = row(*self.factors)
        rows = {"Measure in": self.kind, "Factors": self._factor_row, "MRI project": self.scan}
        super().__init__(parent, session, "In-vivo space", rows)
        self.kind.currentIndexChanged.connect(self._enable)
        name = session.brain.in_vivo.name if session.brain else ""
        named = next((text for text, key in _NAMED.items() if (key or "atlas") == name), None)
        self.kind.setCurrentText(named or (_MRI if name.startswith("MRI") else _OWN))
        self._enable()

    def _enable(self, *_: object) -> None:
        self._factor_row.setEnabled(self.kind.currentText() == _OWN)
        self.scan.setEnabled(self.kind.currentText() == _MRI)

    def submit(self) -> None:
        kind = self.kind.currentText()
        space: Any = required(self.scan.path, "the MRI's project") if kind == _MRI else _NAMED.get(kind)
        if kind == _OWN:
            space = [number_in(control) for control in self.factors]
            if None in space:
                raise ProbelocError("Give all three factors.")
        self.session.work_in_place("Setting the in-vivo space", lambda project, _: project.set_in_vivo(space))


class TemplateForm(Form):
    def __init__(self, parent: QWidget, session: Session) -> None:
        self.name = QLineEdit("template", toolTip="The template is a project, NAME.probeloc.")
        self.folder = PathField("The folder in which it is made.", folders=True)
        self.members = PathList(toolTip="One project on each line. Each needs a brain image.")
        members = stack(
            QWidget(),
            self.members,
            button(
                "Add a project…",
                "Choose a NAME.probeloc folder.",
                partial(self.members.add_folder, "Choose a folder named NAME.probeloc"),
            ),
        )
        rows = {"Name": self.name, "Make it in": self.folder, "Brains": members}
        super().__init__(parent, session, "Average brains into a template", rows)

    def submit(self) -> None:
        members = self.members.paths
        if len(members) < 2 or not self.name.text().strip():
            raise ProbelocError("Give a name, and two projects or more.")
        path = required(self.folder.path, "a folder for the template") / f"{safe_file_name(self.name.text())}.probeloc"
        self.session.open("Averaging the brains", lambda progress: build_template(path, members, progress=progress))
