"""Dialogs that bring other tools' work in, take results out, and join many brains."""

from pathlib import Path
from typing import Any, ClassVar, get_args

from qtpy.QtWidgets import QCheckBox, QFileDialog, QLineEdit, QPlainTextEdit, QWidget

from ..exchange.cohort import open_cohort
from ..exchange.foreign.recognising import kind_of_file
from ..exchange.foreign.tracks import read_tracks
from ..exchange.marks import Answers
from ..exchange.out.exporting import FORMATS, export
from ..layers.cohort import cohort_layers, show_cohort
from ..probes.reading import model_names
from ..project import edits
from ..project.project import Project
from ..sections.placement import Plane
from ..support.errors import ProbelocError
from ..support.progress import Progress
from ..workflow.batch import FAILED, run_studies
from ..workflow.importing import import_registration, with_imported_track
from .controls import PathField, button, choice, plain_label, row, stack
from .forms import Form, NewProjectForm, required
from .session import Session

_UNSAID, _EVERY = "not given", "every probe"


def offer_import(parent: QWidget, session: Session, path: Path) -> None:
    """With no project open, one is made first."""
    jobs = session.jobs

    def made(_: object) -> None:
        jobs.busy_changed.disconnect(made)
        if session.project is not None:
            offer_import(parent, session, path)

    if session.project is None:
        form = NewProjectForm(parent, session)
        form.setWindowTitle(f"New project for {path.name}")
        form.accepted.connect(lambda: jobs.busy_changed.connect(made))
        form.open()
    elif kind_of_file(path) == "registration":
        session.work_on(f"Importing {path.name}", lambda p, progress: import_registration(p, path, progress=progress))
    else:
        jobs.start(
            f"Reading {path.name}",
            lambda _: [own.name for own in read_tracks(path, Answers("coronal", None, "any_1um")) if len(own.points)],
            lambda names: TrackForm(parent, session, path, names).open(),
        )


def written(files: list[Path]) -> str:
    return (
        f"Wrote {files[0]}" + f" and {len(files) - 1} more" * (len(files) > 1) + "." if files else "Nothing to write."
    )


class TrackForm(Form):
    ADVICE: ClassVar = {
        "Add track_plane": 'Choose it under "Clicked in".',
        "Add track_side": 'Choose the hemisphere under "Enters on the".',
        "Add track_atlas": 'Type its BrainGlobe name under "Atlas".',
        "with track_shank": 'Say whose it is under "Shank".',
        "Add roll_deg": 'Add the probe first, with its roll, by "Add probe…".',
    }

    def __init__(self, parent: QWidget, session: Session, path: Path, names: list[str]) -> None:
        self._path, taken, ending = path, session.project.probe_names if session.project else (), path.suffix.casefold()
        self.track = choice(names, "Which of the file's tracks.")
        free = next(f"probe{number:02}" for number in range(len(taken) + 1) if f"probe{number:02}" not in taken)
        self.probe = choice(
            [free, *taken], "Type a new probe's name, or choose one to replace its track.", editable=True
        )
        self.model = choice(
            model_names(), "For a new probe: its part number, or its .meta or .imro file.", editable=True
        )
        self.shank = choice([_UNSAID, *"0123", "middle"], "For a probe with several: the shank that made this track.")
        self.plane = choice([_UNSAID, *get_args(Plane)], "SHARP-Track does not record the plane that you clicked in.")
        self.side = choice([_UNSAID, "left", "right"], "Needed if the file does not record it, and otherwise checked.")
        self.atlas = QLineEdit(placeholderText="such as allen_mouse_25um", toolTip="The atlas that they are voxels of.")
        self.anchors = PathField("IBL's prev_alignments.json; the newest is used.", files="*", placeholder="optional")
        beside = path.with_name(path.name.replace("xyz_picks", "prev_alignments"))
        self.anchors.edit.setText(str(beside) if beside != path and beside.exists() else "")
        rows: dict[str, QWidget] = {"File": plain_label(path.name)} | ({"Track": self.track} if len(names) > 1 else {})
        rows |= {"Probe": self.probe, "Model": self.model, "Shank": self.shank, "Enters on the": self.side}
        asked: dict[str, dict[str, QWidget]] = {".mat": {"Clicked in": self.plane}, ".points": {"Atlas": self.atlas}}
        super().__init__(parent, session, "Import a track", rows | asked.get(ending, {"Anchors": self.anchors}))
        self.probe.currentTextChanged.connect(lambda name: self.model.setEnabled(name not in taken))

    def submit(self) -> None:
        name, model, anchors = self.probe.currentText().strip(), self.model.currentText().strip(), self.anchors.path
        if not name:
            raise ProbelocError("Give the probe a name.")
        chosen = {
            "track_name": self.track,
            "track_plane": self.plane,
            "track_side": self.side,
            "track_shank": self.shank,
        }
        keys = {key: own.currentText() for key, own in chosen.items() if own.currentText() not in (_UNSAID, "")}
        keys |= {"track_atlas": self.atlas.text().strip()} if self.atlas.text().strip() else {}

        def work(project: Project, progress: Progress) -> None:
            brain = project._brain
            if name not in project.probe_names:
                brain = edits.with_insertion(
                    brain, edits.described(brain, name, None, model, None, None, None, progress)
                )
            project._commit(with_imported_track(brain, name, self._path, anchors, keys), f"import the track of {name}")

        self.work("Importing the track", work)


class ExportForm(Form):
    ADVICE: ClassVar = {"--overwrite": 'Choose another folder, or tick "Replace files that exist".'}

    def __init__(self, parent: QWidget, session: Session) -> None:
        self.kind = choice([label for label, _ in FORMATS.values()], "The tool, or the kind of file.")
        self.probe = choice([_EVERY, *(session.project.probe_names if session.project else ())], "What is exported.")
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
        self.work(
            "Exporting",
            lambda project, progress: files.extend(
                export(project, kind, folder, probes=probes, progress=progress, **options)
            ),
            lambda: self.session.jobs.say(written(files)),
        )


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
