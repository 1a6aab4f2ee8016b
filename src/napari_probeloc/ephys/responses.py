"""Measures how each cluster, or each channel's multi-unit activity, responds to events.

It computes the peristimulus time histogram (PSTH) less its baseline, and the ZETA test of `zeta`.
"""

import numpy as np

from ..probes.probe import Probe
from ..support import Floats, Mask, Progress, map_parallel, problem
from . import raw, units
from .ap_band import RawDataSettings
from .depth_images import DepthBins, DepthImage, DepthImages
from .events import PrecomputedZeta
from .measurements import Measurements
from .readers.files import join_by_id
from .recording import Columns, Recording
from .zeta import JITTER_WINDOWS, compute_zeta_p, to_zeta_score

# The constants below were chosen by hand. A count of events outside this range points to the wrong file.
_MIN_EVENTS, _MAX_EVENTS = 3, 100_000
# The PSTH's bins within the window and before the event, and the height of a row of its image.
_BINS, _BASELINE_BINS, _ROW_UM = 100, 25, 40.0
_EVOKED_S = 0.1  # the evoked rate is the mean over this time after the event


def join_precomputed_zeta(where: object, known: PrecomputedZeta, clusters: Columns) -> Measurements:
    """Join ZETA values that were computed elsewhere to the recording's clusters. `where` names their file."""
    ids = clusters.get("cluster_id", np.zeros(0, int))
    if not np.isin(known.cluster_id, ids).all():
        is_shifted = np.isin(known.cluster_id - 1, ids).all()
        cause = f"has {np.sum(~np.isin(known.cluster_id, ids))} clusters that the recording lacks."
        fix = "Its ids seem to be one too high, as in older files. " if is_shifted else ""
        raise problem(where, cause, f"{fix}Give this sorting's own file, or the event times.")
    p = join_by_id(ids, known.cluster_id, {"p": known.p})["p"]
    return Measurements(clusters={"zeta_p": p, "zeta": to_zeta_score(p)})


def measure_responses(
    where: object,
    events_s: Floats,
    window_s: float | None,
    recording: Recording,
    probe: Probe,
    settings: RawDataSettings,
    progress: Progress,
) -> Measurements:
    """Measure the responses of a recording that is mapped to `probe`. `where` names the events in messages.

    Sorted spikes are used if there are any, and otherwise threshold crossings. By default the window is the shortest
    gap between events.
    """
    spikes, table, voltage = recording.spikes, recording.clusters, recording.ap
    if spikes is not None and not spikes.in_seconds:
        fix = "Give the recording's sample_rate_hz, such as 30000."
        raise problem(where, "cannot be compared with the spikes, whose sample rate is not known.", fix)
    if spikes is not None and len(spikes.times):
        spikes = units.sort_spikes(spikes, table)
        events_s, window_s, notes = _select_events(where, events_s, window_s, spikes.times[0], spikes.times[-1])
    elif voltage is not None:
        stop_s = voltage.start_s + voltage.samples / voltage.rate_hz
        events_s, window_s, notes = _select_events(where, events_s, window_s, voltage.start_s, stop_s)
        spans_s = events_s[:, None] + np.array([-JITTER_WINDOWS, JITTER_WINDOWS + 1]) * window_s
        spikes = raw.detect_multiunit_spikes(voltage, spans_s, settings, lambda done: progress("Finding spikes", done))
        table = {"shank": probe.shank, "y_um": probe.y_um}
    else:
        raise problem(where, "needs spike times, and this recording has none.", "Give its sorted or raw data.")
    order = np.argsort(spikes.clusters, kind="stable")
    trains = np.split(spikes.times[order], np.searchsorted(spikes.clusters[order], np.arange(1, len(table["y_um"]))))

    def measure_train(number: int) -> tuple[float, Floats]:
        train, rng = trains[number], np.random.default_rng(number)
        return compute_zeta_p(train, events_s, window_s, rng), _compute_psth_hz(train, events_s, window_s)

    found = map_parallel(measure_train, range(len(trains)), lambda done: progress("Testing responsiveness", done))
    p, psths = (np.array(column) for column in zip(*found))
    evoked = psths[:, _BASELINE_BINS:][:, : round(np.clip(_EVOKED_S / window_s, 0.01, 0.5) * _BINS)].mean(axis=1)
    columns = {"zeta_p": p, "zeta": to_zeta_score(p), "evoked_hz": evoked}
    is_sorted = table is recording.clusters
    images = _sum_by_depth(psths, table, probe, units.is_neural(table) if is_sorted else p >= 0, window_s)
    return Measurements(*(({}, columns) if is_sorted else (columns, {})), images, notes)


def _select_events(
    where: object, events_s: Floats, window_s: float | None, start_s: float, stop_s: float
) -> tuple[Floats, float, tuple[str, ...]]:
    """Return the sorted events that lie within the recording, the window to test, and a note on any left out."""
    events_s, name = np.unique(events_s[np.isfinite(events_s)]), getattr(where, "name", where)
    if not _MIN_EVENTS <= len(events_s) <= _MAX_EVENTS:
        raise problem(where, f"has {len(events_s)} events.", f"Give {_MIN_EVENTS} to {_MAX_EVENTS:,}.")
    inside = (events_s >= start_s) & (events_s <= stop_s)
    unit = "samples" if events_s[-1] > 1100 * stop_s else "milliseconds" if events_s[-1] > 10 * stop_s else ""
    span = f"{start_s:.0f} to {stop_s:.0f} s"
    cause = f"{np.sum(~inside)} of its {len(events_s)} events lie outside the recording ({span})."
    if unit:
        cause += f" They reach {events_s[-1]:.0f}, so they look like {unit}."
    if inside.sum() < _MIN_EVENTS or unit:
        raise problem(where, cause, "Give seconds, on the recording's clock.")
    window_s = float(np.diff(events_s[inside]).min()) if window_s is None else window_s
    if not 0.002 <= window_s <= 600:
        fix = "Give events_window_s: how many seconds after each event to look."
        raise problem(where, f"would be tested in a window of {window_s:g} s.", fix)
    return events_s[inside], window_s, (() if inside.all() else (f"{name}: {cause} Those are left out.",))


def _compute_psth_hz(times_s: Floats, events_s: Floats, window_s: float) -> Floats:
    """Return the mean rate in each bin round the events, less the mean rate before them."""
    edges = np.arange(-_BASELINE_BINS, _BINS + 1) * window_s / _BINS
    rates = np.diff(np.searchsorted(times_s, events_s[:, None] + edges).mean(axis=0)) * _BINS / window_s
    return np.asarray(rates - rates[:_BASELINE_BINS].mean())


def _sum_by_depth(psths: Floats, table: Columns, probe: Probe, usable: Mask, window_s: float) -> DepthImages:
    images, span_s = {}, (-window_s * _BASELINE_BINS / _BINS, window_s)
    for shank in np.unique(probe.shank).tolist():
        bins, rows = DepthBins.of_sites(probe.y_um[probe.shank == shank], _ROW_UM), usable & (table["shank"] == shank)
        summed = np.zeros((bins.count, psths.shape[1]), np.float32)
        np.add.at(summed, bins.find_bins(table["y_um"][rows]), psths[rows])
        images["Event response", shank] = DepthImage(summed, bins.edges_um, span_s)
    return images
