"""How each cluster, or each channel's multi-unit activity, answers to events."""

import numpy as np

from ..probes.probe import Probe
from ..support.errors import problem
from ..support.parallel import each
from ..support.progress import Progress
from . import raw, units
from .action_band import RawSettings
from .events import KnownZeta
from .measuring import Measured
from .pictures import Picture, Pictures, Rows
from .readers.files import joined
from .recording import Columns, Recording
from .zeta import JITTER, zeta_p, zeta_score

_FEWEST_EVENTS, _MOST_EVENTS = 3, 100_000
_BINS, _BINS_BEFORE, _ROW_UM = 100, 25, 40.0
_EVOKED_S = 0.1


def known_responses(where: object, known: KnownZeta, clusters: Columns) -> Measured:
    ids = clusters.get("cluster_id", np.zeros(0, int))
    if not np.isin(known.cluster_id, ids).all():
        is_shifted = np.isin(known.cluster_id - 1, ids).all()
        cause = f"has {np.sum(~np.isin(known.cluster_id, ids))} clusters that the recording lacks."
        fix = "Its ids seem to be one too high, as in older files. " if is_shifted else ""
        raise problem(where, cause, f"{fix}Give this sorting's own file, or the event times.")
    p = joined(ids, known.cluster_id, {"p": known.p})["p"]
    return Measured(clusters={"zeta_p": p, "zeta": zeta_score(p)})


def responses(
    where: object,
    events_s: np.ndarray,
    window_s: float | None,
    recording: Recording,
    probe: Probe,
    settings: RawSettings,
    progress: Progress,
) -> Measured:
    """`recording` is on its sites. By default the window is the shortest gap between events."""
    spikes, table, voltage = recording.spikes, recording.clusters, recording.ap
    if spikes is not None and not spikes.in_seconds:
        fix = "Give the recording's sample_rate_hz, such as 30000."
        raise problem(where, "cannot be compared with the spikes, whose sample rate is not known.", fix)
    if spikes is not None and len(spikes.times):
        spikes = units.in_order(spikes, table)
        events_s, notes = _within(where, events_s, spikes.times[0], spikes.times[-1])
        window_s = _window(where, events_s, window_s)
    elif voltage is not None:
        events_s, notes = _within(where, events_s, voltage.start_s, voltage.start_s + voltage.samples / voltage.rate_hz)
        window_s = _window(where, events_s, window_s)
        spans_s = events_s[:, None] + np.array([-JITTER, JITTER + 1]) * window_s
        spikes = raw.multiunit_spikes(voltage, spans_s, settings, lambda done: progress("Finding spikes", done))
        table = {"shank": probe.shank, "y_um": probe.y_um}
    else:
        raise problem(where, "needs spike times, and this recording has none.", "Give its sorted or raw data.")
    order = np.argsort(spikes.clusters, kind="stable")
    trains = np.split(spikes.times[order], np.searchsorted(spikes.clusters[order], np.arange(1, len(table["y_um"]))))

    def measure(number: int) -> tuple[float, np.ndarray]:
        rng = np.random.default_rng(number)
        return zeta_p(trains[number], events_s, window_s, rng), _change_hz(trains[number], events_s, window_s)

    found = each(measure, range(len(trains)), lambda done: progress("Testing responsiveness", done))
    p, changes = (np.array(column) for column in zip(*found))
    evoked = changes[:, _BINS_BEFORE:][:, : round(np.clip(_EVOKED_S / window_s, 0.01, 0.5) * _BINS)].mean(axis=1)
    columns = {"zeta_p": p, "zeta": zeta_score(p), "evoked_hz": evoked}
    is_sorted = table is recording.clusters
    pictures = _by_depth(changes, table, probe, units.is_neural(table) if is_sorted else p >= 0, window_s)
    return Measured(*(({}, columns) if is_sorted else (columns, {})), pictures, notes)


def _within(where: object, events_s: np.ndarray, start_s: float, stop_s: float) -> tuple[np.ndarray, tuple[str, ...]]:
    events_s, name = np.unique(events_s[np.isfinite(events_s)]), getattr(where, "name", where)
    if not _FEWEST_EVENTS <= len(events_s) <= _MOST_EVENTS:
        raise problem(where, f"has {len(events_s)} events.", f"Give {_FEWEST_EVENTS} to {_MOST_EVENTS:,}.")
    inside = (events_s >= start_s) & (events_s <= stop_s)
    unit = "samples" if events_s[-1] > 1100 * stop_s else "milliseconds" if events_s[-1] > 10 * stop_s else ""
    cause = (
        f"{np.sum(~inside)} of its {len(events_s)} events lie outside the recording ({start_s:.0f} to {stop_s:.0f} s)."
    )
    if unit:
        cause += f" They reach {events_s[-1]:.0f}, so they look like {unit}."
    if inside.sum() < _FEWEST_EVENTS or unit:
        raise problem(where, cause, "Give seconds, on the recording's clock.")
    return events_s[inside], ((f"{name}: {cause} Those are left out.",) if not inside.all() else ())


def _window(where: object, events_s: np.ndarray, given_s: float | None) -> float:
    window_s = float(np.diff(events_s).min()) if given_s is None else given_s
    if not 0.002 <= window_s <= 600:
        cause = f"would be tested in a window of {window_s:g} s."
        raise problem(where, cause, "Give events_window_s: how many seconds after each event to look.")
    return window_s


def _change_hz(times_s: np.ndarray, events_s: np.ndarray, window_s: float) -> np.ndarray:
    """The rate in each bin round the events, less that before them."""
    edges = np.arange(-_BINS_BEFORE, _BINS + 1) * window_s / _BINS
    rates = np.diff(np.searchsorted(times_s, events_s[:, None] + edges).mean(axis=0)) * _BINS / window_s
    return rates - rates[:_BINS_BEFORE].mean()


def _by_depth(changes: np.ndarray, table: Columns, probe: Probe, usable: np.ndarray, window_s: float) -> Pictures:
    pictures = {}
    for shank in np.unique(probe.shank).tolist():
        rows, on_shank = Rows.of_sites(probe.y_um[probe.shank == shank], _ROW_UM), usable & (table["shank"] == shank)
        summed = np.zeros((rows.count, changes.shape[1]), np.float32)
        np.add.at(summed, rows.index(table["y_um"][on_shank]), changes[on_shank])
        pictures["Event response", shank] = Picture(summed, rows.edges_um, (-window_s * _BINS_BEFORE / _BINS, window_s))
    return pictures
