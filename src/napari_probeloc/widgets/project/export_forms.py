"""These dialogs write a project's results."""

from pathlib import Path
from typing import ClassVar

from qtpy.QtWidgets import QFileDialog, QMessageBox

from ...exchange.out.exporting import FORMATS, export
from ...exchange.result_files import write_results
from ...project.api.project import Project
from ...support import Progress, format_list
from ..common.controls import CheckBox, Choice
from ..common.forms import Form, PathField, require_path
from ..common.session import Panel


def describe_written(files: list[Path]) -> str:
    return f"Wrote {format_list(files, 1)}." if files else "Nothing to write."


class ExportForm(Form):
    ADVICE: ClassVar = {"--overwrite": 'Choose another folder, or tick "Replace files that exist".'}

    def __init__(self, parent: Panel) -> None:
        super().__init__(parent, "Export")
        self.kind = self.add("For", Choice([label for label, _ in FORMATS.values()], "The tool, or the kind of file."))
        names = self.session.project.probe_names if self.session.project else ()
        self.probe = self.add("Probes", Choice(["every probe", *names], "What is exported."))
        self.folder = self.add("Folder", PathField("The folder to write into.", folders=True))
        tip = "Your NWB file, to copy with positions added."
        self.into = self.add("Copy of", PathField(tip, files="*.nwb", placeholder="optional"))
        tip = "Otherwise the export stops, and names them."
        self.overwrite = self.add("", CheckBox("Replace files that exist", tip))
        self.into.setEnabled(False)
        self.kind.currentIndexChanged.connect(lambda index: self.into.setEnabled(list(FORMATS)[index] == "nwb"))

    def submit(self) -> None:
        kind, folder = list(FORMATS)[self.kind.currentIndex()], require_path(self.folder.path, "a folder")
        into, overwrite = self.into.path if kind == "nwb" else None, self.overwrite.isChecked()
        probes = self.probe.currentText() if self.probe.currentIndex() else None

        def work(project: Project, progress: Progress) -> list[Path]:
            return export(project, kind, folder, probes=probes, progress=progress, into=into, overwrite=overwrite)

        self.session.work_in_place("Exporting", work, lambda files: self.session.jobs.say(describe_written(files)))


def save_tables(parent: Panel) -> None:
    """Ask for a folder, and write the result tables and the report into it."""
    parent.session.flush()
    project, jobs = parent.session.project, parent.session.jobs
    folder = project and QFileDialog.getExistingDirectory(parent, "Save the tables in", str(project.path.parent))
    if not project or not folder:
        return
    question = f"{folder} holds result tables already. Replace them?"
    if (
        not (Path(folder) / "sites.csv").exists()
        or QMessageBox.question(parent, "Save tables", question) == QMessageBox.StandardButton.Yes
    ):
        done = f"Saved sites.csv, the other tables and report.html in {folder}."
        jobs.start("Writing the results", lambda _: write_results(project, folder), lambda _: jobs.say(done))
