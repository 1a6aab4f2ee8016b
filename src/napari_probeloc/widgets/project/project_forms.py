"""Dialogs that start a project, or find its images again."""

from qtpy.QtWidgets import QLineEdit, QWidget

from ...atlas.loading import list_atlas_names
from ...project.api.project import Project, create_project
from ...project.routes.volume.moved_images import moved_images
from ...support.errors import ProbelocError
from ...support.text import safe_file_name
from ..common.controls import choice, plain_label
from ..common.forms import Form, required
from ..common.path_fields import PathField
from ..common.session import Session


class NewProjectForm(Form):
    def __init__(self, parent: QWidget, session: Session) -> None:
        self.name = QLineEdit(placeholderText="mouse12", toolTip="The brain's name; the project is NAME.probeloc.")
        self.folder = PathField("The folder in which the project is made.", folders=True)
        tip = "Any BrainGlobe name (downloaded on first use), a shipped description, or the path of your own."
        self.atlas = choice(list_atlas_names(session.atlas_dir), tip, editable=True)
        tip = "Where the atlas is kept, if not in BrainGlobe's usual folder."
        self.atlas_dir = PathField(tip, folders=True, placeholder="optional")
        self.atlas_dir.edit.setText(str(session.atlas_dir or ""))
        rows = {"Name": self.name, "Make it in": self.folder, "Atlas": self.atlas, "Atlas folder": self.atlas_dir}
        super().__init__(parent, session, "New project", rows)

    def submit(self) -> None:
        if not self.name.text().strip():
            raise ProbelocError("Give the project a name.")
        path = required(self.folder.path, "a folder for the project") / f"{safe_file_name(self.name.text())}.probeloc"
        if (path / "project.json").exists():
            raise ProbelocError(f"{path} exists already. Open it, or choose another name.")
        atlas, atlas_dir = self.atlas.currentText().strip(), self.atlas_dir.path
        self.session.atlas_dir = atlas_dir
        self.session.open("Making the project", lambda p: create_project(path, atlas, atlas_dir=atlas_dir, progress=p))


class MovedForm(Form):
    def __init__(self, parent: QWidget, session: Session, project: Project) -> None:
        self._project, lost = project, [channel.source.path for channel in moved_images(project._brain)]
        self.place = PathField("The image's own folder, or the folder that holds it.", folders=True)
        was = "\n".join(dict.fromkeys(str((project.path / path).resolve()) for path in lost))
        super().__init__(
            parent, session, "An image has moved", {"It was at": plain_label(was), "It is now at": self.place}
        )

    def submit(self) -> None:
        self._project.volume.relocate(required(self.place.path, "where it is now"))
        self.session.open("Opening the project", lambda _: self._project)
