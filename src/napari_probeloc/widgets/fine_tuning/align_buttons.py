"""The buttons that align a probe automatically, and choose among its solutions."""

from collections.abc import Callable
from functools import partial

from ...project.api.probe_insertion import ProbeInsertion
from ...project.insertions.automatic_depth import can_be_aligned
from ...project.results.depth_review import apart_words, rival_deeper_um
from ..common.controls import button, row
from ..common.session import Session
from .shank_view import ShankView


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
        if (probe := self._chosen()) is not None:
            model = self._session.depth_model
            self._session.work_in_place(
                "Aligning", lambda p, say: p.align(probe.name, model=model, progress=say), self._then
            )

    def _use(self, number: int) -> None:
        if (probe := self._chosen()) is not None:
            self._session.edit(lambda _: probe.use_solution(number))
