"""Dialogs that bring other tools' work in."""

from pathlib import Path
from typing import ClassVar, get_args

from qtpy.QtWidgets import QLineEdit, QWidget

from ...exchange.foreign.recognising import kind_of_file
from ...exchange.foreign.tracks import read_tracks
from ...exchange.marks import Answers
from ...geometry.planes import Plane
from ...probes.reading import list_model_names
from ...project.api.project import Project
from ...project.insertions import edits
from ...project.insertions.edits import unused_probe_name
from ...support.errors import ProbelocError
from ...support.progress import Progress
from ...workflow.importing import import_registration, with_imported_track
from ..common.controls import choice, plain_label
from ..common.forms import Form
from ..common.path_fields import PathField
from ..common.session import Session
from .project_forms import NewProjectForm

_UNSAID = "not given"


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
            lambda _: [
                track.name for track in read_tracks(path, Answers("coronal", None, "any_1um")) if len(track.points)
            ],
            lambda names: TrackForm(parent, session, path, names).open(),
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
        free = unused_probe_name(taken)
        self.probe = choice(
            [free, *taken], "Type a new probe's name, or choose one to replace its track.", editable=True
        )
        self.model = choice(
            list_model_names(), "For a new probe: its part number, or its .meta or .imro file.", editable=True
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
        keys = {
            key: control.currentText() for key, control in chosen.items() if control.currentText() not in (_UNSAID, "")
        }
        keys |= {"track_atlas": self.atlas.text().strip()} if self.atlas.text().strip() else {}

        def work(project: Project, progress: Progress) -> None:
            brain = project._brain
            if name not in project.probe_names:
                brain = edits.with_insertion(
                    brain, edits.described(brain, name, None, model, None, None, None, progress)
                )
            project._commit(with_imported_track(brain, name, self._path, anchors, keys), f"import the track of {name}")

        self.session.work_in_place("Importing the track", work)
