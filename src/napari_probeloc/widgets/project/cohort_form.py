"""The dialog that joins many brains."""

from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QLineEdit, QWidget

from ...exchange.cohort import open_cohort
from ...layers.cohort import cohort_layers, show_cohort
from ...support.errors import ProbelocError
from ...support.progress import Progress
from ...workflow.batch import FAILED, run_studies
from ..common.controls import button, row, stack, words_in
from ..common.forms import Form, required
from ..common.path_fields import PathField, PathList
from ..common.session import Session
from .export_forms import written


class CohortForm(Form):
    def __init__(self, parent: QWidget, session: Session) -> None:
        self.members = PathList(toolTip="One on each line: a project, a folder of projects, or a study to run.")
        self.regions = QLineEdit(placeholderText="optional, such as CA1, VPM", toolTip="Regions to show in 3D.")
        tip = "Where the joined tables and cohort.html go, and where studies are run. Earlier ones are replaced."
        self.folder = PathField(tip, folders=True, placeholder="optional, unless there are studies")
        adders = row(
            button(
                "Add projects…",
                "Choose a project, or a folder of them.",
                partial(self.members.add_folder, "Choose a project, or a folder that holds some"),
            ),
            button(
                "Add studies…",
                "Choose study files to run.",
                partial(self.members.add_files, "Choose study files", "Study files (*.toml)"),
            ),
        )
        rows = {"Brains": stack(QWidget(), self.members, adders), "Regions": self.regions, "Tables in": self.folder}
        super().__init__(parent, session, "Cohort", rows)

    def submit(self) -> None:
        session, folder = self.session, self.folder.path
        paths = self.members.paths
        regions = words_in(self.regions)
        required(next(iter(paths), None), "some projects or studies")
        studies = [path for path in paths if path.suffix.casefold() == ".toml"]
        out = required(folder, "a folder for the studies' results") if studies else Path()

        def work(progress: Progress) -> tuple[list[Any], str]:
            projects, failures = [path for path in paths if path not in studies], ""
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
