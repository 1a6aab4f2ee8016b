"""This widget starts or opens a project, lists its probes and draws their tracks."""

import napari

from ..common.dock import Dock
from .probe_panel import ProbePanel
from .project_panel import ProjectPanel


class ProjectWidget(Dock):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        self.project_panel = ProjectPanel(self.session)
        self.probe_panel = ProbePanel(self.session)
        self.lay_out(self.project_panel, self.probe_panel)

    def on_raised(self) -> None:
        self.show_project_layers()
