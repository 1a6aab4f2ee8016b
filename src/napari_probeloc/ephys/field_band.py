"""The local field potential: its spectrum, and how channels move together. No reference is subtracted."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .recording import Voltage

TOP_HZ = 300
BANDS_HZ = ((0, 4), (4, 10), (10, 30), (30, 80), (80, 200))
_RATE_HZ, _PHASE_HZ = 2500, (4, 12)


@dataclass(frozen=True, eq=False)
class Field:
    """`power` is µV²/Hz, as channels by whole hertz from 1. The two matrices are channels by channels."""

    power: np.ndarray
    covariance: np.ndarray
    theta: np.ndarray

    def __add__(self, other: "Field") -> "Field":
        return Field(self.power + other.power, self.covariance + other.covariance, self.theta + other.theta)

    @property
    def correlation(self) -> np.ndarray:
        spread = np.sqrt(np.diag(self.covariance)) + 1e-12
        return self.covariance / np.outer(spread, spread)

    def phase_deg(self, usable: np.ndarray) -> np.ndarray:
        """Of the strongest theta rhythm, against the channel on which it is largest; from -90 to 270."""
        pattern = self.theta[np.argmax(np.diag(self.theta).real * usable)].conj() * usable
        for _ in range(30):
            pattern = self.theta @ pattern * usable
            pattern /= np.abs(pattern).max() + 1e-30
        return (np.angle(pattern * pattern[np.abs(pattern).argmax()].conj(), deg=True) + 90) % 360 - 90


def measure(voltage: Voltage, start: int, stop: int) -> Field:
    """Of about one second."""
    raw, factor = voltage.read(start, stop), max(int(voltage.rate_hz / _RATE_HZ + 0.01), 1)
    values = raw[: len(raw) // factor * factor].reshape(-1, factor, raw.shape[1]).sum(axis=1, dtype=np.float32)
    values -= values.mean(axis=0)
    window, rate_hz = np.hanning(len(values)).astype(np.float32), voltage.rate_hz / factor
    scale = voltage.gains_uv / factor * np.sqrt(2 / (rate_hz * (window**2).sum()))
    waves = fft.rfft(values * window[:, None], round(rate_hz), axis=0)[1 : TOP_HZ + 1] * scale.astype(np.float32)
    parts, theta = np.vstack([waves.real, waves.imag]), waves[_PHASE_HZ[0] - 1 : _PHASE_HZ[1]]
    return Field(np.abs(waves.T) ** 2, parts.T @ parts, theta.T @ theta.conj())


def band_powers(frequencies_hz: np.ndarray, power: np.ndarray) -> dict[str, np.ndarray]:
    bands = {(low, high): (frequencies_hz > low) & (frequencies_hz <= high) for low, high in BANDS_HZ}
    return {
        f"lfp_{low}_{high}_db": decibels(power[:, in_band].mean(axis=1))
        for (low, high), in_band in bands.items()
        if in_band.any()
    }


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-6))
