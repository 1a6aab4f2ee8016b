"""Measures how well each probe's recording matches its track, and looks for a pairing that matches clearly better.

The best pairing of recordings and tracks is found as a linear assignment problem.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..support import Floats
from .matching import DescribedShank
from .search_grid import SearchGrid

# Before the test, one recording in ten is taken to be another track's, or to be unlike any that the model knows.
_MISMATCH_RATE = 0.1
# These were chosen by hand, on the IBL insertions of docs/accuracy.md. A recording that matches its own track better
# than the first is tried on no other, which saves time. Another pairing must gain the second for each probe in it.
_CONVINCING_NATS, _CLEAR_GAIN_NATS = 3.0, 2.0
# Recordings are exchanged among probes that are listed near each other. So that time grows only linearly, a probe is
# tried on as many on either side as this budget allows when it is shared out, and only on every third row.
_NEIGHBOUR_BUDGET, _MIN_NEIGHBOURS, _ROW_STEP = 160, 3, 3
_HEIGHT_MARGIN_UM = 400.0  # A track's tissue is sampled for the heights of its own recording, and a little further.


@dataclass(frozen=True, eq=False)
class DescribedProbe:
    """Each recorded shank with its grid, and the log prior of the alignments before the recording is seen."""

    shanks: Mapping[int, tuple[DescribedShank, SearchGrid]]
    log_prior: Floats

    def measure_match_nats(self, tracks: "DescribedProbe", row_step: int = 1) -> float:
        """Return the log of how much more likely this recording is on those tracks than on an unknown probe's."""
        ratios = [own.score_on(*tracks.shanks[index], row_step) for index, (own, _) in self.shanks.items()]
        # Neighbouring shanks see the same tissue, so n of them count as √n independent ones.
        return float(special.logsumexp(sum(ratios) / np.sqrt(len(ratios)) + special.log_softmax(tracks.log_prior)))

    def could_lie_on(self, tracks: "DescribedProbe") -> bool:
        """Whether the other probe has the same shanks, and was recorded at about the same heights."""
        return self.shanks.keys() == tracks.shanks.keys() and all(
            np.abs(own.y_um[[0, -1]] - tracks.shanks[index][0].y_um[[0, -1]]).max() < _HEIGHT_MARGIN_UM
            for index, (own, _) in self.shanks.items()
        )


def estimate_mismatch_probability(match_nats: float | None) -> float:
    """Return the probability that a recording says nothing about its track. An untested one is trusted."""
    return 0.0 if match_nats is None else float(special.expit(special.logit(_MISMATCH_RATE) - match_nats))


def find_better_pairing(probes: Mapping[str, DescribedProbe], own_nats: Mapping[str, float]) -> dict[str, str]:
    """Name, for each probe of a clearly better pairing, the probe on whose track its recording belongs."""
    from scipy import optimize

    names, own = list(probes), np.array([own_nats[name] for name in probes])
    gains = np.where(np.eye(len(names)), 0.0, -np.inf)
    reach = max(_NEIGHBOUR_BUDGET // max(len(names), 1), _MIN_NEIGHBOURS)
    for row, column in np.ndindex(gains.shape):
        if 0 < abs(row - column) <= reach and min(own[row], own[column]) < _CONVINCING_NATS:
            recording, tracks = probes[names[row]], probes[names[column]]
            if recording.could_lie_on(tracks):
                gains[row, column] = recording.measure_match_nats(tracks, _ROW_STEP) - own[row] - _CLEAR_GAIN_NATS
    rows, columns = optimize.linear_sum_assignment(gains, maximize=True)
    return {names[row]: names[column] for row, column in zip(rows, columns) if row != column}
