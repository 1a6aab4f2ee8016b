"""A profile as a sum of Gaussians on a constant, as Liu et al. 2021 fit fluorescence and evoked activity."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

_STEP_UM = 10.0


@dataclass(frozen=True, eq=False)
class Peaks:
    """`values` are scaled to span 0 to 1. `explained` is the share of their variance that the fit explains."""

    y_um: np.ndarray
    values: np.ndarray
    fitted: np.ndarray
    centres_um: np.ndarray
    explained: float


def fit_peaks(y_um: np.ndarray, values: np.ndarray, count: int) -> Peaks | None:
    """From the tip up. None if the profile is flat or too short. Each peak starts where most is left unexplained."""
    known = np.isfinite(values)
    y_um, values = y_um[known], values[known]
    if len(y_um) <= 3 * count + 1 or not np.ptp(values) > 0:
        return None
    values, step_um = (values - values.min()) / np.ptp(values), max(float(np.median(np.diff(y_um))), _STEP_UM)

    def curve(numbers: np.ndarray) -> np.ndarray:
        heights, centres, widths = numbers[1:].reshape(-1, 3).T
        return numbers[0] + np.exp(-0.5 * ((y_um[:, None] - centres) / widths) ** 2) @ heights

    best, widest_um = np.array([np.median(values)]), np.ptp(y_um) / 2 + 2 * step_um
    for number in range(1, count + 1):
        low, high = np.r_[-1, [0, y_um[0], step_um] * number], np.r_[2, [3, y_um[-1], widest_um] * number]
        fits = []
        for width_um in (40, 120, 300):
            left = ndimage.gaussian_filter1d(values - curve(best), width_um / step_um / 2)
            start = np.clip(np.r_[best, left.max(), y_um[left.argmax()], width_um], low, high)
            fits.append(optimize.least_squares(lambda n: curve(n) - values, start, bounds=(low, high), x_scale="jac"))
        best = min(fits, key=lambda fit: fit.cost).x
    return Peaks(
        y_um, values, curve(best), np.sort(best[2::3]), float(1 - np.var(values - curve(best)) / np.var(values))
    )
