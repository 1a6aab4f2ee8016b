"""Anchors, and the depth of every site that follows from them (Liu et al. 2021, eNeuro 8:0241-21)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import ProbelocError

LEAST_APART_UM = 5.0


@dataclass(frozen=True)
class Anchor:
    """A depth on the probe that is known to lie at a given place on the track.

    `y_um` is measured up from the lowest site row, and `along_track_um` up from the track's deep end.
    """

    y_um: float
    along_track_um: float


def in_order(anchors: Iterable[Anchor]) -> tuple[Anchor, ...]:
    """From the tip upwards. Anchors that would turn part of the probe round are refused."""
    ordered = tuple(sorted({Anchor(float(a.y_um), float(a.along_track_um)) for a in anchors}, key=lambda a: a.y_um))
    if not all(abs(anchor.y_um) < 1e7 and abs(anchor.along_track_um) < 1e7 for anchor in ordered):
        raise ProbelocError("An anchor is not a usable number.\nGive y_um and along_track_um in micrometres.")
    for lower, upper in pairwise(ordered):
        if upper.y_um <= lower.y_um or upper.along_track_um <= lower.along_track_um:
            raise ProbelocError(
                f"The anchors at y_um = {lower.y_um:g} and {upper.y_um:g} cross or coincide.\n"
                "A higher site must lie higher on the track: y_um and along_track_um both grow upwards."
            )
    return ordered


def moved_among(
    anchors: Sequence[Anchor], number: int, side: Literal["y_um", "along_track_um"], wanted_um: float
) -> list[Anchor]:
    """With one of them moved on the probe or on the track. It stops short of its neighbours."""
    moved, bounds = list(anchors), [-np.inf, *(getattr(anchor, side) for anchor in anchors), np.inf]
    low, high = bounds[number] + LEAST_APART_UM, bounds[number + 2] - LEAST_APART_UM
    if low < high:
        moved[number] = replace(anchors[number], **{side: round(float(np.clip(wanted_um, low, high)), 1)})
    return moved


def shared_stretch(anchor_sets: Iterable[Sequence[Anchor]]) -> float:
    """The mean stretch of the shanks that have two anchors or more; 1 if there are none."""
    stretches = [
        (a[-1].along_track_um - a[0].along_track_um) / (a[-1].y_um - a[0].y_um) for a in anchor_sets if len(a) > 1
    ]
    return float(np.mean(stretches)) if stretches else 1.0


@dataclass(frozen=True, eq=False)
class Depths:
    """Linear between anchors; beyond them, the nearest stretch goes on."""

    knots_y_um: np.ndarray
    knots_along_um: np.ndarray

    @classmethod
    def through(cls, anchors: Sequence[Anchor], stretch: float = 1.0) -> "Depths":
        """`stretch` serves when there is only one anchor."""
        if len(anchors) == 1:
            anchors = [anchors[0], Anchor(anchors[0].y_um + 1000, anchors[0].along_track_um + 1000 * stretch)]
        return cls(np.array([a.y_um for a in anchors], float), np.array([a.along_track_um for a in anchors], float))

    def along_track_um(self, y_um: ArrayLike) -> np.ndarray:
        return continue_linearly(y_um, self.knots_y_um, self.knots_along_um)

    def y_um(self, along_track_um: ArrayLike) -> np.ndarray:
        return continue_linearly(along_track_um, self.knots_along_um, self.knots_y_um)

    def stretch(self, from_y_um: float, to_y_um: float) -> float:
        """Micrometres of track for each micrometre of probe."""
        to_y_um = max(to_y_um, from_y_um + 1)
        return float((self.along_track_um(to_y_um) - self.along_track_um(from_y_um)) / (to_y_um - from_y_um))


def continue_linearly(values: ArrayLike, knots: np.ndarray, targets: np.ndarray) -> np.ndarray:
    values = np.asarray(values, float)
    segment = np.clip(np.searchsorted(knots, values) - 1, 0, len(knots) - 2)
    return targets[segment] + (values - knots[segment]) * (np.diff(targets) / np.diff(knots))[segment]
