"""Turns one shank's tables of channels and clusters into the depth profiles that the depth model compares.

Densities are kernel density estimates, and means are Nadaraya-Watson kernel averages, at three scales. Each is taken
relative to the shank's own mean, so that gain and yield drop out. The choice of signals is our own.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import ndimage

from ..ephys.features import drop_bad_channels, drop_noise_clusters
from ..support import Floats, Floats32, Integers
from .filter_bank import SCALES_UM, STEP_UM, smooth_profile, split_into_bands

# The order of the signals is that of the arrays in a model file. A faint unit is one that hardly fires.
DENSITY_NAMES = ("units", "rate", "slow units", "fast units", "large units", "good units")
SIGNAL_NAMES = (*DENSITY_NAMES, "unit rate", "amplitude", "faint units", "faint amplitude", "noise")
# This share of the mean density is added before the log, so that silence is not infinitely low. Chosen by hand.
DENSITY_FLOOR = 0.15
# Chosen by hand: the fewest units and the shortest span that give a profile, and the rate that counts as firing.
_MIN_UNITS, _MIN_SPAN_UM, _MIN_RATE_HZ = 15, 200.0, 0.1
# A sorting with a smaller share of faint units shows no pattern in them. Chosen by hand.
_MIN_FAINT_SHARE = 0.3

Multiscale = list[Floats]  # one profile at each of SCALES_UM


@dataclass(frozen=True, eq=False)
class Signals:
    """One shank's profiles, at the heights `y_um` that have sites.

    `bands` is (rows, bands, SIGNAL_NAMES), with NaN for a signal that the recording lacks.
    """

    y_um: Floats
    bands: Floats32

    @property
    def available(self) -> Integers:
        """The indices of the signals that the recording has."""
        return np.flatnonzero(np.isfinite(self.bands).all(axis=(0, 1)))


def compute_signals(channels: pd.DataFrame, clusters: pd.DataFrame) -> Signals | None:
    """Compute the profiles from one shank's tables, or return None if the tables hold too little."""
    if not len(channels) or np.ptp(channels["y_um"].to_numpy()) < _MIN_SPAN_UM:
        return None
    rows, clusters = _RowGrid(channels), drop_noise_clusters(clusters)
    sorted_at = channels[channels["recording"].isin(set(clusters["recording"]))]
    found = _compute_channel_signals(rows, drop_bad_channels(channels))
    found |= _compute_cluster_signals(rows, clusters, rows.count_coverage(sorted_at)) if len(clusters) else {}
    if not found:
        return None
    unknown = [np.full(len(rows.y_um), np.nan)] * len(SCALES_UM)
    scales = np.array([found.get(name, unknown) for name in SIGNAL_NAMES]).transpose(1, 2, 0)
    has_sites = rows.count_coverage(sorted_at if "units" in found else channels) > 0
    return Signals(rows.y_um[has_sites], split_into_bands(*scales)[has_sites])


class _RowGrid:
    """Evenly spaced heights from a shank's lowest site to its highest."""

    def __init__(self, channels: pd.DataFrame) -> None:
        heights = np.unique(channels["y_um"].to_numpy(float))
        self.y_um = np.arange(heights[0], heights[-1] + STEP_UM / 2, STEP_UM)
        self._pitch_um = float(np.median(np.diff(heights)))

    def count_coverage(self, channels: pd.DataFrame) -> Floats:
        """Count the recordings that have a site near each row."""
        reach = max(self._pitch_um, 2 * STEP_UM)
        gaps = (np.abs(self.y_um[:, None] - np.unique(own["y_um"])) for _, own in channels.groupby("recording"))
        return sum((gap.min(axis=1) <= reach for gap in gaps), np.zeros(len(self.y_um)))

    def sum_by_row(self, y_um: Floats, weights: np.ndarray) -> Floats:
        """Share each weight linearly between the two nearest rows, and sum by row."""
        position, count = np.clip((y_um - self.y_um[0]) / STEP_UM, 0, len(self.y_um) - 1), len(self.y_um)
        lower, share = position.astype(int), position % 1
        below, above = (np.bincount(lower + n, weights * part, count + 1) for n, part in enumerate((1 - share, share)))
        return np.asarray(below + above, float)[:count]

    def smooth_ratio(self, numerator: Floats, denominator: Floats, damping: float = 1e-6) -> Multiscale:
        """Smooth both at each scale, and divide. `damping` pulls the ratio to zero where the denominator is small."""
        blurs = [partial(smooth_profile, sigma_um=max(s, 0.6 * self._pitch_um), pad_zeros=True) for s in SCALES_UM]
        return [blur(numerator) / (blur(denominator) + damping * denominator.mean() + 1e-12) for blur in blurs]

    def log_density(self, totals: Floats, coverage: Floats) -> Multiscale:
        mean = totals.sum() / coverage.sum() + 1e-12
        return [np.log(ratio / mean + DENSITY_FLOOR) for ratio in self.smooth_ratio(totals, coverage)]


def _read_magnitudes(table: pd.DataFrame, *names: str) -> Floats | None:
    """Return the absolute values of the first of these columns that holds a number other than zero."""
    for name in names:
        values = pd.to_numeric(table[name], errors="coerce").to_numpy(float) if name in table else np.zeros(0)
        if (np.isfinite(values) & (values != 0)).any():
            return np.where(np.isfinite(values), np.abs(values), np.nan)
    return None


def _compute_cluster_signals(rows: _RowGrid, clusters: pd.DataFrame, coverage: Floats) -> dict[str, Multiscale]:
    """Compute the signals of sorted units. Without a sample rate, spike counts are scaled to a mean of 4 Hz."""
    rate, counts = _read_magnitudes(clusters, "firing_rate_hz"), _read_magnitudes(clusters, "spike_count")
    hz = rate if rate is not None else np.ones(len(clusters)) if counts is None else 4 * counts / np.nanmean(counts)
    hz, total = np.nan_to_num(hz), partial(rows.sum_by_row, clusters["y_um"].to_numpy(float))
    firing = hz > _MIN_RATE_HZ
    if firing.sum() < _MIN_UNITS:
        return {}
    weights: dict[str, np.ndarray] = {"units": firing}
    means: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    has_faint = (~firing).mean() > _MIN_FAINT_SHARE
    if rate is not None or counts is not None:
        weights |= {"rate": np.minimum(hz, 60) * firing, "slow units": firing & (hz < 2), "fast units": hz > 10}
        means["unit rate"] = np.log(hz + 1e-9) - 1, firing
    if has_faint:
        weights["faint units"] = ~firing
    if (good := _read_magnitudes(clusters, "good")) is not None and (good > 0).sum() < 0.8 * firing.sum():
        weights["good units"] = good > 0
    if (size := _read_magnitudes(clusters, "amplitude_uv", "amplitude")) is not None and (size[firing] > 0).any():
        size = np.log(np.where(size > 0, size, np.nan))
        size = np.nan_to_num(size - np.nanmedian(size[firing])).clip(-1.5, 1.5)
        weights["large units"] = firing * np.exp(2 * np.minimum(size, 1))
        means["amplitude"] = 2 * size, firing * np.sqrt(hz)
        if has_faint:
            means["faint amplitude"] = 2 * (size - np.median(size[~firing])), ~firing
    weights = {name: weight for name, weight in weights.items() if np.count_nonzero(weight) >= _MIN_UNITS / 2}
    found = {name: rows.log_density(total(weight), coverage) for name, weight in weights.items()}
    return found | {name: rows.smooth_ratio(total(value * by), total(by), 0.1) for name, (value, by) in means.items()}


def _compute_channel_signals(rows: _RowGrid, channels: pd.DataFrame) -> dict[str, Multiscale]:
    """Compute the signals of raw data: the noise, and the multi-unit rate and amplitude."""
    channels, found = channels.sort_values("y_um", kind="stable"), {}
    total = partial(rows.sum_by_row, channels["y_um"].to_numpy(float))
    if (rms := _read_magnitudes(channels, "rms_ap_uv")) is not None and (rms > 0).mean() > 0.5 and np.nanstd(rms) > 0:
        level = np.log(np.where(rms > 0, rms, np.nan))
        for name in set(channels["recording"]):  # each may have its own gain
            if (own := (channels["recording"] == name).to_numpy() & (rms > 0)).any():
                level[own] = ndimage.median_filter(level[own] - np.median(level[own]), 5)
        found["noise"] = rows.smooth_ratio(total(5 * np.nan_to_num(level).clip(-1, 1)), total(rms > 0))
    if (rate := _read_magnitudes(channels, "multiunit_rate_hz")) is not None:
        rate, sites = np.nan_to_num(rate), total(np.isfinite(rate))
        found["rate"] = rows.log_density(total(rate), sites)
        if (size := _read_magnitudes(channels, "multiunit_amplitude_uv")) is not None:
            weights, size = np.sqrt(rate) * (size > 0), np.log(np.where(size > 0, size, np.nan))
            weighted = 2 * np.nan_to_num(size - np.nanmedian(size)) * weights
            found["amplitude"] = rows.smooth_ratio(total(weighted), total(weights), 0.1)
    return found
