"""Measures sorted spikes: each cluster's rate, amplitude and contamination, and each shank's raster.

Contamination is the share of false spikes that explains a cluster's refractory period violations, if false spikes are
independent of all others. For this family of estimates, see Hill, Mehta and Kleinfeld 2011, "Quality metrics to
accompany spike sorting of extracellular signals", Journal of Neuroscience 31:8699.
"""

import numpy as np

from ..probes.probe import Probe
from ..support import Floats, Integers, Mask, Report
from ..support.compiling import compile_kernel
from .activity import RASTER_COLUMNS, SpikeAccumulator
from .depth_images import DepthImages
from .recording import Columns, Spikes

# Intervals between these two are violations; shorter ones are one spike that was detected twice. Chosen by hand.
_REFRACTORY_S, _CENSORED_S = 0.0015, 0.0003
# Chosen by hand: the number of chunks in which spikes are added, which bounds memory, and the raster's row height.
_CHUNKS, _ROW_UM = 50, 10.0


def sort_spikes(spikes: Spikes, clusters: Columns) -> Spikes:
    """Sort spikes by time, and replace each cluster id by its row in `clusters`. Unlisted clusters are dropped."""
    ids = clusters["cluster_id"]
    order = np.argsort(ids).astype(np.int32)
    rows = order[np.minimum(np.searchsorted(ids, spikes.clusters, sorter=order), len(ids) - 1)]
    known = ids[rows] == spikes.clusters
    kept: slice | Integers = slice(None) if known.all() else np.flatnonzero(known)
    if (spikes.times[1:] < spikes.times[:-1]).any():
        kept = np.flatnonzero(known)[np.argsort(spikes.times[kept], kind="stable")]
    amplitudes, y_um = (None if values is None else values[kept] for values in (spikes.amplitudes, spikes.y_um))
    return Spikes(np.asarray(spikes.times[kept], float), rows[kept], amplitudes, y_um, spikes.in_seconds)


def is_neural(clusters: Columns) -> Mask:
    return clusters["label"] != "noise" if "label" in clusters else np.ones(len(clusters["cluster_id"]), bool)


def measure_clusters(spikes: Spikes, clusters: Columns) -> Columns:
    """Compute the columns of each cluster, from spikes that `sort_spikes` returned."""
    count = len(clusters["cluster_id"])
    counts = np.bincount(spikes.clusters, minlength=count)
    measures: Columns = {"spike_count": counts}
    if spikes.amplitudes is not None and "amplitude_uv" not in clusters:
        sums = np.bincount(spikes.clusters, spikes.amplitudes, count)
        measures["amplitude"] = sums / np.where(counts, counts, np.nan)
    if spikes.in_seconds and (length_s := float(np.ptp(spikes.times))) > 0:
        by_chance = counts**2.0 * (_REFRACTORY_S - _CENSORED_S) / length_s
        ratio = _count_violations(spikes.times, spikes.clusters, count) / np.where(counts > 1, by_chance, np.nan)
        measures |= {"firing_rate_hz": counts / length_s, "contamination": 1 - np.sqrt(np.maximum(1 - ratio, 0))}
    return measures


@compile_kernel()
def _count_violations(times: Floats, rows: Integers, count: int) -> Floats:
    last, found = np.full(count, -np.inf), np.zeros(count)
    for spike in range(len(times)):
        found[rows[spike]] += _CENSORED_S <= times[spike] - last[rows[spike]] < _REFRACTORY_S
        last[rows[spike]] = times[spike]
    return found


def make_spike_images(spikes: Spikes, clusters: Columns, probe: Probe, report: Report) -> DepthImages:
    """Make each shank's raster, amplitude and correlation images, from spikes that `sort_spikes` returned."""
    span = float(spikes.times[0]), float(spikes.times[-1]) + 1e-6
    heights = {shank: probe.y_um[probe.shank == shank] for shank in np.unique(probe.shank).tolist()}
    shanks = {shank: SpikeAccumulator(y_um, _ROW_UM, span, RASTER_COLUMNS) for shank, y_um in heights.items()}
    starts, shank_of = np.linspace(*span, _CHUNKS + 1), np.where(is_neural(clusters), clusters["shank"], -1)
    ends = np.searchsorted(spikes.times, starts)
    for number, part in enumerate(map(slice, ends, ends[1:])):
        report(number / _CHUNKS)
        rows, times = spikes.clusters[part], spikes.times[part]
        y_um = clusters["y_um"][rows]
        if spikes.y_um is not None:
            y_um = np.where(np.isfinite(spikes.y_um[part]), spikes.y_um[part], y_um)
        for shank, activity in shanks.items():
            on_shank = shank_of[rows] == shank
            amplitudes = None if spikes.amplitudes is None else spikes.amplitudes[part][on_shank]
            activity.add_to_raster(times[on_shank], y_um[on_shank], amplitudes)
            if spikes.in_seconds and span[1] - span[0] < 1e6:
                activity.add_to_correlation(times[on_shank] - starts[number], y_um[on_shank], starts[1] - starts[0])
    prefix = "Spike" if spikes.in_seconds else "Untimed spike"
    return {key: image for shank, own in shanks.items() for key, image in own.make_images(prefix, shank).items()}
