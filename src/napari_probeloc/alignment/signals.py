"""What a recording says along one shank, each signal relative to its own mean so that gain and yield drop out."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import ndimage

from ..ephys.features import neural, working
from .bands import SCALES_UM, STEP_UM, bands_of, blurred

DENSITIES = ("units", "rate", "slow units", "fast units", "large units", "good units")
SIGNALS = (*DENSITIES, "unit rate", "amplitude", "faint units", "faint amplitude", "noise")
FLOOR = 0.15  # of the mean density: silence is not infinitely low
_LEAST_UNITS, _LEAST_SPAN_UM, _FIRING_HZ = 15, 200.0, 0.1
_FAINT_SHARE = 0.3  # sorters that keep fewer near-silent templates than this leave no pattern in them

Scaled = list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Signals:
    """`bands` is rows by bands by SIGNALS, NaN for a signal that the recording lacks. Only rows with sites count."""

    y_um: np.ndarray
    bands: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.bands).all(axis=(0, 1)))


def signals_of(channels: pd.DataFrame, clusters: pd.DataFrame) -> Signals | None:
    """From one shank's tables. None if they hold too little."""
    if not len(channels) or np.ptp(channels["y_um"].to_numpy()) < _LEAST_SPAN_UM:
        return None
    rows, clusters = _Rows(channels), neural(clusters)
    good = working(channels)
    sorted_at = channels[channels["recording"].isin(set(clusters["recording"]))]
    found = _of_channels(rows, good) | (_of_clusters(rows, clusters, rows.cover(sorted_at)) if len(clusters) else {})
    if not found:
        return None
    unknown = [np.full(len(rows.y_um), np.nan)] * len(SCALES_UM)
    scales = np.array([found.get(name, unknown) for name in SIGNALS]).transpose(1, 2, 0)
    has_sites = rows.cover(sorted_at if "units" in found else channels) > 0
    return Signals(rows.y_um[has_sites], bands_of(*scales)[has_sites])


class _Rows:
    def __init__(self, channels: pd.DataFrame) -> None:
        heights = np.unique(channels["y_um"].to_numpy(float))
        self.y_um = np.arange(heights[0], heights[-1] + STEP_UM / 2, STEP_UM)
        self._pitch_um = float(np.median(np.diff(heights)))

    def cover(self, channels: pd.DataFrame) -> np.ndarray:
        """How many recordings see each row."""
        reach, count = max(self._pitch_um, 2 * STEP_UM), np.zeros(len(self.y_um))
        for _, recorded in channels.groupby("recording"):
            count += np.abs(self.y_um[:, None] - np.unique(recorded["y_um"])).min(axis=1) <= reach
        return count

    def total(self, y_um: np.ndarray, weights: np.ndarray) -> np.ndarray:
        place, count = np.clip((y_um - self.y_um[0]) / STEP_UM, 0, len(self.y_um) - 1), len(self.y_um)
        lower, share = place.astype(int), place % 1
        below, above = (np.bincount(lower + n, weights * part, count + 1) for n, part in enumerate((1 - share, share)))
        return (below + above)[:count]

    def ratio(self, above: np.ndarray, below: np.ndarray, damping: float = 1e-6) -> Scaled:
        blurs = [partial(blurred, sigma_um=max(s, 0.6 * self._pitch_um), mode="constant") for s in SCALES_UM]
        return [blur(above) / (blur(below) + damping * below.mean() + 1e-12) for blur in blurs]

    def density(self, totals: np.ndarray, cover: np.ndarray) -> Scaled:
        mean = totals.sum() / cover.sum() + 1e-12
        return [np.log(ratio / mean + FLOOR) for ratio in self.ratio(totals, cover)]


def _column(table: pd.DataFrame, *names: str) -> np.ndarray | None:
    for name in names:
        values = pd.to_numeric(table[name], errors="coerce").to_numpy(float) if name in table else np.zeros(0)
        if (np.isfinite(values) & (values != 0)).any():
            return np.where(np.isfinite(values), np.abs(values), np.nan)
    return None


def _of_clusters(rows: _Rows, clusters: pd.DataFrame, cover: np.ndarray) -> dict[str, Scaled]:
    rate, counts = _column(clusters, "firing_rate_hz"), _column(clusters, "spike_count")
    busy = rate if rate is not None else np.ones(len(clusters)) if counts is None else 4 * counts / np.nanmean(counts)
    busy, total = np.nan_to_num(busy), partial(rows.total, clusters["y_um"].to_numpy(float))
    firing = busy > _FIRING_HZ
    if firing.sum() < _LEAST_UNITS:
        return {}
    weights: dict[str, np.ndarray] = {"units": firing}
    means: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    has_faint = (~firing).mean() > _FAINT_SHARE
    if rate is not None or counts is not None:
        weights |= {"rate": np.minimum(busy, 60) * firing, "slow units": firing & (busy < 2), "fast units": busy > 10}
        means["unit rate"] = np.log(busy + 1e-9) - 1, firing
    if has_faint:
        weights["faint units"] = ~firing
    if (good := _column(clusters, "good")) is not None and (good > 0).sum() < 0.8 * firing.sum():
        weights["good units"] = good > 0
    if (size := _column(clusters, "amplitude_uv", "amplitude")) is not None and (size[firing] > 0).any():
        size = np.log(np.where(size > 0, size, np.nan))
        size = np.nan_to_num(size - np.nanmedian(size[firing])).clip(-1.5, 1.5)
        weights["large units"] = firing * np.exp(2 * np.minimum(size, 1))
        means["amplitude"] = 2 * size, firing * np.sqrt(busy)
        if has_faint:
            means["faint amplitude"] = 2 * (size - np.median(size[~firing])), ~firing
    found = {
        name: rows.density(total(weight), cover)
        for name, weight in weights.items()
        if np.count_nonzero(weight) >= _LEAST_UNITS / 2
    }
    return found | {name: rows.ratio(total(value * by), total(by), 0.1) for name, (value, by) in means.items()}


def _of_channels(rows: _Rows, channels: pd.DataFrame) -> dict[str, Scaled]:
    channels, found = channels.sort_values("y_um", kind="stable"), {}
    total = partial(rows.total, channels["y_um"].to_numpy(float))
    if (rms := _column(channels, "rms_ap_uv")) is not None and (rms > 0).mean() > 0.5 and np.nanstd(rms) > 0:
        level = np.log(np.where(rms > 0, rms, np.nan))
        for name in set(channels["recording"]):  # each may have its own gain
            is_recorded = (channels["recording"] == name).to_numpy() & (rms > 0)
            level[is_recorded] = (
                ndimage.median_filter(level[is_recorded] - np.median(level[is_recorded]), 5) if is_recorded.any() else 0
            )
        found["noise"] = rows.ratio(total(5 * np.nan_to_num(level).clip(-1, 1)), total(rms > 0))
    if (rate := _column(channels, "multiunit_rate_hz")) is not None:
        rate, sites = np.nan_to_num(rate), total(np.isfinite(rate))
        found["rate"] = rows.density(total(rate), sites)
        if (size := _column(channels, "multiunit_amplitude_uv")) is not None:
            weights, size = np.sqrt(rate) * (size > 0), np.log(np.where(size > 0, size, np.nan))
            found["amplitude"] = rows.ratio(
                total(2 * np.nan_to_num(size - np.nanmedian(size)) * weights), total(weights), 0.1
            )
    return found
