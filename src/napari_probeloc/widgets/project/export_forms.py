"""Dialogs that write a project's results."""

from pathlib import Path
from typing import Any, ClassVar

from qtpy.QtWidgets import QCheckBox, QFileDialog, QMessageBox, QWidget

from ...exchange.out.exporting import FORMATS, export
from ...exchange.result_files import write_results
from ...support.words import format_list
from ..common.controls import choice
from ..common.forms import Form, required
from ..common.path_fields import PathField
from ..common.session import Session


def written(files: list[Path]) -> str:
    return f"Wrote {format_list(files, 1)}." if files else "Nothing to write."


class ExportForm(Form):
    ADVICE: ClassVar = {"--overwrite": 'Choose another folder, or tick "Replace files that exist".'}

    def __init__(self, parent: QWidget, session: Session) -> None:
        self.kind = choice([label for label, _ in FORMATS.values()], "The tool, or the kind of file.")
        self.probe = choice(
            ["every probe", *(session.project.probe_names if session.project else ())], "What is exported."
        )
        self.folder = PathField("The folder to write into.", folders=True)
        self.into = PathField("Your NWB file, to copy with positions added.", files="*.nwb", placeholder="optional")
        self.overwrite = QCheckBox("Replace files that exist", toolTip="Otherwise the export stops, and names them.")
        rows = {"For": self.kind, "Probes": self.probe, "Folder": self.folder, "Copy of": self.into, "": self.overwrite}
        super().__init__(parent, session, "Export", rows)
        self.into.setEnabled(False)
        self.kind.currentIndexChanged.connect(lambda index: self.into.setEnabled(list(FORMATS)[index] == "nwb"))

    def submit(self) -> None:
        kind, folder, files = (
            list(FORMATS)[self.kind.currentIndex()],
            required(self.folder.path, "a folder"),
            list[Path](),
        )
        options: dict[str, Any] = {
            "into": self.into.path if kind == "nwb" else None,
            "overwrite": self.overwrite.isChecked(),
        }
        probes = self.probe.currentText() if self.probe.currentIndex() else None
        self.session.work_in_place(
            "Exporting",
            lambda project, progress: files.extend(
                export(project, kind, folder, probes=probes, progress=progress, **options)
            ),
            lambda: self.session.jobs.say(written(files)),
        )


def save_tables(parent: QWidget, session: Session) -> None:
    session.flush()
    project, jobs = session.project, session.jobs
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
