"""Where the theta rhythm starts to turn round, as it does below CA1's pyramidal layer."""

import numpy as np
import pandas as pd

from .features import working

_ABOVE_UM, _WITHIN_UM, _TURN_DEG, _START_DEG, _STEADY = 200.0, 600.0, 120.0, 40.0, 0.9


def reversal_y_um(channels: pd.DataFrame) -> float | None:
    """The highest one on a shank. Phases of different recordings have no common zero, so each is read alone."""
    if "lfp_phase_deg" not in channels:
        return None
    good = working(channels)
    found = [_highest(recorded) for _, recorded in good.dropna(subset="lfp_phase_deg").groupby("recording")]
    return max((y_um for y_um in found if y_um is not None), default=None)


def _highest(channels: pd.DataFrame) -> float | None:
    y_um, waves = channels["y_um"].to_numpy(float), np.exp(1j * np.radians(channels["lfp_phase_deg"].to_numpy(float)))

    def mean(low: float, high: float) -> complex:
        between = waves[(y_um > low) & (y_um <= high)]
        return complex(between.mean()) if len(between) > 2 else 0j

    for height in np.unique(y_um)[::-1]:
        above, here = mean(height, height + _ABOVE_UM), waves[y_um == height].mean()
        if abs(above) > _STEADY and abs(np.angle(here / above, deg=True)) > _START_DEG:
            below = np.array([mean(low, low + 100) for low in np.arange(height - _WITHIN_UM, height - 99, 50)])
            if ((np.abs(below) > _STEADY) & (np.abs(np.angle(below / above, deg=True)) > _TURN_DEG)).sum() > 1:
                return float(height)
    return None
