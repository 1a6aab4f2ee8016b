"""Reproduces the trajectory that IBL's alignment tool draws through its picks, so that its alignments carry over."""

import numpy as np

from ..atlas.atlas import Atlas
from ..geometry import polyline
from ..support import Floats
from .trajectory import Trajectory, build_trajectory, check_track_points

_BELOW_BRAIN_UM = 200.0  # IBL's tool ends its track this far below the brain.


def build_ibl_trajectory(picks: Floats, atlas: Atlas) -> Trajectory:
    """Return the trajectory through atlas positions. The picks' order in their file decides how the ends continue."""
    check_track_points(picks)
    vertices = polyline.drop_repeats(picks[::-1][np.argsort(-picks[::-1, 1], kind="stable")][::-1])
    plain = build_trajectory(vertices, atlas)
    count = max(4, round(len(picks) / 4))
    (top, down), (bottom, onward) = polyline.fit_line(picks[:count]), polyline.fit_line(picks[-count:])
    # IBL's rule needs a line that descends.
    if min(abs(down[1]), abs(onward[1]), abs(plain.direction[1])) < 0.2:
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
