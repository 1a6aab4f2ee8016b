"""Fits a profile with a sum of Gaussians on a constant, by bounded nonlinear least squares.

Liu et al. 2021 (eNeuro 8:0241-21) compare the peaks of fluorescence and of evoked activity in this way.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..support import Floats

# No Gaussian is narrower than this, or than the spacing of the samples. Chosen by hand.
_MIN_WIDTH_UM = 10.0


@dataclass(frozen=True, eq=False)
class PeakFit:
    """A profile, scaled to span 0 to 1, and its fit. `explained` is the share of the variance that is fitted."""

    y_um: Floats
    values: np.ndarray
    fitted: Floats
    centres_um: Floats
    explained: float


def fit_peaks(y_um: Floats, values: np.ndarray, count: int) -> PeakFit | None:
    """Fit `count` Gaussians, or return None if the profile is flat or too short. `y_um` runs from the tip up.

    Peaks are added one at a time, and each starts at the largest residual.
    """
    from scipy import optimize

    is_finite = np.isfinite(values)
    y_um, values = y_um[is_finite], values[is_finite]
    if len(y_um) <= 3 * count + 1 or not np.ptp(values) > 0:
        return None
    values, step_um = (values - values.min()) / np.ptp(values), max(float(np.median(np.diff(y_um))), _MIN_WIDTH_UM)

    def model(parameters: Floats) -> Floats:
        heights, centres, widths = parameters[1:].reshape(-1, 3).T
        return np.asarray(parameters[0] + np.exp(-0.5 * ((y_um[:, None] - centres) / widths) ** 2) @ heights)

    def misfit(parameters: Floats) -> Floats:
        return np.asarray(model(parameters) - values)

    best, widest_um = np.array([np.median(values)]), np.ptp(y_um) / 2 + 2 * step_um
    for number in range(1, count + 1):
        low, high = np.r_[-1, [0, y_um[0], step_um] * number], np.r_[2, [3, y_um[-1], widest_um] * number]
        fits = []
        for width_um in (40, 120, 300):
            residual = ndimage.gaussian_filter1d(values - model(best), width_um / step_um / 2)
            start = np.clip(np.r_[best, residual.max(), y_um[residual.argmax()], width_um], low, high)
            fits.append(optimize.least_squares(misfit, start, bounds=(low, high), x_scale="jac"))
        best = min(fits, key=lambda fit: fit.cost).x
    explained = float(1 - np.var(values - model(best)) / np.var(values))
    return PeakFit(y_um, values, model(best), np.sort(best[2::3]), explained)
