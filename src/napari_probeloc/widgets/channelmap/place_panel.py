"""Where the probe lies: as one of the project's probes, or as set by hand."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np
from qtpy.QtWidgets import QDoubleSpinBox, QLabel, QSizePolicy, QWidget

from ...atlas.atlas import Atlas
from ...atlas.loading import list_atlas_names, load_atlas
from ...channelmaps.layout import SiteLayout, list_designable_models
from ...channelmaps.pose import ProbePose
from ...exchange.design_files import read_pose
from ...layers.channelmap.canvas import ProbeCanvas, sampled
from ...layers.channelmap.histology import histology_sampler
from ...project.insertions.probe_surface import Surface, probe_surface
from ...support.progress import Progress
from ..common.controls import choice, row, stack
from ..common.session import Session

BY_HAND, _FROM_FILE, _NO_ATLAS = "Set by hand", "From the opened config", "No atlas"
_SIDES = {"NeuroCarto's right is…": None, "the animal's right": False, "the animal's left": True}
_histology = lru_cache(maxsize=1)(histology_sampler)
Anatomy = tuple[Atlas | None, np.ndarray | None, np.ndarray | None]


class PlacePanel(QWidget):
    def __init__(self, session: Session, changed: Callable[[], None]) -> None:
        super().__init__()
        self.session = session
        self._loaded: Atlas | None = None
        self._from_file: ProbePose | None = None
        self.where = choice([BY_HAND], "A localised probe of the project, or a place that you set.")
        self.behind = choice(["regions", "template", "histology"], "What is drawn behind the shanks.")
        self.atlas_name = choice(
            [_NO_ATLAS, *list_atlas_names(session.atlas_dir)], "The atlas, when no project is open."
        )
        self.side = choice(
            _SIDES, "NeuroCarto's config does not record this. It is needed to open its atlas placement."
        )
        tips = "The tip of shank 0 in the atlas."
        self.tip = [
            QDoubleSpinBox(decimals=0, prefix=f"{axis} ", suffix=" µm", toolTip=tips) for axis in ("ap", "dv", "ml")
        ]
        angles = {
            "ap": "Sends the tip anterior.",
            "ml": "Sends the tip to the right.",
            "roll": "Shanks count rightward at 0°, and forwards at 90°.",
        }
        self.angles = [
            QDoubleSpinBox(decimals=0, prefix=f"{name} ", suffix="°", toolTip=tip) for name, tip in angles.items()
        ]
        for box, reach, step in [*((box, 2e5, 50) for box in self.tip), *((box, 180, 1) for box in self.angles)]:
            box.setRange(-reach, reach)
            box.setSingleStep(step)
            box.setKeyboardTracking(False)
            box.setMinimumWidth(100)
            box.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
            box.valueChanged.connect(lambda _: changed())
        self._by_hand = stack(
            QWidget(), row(QLabel("Tip"), *self.tip), row(QLabel("Tilt"), *self.angles), row(self.atlas_name, self.side)
        )
        stack(self, row(QLabel("Place"), self.where, self.behind), self._by_hand)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        for control in (self.where, self.behind, self.atlas_name):
            control.activated.connect(lambda _: changed())

    @property
    def probe_name(self) -> str | None:
        return self.where.currentData()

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

    def pose(self, layout: SiteLayout) -> ProbePose:
        if self.probe_name is not None:
            return ProbePose.fit_to_surface(self.surface(layout), layout)
        if self.where.currentText() == _FROM_FILE and self._from_file is not None:
            return self._from_file
        ap_angle, ml_angle, roll = (box.value() for box in self.angles)
        return ProbePose.from_tip(layout, np.array([box.value() for box in self.tip]), ap_angle, ml_angle, roll)

    def surface(self, layout: SiteLayout) -> Surface:
        brain, name = self.session.brain, self.probe_name
        return probe_surface(brain, name) if brain is not None and name is not None else self.pose(layout).positions

    def anatomy_job(self, canvas: ProbeCanvas) -> Callable[[Progress], Anatomy]:
        """Reads the controls now, and returns the slow work."""
        self._by_hand.setVisible(self.where.currentText() == BY_HAND)
        if self.atlas is not None and not any(box.value() for box in self.tip):
            for box, value in zip(self.tip, self.atlas.size_um * (0.55, 0.62, 0.33)):
                box.blockSignals(True)
                box.setValue(round(value, -2))
                box.blockSignals(False)
        atlas, name, behind, brain = (
            self.atlas,
            self.atlas_name.currentText(),
            self.behind.currentText(),
            self.session.brain,
        )
        positions = self.surface(canvas.layout)(*canvas.grid_um())

        def work(progress: Progress) -> Anatomy:
            if atlas is None:
                self._loaded = (
                    None if name == _NO_ATLAS else load_atlas(name, self.session.atlas_dir, progress=progress)
                )
                return self._loaded, None, None
            if behind == "histology" and brain is not None and (sampler := _histology(brain)):
                return atlas, positions, sampler(positions)
            return (
                atlas,
                positions,
                sampled(atlas.reference(), atlas.voxel_um, positions) if behind == "template" else None,
            )

        return work
