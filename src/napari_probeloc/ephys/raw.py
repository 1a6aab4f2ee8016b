"""Measures raw voltage by channel, one second at a time, and finds the dead and noisy channels.

`ap_band` and `lfp_band` hold the signal processing. The test for bad channels is our own: it compares each channel with
the medians of its neighbours, much as an outlier filter on a running median does.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from ..probes.probe import Probe
from ..support import Floats, Floats32, Integers, Report, map_parallel, problem
from . import ap_band, lfp_band
from .activity import RASTER_COLUMNS, SpikeAccumulator
from .ap_band import RawDataSettings
from .depth_images import DepthImages, average_by_depth
from .recording import Columns, Spikes, Voltage

Result = TypeVar("Result")
# Chosen by hand for speed and memory: how many seconds of a file are sampled, and how many are held at once.
_SAMPLED_SECONDS, _CHUNKS_PER_BATCH = 40, 8
# Chosen by hand: the neighbours on each side, and the ratios to them that make a channel dead or noisy.
_NEIGHBOURS, _DEAD_RATIO, _NOISY_RATIO = 11, 0.3, 2.0


def choose_chunks(voltage: Voltage, *, whole: bool) -> list[tuple[int, int]]:
    """Return the start and stop sample of each second to measure: all of them, or some that are evenly spread."""
    length = min(round(voltage.rate_hz), voltage.samples)
    count = voltage.samples // length
    chosen = np.arange(count) if whole else np.unique(np.linspace(0, count - 1, _SAMPLED_SECONDS).round().astype(int))
    return [(start, start + length) for start in (chosen * length).tolist()]


def _map_chunks(
    work: Callable[[int, int], Result], spans: Sequence[tuple[int, int]], report: Report
) -> Iterator[Result]:
    for first in range(0, len(spans), _CHUNKS_PER_BATCH):
        report(first / len(spans))
        yield from map_parallel(lambda span: work(*span), spans[first : first + _CHUNKS_PER_BATCH], max_threads=4)


def check_settings(settings: RawDataSettings, voltage: Voltage | None) -> None:
    low, high = settings.ap_band_hz
    if not 10 <= low < high or (voltage is not None and low > 0.4 * voltage.rate_hz):
        fix = "Give its lower and upper edge in Hz, such as [300, 5000]."
        raise problem("ap_band_hz", f"[{low:g}, {high:g}] is no band of this recording.", fix)
    if not 5 <= abs(settings.threshold_uv) < 1e4:
        raise problem("threshold_uv", f"{settings.threshold_uv:g} is no threshold.", "Give microvolts, such as -50.")


def measure_ap_band(
    voltage: Voltage, probe: Probe, settings: RawDataSettings, report: Report
) -> tuple[Columns, DepthImages]:
    """Measure each channel's RMS, multi-unit activity and state, and make their images over time."""
    spans, shanks = choose_chunks(voltage, whole=settings.whole), np.unique(probe.shank).tolist()
    length_s, columns = (spans[0][1] - spans[0][0]) / voltage.rate_hz, min(len(spans), RASTER_COLUMNS)
    x = (voltage.start_s, voltage.start_s + voltage.samples / voltage.rate_hz)
    activities = {shank: SpikeAccumulator(probe.y_um[probe.shank == shank], 0, x, columns) for shank in shanks}
    # A first look finds the bad channels, whose crossings would swamp the rest.
    measure = partial(ap_band.measure_chunk, voltage, settings=settings)
    previews = [(start, start + (stop - start + 7) // 8) for start, stop in spans[:: len(spans) // 6 + 1]]
    levels = [
        (chunk.unreferenced_mean_abs, chunk.mean_abs) for chunk in map_parallel(lambda span: measure(*span), previews)
    ]
    state = classify_channels(probe, *np.median(levels, axis=0))
    squares, chunk_counts = np.zeros((columns, len(probe))), np.zeros(columns)
    counts, amplitudes = np.zeros((2, len(probe)))
    for number, chunk in enumerate(_map_chunks(measure, spans, report)):
        column = number * columns // len(spans)
        squares[column] += chunk.mean_square
        chunk_counts[column] += 1
        counts += np.bincount(chunk.channels, minlength=len(probe))
        amplitudes += np.bincount(chunk.channels, chunk.amplitudes_uv, len(probe))
        start_s, middle = x[0] + spans[number][0] / voltage.rate_hz, x[0] + (x[1] - x[0]) * (column + 0.5) / columns
        for shank, activity in activities.items():
            kept = ((probe.shank == shank) & (state == "good"))[chunk.channels]
            y_um = probe.y_um[chunk.channels[kept]]
            activity.add_to_raster(np.full(len(y_um), middle), y_um, chunk.amplitudes_uv[kept])
            activity.add_to_correlation(np.maximum(chunk.times_s[kept] - start_s, 0), y_um, length_s)
    images = average_by_depth("AP RMS over time", probe, state == "good", np.sqrt(squares / chunk_counts[:, None]).T, x)
    for shank, activity in activities.items():
        images |= activity.make_images("Multi-unit", shank)
    return {
        "rms_ap_uv": np.sqrt(squares.sum(axis=0) / len(spans)),
        "multiunit_rate_hz": counts / (len(spans) * length_s),
        "multiunit_amplitude_uv": amplitudes / np.where(counts, counts, np.nan),
        "state": state,
    }, images


def measure_lfp_band(
    voltage: Voltage, probe: Probe, state: np.ndarray | None, settings: RawDataSettings, report: Report
) -> tuple[Columns, DepthImages]:
    """Measure each channel's LFP power and theta phase. Without a `state` from the AP band, bad channels are found."""
    spans = choose_chunks(voltage, whole=settings.whole)
    chunks = _map_chunks(partial(lfp_band.measure_chunk, voltage), spans, report)
    spectra = sum(chunks, next(chunks))
    power = spectra.power / len(spans)
    if state is None:
        state = classify_channels(probe, np.sqrt(power.sum(axis=1)), np.sqrt(power[:, -100:].sum(axis=1)))
    good = state == "good"
    columns = lfp_band.compute_band_powers(np.arange(1, power.shape[1] + 1), power)
    images = average_by_depth("LFP spectrum", probe, good, lfp_band.to_decibels(power), (0.5, power.shape[1] + 0.5))
    images |= average_by_depth("LFP correlation", probe, good, spectra.correlation, None)
    return columns | {"lfp_phase_deg": spectra.compute_phase_deg(good), "state": state}, images


def classify_channels(probe: Probe, signal: Floats | Floats32, noise: Floats | Floats32) -> np.ndarray:
    """Label each channel "dead", "noisy" or "good".

    A dead channel has far less signal than its neighbours both above and below, and a noisy one has far more noise.
    """
    rise = probe.y_um - probe.y_um[:, None]
    distances = np.hypot(rise, probe.x_um - probe.x_um[:, None]) + np.diag(np.full(len(probe), np.inf))
    sides = []
    for is_on_side in (rise >= 0, rise <= 0):
        nearest = np.argsort(distances + 1e6 * ~is_on_side, axis=1)[:, : max(min(_NEIGHBOURS, len(probe) - 1), 1)]
        sides.append((np.median(signal[nearest], axis=1), np.median(noise[nearest], axis=1)))
    is_dead = (signal < _DEAD_RATIO * np.min(sides, axis=0)[0]) | (signal < 0.01)
    return np.where(is_dead, "dead", np.where(noise > _NOISY_RATIO * np.max(sides, axis=0)[1], "noisy", "good"))


def detect_multiunit_spikes(voltage: Voltage, spans_s: Floats, settings: RawDataSettings, report: Report) -> Spikes:
    """Detect the crossings in every second that one of the spans touches. Each channel counts as a cluster."""
    seconds = np.array(choose_chunks(voltage, whole=True))
    starts_s, stops_s = (voltage.start_s + seconds / voltage.rate_hz).T
    is_touched = np.searchsorted(np.sort(spans_s[:, 0]), stops_s) > np.searchsorted(np.sort(spans_s[:, 1]), starts_s)

    def find_crossings(start: int, stop: int) -> tuple[Floats, Integers]:
        found = ap_band.measure_chunk(voltage, start, stop, settings)
        return found.times_s, found.channels.astype(np.int16)

    parts = list(_map_chunks(find_crossings, seconds[is_touched].tolist(), report))
    times_s, channels = zip(*parts or [(np.zeros(0), np.zeros(0, np.int16))])
    return Spikes(np.concatenate(times_s), np.concatenate(channels))
