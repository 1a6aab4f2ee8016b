"""Measures the action potential (AP) band of raw voltage: its size, and its multi-unit threshold crossings.

As in Liu et al. 2021 (eNeuro 8:0241-21), the voltage is band-passed, the median of all channels is subtracted (a common
median reference), and troughs below a fixed threshold are detected. The inner loops run over the channels, so that the
compiler can vectorise them.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..support import Floats, Floats32, Integers, Mask
from ..support.compiling import compile_kernel
from .recording import Voltage

# Chosen by hand: the time in which the filter settles, and the dead time round a trough, about one spike's length.
_MARGIN_S, _LOCKOUT_S = 0.02, 0.001


@dataclass(frozen=True)
class RawDataSettings:
    """How raw voltage is measured. The band and the threshold default to those of Liu et al. 2021.

    `whole` reads all of a file, and not only evenly spread seconds of it. Projects save these fields by name.
    """

    ap_band_hz: tuple[float, float] = (300.0, 5000.0)
    threshold_uv: float = -50.0
    whole: bool = False


@dataclass(frozen=True, eq=False)
class ApChunk:
    """The measurements of one chunk of voltage, in µV.

    The first three arrays have a value for each channel. The last three have one for each threshold crossing.
    """

    mean_square: Floats32
    mean_abs: Floats32
    unreferenced_mean_abs: Floats32
    times_s: Floats
    channels: Integers
    amplitudes_uv: Floats32


def measure_chunk(voltage: Voltage, start: int, stop: int, settings: RawDataSettings) -> ApChunk:
    """Filter, reference and threshold the samples from `start` to `stop`."""
    margin = round(voltage.rate_hz * max(_MARGIN_S, 3 / settings.ap_band_hz[0]))
    first, last = max(start - margin, 0), min(stop + margin, voltage.samples)
    raw, sections = voltage.read(first, last), _design_band_pass(settings.ap_band_hz, voltage.rate_hz)
    band = np.empty(raw.shape, np.float32)
    np.multiply(raw, voltage.gains_uv.astype(np.float32), out=band, casting="unsafe")
    _filter_zero_phase(band, sections)
    begin, end, lockout = start - first, stop - first, round(_LOCKOUT_S * voltage.rate_hz)
    sums = np.zeros((3, len(band[0])), np.float32)
    _subtract_median(band, max(begin - lockout, 0), min(end + lockout, len(band)), begin, end, sums)
    samples, channels = _find_troughs(band, begin, end, np.float32(-abs(settings.threshold_uv)), lockout)
    mean_square, mean_abs, unreferenced_mean_abs = sums / (stop - start)
    times_s = voltage.start_s + (first + samples) / voltage.rate_hz
    return ApChunk(mean_square, mean_abs, unreferenced_mean_abs, times_s, channels, -band[samples, channels])


@cache
def _design_band_pass(band_hz: tuple[float, float], rate_hz: float) -> Floats32:
    """Design a third-order Butterworth filter, as second-order sections."""
    from scipy.signal import butter

    return butter(3, (band_hz[0], min(band_hz[1], 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos").astype("f4")


def _filter_zero_phase(values: Floats32, sections: Floats32) -> None:
    """Filter (samples, channels) in place, forwards and then backwards, in transposed direct form II."""
    for backwards, offsets in ((False, values[0].copy()), (True, np.zeros_like(values[0]))):
        _filter_one_way(values, sections, offsets, backwards, np.zeros((2, len(sections), len(offsets)), np.float32))


@compile_kernel(fastmath=True)
def _filter_one_way(values: Floats32, sections: Floats32, offsets: Floats32, backwards: bool, delays: Floats32) -> None:
    """Subtract each channel's offset and filter it. `delays` holds each section's two states."""
    count, width = values.shape
    nudge = np.float32(-1e-6 if backwards and count % 2 else 1e-6)
    for step in range(count):
        row, nudge = values[count - 1 - step if backwards else step], -nudge
        for c in range(width):  # the nudge keeps a flat channel from decaying into slow, subnormal numbers
            row[c] += nudge - offsets[c]
        for s in range(len(sections)):
            b0, b1, b2, a1, a2 = sections[s, 0], sections[s, 1], sections[s, 2], sections[s, 4], sections[s, 5]
            z1, z2 = delays[0, s], delays[1, s]
            for c in range(width):
                sample = row[c] + np.float32(1e-12)
                out = b0 * sample + z1[c]
                z1[c] = b1 * sample - a1 * out + z2[c]
                z2[c] = b2 * sample - a2 * out
                row[c] = out


@compile_kernel(fastmath=True)
def _find_median(row: Floats32) -> np.float32:
    """Find the median by bisection, counting the values below a guess. That is far quicker than sorting."""
    count, total, squares = len(row), np.float32(0), np.float32(0)
    for c in range(count):
        total += row[c]
        squares += row[c] * row[c]
    guess = total / np.float32(count)
    spread = np.float32(np.sqrt(abs(squares / count - guess * guess)) + 1e-3 * abs(guess) + 1e-6)
    low, high = guess - spread, guess + spread  # a median lies within one standard deviation of the mean
    for _ in range(24):
        below = np.int32(0)
        for c in range(count):
            below = np.int32(below + np.int32(row[c] < guess))
        if below == count // 2:
            under, over = low - spread, high + spread
            for c in range(count):
                under = max(under, row[c] if row[c] < guess else under)
                over = min(over, over if row[c] < guess else row[c])
            return over if count % 2 else (under + over) / 2
        low, high = (guess, high) if below < count // 2 else (low, guess)
        guess = (low + high) * np.float32(0.5)
    return guess


@compile_kernel(fastmath=True)
def _subtract_median(values: Floats32, first: int, last: int, start: int, stop: int, sums: Floats32) -> None:
    """Subtract each sample's median over the channels in place, from `first` to `last`.

    Add to `sums` each channel's squares, and its absolute values after and before the subtraction, from `start` to
    `stop`. With eight channels or fewer nothing is subtracted, since they all see the same spikes.
    """
    width, squares, after, before = values.shape[1], sums[0], sums[1], sums[2]
    for t in range(first, last):
        row, weight = values[t], np.float32(start <= t < stop)
        median = np.float32(_find_median(row) if width > 8 else 0)
        for c in range(width):
            before[c] += weight * abs(row[c])
            row[c] -= median
            squares[c] += weight * row[c] * row[c]
            after[c] += weight * abs(row[c])


def _find_troughs(
    values: Floats32, start: int, stop: int, threshold: np.float32, lockout: int
) -> tuple[Integers, Integers]:
    """Return the sample and channel of each trough below the threshold that is the lowest within the lockout."""
    is_trough = np.zeros(values.shape, bool)
    _mark_troughs(values, max(start, 1), min(stop, len(values) - 1), threshold, lockout, is_trough)
    return np.divmod(np.flatnonzero(is_trough), values.shape[1])


@compile_kernel()
def _mark_troughs(values: Floats32, start: int, stop: int, threshold: np.float32, lockout: int, out: Mask) -> None:
    for t in range(start, stop):
        row, before, after, found = values[t], values[t - 1], values[t + 1], np.int32(0)
        for c in range(len(row)):
            found |= np.int32((row[c] < threshold) & (row[c] < before[c]) & (row[c] <= after[c]))
        for c in range(len(row) if found else 0):
            if row[c] < threshold and row[c] < before[c] and row[c] <= after[c]:
                is_lowest = True
                for other in range(max(t - lockout, 0), min(t + lockout, len(values))):
                    is_lowest &= row[c] <= values[other, c]
                out[t, c] = is_lowest
