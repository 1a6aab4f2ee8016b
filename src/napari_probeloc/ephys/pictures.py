"""Images whose rows are heights on a shank."""

from dataclasses import dataclass

import numpy as np

from ..probes.probe import Probe

_MOST_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Picture:
    """The first row is the lowest. `y_um` and `x` are the outer edges."""

    values: np.ndarray
    y_um: tuple[float, float]
    x: tuple[float, float]


Pictures = dict[tuple[str, int], Picture]  # by name and shank


@dataclass(frozen=True)
class Rows:
    """Even bands of height, centred on a shank's site rows where those are even."""

    low_um: float
    step_um: float
    count: int

    @classmethod
    def over(cls, y_um: np.ndarray, least_um: float, most: int = _MOST_ROWS) -> "Rows":
        heights = np.unique(y_um.round(1))
        pitch_um = float(np.diff(heights).min()) if len(heights) > 1 else least_um
        wanted_um = max(least_um, float(np.ptp(heights)) / most)
        step_um = (
            pitch_um * np.ceil(wanted_um / pitch_um) if wanted_um > pitch_um else pitch_um / (pitch_um // wanted_um)
        )
        low_um = heights[0] - min(pitch_um, step_um) / 2
        return cls(float(low_um), float(step_um), int((heights[-1] - low_um) // step_um) + 1)

    @classmethod
    def of_sites(cls, y_um: np.ndarray, least_um: float = 0.0, most: int = _MOST_ROWS) -> "Rows":
        """No finer than the site rows."""
        pitches = np.diff(np.unique(y_um.round(1)))
        return cls.over(y_um, max(least_um, pitches.min() if len(pitches) else 20.0), most)

    @property
    def edges_um(self) -> tuple[float, float]:
        return self.low_um, self.low_um + self.count * self.step_um

    def index(self, y_um: np.ndarray) -> np.ndarray:
        return np.clip((y_um - self.low_um) / self.step_um, 0, self.count - 1).astype(np.int64)

    def averaging(self, y_um: np.ndarray) -> np.ndarray:
        """The matrix that takes values at these heights to each band's mean; NaN for an empty band."""
        members = (self.index(y_um) == np.arange(self.count)[:, None]).astype(np.float32)
        counts = members.sum(axis=1, keepdims=True)
        return members / np.where(counts, counts, np.nan)


def by_depth(
    name: str, probe: Probe, usable: np.ndarray, values: np.ndarray, x: tuple[float, float] | None
) -> Pictures:
    """`values` has a row for each site. With no `x`, it also has a column for each. Bad sites are bridged."""
    pictures = {}
    for shank in np.unique(probe.shank[usable]).tolist():
        on_shank = usable & (probe.shank == shank)
        rows = Rows.of_sites(probe.y_um[on_shank], most=400)
        mean = rows.averaging(probe.y_um[on_shank])
        lone = np.flatnonzero(np.isnan(mean[1:-1, 0]) & np.isfinite(mean[:-2, 0])) + 1
        mean[lone] = mean[lone - 1]
        picture = mean @ values[on_shank] if x else mean @ values[np.ix_(on_shank, on_shank)] @ mean.T
        pictures[name, shank] = Picture(picture.astype(np.float32), rows.edges_um, x or rows.edges_um)
    return pictures
