"""This panel says where the probe lies: on one of the project's insertions, or at a place that is set by hand."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import cast

import numpy as np
from qtpy.QtWidgets import QLabel, QSizePolicy

from ...atlas.atlas import Atlas
from ...atlas.loading import list_atlas_names, load_atlas
from ...channelmaps.layout import SiteLayout, list_designable_models
from ...channelmaps.pose import ProbePose
from ...exchange.neurocarto import read_pose
from ...layers.channelmap.canvas import ProbeCanvas, make_histology_sampler, sample_volume
from ...project.insertions.probe_surface import Surface, build_probe_surface
from ...support import Floats, Progress
from ..common.controls import Callback, Choice, Column, NumberBox, Row, stack
from ..common.session import Panel, Session

BY_HAND, _FROM_FILE, _NO_ATLAS = "Set by hand", "From the opened config", "No atlas"
_SIDES = {"NeuroCarto's right is…": None, "the animal's right": False, "the animal's left": True}
_ANGLES = {
    "ap": "Sends the tip anterior.",
    "ml": "Sends the tip to the right.",
    "roll": "Shanks count rightward at 0°, and forwards at 90°.",
}
_FIRST_TIP = (0.55, 0.62, 0.33)  # as shares of the atlas's size; chosen by hand, to lie well inside the brain
_get_histology_sampler = lru_cache(maxsize=1)(make_histology_sampler)
# The atlas, the positions of the picture behind the shanks, and the image's brightness there.
Anatomy = tuple[Atlas | None, Floats | None, np.ndarray | None]


class PlacePanel(Panel):
    def __init__(self, session: Session, changed: Callback) -> None:
        super().__init__(session)
        self._loaded: Atlas | None = None
        self._from_file: ProbePose | None = None
        self.where = Choice([BY_HAND], "A localised probe of the project, or a place that you set.", changed)
        self.behind = Choice(["regions", "template", "histology"], "What is drawn behind the shanks.", changed)
        atlases = [_NO_ATLAS, *list_atlas_names(session.atlas_dir)]
        self.atlas_name = Choice(atlases, "The atlas, when no project is open.", changed)
        tip = "NeuroCarto's config does not record this. It is needed to open its atlas placement."
        self.side = Choice(_SIDES, tip)
        tip = "The tip of shank 0 in the atlas."
        self.tip = [NumberBox(-2e5, 2e5, axis + " {} µm", tip, step=50) for axis in ("ap", "dv", "ml")]
        self.angles = [NumberBox(-180, 180, name + " {}°", tip) for name, tip in _ANGLES.items()]
        for box in self.tip + self.angles:
            box.setMinimumWidth(100)
            box.hide_buttons()
            box.call_when_entered(lambda _: changed())
        pose = Row(QLabel("Tip"), *self.tip), Row(QLabel("Tilt"), *self.angles)
        self._by_hand = Column(*pose, Row(self.atlas_name, self.side))
        stack(self, Row(QLabel("Place"), self.where, self.behind), self._by_hand)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)

    @property
    def probe_name(self) -> str | None:
        return cast(str | None, self.where.currentData())

    @property
    def atlas(self) -> Atlas | None:
        wanted = self._loaded is not None and self._loaded.name == self.atlas_name.currentText()
        return self.session.project.atlas if self.session.project else self._loaded if wanted else None

    def list_probes(self) -> None:
        brain, chosen = self.session.brain, self.where.currentText() if self.where.count() > 1 else None
        self.where.clear()
        for insertion in brain.state.insertions if brain else ():
            if insertion.shanks and insertion.model in list_designable_models():
                self.where.addItem(insertion.name, insertion.name)
        self.where.addItems([BY_HAND, *([_FROM_FILE] if self._from_file is not None else [])])
        self.where.setCurrentIndex(max(self.where.findText(chosen or ""), 0))
        self.atlas_name.setVisible(brain is None)

    def open_config(self, path: Path, model: str) -> None:
        if (atlas := self.atlas) and (pose := read_pose(path, model, atlas, _SIDES[self.side.currentText()])):
            self._from_file = pose
            self.list_probes()
            self.where.setCurrentText(_FROM_FILE)

    def get_pose(self, layout: SiteLayout) -> ProbePose:
        if self.probe_name is not None:
            return ProbePose.fit_to_surface(self.get_surface(layout), layout)
        if self.where.currentText() == _FROM_FILE and self._from_file is not None:
            return self._from_file
        ap_angle, ml_angle, roll = (box.value() for box in self.angles)
        return ProbePose.from_tip(layout, np.array([box.value() for box in self.tip]), ap_angle, ml_angle, roll)

    def get_surface(self, layout: SiteLayout) -> Surface:
        brain, name = self.session.brain, self.probe_name
        return (
            build_probe_surface(brain, name)
            if brain is not None and name is not None
            else self.get_pose(layout).positions
        )

    def prepare_anatomy_job(self, canvas: ProbeCanvas) -> Callable[[Progress], Anatomy]:
        """Read the controls now, and return the slow work of cutting the anatomy behind the shanks."""
        self._by_hand.setVisible(self.where.currentText() == BY_HAND)
        atlas, brain = self.atlas, self.session.brain
        name, behind = self.atlas_name.currentText(), self.behind.currentText()
        if atlas is not None and not any(box.value() for box in self.tip):
            for box, value in zip(self.tip, atlas.size_um * _FIRST_TIP):
                box.set_silently(round(value, -2))
        positions = self.get_surface(canvas.layout)(*(np.asarray(axis, float) for axis in canvas.make_grid_um()))

        def work(progress: Progress) -> Anatomy:
            if atlas is None:
                folder = self.session.atlas_dir
                self._loaded = None if name == _NO_ATLAS else load_atlas(name, folder, progress=progress)
                return self._loaded, None, None
            if behind == "histology" and brain is not None and (sampler := _get_histology_sampler(brain)):
                return atlas, positions, sampler(positions)
            template = sample_volume(atlas.reference(), atlas.voxel_um, positions) if behind == "template" else None
            return atlas, positions, template

        return work
