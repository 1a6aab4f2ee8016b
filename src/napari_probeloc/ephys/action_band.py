"""The spike band of raw voltage, as in Liu et al. 2021: band-pass, subtract the median of all channels, threshold.

The loops run along the channels, which the processor takes many at a time.
"""

from dataclasses import dataclass
from functools import cache

import numba
import numpy as np

from .recording import Voltage

_MARGIN_S, _LOCKOUT_S = 0.02, 0.001


@dataclass(frozen=True)
class RawSettings:
    """`whole` reads all of a file, and not only evenly spread seconds of it."""

    ap_band_hz: tuple[float, float] = (300.0, 5000.0)
    threshold_uv: float = -50.0
    whole: bool = False


@dataclass(frozen=True, eq=False)
class Stretch:
    """By channel: the mean square, and the mean size after and before referencing. Then each threshold crossing."""

    squares: np.ndarray
    sizes: np.ndarray
    own_sizes: np.ndarray
    times_s: np.ndarray
    channels: np.ndarray
    amplitudes_uv: np.ndarray


def measure(voltage: Voltage, start: int, stop: int, settings: RawSettings) -> Stretch:
    margin = round(voltage.rate_hz * max(_MARGIN_S, 3 / settings.ap_band_hz[0]))
    first, last = max(start - margin, 0), min(stop + margin, voltage.samples)
    raw, sections = voltage.read(first, last), _butterworth(settings.ap_band_hz, voltage.rate_hz)
    band = np.empty(raw.shape, np.float32)
    np.multiply(raw, voltage.gains_uv.astype(np.float32), out=band, casting="unsafe")
    _filter_both_ways(band, sections)
    wanted = slice(start - first, stop - first)
    lockout = round(_LOCKOUT_S * voltage.rate_hz)
    sums = _reference(
        band, max(wanted.start - lockout, 0), min(wanted.stop + lockout, len(band)), wanted.start, wanted.stop
    )
    samples, channels = _troughs(band, wanted.start, wanted.stop, np.float32(-abs(settings.threshold_uv)), lockout)
    squares, sizes, own_sizes = sums / (stop - start)
    times_s = voltage.start_s + (first + samples) / voltage.rate_hz
    return Stretch(squares, sizes, own_sizes, times_s, channels, -band[samples, channels])


@cache
def _butterworth(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    from scipy.signal import butter

    return butter(3, (band_hz[0], min(band_hz[1], 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos").astype("f4")


@numba.njit(cache=True, nogil=True, fastmath=True)
def _filter_both_ways(values: np.ndarray, sections: np.ndarray) -> None:
    count, width = values.shape
    offsets, nudge = values[0].copy(), np.float32(1e-6)
    for backwards in range(2):
        ones, twos = np.zeros((len(sections), width), np.float32), np.zeros((len(sections), width), np.float32)
        for step in range(count):
            row, nudge = values[count - 1 - step if backwards else step], -nudge
            for c in range(width):  # the nudge keeps a flat channel from decaying into slow, subnormal numbers
                row[c] += nudge - offsets[c]
            for s in range(len(sections)):
                b0, b1, b2, a1, a2 = sections[s, 0], sections[s, 1], sections[s, 2], sections[s, 4], sections[s, 5]
                one, two = ones[s], twos[s]
                for c in range(width):
                    given = row[c] + np.float32(1e-12)
                    out = b0 * given + one[c]
                    one[c] = b1 * given - a1 * out + two[c]
                    two[c] = b2 * given - a2 * out
                    row[c] = out
        offsets[:] = 0


@numba.njit(cache=True, nogil=True, fastmath=True)
def _median(row: np.ndarray) -> np.float32:
    """By counting the values below a guess, which is far quicker than sorting."""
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


@numba.njit(cache=True, nogil=True, fastmath=True)
def _reference(values: np.ndarray, first: int, last: int, start: int, stop: int) -> np.ndarray:
    """A few wires see the same spikes, so their median is not subtracted."""
    width = values.shape[1]
    squares, sizes, own_sizes = np.zeros(width, np.float32), np.zeros(width, np.float32), np.zeros(width, np.float32)
    for t in range(first, last):
        row, counts = values[t], np.float32(start <= t < stop)
        middle = np.float32(_median(row) if width > 8 else 0)
        for c in range(width):
            own_sizes[c] += counts * abs(row[c])
            row[c] -= middle
            squares[c] += counts * row[c] * row[c]
            sizes[c] += counts * abs(row[c])
    return np.stack((squares, sizes, own_sizes))


@numba.njit(cache=True, nogil=True)
def _troughs(values: np.ndarray, start: int, stop: int, level: float, lockout: int) -> tuple[np.ndarray, np.ndarray]:
    """Samples below the level that are the lowest of their channel for a lockout either way."""
    samples, channels, width = [], [], values.shape[1]
    for t in range(max(start, 1), min(stop, len(values) - 1)):
        row, before, after, found = values[t], values[t - 1], values[t + 1], np.int32(0)
        for c in range(width):
            found |= np.int32((row[c] < level) & (row[c] < before[c]) & (row[c] <= after[c]))
        if found:
            for c in range(width):
                is_trough = row[c] < level and row[c] < before[c] and row[c] <= after[c]
                if is_trough and row[c] <= values[max(t - lockout, 0) : t + lockout, c].min():
                    samples.append(t)
                    channels.append(c)
    return np.array(samples, np.int64), np.array(channels, np.int64)
