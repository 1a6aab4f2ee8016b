"""The tissue that a track passes, and the recording to expect from it with no training."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.regions import Regions
from ..atlas.tissue import kind_of
from ..atlas.working import unit_um
from ..tracks.course import Course
from .bands import SCALES_UM, STEP_UM, bands_of, blurred
from .signals import DENSITIES, FLOOR, SIGNALS

# Cell bodies spike, axons hardly do, and fluid does not.
_ACTIVITY = {"outside": 0.05, "ventricle": 0.15, "white": 0.4, "grey": 1.0}
_USUAL_ACTIVITY, _UNDER_THE_PIA = 0.8, 2.0  # the latter is in units, which are 50 µm in the mouse
_FOLLOWS_ACTIVITY = {"amplitude": 0.4, "noise": 0.6, "unit rate": 0.3}

Classes = Sequence[Sequence[int]]  # each is some regions, with their descendants


@dataclass(frozen=True, eq=False)
class TissueAlong:
    """`ids` is places by lines: the track itself and a few lines beside it, since no track is known exactly."""

    along_um: np.ndarray
    ids: np.ndarray
    regions: Regions
    unit_um: float

    @classmethod
    def of(cls, course: Course, atlas: Atlas, low_um: float, high_um: float) -> "TissueAlong":
        along_um, unit = np.arange(low_um, high_um + STEP_UM, STEP_UM), unit_um(atlas)
        across = np.linalg.svd(course.direction[None])[2][1:] * 1.2 * unit
        lines = course.at(along_um)[:, None] + np.vstack([np.zeros(3), across, -across])
        return cls(along_um, atlas.region_ids(lines), atlas.regions, unit)

    def places(self, along_um: np.ndarray) -> np.ndarray:
        return np.clip(np.round((along_um - self.along_um[0]) / STEP_UM).astype(int), 0, len(self.along_um) - 1)

    @cached_property
    def _distinct(self) -> tuple[list[int], np.ndarray]:
        ids, places = np.unique(self.ids, return_inverse=True)
        return ids.tolist(), places.reshape(self.ids.shape)

    @cached_property
    def kinds(self) -> dict[str, np.ndarray]:
        """The share of the lines that lie in each kind of tissue."""
        ids, places = self._distinct
        named = np.array([kind_of(self.regions, region_id) for region_id in ids])[places]
        return {kind: (named == kind).mean(axis=1) for kind in _ACTIVITY}

    def shares(self, classes: Classes) -> np.ndarray:
        ids, places = self._distinct
        paths = [set(self.regions[region_id].path) for region_id in ids]
        held = np.array([[not path.isdisjoint(group) for group in classes] for path in paths], np.float32)
        return held[places].mean(axis=1)

    def context(self, classes: Classes) -> np.ndarray:
        """Places by views by kinds and classes: what is here, and what lies above, below and around."""
        shares = np.c_[np.transpose(list(self.kinds.values())), self.shares(classes)]
        here = blurred(shares, 25)
        views = [here, 8 * blurred(shares, 80, 1), blurred(shares, 150) - here, 25 * blurred(shares, 300, 1)]
        return np.stack(views, axis=1).astype(np.float32)

    def familiarity(self, known: Classes) -> np.ndarray:
        """From 0 to 1. Fibres and fluid are as familiar as the grey matter around them."""
        grey = self.kinds["grey"]
        inside = np.minimum(self.shares([[region for regions in known for region in regions]])[:, 0], grey)
        places = np.flatnonzero(grey > 0.5)
        if not len(places):
            return np.zeros(len(grey))
        return blurred(np.interp(np.arange(len(grey)), places, inside[places] / grey[places]), 100)

    @cached_property
    def untrained_bands(self) -> np.ndarray:
        activity = sum(level * self.kinds[kind] for kind, level in _ACTIVITY.items())
        outside, rows = self.kinds["outside"], round(_UNDER_THE_PIA * self.unit_um / STEP_UM)
        has_few_cells = np.pad(outside, (0, rows), "edge")[rows:]
        relative = np.minimum(activity, 1 - 0.7 * has_few_cells) / _USUAL_ACTIVITY
        scales = []
        for near in (blurred(relative, np.hypot(sigma_um, 30)) for sigma_um in SCALES_UM):
            density = 0.8 * np.log((near + FLOOR) / (1 + FLOOR))
            columns = [
                density if signal in DENSITIES else _FOLLOWS_ACTIVITY.get(signal, 0) * (near - 1) for signal in SIGNALS
            ]
            scales.append(np.transpose(columns))
        return bands_of(*scales)
