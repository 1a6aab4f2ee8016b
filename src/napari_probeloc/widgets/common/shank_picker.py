"""The list from which a track is given to a probe's shank."""

from collections.abc import Callable

from qtpy.QtWidgets import QComboBox

from ...project.insertions.named_tracks import follower
from ...project.saved.probe_records import Track
from ...project.state.arguments import ShankChoice
from ...project.state.brain import Brain


class ShankPicker(QComboBox):
    def __init__(self, picked: Callable[[], object]) -> None:
        super().__init__(toolTip='The probe, and the shank, that made this track. Add probes in "Project and probes".')
        self._choices: list[tuple[str | None, ShankChoice]] = []
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.activated.connect(lambda _: picked())

    @property
    def chosen(self) -> tuple[str | None, ShankChoice]:
        return self._choices[self.currentIndex()]

    def show_track(self, brain: Brain, track: str | None) -> None:
        self._choices = [(None, None)]
        for insertion in brain.state.insertions:
            count = len(brain.probe(insertion).shank_x_um)
            shanks: list[ShankChoice] = [0] if count == 1 else [*range(count), "middle"]
            self._choices += [(insertion.name, shank) for shank in shanks]
        self.clear()
        self.addItems([_label(brain, *entry) for entry in self._choices])
        self.setCurrentText(follower_label(brain, track or ""))


def state_label(track: Track) -> str:
    if track.origin != "automatic":
        return "accepted"
    state = "suggested" if track.is_suggestion else "proposed"
    return f"{state}, {track.tracing.confidence:.0%}" if track.tracing else state


def follower_label(brain: Brain, track: str) -> str:
    return _label(brain, *(follower(brain, track) or (None, None)))


def _label(brain: Brain, probe: str | None, shank: ShankChoice) -> str:
    if probe is None:
        return "no probe"
    if len(brain.probe(brain.insertion(probe)).shank_x_um) == 1:
        return probe
    return f"{probe}, middle" if shank in (None, "middle") else f"{probe}, shank {shank}"
