"""This page shows what was proposed for a folder, and asks for what the files do not tell."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from ...atlas.loading import is_description_path, list_atlas_names
from ...support import ProbelocError, format_list
from ...workflow.proposal.folder import Proposal
from ...workflow.proposal.image_tables import ProposedImages, propose_images
from ...workflow.proposal.setup import Part, Setup
from ..common.controls import Button, Choice, Column, Label, TextField, make_heading, stack
from ..common.forms import PathField
from ..common.session import Panel, Session
from .fields import QUIET_COLOR, Field
from .image_fields import ImageFields, SectionFields
from .probe_fields import ProbeFields
from .volume_fields import AtlasChoice, VolumeFields

# What to do here, in place of the advice that a message gives for a study file.
_ADVICE = {
    "pixel_um": "Give the micrometres across one pixel of these files, and check the atlas.",
    "voxel_um": "Give the three sizes in micrometres, and check the atlas.",
    "anatomy_channel": "Check which picture is the anatomy.",
    "orientation": "Check the three sides.",
}
_NO_PROBES = "No recording was found. You can add probes after the run."


class SetupPage(Panel):
    changed = Signal()
    opened = Signal(Path)  # earlier work that the user would rather open

    def __init__(self, session: Session, proposal: Proposal) -> None:
        super().__init__(session)
        self.proposal, self.setup, self._is_built = proposal, proposal.setup, False
        head = proposal.setup.head
        self.source = Choice([one.label for one in proposal.sources], "Which images are the brain.", self._take_source)
        self.name = TextField("The brain's name, in the tables and for its project.", text=head.get("name"))
        tip = "Any BrainGlobe name (downloaded on first use), a shipped description, or the path of your own."
        self.atlas = Choice(list_atlas_names(session.atlas_dir), tip, editable=True)
        self.atlas.setCurrentText(str(head.get("atlas")))
        tip = "Where the atlas is kept, if not in BrainGlobe's usual folder."
        self.atlas_dir = PathField(tip, folders=True, placeholder="optional", path=session.atlas_dir)
        tip = "The study file is written here, and the results into a new folder beside it."
        self.home = PathField(tip, folders=True, path=proposal.folder)
        for path_field in (self.atlas_dir, self.home):
            path_field.edit.setMinimumWidth(60)
        for edit in (self.name, self.atlas_dir.edit, self.home.edit):
            edit.textChanged.connect(self.read)
        self.atlas.editTextChanged.connect(self.read)
        titled = {"atlas": ("Atlas", self.atlas), "atlas_dir": ("Atlas folder", self.atlas_dir)}
        titled |= {"name": ("Name", self.name), "home": ("Save in", self.home)}
        self._fields = {key: Field(*pair) for key, pair in titled.items()}
        self._source_field, self.notes = Field("", self.source), Label(style=f"color: {QUIET_COLOR}")
        self.probes = [ProbeFields(probe, proposal.folder, self.read) for probe in proposal.setup.probes]
        self.images: ImageFields | None = None
        self._holder = QWidget()
        self._holder_layout = stack(self._holder)
        self.earlier = [self._offer(path) for path in (*proposal.projects, *proposal.studies)[:3]]
        earlier = [make_heading("Earlier work in this folder"), *self.earlier] if self.earlier else []
        images = Column(make_heading("Images"), self._source_field, self._holder, self.notes)
        probes = [make_heading("Probes"), *self.probes, *([] if self.probes else [Label(_NO_PROBES)])]
        atlas, *others = self._fields.values()  # The atlas comes first, since a wrong species must not go unseen.
        stack(self, *earlier, atlas, images, *probes, make_heading("Files"), *others)
        images.setVisible(proposal.images is not None)
        self._is_built = True
        self._show_images(proposal.images) if proposal.images else self.read()

    @property
    def fields(self) -> list[Field]:
        of_images = dict.fromkeys(self.images.fields.values()) if self.images else {}
        return [
            *of_images,
            *(field for probe in self.probes for field in probe.fields.values()),
            *self._fields.values(),
        ]

    @property
    def obstacles(self) -> list[Field]:
        """The fields that must be answered or corrected before the set-up can run."""
        return [field for field in self.fields if field.error or field.question]

    def read(self, *_: object) -> Setup:
        """Read every field anew. An error goes as soon as anything is changed, unless its value is still wrong."""
        if not self._is_built:
            return self.setup
        if any(field.error for field in self.fields):
            self.session.jobs.withdraw_error()  # which pointed to them
        for field in self.fields:
            field.set_error("")
        atlas, atlas_dir = self._get_atlas()
        given = (self.proposal.folder / atlas).resolve() if atlas and is_description_path(atlas) else atlas
        head = self.proposal.setup.head.but(name=self.name.given, atlas=given)
        self._fields["atlas"].explain("" if atlas else "Which atlas?", head.reasons.get("atlas", ""))
        self._fields["name"].explain("" if self.name.given else "What is the brain's name?", "")
        try:
            self.home.require_output_folder("a folder for the study file and the results")
        except ProbelocError as error:
            self._fields["home"].set_error(str(error))
        if atlas_dir is None or os.path.isdir(atlas_dir):  # noqa: PTH112  # Path.is_dir can raise
            self.session.atlas_dir = atlas_dir  # which outlives this set-up, so a slip must not reach it
        else:
            self._fields["atlas_dir"].set_error("There is no such folder.")
        tables = {probe: table for probe in self.probes if (table := probe.read())}
        names = [table.get("name") for table in tables.values()]
        for probe, table in tables.items():
            if table.get("name") and names.count(table.get("name")) > 1:
                probe.fields["model"].set_error("Another probe has this name too. Give each its own.")
        space, images = (self.images.images.source.space, self.images.read()) if self.images else (None, Part({}))
        self.setup = replace(self.setup, head=head, space=space, images=images, probes=tuple(tables.values()))
        self.changed.emit()
        return self.setup

    def show_failure(self, message: str) -> None:
        """Put each problem of a failed run under the field that it concerns. The others stay at the top."""
        unplaced, count = [], 0
        for text in message.split("\n\n"):
            if (found := self._find_field(text)) is None:
                unplaced.append(text)
                continue
            cause, _, fix = re.sub(r"^\S.*?([^/\\]+): ", r"\1 ", text, count=1).partition("\n")
            found[1].set_error(f"{cause} {_ADVICE.get(found[0], fix)}")
            count += 1
        marked = ["Correct what is marked in red, and run again."] if count else []
        self.session.jobs.say("\n\n".join([*unplaced, *marked]), error=True)
        self.changed.emit()

    def _find_field(self, text: str) -> tuple[str, Field] | None:
        for probe, table in zip((probe for probe in self.probes if probe.used.isChecked()), self.setup.probes):
            paths = [value for value in table.values.values() if isinstance(value, Path)]
            if any(text.startswith(str(path)) for path in paths if path != self.proposal.folder):
                return "model", probe.fields["model"]
        for key, field in self.images.fields.items() if self.images else ():
            if key in _ADVICE and key in text.partition("\n")[2]:
                return key, field
        if "cannot be written" in text or "would replace" in text:
            return "home", self._fields["home"]
        return ("atlas", self._fields["atlas"]) if self._get_atlas()[0] in text else None

    def _get_atlas(self) -> AtlasChoice:
        return self.atlas.currentText().strip(), self.atlas_dir.path

    def _offer(self, path: Path) -> Button:
        verb = "Open" if path.is_dir() else "Run"
        return Button(
            f"{verb} {path.name[-40:]}", f"{verb} {path}, in place of this set-up.", lambda: self.opened.emit(path)
        )

    def _take_source(self) -> None:
        source, jobs = self.proposal.sources[self.source.currentIndex()], self.session.jobs
        if self.images is not None and source is not self.images.images.source:
            self.source.setCurrentIndex(self.proposal.sources.index(self.images.images.source))  # until it is read
            if not jobs.busy:
                work = partial(propose_images, source, self.proposal.folder)
                jobs.start("Looking at the images", work, self._show_images)
                jobs.on_failure = self._refuse_source

    def _refuse_source(self, message: str) -> None:
        self._source_field.set_error(message)
        self.session.jobs.say("")

    def _show_images(self, images: ProposedImages) -> None:
        if self.images is not None:
            self.images.hide()
            self.images.deleteLater()
        if images.source.stacks:
            self.images = VolumeFields(images, self.read, self.session.jobs, self._get_atlas)
        else:
            self.images = SectionFields(images, self.read)
        self._holder_layout.insertWidget(0, self.images)
        self.source.setCurrentIndex(self.proposal.sources.index(images.source))
        self._source_field.set_error("")
        notes = (*self.proposal.setup.notes, *images.notes)
        self.setup = replace(self.setup, notes=notes)
        self.notes.setText(format_list(notes, 3, "\n") if notes else "")
        self.notes.setVisible(bool(notes))
        self.read()
