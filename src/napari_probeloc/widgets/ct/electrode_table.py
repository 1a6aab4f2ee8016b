"""The electrodes with their verdicts, and the choice of their target."""

from collections.abc import Callable

from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QCheckBox, QCompleter, QLineEdit, QWidget

from ...project.api.project import Project
from ...project.insertions.named_tracks import follower
from ...project.results.tables import Results
from ...project.saved.fields import LeftRight
from ...project.saved.probe_records import Track
from ...project.state.brain import Brain
from ..common.controls import choice, color_rows, fill, plain_label, row, stack, table
from ..common.session import Session

_SIDES: dict[str, LeftRight | None] = {"either side": None, "left": "left", "right": "right"}


class ElectrodeTable(QWidget):
    def __init__(self, session: Session, chose: Callable[[], object]) -> None:
        super().__init__()
        self.session, self._chose, self._name = session, chose, ""
        self.target = QLineEdit(placeholderText="such as CA1", toolTip="The acronym of the region that was aimed at.")
        self.side = choice(_SIDES, "The hemisphere that was aimed at.")
        self.alone = QCheckBox("This one", toolTip="Give the target to the chosen electrode only.")
        tip = (
            "Hit and miss mean further inside or outside the target than the error radius. Choose one to see it (↑ ↓)."
        )
        self.table, self.details = table(["Electrode", "Tip in", "Verdict", "Move it"], tip, 130), plain_label()
        self.target.editingFinished.connect(lambda: self._aim() if self.target.isModified() else None)
        self.side.activated.connect(lambda *_: self._aim())
        self.table.itemSelectionChanged.connect(self._choose_row)
        stack(self, row(plain_label("Target"), self.target, self.side, self.alone), self.table, self.details)

    @property
    def tracks(self) -> list[Track]:
        brain = self.session.brain
        return (
            [track for track in brain.state.tracks if brain.tip_evidence(track) and brain.can_place(track)]
            if brain
            else []
        )

    @property
    def chosen(self) -> Track | None:
        tracks = self.tracks
        return next((track for track in tracks if track.name == self._name), next(iter(tracks), None))

    def choose(self, name: str) -> None:
        self._name = name
        self._chose()

    def step(self, by: int) -> None:
        if (track := self.chosen) is not None:
            self.choose(self.tracks[(self.tracks.index(track) + by) % len(self.tracks)].name)

    def show_results(self, brain: Brain, results: Results) -> None:
        if self.target.completer() is None:
            self.target.setCompleter(QCompleter(sorted(region.acronym for region in brain.atlas.regions), self))
        tracks, chosen, rows, details = self.tracks, self.chosen, [], ""
        judged = {(row["probe"], row["shank"]): row for row in results.targets.to_dict("records")}
        for track in tracks:
            probe, shank = follower(brain, track.name) or ("", 0)
            region = brain.atlas.regions[int(brain.atlas.region_ids(brain.trajectory(track).vertices[-1]))]
            verdict = judged.get((probe, shank or 0), {})
            rows.append((probe or track.name, region.acronym, verdict.get("verdict", ""), verdict.get("advice", "")))
            if track == chosen:
                details = f"{rows[-1][0]} ends in {region.name}.{_sentence(verdict)}"
        with QSignalBlocker(self.table):
            fill(self.table, rows)
            color_rows(self.table, [track.color for track in tracks])
            self.table.selectRow(tracks.index(chosen) if chosen else -1)
        aimed = brain.insertion(probe).target if (probe := self._probe(brain) or "") else None
        target = aimed or brain.state.target
        self.details.setText(details)
        self.target.setText(target.region if target else "")
        self.side.setCurrentText((target and target.side) or "either side")
        self.alone.setChecked(aimed is not None)

    def _probe(self, brain: Brain) -> str | None:
        followed = follower(brain, self.chosen.name) if self.chosen else None
        return followed[0] if followed else None

    def _aim(self) -> None:
        region, side, brain = self.target.text().strip() or None, _SIDES[self.side.currentText()], self.session.brain
        probe = self._probe(brain) if brain and self.alone.isChecked() else None
        self.target.setModified(False)

        def judge(project: Project, _: object) -> None:
            project.set_target(region, side=side, probe=probe)
            project.results()

        self.session.work_in_place("Judging the electrodes", judge)

    def _choose_row(self) -> None:
        if items := self.table.selectedItems():
            self.choose(self.tracks[items[0].row()].name)


def _sentence(verdict: dict) -> str:
    if not verdict:
        return ""
    where = f"{abs(verdict['outside_um']):.0f} µm {'outside' if verdict['outside_um'] > 0 else 'inside'}"
    advice = f" Move it {verdict['advice']}." if verdict["advice"] else ""
    return f" It is {where} {verdict['target']}, with an error radius of {verdict['radius90_um']:.0f} µm.{advice}"
