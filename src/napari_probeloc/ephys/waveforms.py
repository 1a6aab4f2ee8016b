"""Measures mean spike waveforms: their centre of mass on the probe, and their trough-to-peak width.

Both are standard measures in spike sorting. Waveforms are arrays of (units, samples, channels).
"""

import numpy as np

from ..support import Floats
from .recording import Columns

# Channels under this share of the largest amplitude hold mostly noise, and are left out. Chosen by hand.
_MIN_PEAK_SHARE = 0.3


def compute_centres_um(waveforms: np.ndarray, y_um: Floats) -> Floats:
    """Return each waveform's mean height, weighted by its peak-to-peak amplitude on each channel."""
    amplitudes = np.ptp(waveforms, axis=1)
    weights = np.where(amplitudes >= _MIN_PEAK_SHARE * amplitudes.max(axis=1, keepdims=True), amplitudes, 0) + 1e-30
    return np.asarray(weights @ y_um / weights.sum(axis=1))


def measure_waveforms(waveforms: np.ndarray, channels: Columns, rate_hz: float | None) -> Columns:
    """Return each waveform's peak channel, height and width.

    The width runs from the trough to the peak after it. It is negative where the peak is larger and comes first.
    """
    peak = np.ptp(waveforms, axis=1).argmax(axis=1)
    traces = waveforms[np.arange(len(peak)), :, peak]
    largest = np.abs(traces).argmax(axis=1)
    signs = -np.sign(traces[np.arange(len(peak)), largest])
    later = np.where(np.arange(traces.shape[1]) >= largest[:, None], traces * signs[:, None], -np.inf)
    widths = signs * (later.argmax(axis=1) - largest)
    width = {"trough_to_peak_ms": 1000 * widths / rate_hz} if rate_hz else {"trough_to_peak_samples": widths}
    return {"channel": channels["channel"][peak], "y_um": compute_centres_um(waveforms, channels["y_um"])} | width
