"""The alignments that are weighed against each other, and what is known of them before the recording is seen."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from .bands import STEP_UM
from .tissue_along import TissueAlong

STRETCHES = np.exp(np.arange(-0.36, 0.41, 0.02))
DYE_BEYOND_TIP_UM, DYE_SPREAD_UM = 90.0, 260.0  # Liu et al. 2021, 57 penetrations
REACH = 7.0  # spreads of the dye
_SHANKS_APART_UM, _BRAINS_SHARE, _MOST_VOTES = 50.0, 0.35, 4


@dataclass(frozen=True, eq=False)
class Search:
    """A grid of levels by STRETCHES. A level is the place on the track of the height `middle_um` on the probe."""

    middle_um: float
    levels_um: np.ndarray

    @classmethod
    def between(cls, middle_um: float, low_um: float, high_um: float) -> "Search":
        return cls(middle_um, np.arange(low_um, high_um + STEP_UM, STEP_UM))

    def along_um(self, y_um: float) -> np.ndarray:
        return self.levels_um[:, None] + STRETCHES * (y_um - self.middle_um)

    def reach_um(self, y_um: np.ndarray) -> tuple[float, float]:
        """The part of the track that these heights can lie on, with room for its surroundings."""
        return float(self.along_um(y_um.min()).min()) - 600, float(self.along_um(y_um.max()).max()) + 600

    def summed(self, scores: np.ndarray, y_um: np.ndarray, tissue: TissueAlong) -> np.ndarray:
        """Over the rows, for each alignment, from scores of rows by places."""
        lowest = tissue.places(self.levels_um[0] + STRETCHES[:, None] * (y_um - self.middle_um))
        lowest = np.minimum(lowest, scores.shape[1] - len(self.levels_um))
        windows, rows = sliding_window_view(scores, len(self.levels_um), axis=1), np.arange(len(y_um))
        return np.transpose([windows[rows, starts].sum(axis=0) for starts in lowest]).astype(float)

    def near(self, y_um: float, along_um: float, spread_um: float, wrong: float = 0.0) -> np.ndarray:
        """The log likelihood of a witness that pairs a height with a place, and is far off in the share `wrong`."""
        exponent = -0.5 * ((self.along_um(y_um) - along_um) / spread_um) ** 2
        return np.logaddexp(exponent, np.log(wrong / 3) + exponent / 9) if wrong else exponent


def stretch_prior(usual: float | np.ndarray, spread: float) -> np.ndarray:
    """Log probabilities of STRETCHES, along the last axis."""
    prior = -3 * np.log1p((np.log(STRETCHES / np.asarray(usual)[..., None]) / spread) ** 2 / 5)
    return prior - special.logsumexp(prior, axis=-1, keepdims=True)


def shared_stretch_priors(likelihoods: np.ndarray, usual: float, spread: float) -> np.ndarray:
    """For each probe, the prior that the brain's other probes give; both are logs, as probes by STRETCHES.

    Most of the spread stays each probe's own: its stretch also takes up how this brain differs from the atlas there.
    """
    offsets = np.linspace(-4, 4, 41)
    priors = stretch_prior(usual * np.exp(offsets * _BRAINS_SHARE * spread), spread)
    votes = special.logsumexp(likelihoods[:, None] + priors, axis=2)
    say = min(1, _MOST_VOTES / max(len(votes) - 1, 1))  # probes through the same regions repeat each other's errors
    of_others = special.softmax(-0.5 * offsets**2 + say * (votes.sum(axis=0) - votes), axis=1)
    return np.log(of_others @ np.exp(priors))


def between_shanks(likelihoods: list[np.ndarray]) -> list[np.ndarray]:
    """Each shank's log likelihood joined with the others', on grids whose levels lie side by side."""
    loose = [
        np.log(
            ndimage.gaussian_filter1d(np.exp(likelihood - likelihood.max()), _SHANKS_APART_UM / STEP_UM, axis=0) + 1e-12
        )
        for likelihood in likelihoods
    ]
    return [likelihood + sum(loose) - blurred for likelihood, blurred in zip(likelihoods, loose)]
