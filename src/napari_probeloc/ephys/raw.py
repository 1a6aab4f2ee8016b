"""Features of raw voltage by channel, from evenly spread seconds of it or from all."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from ..probes.probe import Probe
from ..support.errors import problem
from ..support.parallel import each
from ..support.progress import Report
from . import action_band, field_band
from .action_band import RawSettings
from .activity import COLUMNS, Activity
from .pictures import Pictures, by_depth
from .recording import Columns, Spikes, Voltage

Result = TypeVar("Result")
_SAMPLED_SECONDS, _BATCH = 40, 8
_NEIGHBOURS, _DEAD, _NOISY = 11, 0.3, 2.0


def seconds_of(voltage: Voltage, *, whole: bool) -> list[tuple[int, int]]:
    length = min(round(voltage.rate_hz), voltage.samples)
    count = voltage.samples // length
    chosen = np.arange(count) if whole else np.unique(np.linspace(0, count - 1, _SAMPLED_SECONDS).round().astype(int))
    return [(start, start + length) for start in (chosen * length).tolist()]


def _streamed(work: Callable[[int, int], Result], spans: Sequence[tuple[int, int]], report: Report) -> Iterator[Result]:
    for first in range(0, len(spans), _BATCH):
        report(first / len(spans))
        yield from each(lambda span: work(*span), spans[first : first + _BATCH], at_once=4)


def check_settings(settings: RawSettings, voltage: Voltage | None) -> None:
    low, high = settings.ap_band_hz
    if not 10 <= low < high or (voltage is not None and low > 0.4 * voltage.rate_hz):
        fix = "Give its lower and upper edge in Hz, such as [300, 5000]."
        raise problem("ap_band_hz", f"[{low:g}, {high:g}] is no band of this recording.", fix)
    if not 5 <= abs(settings.threshold_uv) < 1e4:
        raise problem("threshold_uv", f"{settings.threshold_uv:g} is no threshold.", "Give microvolts, such as -50.")


def action_features(voltage: Voltage, probe: Probe, settings: RawSettings, report: Report) -> tuple[Columns, Pictures]:
    spans, shanks = seconds_of(voltage, whole=settings.whole), np.unique(probe.shank).tolist()
    length_s, columns = (spans[0][1] - spans[0][0]) / voltage.rate_hz, min(len(spans), COLUMNS)
    x = (voltage.start_s, voltage.start_s + voltage.samples / voltage.rate_hz)
    activities = {shank: Activity(probe.y_um[probe.shank == shank], 0, x, columns) for shank in shanks}
    # A first look finds the bad channels, whose crossings would swamp the rest.
    glimpses = [(start, start + (stop - start + 7) // 8) for start, stop in spans[:: len(spans) // 6 + 1]]
    few = each(lambda span: action_band.measure(voltage, *span, settings), glimpses)
    state = channel_states(probe, *np.median([(glimpse.own_sizes, glimpse.sizes) for glimpse in few], axis=0))
    squares, seen, (counts, sizes) = np.zeros((columns, len(probe))), np.zeros(columns), np.zeros((2, len(probe)))
    for number, second in enumerate(
        _streamed(lambda a, b: action_band.measure(voltage, a, b, settings), spans, report)
    ):
        column = number * columns // len(spans)
        squares[column] += second.squares
        seen[column] += 1
        counts += np.bincount(second.channels, minlength=len(probe))
        sizes += np.bincount(second.channels, second.amplitudes_uv, len(probe))
        start_s, middle = x[0] + spans[number][0] / voltage.rate_hz, x[0] + (x[1] - x[0]) * (column + 0.5) / columns
        for shank, activity in activities.items():
            kept = ((probe.shank == shank) & (state == "good"))[second.channels]
            y_um = probe.y_um[second.channels[kept]]
            activity.draw(np.full(len(y_um), middle), y_um, second.amplitudes_uv[kept])
            activity.correlate(np.maximum(second.times_s[kept] - start_s, 0), y_um, length_s)
    rms = np.sqrt(squares / seen[:, None])
    pictures = by_depth("AP RMS over time", probe, state == "good", rms.T, x)
    for shank, activity in activities.items():
        pictures |= activity.pictures("Multi-unit", shank)
    return {
        "rms_ap_uv": np.sqrt(squares.sum(axis=0) / len(spans)),
        "multiunit_rate_hz": counts / (len(spans) * length_s),
        "multiunit_amplitude_uv": sizes / np.where(counts, counts, np.nan),
        "state": state,
    }, pictures


def field_features(
    voltage: Voltage, probe: Probe, state: np.ndarray | None, report: Report, *, whole: bool
) -> tuple[Columns, Pictures]:
    spans = seconds_of(voltage, whole=whole)
    fields = _streamed(lambda start, stop: field_band.measure(voltage, start, stop), spans, report)
    field = sum(fields, next(fields))
    power = field.power / len(spans)
    if state is None:
        state = channel_states(probe, np.sqrt(power.sum(axis=1)), np.sqrt(power[:, -100:].sum(axis=1)))
    good = state == "good"
    columns = field_band.band_powers(np.arange(1, power.shape[1] + 1), power)
    pictures = by_depth("LFP spectrum", probe, good, field_band.decibels(power), (0.5, power.shape[1] + 0.5))
    pictures |= by_depth("LFP correlation", probe, good, field.correlation, None)
    return columns | {"lfp_phase_deg": field.phase_deg(good), "state": state}, pictures


def channel_states(probe: Probe, signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A dead channel has far less signal than those on both sides of it, and a noisy one far more noise."""
    rise = probe.y_um - probe.y_um[:, None]
    apart = np.hypot(rise, probe.x_um - probe.x_um[:, None]) + np.diag(np.full(len(probe), np.inf))
    sides = []
    for is_on_side in (rise >= 0, rise <= 0):
        nearest = np.argsort(apart + 1e6 * ~is_on_side, axis=1)[:, : max(min(_NEIGHBOURS, len(probe) - 1), 1)]
        sides.append((np.median(signal[nearest], axis=1), np.median(noise[nearest], axis=1)))
    is_dead = (signal < _DEAD * np.min(sides, axis=0)[0]) | (signal < 0.01)
    return np.where(is_dead, "dead", np.where(noise > _NOISY * np.max(sides, axis=0)[1], "noisy", "good"))


def multiunit_spikes(voltage: Voltage, spans_s: np.ndarray, settings: RawSettings, report: Report) -> Spikes:
    """The crossings in every second that one of the spans touches. Each channel stands as a cluster."""
    seconds = np.array(seconds_of(voltage, whole=True))
    starts_s, stops_s = (voltage.start_s + seconds / voltage.rate_hz).T
    is_touched = np.searchsorted(np.sort(spans_s[:, 0]), stops_s) > np.searchsorted(np.sort(spans_s[:, 1]), starts_s)

    def crossings(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        found = action_band.measure(voltage, start, stop, settings)
        return found.times_s, found.channels.astype(np.int16)

    parts = list(_streamed(crossings, seconds[is_touched].tolist(), report)) or [(np.zeros(0), np.zeros(0, np.int16))]
    return Spikes(np.concatenate([times for times, _ in parts]), np.concatenate([channels for _, channels in parts]))
