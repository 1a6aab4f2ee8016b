"""A recording's features by depth, ready to plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import ndimage

from .field_band import BANDS_HZ
from .pictures import Picture, Pictures, Rows

MOST_RATE_HZ = 300.0  # no neuron keeps that up: the cluster is noise
_SMOOTH_UM = 20.0
_OF_CLUSTERS = {
    "firing_rate_hz": ("Cluster rate", "Hz"),
    "spike_count": ("Cluster spike count", "spikes"),
    "amplitude_uv": ("Cluster amplitude", "µV"),
    "amplitude": ("Cluster amplitude", "sorter's units"),
    "trough_to_peak_ms": ("Cluster waveform width", "trough to peak, ms"),
    "trough_to_peak_samples": ("Cluster waveform width", "trough to peak, samples"),
    "contamination": ("Cluster contamination", "share of spikes"),
    "label": ("Cluster quality", ""),
    "zeta": ("Cluster ZETA", "score"),
    "evoked_hz": ("Cluster evoked rate", "Hz"),
}
_OF_CHANNELS = {
    "rms_ap_uv": ("AP RMS", "µV"),
    "multiunit_rate_hz": ("Multi-unit rate", "Hz"),
    "multiunit_amplitude_uv": ("Multi-unit amplitude", "µV"),
    **{f"lfp_{low}_{high}_db": (f"LFP power, {low} to {high} Hz", "dB re 1 µV²/Hz") for low, high in BANDS_HZ},
    "lfp_phase_deg": ("LFP theta phase", "degrees"),
    "zeta": ("Channel ZETA", "score"),
    "evoked_hz": ("Evoked rate", "Hz"),
}
_PLACES = {"cluster_id", "channel", "shank", "x_um", "y_um", "recording", "state", "zeta_p"}
_ACROSS = {"correlation": "y (µm)", "spectrum": "Hz", "response": "s from the event", "Untimed": "samples"}


@dataclass(frozen=True, eq=False)
class Feature:
    """Values at the heights `y_um`: a "profile", the "points" of clusters or channels, or the rows of an "image".

    `label` names the horizontal axis. An image spans `x` on it. Points that are words count places in `words`.
    `rows` are the points' places in the table of clusters.
    """

    kind: Literal["profile", "points", "image"]
    y_um: np.ndarray
    values: np.ndarray
    label: str
    x: tuple[float, float] | None = None
    words: tuple[str, ...] = ()
    rows: np.ndarray | None = None


def working(channels: pd.DataFrame) -> pd.DataFrame:
    return channels[~channels["state"].isin(["dead", "noisy"])] if "state" in channels else channels


def neural(clusters: pd.DataFrame) -> pd.DataFrame:
    is_noise = (clusters.get("label", "") == "noise") | (clusters.get("firing_rate_hz", 0) > MOST_RATE_HZ)
    return clusters[~pd.Series(is_noise, clusters.index, bool)]


def features_of(
    channels: pd.DataFrame, clusters: pd.DataFrame, pictures: Sequence[Pictures], shank: int
) -> dict[str, Feature]:
    """Of one shank, joined over its recordings. The most telling come first."""
    channels, clusters = channels[channels["shank"] == shank], neural(clusters[clusters["shank"] == shank])
    if not len(channels):
        return {}
    found = _summed(channels, clusters) if len(clusters) else {}
    good = working(channels)
    for column, (name, label) in _named(good, _OF_CHANNELS, "Channel").items():
        if column == "lfp_phase_deg":
            found[name] = Feature("points", good["y_um"].to_numpy(), good[column].to_numpy(float), label)
        elif pd.api.types.is_numeric_dtype(good[column]):
            means = good.groupby("y_um")[column].mean()
            found[name] = Feature("profile", means.index.to_numpy(), means.to_numpy(float), label)
    if len(good) < len(channels):
        found["Dead and noisy channels"] = _points(channels, "state", "", None)
    for column, (name, label) in _named(clusters, _OF_CLUSTERS, "Cluster").items():
        found[name] = _points(clusters, column, label, clusters.index.to_numpy())
    for name in dict.fromkeys(name for picture in pictures for name, index in picture if index == shank):
        label = next((label for word, label in _ACROSS.items() if word in name), "s")
        found[name] = _image([picture[name, shank] for picture in pictures if (name, shank) in picture], label)
    return found


def _named(table: pd.DataFrame, known: dict[str, tuple[str, str]], prefix: str) -> dict[str, tuple[str, str]]:
    others = {column: (f"{prefix}: {column}", "") for column in table if column not in {*_PLACES, *known}}
    return {
        column: naming for column, naming in (known | others).items() if column in table and table[column].notna().any()
    }


def _points(table: pd.DataFrame, column: str, label: str, rows: np.ndarray | None) -> Feature:
    values, words = table[column], np.zeros(0)
    if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
        words, values = np.unique(values.fillna("").to_numpy(str), return_inverse=True)
    return Feature(
        "points", table["y_um"].to_numpy(float), np.asarray(values, float), label, None, tuple(map(str, words)), rows
    )


def _summed(channels: pd.DataFrame, clusters: pd.DataFrame) -> dict[str, Feature]:
    """Per 100 µm of shank. Where recordings overlap, their mean; where none has a site, NaN."""
    rows = Rows.over(channels["y_um"].to_numpy(), 10.0)
    y_um, index = rows.low_um + (np.arange(rows.count) + 0.5) * rows.step_um, rows.index(clusters["y_um"].to_numpy())
    covered = np.zeros(rows.count)
    for name, part in channels.groupby("recording"):
        if (clusters["recording"] == name).any():
            covered += np.abs(y_um[:, None] - np.unique(part["y_um"])).min(axis=1) < 60
    covered[covered == 0] = np.nan

    def total(weights: pd.Series | None) -> np.ndarray:
        sums = np.bincount(index, None if weights is None else weights.astype(float).fillna(0), rows.count)
        return ndimage.gaussian_filter1d(sums * 100 / rows.step_um, _SMOOTH_UM / rows.step_um) / covered

    def column(*names: str) -> str | None:
        return next((name for name in names if name in clusters and clusters[name].notna().any()), None)

    found, busy, size = {}, column("firing_rate_hz", "spike_count"), column("amplitude_uv", "amplitude")
    if busy:
        name, label = ("Firing rate", "Hz") if busy == "firing_rate_hz" else ("Spike count", "spikes")
        found[name] = Feature("profile", y_um, total(clusters[busy]), f"{label} per 100 µm")
    weights = clusters[busy] if busy else pd.Series(1.0, clusters.index)
    if size:
        means = total(weights * clusters[size]) / (total(weights) + 1e-3 * np.nanmean(total(weights)) + 1e-12)
        found["Spike amplitude"] = Feature("profile", y_um, means, _OF_CLUSTERS[size][1])
    is_firing = clusters["firing_rate_hz"] > 0.1 if busy == "firing_rate_hz" else None
    found["Unit density"] = Feature("profile", y_um, total(is_firing), "clusters per 100 µm")
    for part, name, label in (("good", "Good unit density", "clusters"), ("evoked_hz", "Evoked rate", "Hz")):
        if column(part):
            found[name] = Feature("profile", y_um, total(clusters[part]), f"{label} per 100 µm")
    return found


def _image(parts: list[Picture], label: str) -> Feature:
    """Several recordings' pictures on one grid."""
    steps = [(part.y_um[1] - part.y_um[0]) / len(part.values) for part in parts]
    low, high = min(part.y_um[0] for part in parts), max(part.y_um[1] for part in parts)
    count = min(round((high - low) / min(steps)), 2000)
    y_um = low + (np.arange(count) + 0.5) * (high - low) / count
    span = min(part.x[0] for part in parts), max(part.x[1] for part in parts)
    width = count if label == _ACROSS["correlation"] else max(part.values.shape[1] for part in parts)
    x, values = span[0] + (np.arange(width) + 0.5) * (span[1] - span[0]) / width, np.full((count, width), np.nan, "f4")
    for part, step in reversed(list(zip(parts, steps))):
        rows = np.floor((y_um - part.y_um[0]) / step).astype(int)
        columns = np.floor((x - part.x[0]) / (part.x[1] - part.x[0] + 1e-12) * part.values.shape[1]).astype(int)
        inside = [(index >= 0) & (index < size) for index, size in zip((rows, columns), part.values.shape)]
        values[np.ix_(*inside)] = part.values[np.ix_(rows[inside[0]], columns[inside[1]])]
    return Feature("image", y_um, values, label, span)
