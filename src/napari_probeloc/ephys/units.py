"""What sorted spikes say about each cluster, and about each height."""

from dataclasses import replace

import numba
import numpy as np

from ..probes.probe import Probe
from ..support.progress import Report
from .activity import Activity
from .pictures import Pictures
from .recording import Columns, Spikes

_REFRACTORY_S, _SAME_SPIKE_S = 0.0015, 0.0003
_STRETCHES, _ROW_UM = 50, 10.0


def in_order(spikes: Spikes, clusters: Columns) -> Spikes:
    """By time, with each spike's row in `clusters` in place of its id. Spikes of unlisted clusters are dropped."""
    ids = clusters["cluster_id"]
    order = np.argsort(ids).astype(np.int32)
    rows = order[np.minimum(np.searchsorted(ids, spikes.clusters, sorter=order), len(ids) - 1)]
    known = ids[rows] == spikes.clusters
    kept: slice | np.ndarray = slice(None) if known.all() else np.flatnonzero(known)
    if (spikes.times[1:] < spikes.times[:-1]).any():
        kept = np.flatnonzero(known)[np.argsort(spikes.times[kept], kind="stable")]
    sizes, y_um = (None if values is None else values[kept] for values in (spikes.amplitudes, spikes.y_um))
    return replace(
        spikes, times=np.asarray(spikes.times[kept], float), clusters=rows[kept], amplitudes=sizes, y_um=y_um
    )


def is_neural(clusters: Columns) -> np.ndarray:
    return clusters["label"] != "noise" if "label" in clusters else np.ones(len(clusters["cluster_id"]), bool)


def cluster_measures(spikes: Spikes, clusters: Columns) -> Columns:
    """`spikes` are `in_order`. Contamination is the share of false spikes that explains the refractory violations."""
    count = len(clusters["cluster_id"])
    counts = np.bincount(spikes.clusters, minlength=count)
    measures: Columns = {"spike_count": counts}
    if spikes.amplitudes is not None and "amplitude_uv" not in clusters:
        measures["amplitude"] = np.bincount(spikes.clusters, spikes.amplitudes, count) / np.where(
            counts, counts, np.nan
        )
    if spikes.in_seconds and (length_s := float(np.ptp(spikes.times))) > 0:
        by_chance = counts**2.0 * (_REFRACTORY_S - _SAME_SPIKE_S) / length_s
        ratio = _violations(spikes.times, spikes.clusters, count) / np.where(counts > 1, by_chance, np.nan)
        measures |= {"firing_rate_hz": counts / length_s, "contamination": 1 - np.sqrt(np.maximum(1 - ratio, 0))}
    return measures


@numba.njit(cache=True, nogil=True)
def _violations(times: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    last, found = np.full(count, -np.inf), np.zeros(count)
    for spike in range(len(times)):
        found[rows[spike]] += _SAME_SPIKE_S <= times[spike] - last[rows[spike]] < _REFRACTORY_S
        last[rows[spike]] = times[spike]
    return found


def spike_pictures(spikes: Spikes, clusters: Columns, probe: Probe, report: Report) -> Pictures:
    span = float(spikes.times[0]), float(spikes.times[-1]) + 1e-6
    shanks = {s: Activity(probe.y_um[probe.shank == s], _ROW_UM, span) for s in np.unique(probe.shank).tolist()}
    starts, shank_of = np.linspace(*span, _STRETCHES + 1), np.where(is_neural(clusters), clusters["shank"], -1)
    ends = np.searchsorted(spikes.times, starts)
    for number, part in enumerate(map(slice, ends, ends[1:])):
        report(number / _STRETCHES)
        rows, times = spikes.clusters[part], spikes.times[part]
        y_um = clusters["y_um"][rows]
        if spikes.y_um is not None:
            y_um = np.where(np.isfinite(spikes.y_um[part]), spikes.y_um[part], y_um)
        for shank, activity in shanks.items():
            on_shank = shank_of[rows] == shank
            activity.draw(
                times[on_shank],
                y_um[on_shank],
                None if spikes.amplitudes is None else spikes.amplitudes[part][on_shank],
            )
            if spikes.in_seconds and span[1] - span[0] < 1e6:
                activity.correlate(times[on_shank] - starts[number], y_um[on_shank], starts[1] - starts[0])
    prefix = "Spike" if spikes.in_seconds else "Untimed spike"
    return {
        key: picture for shank, activity in shanks.items() for key, picture in activity.pictures(prefix, shank).items()
    }
