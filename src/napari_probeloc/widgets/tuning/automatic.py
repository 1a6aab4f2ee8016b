"""The automatic alignment in the fine-tuning widget: its button, its rivals, its plots and the accuracy check."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from qtpy.QtWidgets import QSpinBox, QWidget

from ...ephys.features import Feature
from ...project.aligning import can_be_aligned
from ...project.depth_review import apart_words, rival_deeper_um
from ...project.probe_insertion import ProbeInsertion
from ...project.project import Project
from ...project.site_errors import detail_of
from ...project.target_check import Checked, check_summary
from ...project.track_intensity import channel_names
from ...support.errors import ProbelocError
from ...support.progress import Progress
from ..controls import PathField, button, choice, row
from ..forms import Form
from ..session import Session
from .shank_view import ShankView

FIT, SUPPORT, RADIUS, CHECK = "Fit: recorded and expected", "Fit: support", "Error radius", "Accuracy check"


@dataclass(frozen=True)
class Curves:
    """A feature, with further curves and their colours."""

    feature: Feature
    others: tuple[tuple[np.ndarray, np.ndarray, str], ...] = ()


def derived_names(view: ShankView, checked: Checked | None) -> list[str]:
    return [FIT, SUPPORT] * ("y_um" in detail_of(view.brain, view.guide)) + [RADIUS] + [CHECK] * (checked is not None)


def derived_curves(name: str, view: ShankView, checked: Checked | None) -> Curves | None:
    """Those that change with the anchors."""
    detail = detail_of(view.brain, view.guide)
    if name == RADIUS:
        return Curves(Feature("profile", view.heights_um, view.certainty["radius90_um"].to_numpy(), "µm, 9 in 10"))
    if name == CHECK and checked is not None:
        light, activity = checked.fluorescence, checked.activity
        others = [(light.y_um, light.values, "#33cc6680"), (light.y_um, light.fitted, "#33ff66")]
        others.append((activity.y_um, activity.fitted, "#ff9f1a"))
        return Curves(Feature("profile", activity.y_um, activity.values, "evoked; target in green"), tuple(others))
    if name == SUPPORT and "y_um" in detail:
        zero = (detail["y_um"], 0 * detail["y_um"], "#777777")
        return Curves(Feature("profile", detail["y_um"], detail["support"], "← against, for →"), (zero,))
    if name == FIT and "y_um" in detail:
        expected = (view.placement.depths.y_um(detail["along_um"]), detail["expected"], "#33ff66")
        return Curves(
            Feature("profile", detail["y_um"], detail["recorded"], "activity; expected in green"), (expected,)
        )
    return None


class AlignButtons:
    def __init__(self, session: Session, chosen: Callable[[], ProbeInsertion | None], then: Callable[[], None]) -> None:
        self._session, self._chosen, self._then = session, chosen, then
        tip = "Find the depth from the recording. Anchors that you have set or moved stay, and guide it."
        self.align = button("Align", tip, self._align)
        tip = "Use this solution of the automatic alignment."
        self.solutions = [button("", tip, partial(self._use, number), checkable=True) for number in range(4)]
        self.row = row(*self.solutions)

    def show_view(self, view: ShankView | None) -> None:
        found = view.guide.fit.solutions if view and view.guide.fit else ()
        self.align.setEnabled(view is not None and can_be_aligned(view.brain, view.insertion))
        self.row.setVisible(view is not None and bool(found) and (len(found) > 1 or not view.guide.is_automatic))
        for number, control in enumerate(self.solutions):
            control.setVisible(number < len(found))
            if view is not None and number < len(found):
                name = apart_words(rival_deeper_um(view.guide, found[number].anchors)) if number else "Best"
                control.setText(f"{name}: {found[number].probability:.0%}")
                control.setChecked(found[number].anchors == view.guide.anchors)

    def _align(self) -> None:
        if (own := self._chosen()) is not None:
            model = self._session.depth_model
            self._session.work_in_place(
                "Aligning", lambda p, say: p.align(own.name, model=model, progress=say), self._then
            )

    def _use(self, number: int) -> None:
        if (own := self._chosen()) is not None:
            self._session.edit(lambda _: own.use_solution(number))


class AlignAllForm(Form):
    def __init__(self, parent: QWidget, session: Session) -> None:
        self.model = PathField(
            "A lab's own model, from: probeloc train", files="Models (*.npz)", placeholder="optional"
        )
        self.model.edit.setText(str(session.depth_model or ""))
        super().__init__(parent, session, "Align all probes", {"Your own model": self.model})

    def submit(self) -> None:
        model = self.session.depth_model = self.model.path
        self.work("Aligning", lambda project, progress: project.align(model=model, progress=progress))


class CheckForm(Form):
    def __init__(self, parent: QWidget, session: Session, then: Callable[[], None]) -> None:
        self._then = then
        self.channel = choice(channel_names(session.brain) if session.brain else [], "It shows the labelled target.")
        self.peaks = QSpinBox(minimum=1, maximum=8, toolTip="How many Gaussians are fitted to each profile.")
        super().__init__(parent, session, "Accuracy check", {"Image channel": self.channel, "Peaks": self.peaks})

    def submit(self) -> None:
        channel, peaks, said = self.channel.currentText(), self.peaks.value(), []
        if not channel:
            raise ProbelocError("The check needs images with a labelled target. Add them to the project first.")

        def check(project: Project, _: Progress) -> None:
            project.check_accuracy(channel, peaks)
            said.append(check_summary(project.results().accuracy))

        def show() -> None:
            self.session.jobs.say(said[0])
            self._then()

        self.session.work_in_place("Fitting the peaks", check, show)
