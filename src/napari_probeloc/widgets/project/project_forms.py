"""These dialogs start a project, or find its images again after they have moved."""

from ...atlas.loading import list_atlas_names
from ...project.api.project import Project, create_project
from ...project.routes.volume.importing import find_moved_images
from ...support import ProbelocError
from ..common.controls import Choice, Label, TextField
from ..common.forms import Form, PathField, require_path, require_project_path
from ..common.session import Panel


class NewProjectForm(Form):
    def __init__(self, parent: Panel) -> None:
        super().__init__(parent, "New project")
        self.name = self.add("Name", TextField("The brain's name; the project is NAME.probeloc.", "mouse12"))
        self.folder = self.add("Make it in", PathField("The folder in which the project is made.", folders=True))
        tip = "Any BrainGlobe name (downloaded on first use), a shipped description, or the path of your own."
        self.atlas = self.add("Atlas", Choice(list_atlas_names(self.session.atlas_dir), tip, editable=True))
        tip = "Where the atlas is kept, if not in BrainGlobe's usual folder."
        self.atlas_dir = PathField(tip, folders=True, placeholder="optional", path=self.session.atlas_dir)
        self.add("Atlas folder", self.atlas_dir)

    def submit(self) -> None:
        if not self.name.text().strip():
            raise ProbelocError("Give the project a name.")
        path = require_project_path(self.folder.path, self.name.text(), "project")
        if (path / "project.json").exists():
            raise ProbelocError(f"{path} exists already. Open it, or choose another name.")
        atlas, atlas_dir = self.atlas.currentText().strip(), self.atlas_dir.path
        self.session.atlas_dir = atlas_dir
        self.session.open("Making the project", lambda p: create_project(path, atlas, atlas_dir=atlas_dir, progress=p))


class MovedForm(Form):
    def __init__(self, parent: Panel, project: Project) -> None:
        super().__init__(parent, "An image has moved")
        self._project, lost = project, [channel.source.path for channel in find_moved_images(project._brain)]
        self.add("It was at", Label("\n".join(dict.fromkeys(str((project.path / path).resolve()) for path in lost))))
        tip = "The image's own folder, or the folder that holds it."
        self.place = self.add("It is now at", PathField(tip, folders=True))

    def submit(self) -> None:
        self._project.volume.relocate(require_path(self.place.path, "where it is now"))
        self.session.open("Opening the project", lambda _: self._project)
