"""This module bins values by their height on a shank, to make images whose rows are depths."""

from dataclasses import dataclass

import numpy as np

from ..probes.probe import Probe
from ..support import Floats, Floats32, Integers, Mask

# Chosen by hand, as about the height of a screen in pixels.
_MAX_ROWS = 1000


@dataclass(frozen=True, eq=False)
class DepthImage:
    """An image whose first row is the lowest on the shank. `y_um` and `x` are its outer edges."""

    values: Floats32
    y_um: tuple[float, float]
    x: tuple[float, float]


DepthImages = dict[tuple[str, int], DepthImage]  # by name and shank


@dataclass(frozen=True)
class DepthBins:
    """Equal bins of height, aligned with a shank's site rows where those are evenly spaced."""

    low_um: float
    step_um: float
    count: int

    @classmethod
    def over(cls, y_um: Floats, min_step_um: float, max_count: int = _MAX_ROWS) -> "DepthBins":
        """Cover these sites with bins of at least `min_step_um` that are a multiple or a fraction of their pitch."""
        heights = np.unique(y_um.round(1))
        pitch_um = float(np.diff(heights).min()) if len(heights) > 1 else min_step_um
        wanted_um = max(min_step_um, float(np.ptp(heights)) / max_count)
        is_coarser = wanted_um > pitch_um
        step_um = pitch_um * np.ceil(wanted_um / pitch_um) if is_coarser else pitch_um / (pitch_um // wanted_um)
        low_um = heights[0] - min(pitch_um, step_um) / 2
        return cls(float(low_um), float(step_um), int((heights[-1] - low_um) // step_um) + 1)

    @classmethod
    def of_sites(cls, y_um: Floats, min_step_um: float = 0.0, max_count: int = _MAX_ROWS) -> "DepthBins":
        """Cover these sites with bins that are no finer than their rows."""
        pitches = np.diff(np.unique(y_um.round(1)))
        return cls.over(y_um, max(min_step_um, pitches.min() if len(pitches) else 20.0), max_count)

    @property
    def edges_um(self) -> tuple[float, float]:
        return self.low_um, self.low_um + self.count * self.step_um

    def find_bins(self, y_um: Floats | Floats32) -> Integers:
        return np.clip((y_um - self.low_um) / self.step_um, 0, self.count - 1).astype(np.int64)

    def make_mean_matrix(self, y_um: Floats) -> Floats32:
        """Return the matrix that takes values at these heights to each bin's mean. An empty bin's row is NaN."""
        members = (self.find_bins(y_um) == np.arange(self.count)[:, None]).astype(np.float32)
        counts = members.sum(axis=1, keepdims=True)
        return np.asarray(members / np.where(counts, counts, np.nan))


def average_by_depth(
    name: str, probe: Probe, usable: Mask, values: Floats | Floats32, x: tuple[float, float] | None
) -> DepthImages:
    """Average the usable sites' rows of `values` into an image for each shank. A lone empty bin copies the one below.

    If `x` is None, `values` also has a column for each site, and both axes are binned.
    """
    images = {}
    for shank in np.unique(probe.shank[usable]).tolist():
        on_shank = usable & (probe.shank == shank)
        bins = DepthBins.of_sites(probe.y_um[on_shank], max_count=400)
        mean = bins.make_mean_matrix(probe.y_um[on_shank])
        lone = np.flatnonzero(np.isnan(mean[1:-1, 0]) & np.isfinite(mean[:-2, 0])) + 1
        mean[lone] = mean[lone - 1]
        image = mean @ values[on_shank] if x else mean @ values[np.ix_(on_shank, on_shank)] @ mean.T
        images[name, shank] = DepthImage(image.astype(np.float32), bins.edges_um, x or bins.edges_um)
    return images
