"""The brain's surface on a shank: above it there are no spikes, and the field potential is weaker."""

import numpy as np
import pandas as pd

_BELOW_UM, _LEAST_ABOVE_UM, _WIDEST_GAP_UM = 300.0, 60.0, 250.0
_LEAST_DROP_DB, _LEAST_RMS_DROP_DB, _QUIET = 3.0, 1.0, 0.1


def surface_y_um(channels: pd.DataFrame) -> float | None:
    """From one shank's channels, of all its recordings. None if it lies above the sites, or in a gap between them."""
    if "state" not in channels:
        return None
    rows = channels[channels["state"] == "good"].groupby("y_um").mean(numeric_only=True)
    bands = [name for name in rows if name.startswith("lfp_") and name.endswith("_db") and rows[name].notna().all()]
    if not bands and "rms_ap_uv" not in rows:
        return None
    level = (rows[bands].mean(axis=1) if bands else 20 * np.log10(rows["rms_ap_uv"] + 1e-9)).to_numpy()
    y_um, rates = rows.index.to_numpy(), rows.get("multiunit_rate_hz", pd.Series(0.0, rows.index)).fillna(0).to_numpy()
    best, found = _LEAST_DROP_DB if bands else _LEAST_RMS_DROP_DB, None
    for edge in np.flatnonzero(y_um[1:] <= y_um[-1:] - _LEAST_ABOVE_UM) + 1:
        below, above = slice(np.searchsorted(y_um, y_um[edge - 1] - _BELOW_UM), edge), slice(edge, None)
        near = slice(edge, np.searchsorted(y_um, y_um[edge] + _BELOW_UM, "right"))
        drop = level[below].mean() - level[near].mean()
        stays_low = np.percentile(level[above], 90) < level[below].mean() - drop / 2
        if drop > best and stays_low and np.percentile(rates[above], 90) <= _QUIET * rates[:edge].mean():
            is_in_gap = y_um[edge] - y_um[edge - 1] > _WIDEST_GAP_UM
            best, found = drop, None if is_in_gap else float(y_um[edge - 1] + y_um[edge]) / 2
    return found
