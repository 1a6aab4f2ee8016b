"""Measures the local field potential (LFP): its power spectrum, its correlation between channels, and theta phase.

Spectra are Hann-windowed periodograms of one second, which the caller averages as in Welch's method (Welch 1967). The
phase is that of the leading eigenvector of the theta band's cross-spectral matrix. No reference is subtracted.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..support import Floats32, Mask
from .recording import Voltage

# The upper edge of the LFP band in Liu et al. 2021, eNeuro 8:0241-21.
MAX_LFP_HZ = 300
# The bands follow the customary delta, theta, beta, gamma and high gamma ranges. They name saved columns.
BANDS_HZ = ((0, 4), (4, 10), (10, 30), (30, 80), (80, 200))
# Faster data is decimated to about the rate of the Neuropixels 1.0 LF band. The theta range is the rodent's.
_DECIMATED_HZ, _THETA_HZ = 2500, (4, 12)


@dataclass(frozen=True, eq=False)
class LfpSpectra:
    """Spectra that can be summed over chunks.

    `power` is in µV²/Hz, as channels by whole hertz from 1. `covariance` and the theta band's cross-spectrum `theta`
    are channels by channels.
    """

    power: Floats32
    covariance: Floats32
    theta: NDArray[np.complexfloating]

    def __add__(self, other: "LfpSpectra") -> "LfpSpectra":
        return LfpSpectra(self.power + other.power, self.covariance + other.covariance, self.theta + other.theta)

    @property
    def correlation(self) -> NDArray[np.floating]:
        sd = np.sqrt(np.diag(self.covariance)) + 1e-12
        return self.covariance / np.outer(sd, sd)

    def compute_phase_deg(self, usable: Mask) -> NDArray[np.floating]:
        """Return the theta phase, from -90 to 270, against the channel on which the rhythm is largest."""
        pattern = self.theta[np.argmax(np.diag(self.theta).real * usable)].conj() * usable
        for _ in range(30):  # power iteration
            pattern = self.theta @ pattern * usable
            pattern /= np.abs(pattern).max() + 1e-30
        return np.asarray((np.angle(pattern * pattern[np.abs(pattern).argmax()].conj(), deg=True) + 90) % 360 - 90)


def measure_chunk(voltage: Voltage, start: int, stop: int) -> LfpSpectra:
    """Compute the spectra of the samples from `start` to `stop`, which should span about one second."""
    raw, factor = voltage.read(start, stop), max(int(voltage.rate_hz / _DECIMATED_HZ + 0.01), 1)
    values = raw[: len(raw) // factor * factor].reshape(-1, factor, raw.shape[1]).sum(axis=1, dtype=np.float32)
    values -= values.mean(axis=0)
    window, rate_hz = np.hanning(len(values)).astype(np.float32), voltage.rate_hz / factor
    scale = voltage.gains_uv / factor * np.sqrt(2 / (rate_hz * (window**2).sum()))
    spectra = fft.rfft(values * window[:, None], round(rate_hz), axis=0)[1 : MAX_LFP_HZ + 1] * scale.astype(np.float32)
    parts, theta = np.vstack([spectra.real, spectra.imag]), spectra[_THETA_HZ[0] - 1 : _THETA_HZ[1]]
    return LfpSpectra(np.abs(spectra.T) ** 2, parts.T @ parts, theta.T @ theta.conj())


def compute_band_powers(frequencies_hz: np.ndarray, power: NDArray[np.floating]) -> dict[str, NDArray[np.floating]]:
    """Return a column of mean power in dB for each band that the frequencies reach."""
    bands = {f"lfp_{low}_{high}_db": (frequencies_hz > low) & (frequencies_hz <= high) for low, high in BANDS_HZ}
    return {name: to_decibels(power[:, in_band].mean(axis=1)) for name, in_band in bands.items() if in_band.any()}


def to_decibels(power: NDArray[np.floating]) -> NDArray[np.floating]:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-6)))
