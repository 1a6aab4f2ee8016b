"""Where a mean waveform lies on the probe, and its shape. Waveforms are (units, samples, channels)."""

import numpy as np

from .recording import Columns

_FOOT = 0.3  # channels under this share of the peak hold mostly noise


def centres_um(waveforms: np.ndarray, y_um: np.ndarray) -> np.ndarray:
    sizes = np.ptp(waveforms, axis=1)
    weights = np.where(sizes >= _FOOT * sizes.max(axis=1, keepdims=True), sizes, 0) + 1e-30
    return weights @ y_um / weights.sum(axis=1)


def described(waveforms: np.ndarray, channels: Columns, rate_hz: float | None) -> Columns:
    """The width is from the trough to the peak after it; negative where the peak is larger and comes first."""
    peak = np.ptp(waveforms, axis=1).argmax(axis=1)
    traces = waveforms[np.arange(len(peak)), :, peak]
    largest = np.abs(traces).argmax(axis=1)
    signs = -np.sign(traces[np.arange(len(peak)), largest])
    later = np.where(np.arange(traces.shape[1]) >= largest[:, None], traces * signs[:, None], -np.inf)
    widths = signs * (later.argmax(axis=1) - largest)
    width = {"trough_to_peak_ms": 1000 * widths / rate_hz} if rate_hz else {"trough_to_peak_samples": widths}
    return {"channel": channels["channel"][peak], "y_um": centres_um(waveforms, channels["y_um"])} | width
