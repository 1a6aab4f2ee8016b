"""The dialog that joins many brains."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QLineEdit, QPlainTextEdit, QWidget

from ..exchange.cohort import open_cohort
from ..layers.cohort import cohort_layers, show_cohort
from ..support.errors import ProbelocError
from ..support.progress import Progress
from ..workflow.batch import FAILED, run_studies
from .controls import PathField, button, row, stack
from .export_forms import written
from .forms import Form, required
from .session import Session


class CohortForm(Form):
    def __init__(self, parent: QWidget, session: Session) -> None:
        self.members = QPlainTextEdit(toolTip="One on each line: a project, a folder of projects, or a study to run.")
        self.regions = QLineEdit(placeholderText="optional, such as CA1, VPM", toolTip="Regions to show in 3D.")
        tip = "Where the joined tables and cohort.html go, and where studies are run. Earlier ones are replaced."
        self.folder = PathField(tip, folders=True, placeholder="optional, unless there are studies")
        adders = row(
            button("Add projects…", "Choose a project, or a folder of them.", self._add_folder),
            button("Add studies…", "Choose study files to run.", self._add_studies),
        )
        rows = {"Brains": stack(QWidget(), self.members, adders), "Regions": self.regions, "Tables in": self.folder}
        super().__init__(parent, session, "Cohort", rows)

    def _add_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Choose a project, or a folder that holds some"):
            self.members.appendPlainText(folder)

    def _add_studies(self) -> None:
        for file in QFileDialog.getOpenFileNames(self, "Choose study files", "", "Study files (*.toml)")[0]:
            self.members.appendPlainText(file)

    def submit(self) -> None:
        session, folder = self.session, self.folder.path
        paths = [Path(line.strip().strip('"')) for line in self.members.toPlainText().splitlines() if line.strip()]
        regions = [own.strip() for own in self.regions.text().split(",") if own.strip()]
        required(next(iter(paths), None), "some projects or studies")
        studies = [own for own in paths if own.suffix.casefold() == ".toml"]
        out = required(folder, "a folder for the studies' results") if studies else Path()

        def work(progress: Progress) -> tuple[list[Any], str]:
            projects, failures = [own for own in paths if own not in studies], ""
            if studies:
                summary = run_studies(studies, out, atlas_dir=session.atlas_dir, workers=0, progress=progress)
                projects += map(Path, summary["results"][summary["state"] != FAILED])
                failures = "".join(
                    f"\n{r.brain} failed: {r.problem}" for r in summary.itertuples() if r.state == FAILED
                )
            if not projects:
                raise ProbelocError(failures.strip())
            cohort = open_cohort(projects, progress=progress)
            saved = f" {written(cohort.write(folder, overwrite=True)[::-1])}" if folder else ""
            return cohort_layers(cohort, regions), f"{len(cohort.insertions)} probes.{saved}{failures}"

        def show(found: tuple[list[Any], str]) -> None:
            if session.viewer is not None:
                show_cohort(session.viewer, found[0])
                session.jobs.say(found[1])

        session.jobs.start("Reading the cohort", work, show)
        self.come_back_on_failure()
