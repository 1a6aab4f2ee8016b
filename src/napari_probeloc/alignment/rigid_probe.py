"""This module compares the shanks of one probe, and gives them one depth: their tips lie level with each other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry import polyline
from ..support import Floats
from ..tracks.trajectory import Trajectory
from .anchors import Anchor, DepthMap
from .placement import Placement

FROM_OTHER_SHANKS = "other shanks"
# Both were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
LEVEL_UNITS = 6.0  # Shanks whose depths differ by less than this agree.
_MAX_SPLAY_DEG = 20.0  # Tracks that differ more in direction are not of one probe, and say nothing of each other.


def measure_angle_deg(one: Floats, other: Floats) -> float:
    return float(np.degrees(np.arccos(np.clip(polyline.normalize(one) @ polyline.normalize(other), -1, 1))))


def find_level_um(shank: Placement, position: Floats) -> float:
    """Return the distance along a shank's track, in its `spacing`, that is level with an atlas position."""
    to_vivo, line = shank.spacing.from_atlas, shank.trajectory
    in_vivo = Trajectory(to_vivo(line.vertices), to_vivo(line.below), to_vivo(line.above))
    return in_vivo.along_track_um(to_vivo(position))


def list_parallel(shank: Placement, others: Sequence[Placement]) -> list[Placement]:
    direction = shank.trajectory.direction
    return [other for other in others if measure_angle_deg(direction, other.trajectory.direction) < _MAX_SPLAY_DEG]


def share_depth(
    shank: Placement, anchored: Sequence[Placement], unanchored: Sequence[Placement], unit_um: float
) -> Placement:
    """Give a shank with no anchors the depth of the nearest anchored one, or else the median depth of them all.

    `anchored` and `unanchored` are the probe's other shanks, each placed by its own evidence alone.
    """
    if guides := list_parallel(shank, anchored):
        guide = min(guides, key=lambda other: abs(other.x_um - shank.x_um))
        y_um = guide.spaced_depths.knots_y_um
        levels_um = np.array([find_level_um(shank, position) for position in guide.positions(y_um)])
        if (np.diff(levels_um) > 0).all():
            return replace(shank, spaced_depths=DepthMap(y_um, levels_um), depth_from=FROM_OTHER_SHANKS)
    own_um = float(shank.spaced_depths.along_track_um(-shank.tip_um))
    alike = [other for other in list_parallel(shank, unanchored) if other.depth_from == shank.depth_from]
    tip_um = float(np.median([own_um, *(find_level_um(shank, other.tip) for other in alike)]))
    is_overruled = shank.depth_from == "track end" and abs(tip_um - own_um) > LEVEL_UNITS * unit_um
    depths = DepthMap.from_anchors([Anchor(-shank.tip_um, tip_um)])
    return replace(shank, spaced_depths=depths, depth_from=FROM_OTHER_SHANKS if is_overruled else shank.depth_from)
