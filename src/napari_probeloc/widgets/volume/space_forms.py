"""These dialogs choose the in-vivo space, and average brains into a lab's own template."""

from functools import partial
from typing import Any

from ...project.api.templates import build_template
from ...support import ProbelocError
from ..common.controls import Button, Choice, Column, OptionalNumber, Row, TextField
from ..common.forms import Form, PathField, PathList, require_path, require_project_path
from ..common.session import Panel

_NAMED = {"The atlas": None, "Scaled by Qiu et al. 2018": "qiu2018", "Scaled by Dorr et al. 2008": "dorr2008"}
_FACTORS, _MRI = "Scaled by my factors", "A registered MRI"


class InVivoForm(Form):
    def __init__(self, parent: Panel) -> None:
        super().__init__(parent, "In-vivo space")
        tip = "Where sites are spaced, and lengths and angles are measured."
        self.kind = self.add("Measure in", Choice([*_NAMED, _FACTORS, _MRI], tip))
        tip = "From the atlas's lengths to living ones."
        self.factors = [OptionalNumber(0, 2, "{} " + axis, tip, decimals=3) for axis in ("ap", "dv", "ml")]
        self._factor_row = self.add("Factors", Row(*self.factors))
        tip = "A project whose brain image is an MRI that is mapped to this atlas."
        self.scan = self.add("MRI project", PathField(tip, folders=True))
        self.kind.currentIndexChanged.connect(self._enable)
        name = self.session.brain.in_vivo.name if self.session.brain else ""
        named = next((text for text, key in _NAMED.items() if (key or "atlas") == name), None)
        self.kind.setCurrentText(named or (_MRI if name.startswith("MRI") else _FACTORS))
        self._enable()

    def _enable(self, *_: object) -> None:
        self._factor_row.setEnabled(self.kind.currentText() == _FACTORS)
        self.scan.setEnabled(self.kind.currentText() == _MRI)

    def submit(self) -> None:
        kind = self.kind.currentText()
        space: Any = require_path(self.scan.path, "the MRI's project") if kind == _MRI else _NAMED.get(kind)
        if kind == _FACTORS:
            space = [control.given for control in self.factors]
            if None in space:
                raise ProbelocError("Give all three factors.")
        self.session.work_in_place("Setting the in-vivo space", lambda project, _: project.set_in_vivo(space))


class TemplateForm(Form):
    def __init__(self, parent: Panel) -> None:
        super().__init__(parent, "Average brains into a template")
        self.name = self.add("Name", TextField("The template is a project, NAME.probeloc.", text="template"))
        self.folder = self.add("Make it in", PathField("The folder in which it is made.", folders=True))
        self.brains = PathList("One project on each line. Each needs a brain image.")
        browse = partial(self.brains.add_folder, "Choose a folder named NAME.probeloc")
        self.add("Brains", Column(self.brains, Button("Add a project…", "Choose a NAME.probeloc folder.", browse)))

    def submit(self) -> None:
        brains = self.brains.paths
        if len(brains) < 2 or not self.name.text().strip():
            raise ProbelocError("Give a name, and two projects or more.")
        path = require_project_path(self.folder.path, self.name.text(), "template")
        self.session.open("Averaging the brains", lambda progress: build_template(path, brains, progress=progress))
