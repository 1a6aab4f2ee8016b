"""Maps heights on a probe to positions along its track, by piecewise linear interpolation between anchors.

The method is that of Liu et al. 2021, "Accurate localization of linear probe electrode arrays across multiple brains",
eNeuro 8:0241-21.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..support import Floats, ProbelocError

# A dragged anchor stops this far from its neighbours. Chosen by hand: less than a site pitch, but more than zero.
MIN_ANCHOR_GAP_UM = 5.0
MAX_ANCHORS = 2000  # on one shank. Chosen by hand, to allow one for each of the 1,280 sites of a Neuropixels 2.0 shank.


@dataclass(frozen=True)
class Anchor:
    """A depth on the probe that is known to lie at a given place on the track.

    Sites between two anchors are spaced linearly, and the nearest stretch continues beyond the outermost ones. The
    error of a site therefore grows with its distance from the anchors. A single anchor takes the mean stretch of the
    brain's shanks that have two or more, or 1 if there are none.

    Attributes
    ----------
    y_um : float
        The height on the probe in µm, measured up from the lowest site row. The physical tip has a negative height.
    along_track_um : float
        The position on the track in µm of the atlas, measured up from the track's deep end. It is negative beyond that
        end.

    Examples
    --------
    Put the lowest site row 300 µm above the end of the dye, and stretch the probe by 5%:

    >>> anchors = [probeloc.Anchor(y_um=0, along_track_um=300), probeloc.Anchor(y_um=2000, along_track_um=2400)]
    >>> with probeloc.open_project("brain.probeloc") as project:
    ...     project.set_anchors("probe00", anchors)
    """

    y_um: float
    along_track_um: float


def sort_anchors(anchors: Iterable[Anchor]) -> tuple[Anchor, ...]:
    """Sort anchors from the tip upwards. Anchors that cross, and so would reverse part of the probe, are refused."""
    if len(given := list(islice(anchors, MAX_ANCHORS + 1))) > MAX_ANCHORS:
        raise ProbelocError(f"A shank has over {MAX_ANCHORS:,} anchors, which is the limit.\nA few are enough.")
    ordered = tuple(sorted({Anchor(float(a.y_um), float(a.along_track_um)) for a in given}, key=lambda a: a.y_um))
    if not all(abs(anchor.y_um) < 1e7 and abs(anchor.along_track_um) < 1e7 for anchor in ordered):
        raise ProbelocError("An anchor is not a usable number.\nGive y_um and along_track_um in micrometres.")
    for lower, upper in pairwise(ordered):
        if upper.y_um <= lower.y_um or upper.along_track_um <= lower.along_track_um:
            raise ProbelocError(
                f"The anchors at y_um = {lower.y_um:g} and {upper.y_um:g} cross or coincide.\n"
                "A higher site must lie higher on the track: y_um and along_track_um both grow upwards."
            )
    return ordered


def move_anchor(
    anchors: Sequence[Anchor], index: int, coordinate: Literal["y_um", "along_track_um"], wanted_um: float
) -> list[Anchor]:
    """Return the anchors with one of them moved on the probe or on the track. It stops short of its neighbours."""
    moved, bounds = list(anchors), [-np.inf, *(getattr(anchor, coordinate) for anchor in anchors), np.inf]
    low, high = bounds[index] + MIN_ANCHOR_GAP_UM, bounds[index + 2] - MIN_ANCHOR_GAP_UM
    if low < high:
        moved[index] = replace(anchors[index], **{coordinate: round(float(np.clip(wanted_um, low, high)), 1)})
    return moved


def compute_mean_stretch(anchor_sets: Iterable[Sequence[Anchor]]) -> float:
    """Return the mean stretch of the shanks that have two anchors or more, or 1 if there are none."""
    stretches = [
        (a[-1].along_track_um - a[0].along_track_um) / (a[-1].y_um - a[0].y_um) for a in anchor_sets if len(a) > 1
    ]
    return float(np.mean(stretches)) if stretches else 1.0


@dataclass(frozen=True, eq=False)
class DepthMap:
    """An invertible, piecewise linear map from heights on the probe to positions along the track."""

    knots_y_um: Floats
    knots_along_um: Floats

    @classmethod
    def from_anchors(cls, anchors: Sequence[Anchor], stretch: float = 1.0) -> "DepthMap":
        """Build the map through sorted anchors. `stretch` is used only when there is a single anchor."""
        if len(anchors) == 1:
            anchors = [anchors[0], Anchor(anchors[0].y_um + 1000, anchors[0].along_track_um + 1000 * stretch)]
        return cls(np.array([a.y_um for a in anchors], float), np.array([a.along_track_um for a in anchors], float))

    def along_track_um(self, y_um: ArrayLike) -> Floats:
        return interpolate_linearly(y_um, self.knots_y_um, self.knots_along_um)

    def y_um(self, along_track_um: ArrayLike) -> Floats:
        return interpolate_linearly(along_track_um, self.knots_along_um, self.knots_y_um)


def interpolate_linearly(values: ArrayLike, knots: Floats, targets: Floats) -> Floats:
    """Interpolate like `np.interp`, but extrapolate the first and last segments beyond the knots."""
    values = np.asarray(values, float)
    segment = np.clip(np.searchsorted(knots, values) - 1, 0, len(knots) - 2)
    return np.asarray(targets[segment] + (values - knots[segment]) * (np.diff(targets) / np.diff(knots))[segment])
