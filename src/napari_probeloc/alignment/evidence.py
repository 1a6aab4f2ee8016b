"""All that speaks for one shank's depth, as log likelihoods over a search."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from ..atlas.atlas import Atlas
from ..atlas.working import unit_um
from ..ephys.reversal import reversal_y_um
from ..ephys.surface import surface_y_um
from ..tracks.course import Course
from .anchors import Anchor
from .bands import LEVEL, blurred
from .depth_model import DepthModel, Match
from .hints import hints_along, spans_along
from .posterior import Line
from .search import DYE_BEYOND_TIP_UM, DYE_SPREAD_UM, Search
from .signals import DENSITIES, SIGNALS, Signals, signals_of
from .tissue_along import TissueAlong

LEARNED, UNTRAINED = "learned patterns", "tissue landmarks"
_SURFACE_SPREAD_UM, _REVERSAL_SPREAD_UM, _ANCHOR_SPREAD_UM = 70.0, 130.0, 40.0
_WRONG, _UNRELATED = 0.03, 0.002  # how often a witness is far off, and how far a misread LFP can count against


def dye_spread_um(atlas: Atlas, traced_um: float = 0.0) -> float:
    """Of the dye's end about the tip. It was measured in the mouse, and is taken to grow slowly with the brain.

    `traced_um` is the tracer's own doubt about where the dye ends.
    """
    return float(np.hypot(DYE_SPREAD_UM * max(unit_um(atlas) / 50, 1) ** 0.5, traced_um))


def manipulator_spread_um(depth_um: float) -> float:
    """0.3 mm at a depth of 3.3 mm, as Liu et al. 2021 found."""
    return float(np.hypot(150, 0.08 * depth_um))


def from_dye(search: Search, tip_um: float, atlas: Atlas, traced_um: float = 0.0) -> np.ndarray:
    return search.near(-tip_um, DYE_BEYOND_TIP_UM, dye_spread_um(atlas, traced_um), _WRONG)


def from_manipulator(search: Search, tip_um: float, depth_um: float, surface_um: float) -> np.ndarray:
    return search.near(depth_um - tip_um, surface_um, manipulator_spread_um(depth_um), _WRONG)


def from_anchors(search: Search, anchors: Sequence[Anchor]) -> np.ndarray:
    """Many anchors need not lie on one line, so together they weigh no more than two."""
    spread_um = _ANCHOR_SPREAD_UM * max(len(anchors) / 2, 1) ** 0.5
    return sum(
        (search.near(anchor.y_um, anchor.along_track_um, spread_um) for anchor in anchors), 0 * search.along_um(0)
    )


@dataclass(frozen=True, eq=False)
class Heard:
    """What one shank's recording says. `kinds` names the evidence, and is empty if there is none."""

    likelihood: np.ndarray
    kinds: list[str] = field(default_factory=list)
    familiar_share: float = 0.0
    signals: Signals | None = None
    tissue: TissueAlong | None = None
    match: Match | None = None
    scores: np.ndarray | None = None

    def profiles(self, line: Line) -> dict[str, np.ndarray]:
        """The activity that was recorded and that is expected, and how much each height speaks for `line`."""
        if self.signals is None or self.tissue is None or self.match is None or self.scores is None:
            return {}
        y_um, known = self.signals.y_um, self.signals.known
        shown = [signal for signal in known if SIGNALS[signal] in DENSITIES[:2]] or known[:1]
        places = self.tissue.places(line.along_um(y_um)[:, None] + np.arange(-500, 501, 20))
        around = np.take_along_axis(self.scores, places, axis=1)
        return {
            "y_um": y_um,
            "support": blurred(5 * (around[:, 25] - around.mean(axis=1)), 60),
            "recorded": self.signals.bands[:, LEVEL, shown].mean(axis=1),
            "along_um": self.tissue.along_um,
            "expected": self.match.expected[:, LEVEL, shown].mean(axis=1),
        }


def from_recording(
    search: Search, channels: pd.DataFrame, clusters: pd.DataFrame, course: Course, atlas: Atlas, model: DepthModel
) -> Heard:
    likelihood, kinds = _from_field_potential(search, channels, course, atlas)
    if (signals := signals_of(channels, clusters)) is None:
        return Heard(likelihood, kinds)
    tissue = TissueAlong.of(course, atlas, *search.reach_um(signals.y_um))
    match = model.match(signals, tissue, trained=model.knows(atlas))
    under_sites = match.familiarity[tissue.places(signals.y_um - search.middle_um + np.median(search.levels_um))]
    share = float(under_sites.mean())
    scores = np.tensordot(np.array(model.calibration(share).weights, np.float32), match.scores, 1)
    kinds = ([LEARNED] if share > 0.05 else []) + [UNTRAINED] + kinds
    return Heard(likelihood + search.summed(scores, signals.y_um, tissue), kinds, share, signals, tissue, match, scores)


def _from_field_potential(
    search: Search, channels: pd.DataFrame, course: Course, atlas: Atlas
) -> tuple[np.ndarray, list[str]]:
    witnesses, top_um = {}, surface_y_um(channels)
    if top_um is not None and (surface_um := course.surface_um(atlas)) is not None:
        witnesses["surface in the raw data"] = [search.near(top_um, surface_um, _SURFACE_SPREAD_UM)]
    below_surface = channels if top_um is None else channels[channels["y_um"] < top_um]
    if (turn_um := reversal_y_um(below_surface)) is not None:
        layers = [hint for hint in hints_along(spans_along(course, atlas), atlas, None) if hint.name.startswith("CA1")]
        if layers:  # the phase has turned a little way into the stratum radiatum
            witnesses["theta reversal"] = [
                search.near(turn_um, layer.along_track_um - 70, _REVERSAL_SPREAD_UM) for layer in layers
            ]
    robust = [np.logaddexp(special.logsumexp(witness, axis=0), np.log(_UNRELATED)) for witness in witnesses.values()]
    return sum(robust, 0 * search.along_um(0)), list(witnesses)
