"""Finds the height at which the theta rhythm's phase starts to reverse, as it does below CA1's pyramidal layer.

For the reversal, see Buzsáki 2002, "Theta oscillations in the hippocampus", Neuron 33:325. The detector is our own. It
compares circular means of the phase above and below each height.
"""

import numpy as np
import pandas as pd

from .features import drop_bad_channels

# The phase must be steady above a height, differ from that by the onset angle at it, and be reversed somewhere below
# it. Steady means a mean resultant length above the minimum. All were chosen by hand, and tested on simulated voltage
# only.
_ABOVE_UM, _BELOW_UM, _REVERSED_DEG, _ONSET_DEG, _MIN_RESULTANT = 200.0, 600.0, 120.0, 40.0, 0.9


def find_reversal_y_um(channels: pd.DataFrame) -> float | None:
    """Return the highest reversal on one shank, or None. Recordings share no zero of phase, so each is read alone."""
    if "lfp_phase_deg" not in channels:
        return None
    good = drop_bad_channels(channels).dropna(subset="lfp_phase_deg")
    found = [_find_highest_reversal(recorded) for _, recorded in good.groupby("recording")]
    return max((y_um for y_um in found if y_um is not None), default=None)


def _find_highest_reversal(channels: pd.DataFrame) -> float | None:
    y_um = channels["y_um"].to_numpy(float)
    phasors = np.exp(1j * np.radians(channels["lfp_phase_deg"].to_numpy(float)))

    def average(low: float, high: float) -> complex:
        between = phasors[(y_um > low) & (y_um <= high)]
        return complex(between.mean()) if len(between) > 2 else 0j

    for height in np.unique(y_um)[::-1]:
        above, here = average(height, height + _ABOVE_UM), phasors[y_um == height].mean()
        if abs(above) > _MIN_RESULTANT and abs(np.angle(here / above, deg=True)) > _ONSET_DEG:
            below = np.array([average(low, low + 100) for low in np.arange(height - _BELOW_UM, height - 99, 50)])
            is_reversed = np.abs(np.angle(below / above, deg=True)) > _REVERSED_DEG
            if ((np.abs(below) > _MIN_RESULTANT) & is_reversed).sum() > 1:
                return float(height)
    return None
