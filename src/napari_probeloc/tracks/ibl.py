"""Reproduces the trajectory that IBL's alignment tool draws through its picks, so that its alignments carry over."""

import numpy as np

from ..atlas.atlas import Atlas
from ..geometry import polyline
from ..support import Floats
from .trajectory import (
    MIN_STEEPNESS,
    SIDE_DIRECTIONS,
    Side,
    Trajectory,
    argsort_along_line,
    build_trajectory,
    check_track_points,
)

_BELOW_BRAIN_UM = 200.0  # IBL's tool ends its track this far below the brain.
_MIN_DESCENT = 0.2  # IBL's rule needs a line that descends. This sine of its slope was chosen by hand.


def suits_ibl_rule(picks: Floats, enters_from: Side | None) -> bool:
    """Whether IBL's rule, which joins the picks from the highest to the lowest, agrees with the side of entry."""
    if enters_from is None:
        return True
    by_height, direction = picks[np.argsort(picks[:, 1], kind="stable")], polyline.fit_line(picks)[1]
    steps = np.diff(by_height @ direction)
    if abs(direction[1]) < _MIN_DESCENT and steps.min() < 0 < steps.max():  # Height does not order them.
        return False
    return bool(np.sign(steps.sum()) * direction @ SIDE_DIRECTIONS[enters_from] < MIN_STEEPNESS)


def build_ibl_trajectory(picks: Floats, atlas: Atlas, enters_from: Side | None = None) -> Trajectory:
    """Return the trajectory through atlas positions. The picks' order in their file decides how the ends continue."""
    check_track_points(picks)
    if not suits_ibl_rule(picks, enters_from):
        return build_trajectory(picks[argsort_along_line(picks)], atlas, enters_from)
    vertices = polyline.drop_repeats(picks[::-1][np.argsort(-picks[::-1, 1], kind="stable")][::-1])
    plain = build_trajectory(vertices, atlas, enters_from)
    count = max(4, round(len(picks) / 4))
    (top, down), (bottom, onward) = polyline.fit_line(picks[:count]), polyline.fit_line(picks[-count:])
    if min(abs(down[1]), abs(onward[1]), abs(plain.direction[1])) < _MIN_DESCENT:
        return plain
    above = top - down * top[1] / down[1]
    onward = onward * np.sign(onward[1])
    line = bottom + np.outer(np.arange(0, 12_000, 5.0), onward)
    inside = np.flatnonzero(atlas.region_ids(line))
    below = line[inside[-1] if len(inside) else 0] + [0, _BELOW_BRAIN_UM, 0]
    margin = 50.0  # In µm. A continuation that starts at or behind the end has no sensible direction.
    return Trajectory(
        vertices,
        below if below[1] > vertices[-1, 1] + margin else plain.below,
        above if above[1] < vertices[0, 1] - margin else plain.above,
        plain.doubts,
    )
