"""Dialogs for the skull's fit, and for comparing two projects."""

from pathlib import Path
from typing import Literal

import pandas as pd
from qtpy.QtWidgets import QFileDialog, QSizePolicy, QWidget

from ...ct.materials import GreyLevels
from ...exchange.result_files import as_csv
from ...project.api.project import Project
from ...project.api.tip_comparison import compare_tips
from ...project.routes.volume.volume_map import saved_volume
from ...project.saved.volume_records import CtSettings
from ...support.atomic import write_file
from ...support.errors import ProbelocError
from ...support.progress import Progress
from ..common.controls import button, choice, fill, number_in, optional_number, plain_label, row, stack, table
from ..common.forms import Form, required
from ..common.path_fields import PathField
from ..common.session import Session

_CAVITY, _MR, _REFERENCE = "The cranial cavity", "The atlas's MR image with skull", "A reference CT"
_PARAMETERS: dict[str, Literal[6, 9]] = {"9: move, turn and scale each axis": 9, "6: move and turn": 6}


def fit_and_find(project: Project, progress: Progress) -> None:
    project.register_volume(progress=progress)
    if not project._brain.state.tracks:
        project.ct.find_electrodes(progress=progress)


class SkullForm(Form):
    def __init__(self, parent: QWidget, session: Session, settings: CtSettings, found: GreyLevels | None) -> None:
        template = saved_volume(session.brain).template if session.brain else None
        self.route = choice([_CAVITY, _MR, _REFERENCE], "What the skull is fitted to.")
        self.reference = PathField("The project of a CT that is mapped to this atlas.", folders=True)
        self.reference.edit.setPlaceholderText(template.name if template else "")
        self.parameters = choice(_PARAMETERS, "A rigid fit suits a second scan of the reference's own animal.")
        tip = "In the scan's own unit. Tick Materials to see what it takes in."
        self.bone, self.metal = (optional_number(-1e6, 1e9, "", tip, decimals=2) for _ in range(2))
        for name, control in (("bone", self.bone), ("metal", self.metal)):
            control.setSpecialValueText("automatic" + (f": {getattr(found, name):.4g}" if found else ""))
            control.setValue(control.minimum() if (given := getattr(settings, name)) is None else given)
        self.automatic = button("Find both thresholds", "Leave them to be found from the scan.", self._reset)
        rows = {"Fit to": self.route, "Reference CT": self.reference, "Parameters": self.parameters}
        rows |= {"Bone above": self.bone, "Metal above": self.metal, "": self.automatic}
        super().__init__(parent, session, "The skull's fit", rows)
        self.route.currentTextChanged.connect(lambda text: self.reference.setEnabled(text == _REFERENCE))
        self.reference.setEnabled(False)
        self.route.setCurrentText(_REFERENCE if template else _MR if settings.route == "mr" else _CAVITY)
        self.parameters.setCurrentIndex(list(_PARAMETERS.values()).index(settings.parameters))

    def _reset(self) -> None:
        for control in (self.bone, self.metal):
            control.setValue(control.minimum())

    def submit(self) -> None:
        route, count = self.route.currentText(), _PARAMETERS[self.parameters.currentText()]
        bone, metal, reference = number_in(self.bone), number_in(self.metal), self.reference.path
        if route == _REFERENCE and not self.reference.edit.placeholderText():
            required(reference, "the reference CT's project")

        def work(project: Project, progress: Progress) -> None:
            project.ct.set_fit("mr" if route == _MR else "cavity", parameters=count, bone=bone, metal=metal)
            if route != _REFERENCE or reference is not None:
                project.volume.set_template(reference if route == _REFERENCE else None, progress=progress)
            project.register_volume(progress=progress)

        self.session.work_in_place("Fitting the skull", work)


class CompareForm(Form):
    def __init__(self, parent: QWidget, session: Session) -> None:
        self.other = PathField("Another project of this animal: a second scan, or its histology.", folders=True)
        self.compare = button("Compare", "Pair the tips, by name or by nearness.", self._compare)
        titles = ["Here", "There", "Apart", "Region here", "Region there"]
        self.table, self.summary = table(titles, "How far each tip lies from its partner.", 240), plain_label()
        self.save = button("Save table…", "With the direction of each difference.", self._save)
        self.save.setEnabled(False)
        self.table.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self._found = pd.DataFrame()
        rows = {
            "Other project": row(self.other, self.compare),
            "Tips": stack(QWidget(), self.table, self.summary, self.save),
        }
        super().__init__(parent, session, "Compare two projects of one animal", rows)

    def submit(self) -> None:
        """Nothing is changed."""

    def _compare(self) -> None:
        def work(_: Progress) -> pd.DataFrame | str:
            try:
                return compare_tips(project or "", required(other, "the other project"))
            except ProbelocError as error:
                return str(error)

        project, other = self.session.project, self.other.path
        self.session.jobs.start("Comparing the tips", work, self._show)

    def _show(self, found: pd.DataFrame | str) -> None:
        self.complaint.setText(found if isinstance(found, str) else "")
        if not isinstance(found, str):
            self._found, apart = found, found["apart_um"].dropna()
            shown = found.assign(apart_um=apart.map("{:.0f} µm".format)).astype(object).fillna("–")
            fill(self.table, shown[["probe", "other_probe", "apart_um", "acronym", "other_acronym"]].to_numpy())
            self.summary.setText(f"{len(apart)} pairs, a median {apart.median():.0f} µm apart." if len(apart) else "")
            self.save.setEnabled(True)

    def _save(self) -> None:
        if file := QFileDialog.getSaveFileName(self, "Save the comparison", "tips.csv", "Tables (*.csv)")[0]:
            self.session.jobs.attempt(lambda: write_file(Path(file), as_csv(self._found)))
