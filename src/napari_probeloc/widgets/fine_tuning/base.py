"""What fine-tuning and planning share: a chosen probe, shown in a slice along it or in the 3D brain."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ...alignment.placement import Placement
from ...layers.frames import shows_2d_work
from ...layers.pictures.atlas_renderer import AtlasPainter
from ...layers.pictures.canvas import PictureCanvas
from ...layers.pictures.probe_slice import CUTS, ProbeSlice
from ...layers.viewer import show_plane
from ...project.saved.probe_records import Insertion
from ...project.state.brain import Brain
from ...project.state.histology import Histology
from ...support.progress import Progress
from ..common.controls import choice, offer
from ..common.dock import NO_PROJECT
from ..common.picture_dock import PictureDock

SOLID = "3D brain"


class ProbeDock(PictureDock):
    EMPTY = NO_PROJECT

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.probe = choice([], "The probe.")
        self.view = choice([*CUTS, SOLID], "What the viewer shows: a slice along the probe, or the brain with bregma.")
        self.slice: ProbeSlice | None = None
        self._painter: AtlasPainter | None = None
        self._histology = Histology()
        self._drawn: object = None
        self.probe.activated.connect(self.came_forward)
        self.view.activated.connect(self.came_forward)

    @property
    def brain(self) -> Brain | None:
        return self.session.brain

    @property
    def is_solid(self) -> bool:
        return self.view.currentText() == SOLID

    @property
    def has_viewer(self) -> bool:
        return self.is_solid or super().has_viewer

    def insertion(self, brain: Brain) -> Insertion | None:
        return next(
            (insertion for insertion in brain.state.insertions if insertion.name == self.probe.currentText()), None
        )

    def placement(self, brain: Brain) -> Placement | None:
        raise NotImplementedError

    def catch_up(self, *_: object) -> None:
        if self.session.viewer is not None and self.session.project is not None and not self.session.jobs.busy:
            self.session.flush()
            offer(self.probe, list(self.session.project.probe_names))
        super().catch_up()

    def needs(self, brain: Brain) -> object:
        images = None
        if (placement := self.placement(brain)) is not None:  # rounded, so that a small move reads nothing again
            images = brain.shown_map.histology_key(
                (placement.trajectory.vertices[[0, -1]] / brain.atlas.size_um * 16).round()
            )
        return brain.store.folder, brain.state.atlas, images

    def loader(self, brain: Brain) -> Callable[[Progress], Callable[[], object]]:
        placement, known = self.placement(brain), self._painter

        def load(progress: Progress) -> Callable[[], object]:
            report = partial(progress, "Reading the brain")
            painter = known if known and known.atlas is brain.atlas else AtlasPainter(brain.atlas)
            histology = (
                brain.shown_map.read_histology(placement.trajectory.vertices, report) if placement else Histology()
            )
            return partial(self._keep, painter, histology)

        return load

    def _keep(self, painter: AtlasPainter, histology: Histology) -> None:
        self._painter, self._histology, self.canvas = painter, histology, None

    def take_viewer(self, brain: Brain) -> None:
        viewer = self.session.viewer
        if not self.is_solid and self.placement(brain) is not None:
            super().take_viewer(brain)
        elif shows_2d_work(viewer):
            self.session.work_on("Making the layers", lambda *_: None)
            return
        elif self.is_solid and viewer.dims.ndisplay != 3:
            show_plane(viewer, "3D")
            viewer.layers.selection.clear()  # so that the keys are ours
        self.show_probe(brain)

    def show_brain(self, brain: Brain, canvas: PictureCanvas, *, fresh: bool) -> None:
        is_other = fresh or self._drawn != self.probe.currentText()
        self.cut_slice(brain)
        if self.slice is not None and is_other:
            canvas.fit_to_window(0 * self.slice.size_um, self.slice.size_um)
        self._drawn = self.probe.currentText()

    @property
    def slice_canvas(self) -> PictureCanvas | None:
        return self.canvas if self.canvas is not None and self.canvas.is_shown else None

    def cut_slice(self, brain: Brain) -> None:
        placement = self.placement(brain)
        if placement is not None and self._painter is not None and self.canvas is not None and not self.is_solid:
            self.slice = ProbeSlice(
                brain, placement.trajectory, self.view.currentText(), self._painter, self._histology
            )
            self.slice.draw_pictures(self.canvas)

    def show_probe(self, brain: Brain) -> None:
        raise NotImplementedError

    def mouse_pressed(self, brain: Brain, event: Any) -> Iterator[None]:
        yield
