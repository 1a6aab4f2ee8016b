"""Summarises the posterior over a shank's alignments: the best one, its rivals, and draws of its error.

The best alignment is the posterior's geometric median, found by Weiszfeld's algorithm (Weiszfeld 1937). Rivals are the
other modes of the marginal posterior of the shift. Errors are drawn by systematic sampling.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..support import Floats
from .anchors import Anchor
from .filter_bank import find_prominent_peaks, smooth_profile
from .search_grid import STRETCHES, SearchGrid

# The number of draws of each site's position. Chosen by hand, as enough for a 90th percentile.
DRAW_COUNT = 128
# These limits were chosen by hand, so that a user is offered only a few distinct and plausible rivals.
_MIN_RIVAL_GAP_UM, _MIN_RIVAL_PROBABILITY, _MAX_RIVALS = 150.0, 0.05, 3
_MIN_LEVER_ARM_UM = 500.0  # chosen by hand: ten times the error of an anchor


@dataclass(frozen=True)
class LinearAlignment:
    """An alignment by one shift and one stretch. The height `middle_um` lies at `shift_um` along the track."""

    middle_um: float
    shift_um: float
    stretch: float

    def along_um(self, y_um: Floats | float) -> Floats:
        return self.shift_um + self.stretch * (np.asarray(y_um, np.float64) - self.middle_um)

    def turn_through(self, anchor: Anchor, sites_um: Floats) -> "LinearAlignment":
        """Return the alignment through the anchor that lies nearest to this one at the sites, by least squares."""
        arms_um, miss_um = sites_um - anchor.y_um, anchor.along_track_um - float(self.along_um(anchor.y_um))
        # The added length keeps the stretch of a very short probe, which cannot make up for the miss.
        turn = miss_um * arms_um.mean() / (np.mean(arms_um**2) + _MIN_LEVER_ARM_UM**2)
        stretch = float(np.clip(self.stretch - turn, STRETCHES[0], STRETCHES[-1]))
        shift_um = anchor.along_track_um + stretch * (self.middle_um - anchor.y_um)
        return LinearAlignment(self.middle_um, shift_um, stretch)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The probability of each alignment of a grid, as (shifts, stretches).

    `lever_arm_um` is the typical distance of a site from the probe's middle. It turns a stretch into a distance.
    """

    grid: SearchGrid
    probability: Floats
    lever_arm_um: float

    def find_best(self) -> LinearAlignment:
        """Return the alignment with the least expected error of the sites."""
        rows, columns = np.nonzero(self.probability > 1e-6 * self.probability.max())
        points = np.c_[self.grid.shifts_um[rows], STRETCHES[columns] * self.lever_arm_um]
        mass = weights = self.probability[rows, columns]
        for _ in range(12):
            centre = weights @ points / weights.sum()
            weights = mass / np.sqrt(((points - centre) ** 2).sum(axis=1) + 20**2)
        return LinearAlignment(self.grid.middle_um, float(centre[0]), float(centre[1] / self.lever_arm_um))

    def find_solutions(self) -> list[tuple[LinearAlignment, float]]:
        """Return the best alignment and then its rivals, each with the probability of its own mode."""
        best, shifts, marginal = self.find_best(), self.grid.shifts_um, smooth_profile(self.probability.sum(axis=1), 30)
        peaks = find_prominent_peaks(np.r_[0, marginal, 0], 0.04 * marginal.max()) - 1
        valleys = [int(low + marginal[low:high].argmin()) for low, high in pairwise(peaks)]
        mode_of, rivals = np.searchsorted(valleys, np.arange(len(shifts))), []
        for mode in range(len(peaks)):
            in_mode = self.probability * (mode_of == mode)[:, None]
            if mode != mode_of[np.abs(shifts - best.shift_um).argmin()] and in_mode.sum() >= _MIN_RIVAL_PROBABILITY:
                alignment = Posterior(self.grid, in_mode, self.lever_arm_um).find_best()
                if abs(alignment.shift_um - best.shift_um) > _MIN_RIVAL_GAP_UM:
                    rivals.append((alignment, float(in_mode.sum())))
        rivals = sorted(rivals, key=lambda rival: -rival[1])[:_MAX_RIVALS]
        return [(best, 1 - sum(share for _, share in rivals)), *rivals]

    def mix(self, other: "Posterior", share: float) -> "Posterior":
        """Return the posterior if `other` holds instead with the probability `share`."""
        return Posterior(self.grid, (1 - share) * self.probability + share * other.probability, self.lever_arm_um)

    def draw_errors(self, best: LinearAlignment) -> Floats:
        """Draw DRAW_COUNT differences from `best`, as rows of shift in µm and stretch."""
        quantiles = (np.arange(DRAW_COUNT) + 0.5) / DRAW_COUNT
        drawn = np.searchsorted(np.cumsum(self.probability), quantiles * self.probability.sum())
        rows, columns = np.unravel_index(drawn, self.probability.shape)
        return np.column_stack([self.grid.shifts_um[rows] - best.shift_um, STRETCHES[columns] - best.stretch])
