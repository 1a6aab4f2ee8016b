"""This widget starts or opens a project, lists its probes and draws their tracks."""

import napari

from ...layers.frames import shows_2d_work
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
        if shows_2d_work(self.session.viewer) and not self.session.jobs.busy:
            self.session.work_on("Making the layers")
