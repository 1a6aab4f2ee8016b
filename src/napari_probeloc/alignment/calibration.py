"""Calibrates a depth model on examples that it has not seen.

The bands' weights temper the likelihood (a power posterior), and the errors are widened until the radius covers nine
held-out sites in ten. The procedure is our own.
"""

import numpy as np
from scipy import special

from ..support import Floats, Floats32
from .depth_model import Calibration, DepthModel
from .examples import SEARCH_RADIUS_UM, Example
from .filter_bank import BAND_COUNT
from .posterior import DRAW_COUNT, Posterior
from .search_grid import DYE_SD_UM, SearchGrid, compute_stretch_prior
from .tissue_profile import Classes
from .uncertainty import draw_quasi_normal

_DYE_DRAWS = 3  # chosen by hand


class HeldOutTrial:
    """One example, scored by a model that has not seen it, with a few simulated ends of the dye as priors."""

    def __init__(self, example: Example, model: DepthModel, familiar: Classes, *, is_own_atlas: bool) -> None:
        signals, tissue, settings = example.signals, example.tissue, model.settings
        self.y_um, self.truth_um, middle_um = signals.y_um, example.along_um, float(signals.y_um.mean())
        shift_um = float(np.interp(middle_um, self.y_um, self.truth_um))
        self.grid = SearchGrid.between(middle_um, shift_um - SEARCH_RADIUS_UM, shift_um + SEARCH_RADIUS_UM)
        expectations = model.list_expectations(tissue, tissue.compute_familiarity(familiar), is_own_atlas=is_own_atlas)
        scores = (expectation.score_band(signals, band) for expectation in expectations for band in range(BAND_COUNT))
        bands = np.array([self.grid.sum_scores(score, self.y_um, tissue) for score in scores])
        self.bands = (bands - bands.max(axis=(1, 2), keepdims=True)).astype(np.float32)
        misses = np.mean([abs(self.grid.along_um(y) - t) for y, t in zip(self.y_um[::8], self.truth_um[::8])], axis=0)
        self.is_near_truth = np.exp(-0.5 * ((misses - misses.min()) / 35) ** 2).astype(np.float32)
        rng = np.random.default_rng(round(abs(float(signals.bands[:, :, signals.available].sum())) * 100))
        ends = self.truth_um[0] + rng.normal(0, DYE_SD_UM, _DYE_DRAWS)
        dye = np.array([self.grid.score_observation(self.y_um[0], end, DYE_SD_UM) for end in ends])
        self.priors = (dye + compute_stretch_prior(settings.stretch, settings.stretch_spread)).astype(np.float32)

    def compute_posteriors(self, weights: Floats) -> Floats32:
        """Return the posterior for each simulated end of the dye, under these weights of the bands."""
        logs = np.tensordot(weights.astype(np.float32), self.bands, 1) + self.priors
        return np.asarray(special.softmax(np.maximum(logs - logs.max(axis=(1, 2), keepdims=True), -40), axis=(1, 2)))


def fit_calibration(trials: list[HeldOutTrial]) -> Calibration:
    """Find the weights that make the true alignments most probable, then the widening that covers nine sites in ten."""
    from scipy import optimize

    def compute_loss(weights: Floats) -> tuple[float, Floats]:
        total, gradient = 0.0, np.zeros(len(weights))
        for trial in trials:
            posterior = trial.compute_posteriors(weights)
            right = posterior * trial.is_near_truth
            mass = right.sum(axis=(1, 2), keepdims=True)
            total -= np.log(mass + 1e-3).sum()
            gradient -= np.tensordot(trial.bands, ((right - posterior * mass) / (mass + 1e-3)).sum(axis=0), 2)
        return total / len(trials), gradient / len(trials)

    count = len(trials[0].bands)
    start, limits = np.full(count, 0.08 / count), [(0, 0.3)] * count
    weights: np.ndarray = optimize.minimize(compute_loss, start, jac=True, bounds=limits, options={"maxiter": 25}).x
    misses, draws = [], []
    for trial in trials:
        y_um = trial.y_um[::12]
        for probability in trial.compute_posteriors(weights):
            posterior = Posterior(trial.grid, probability, float(trial.y_um.std()))
            best = posterior.find_best()
            misses.append(np.abs(best.along_um(y_um) - trial.truth_um[::12]))
            draws.append(posterior.draw_errors(best) @ np.array([np.ones(len(y_um)), y_um - best.middle_um]))
    missed, drawn, misfit_um = np.concatenate(misses), np.hstack(draws).T, Calibration(weights=(0, 0, 0, 0)).misfit_um
    radii = np.percentile(np.abs(drawn + misfit_um * draw_quasi_normal(DRAW_COUNT)[:, 0]), 90, axis=1)
    widening = float(np.percentile(missed / radii, 90))
    return Calibration.from_weights(weights, widening, misfit_um * widening)
