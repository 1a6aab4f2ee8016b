"""What follows from the probabilities of all alignments: the best one, its rivals, and its errors."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .bands import blurred
from .search import STRETCHES, Search

DRAWS = 128
_RIVAL_APART_UM, _LEAST_RIVAL, _MOST_RIVALS = 150.0, 0.05, 3


@dataclass(frozen=True)
class Line:
    """An alignment by one shift and one stretch."""

    middle_um: float
    level_um: float
    stretch: float

    def along_um(self, y_um: np.ndarray | float) -> np.ndarray:
        return self.level_um + self.stretch * (np.asarray(y_um) - self.middle_um)


@dataclass(frozen=True, eq=False)
class Posterior:
    """`half_um` is the typical distance of a site from the probe's middle."""

    search: Search
    probability: np.ndarray
    half_um: float

    def best(self) -> Line:
        """The line with the least expected error: a median, by Weiszfeld's steps."""
        rows, columns = np.nonzero(self.probability > 1e-6 * self.probability.max())
        points = np.c_[self.search.levels_um[rows], STRETCHES[columns] * self.half_um]
        mass = weights = self.probability[rows, columns]
        for _ in range(12):
            centre = weights @ points / weights.sum()
            weights = mass / np.sqrt(((points - centre) ** 2).sum(axis=1) + 20**2)
        return Line(self.search.middle_um, float(centre[0]), float(centre[1] / self.half_um))

    def solutions(self) -> list[tuple[Line, float]]:
        """The best line and then its rivals, each with the probability of its own hill."""
        from scipy import signal  # it takes a second to import

        best, levels, by_level = self.best(), self.search.levels_um, blurred(self.probability.sum(axis=1), 30)
        peaks = signal.find_peaks(np.r_[0, by_level, 0], prominence=0.04 * by_level.max())[0] - 1
        valleys = [int(low + by_level[low:high].argmin()) for low, high in pairwise(peaks)]
        hill_of, rivals = np.searchsorted(valleys, np.arange(len(levels))), []
        for hill in range(len(peaks)):
            on_hill = self.probability * (hill_of == hill)[:, None]
            if on_hill.sum() >= _LEAST_RIVAL:
                line = Posterior(self.search, on_hill, self.half_um).best()
                is_other = hill != hill_of[np.abs(levels - best.level_um).argmin()]
                if is_other and abs(line.level_um - best.level_um) > _RIVAL_APART_UM:
                    rivals.append((line, float(on_hill.sum())))
        rivals = sorted(rivals, key=lambda rival: -rival[1])[:_MOST_RIVALS]
        return [(best, 1 - sum(share for _, share in rivals)), *rivals]

    def errors(self, line: Line) -> np.ndarray:
        """Evenly drawn differences from `line`, as rows of level and stretch."""
        drawn = np.searchsorted(np.cumsum(self.probability), (np.arange(DRAWS) + 0.5) / DRAWS * self.probability.sum())
        rows, columns = np.unravel_index(drawn, self.probability.shape)
        return np.c_[self.search.levels_um[rows] - line.level_um, STRETCHES[columns] - line.stretch]
