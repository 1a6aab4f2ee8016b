"""This module tells the anchors that pin a landmark from those that only hold a nudge.

A pinned anchor is an observation, which narrows the error and guides the next alignment. Shifting or stretching a whole
probe observes nothing. The difference is read from the anchors themselves, so it does not matter how they were changed.
"""

import numpy as np

from ...alignment.anchors import Anchor, DepthMap
from ...alignment.placement import Placement, choose_depths
from ...alignment.search_grid import DYE_SD_UM
from ...alignment.uncertainty import ANCHOR_SD_UM
from ...probes.probe import Probe
from ...support import Floats
from ..saved import Insertion, Shank, Solution
from .fine_tuning import choose_end_heights

# Positions that differ by less than this differ only by rounding, which is to 0.1 µm at worst.
_SAME_UM = 1.0


def list_pinned_anchors(insertion: Insertion, probe: Probe, shank: Shank, placement: Placement) -> tuple[Anchor, ...]:
    """List the anchors that a person or a file put on a landmark."""
    if not (shank.fit and (solution := find_nearest_solution(shank))):
        return () if _is_nudged_prior(insertion, probe, shank, placement) else shank.anchors
    given = shank.fit.given
    origins = _trace_anchors(shank, solution)
    pinned = [anchor for anchor, origin in origins.items() if origin is None or origin in given]
    return tuple(anchor for anchor in pinned if anchor in given or not _moves_no_site(anchor, shank, solution))


def find_followed_solution(shank: Shank) -> Solution | None:
    """Return the automatic solution that the anchors follow, if they were at most shifted or stretched since."""
    if not (solution := find_nearest_solution(shank)):
        return None
    origins = _trace_anchors(shank, solution)
    return solution if all(origins[anchor] or _moves_no_site(anchor, shank, solution) for anchor in origins) else None


def find_nearest_solution(shank: Shank) -> Solution | None:
    def measure_distance_um(solution: Solution) -> float:
        line = DepthMap.from_anchors(solution.anchors)
        return sum(abs(float(line.along_track_um(a.y_um)) - a.along_track_um) for a in shank.anchors)

    return min(shank.fit.solutions, key=measure_distance_um, default=None) if shank.fit and shank.anchors else None


def measure_move_um(shank: Shank, placement: Placement, before: tuple[Anchor, ...], y_um: Floats) -> Floats:
    """Return how much higher on the track these heights lie than the anchors `before` put them."""
    now = DepthMap.from_anchors(shank.anchors) if len(shank.anchors) > 1 else placement.depths
    return now.along_track_um(y_um) - DepthMap.from_anchors(before).along_track_um(y_um)


def _trace_anchors(shank: Shank, solution: Solution) -> dict[Anchor, Anchor | None]:
    """Find the solution's anchor that each one came from. A new one has none, nor has one dragged far by itself."""
    is_alone = len(shank.anchors) == 1
    moved_together = not is_alone and not set(shank.anchors) & set(solution.anchors)

    def came_from(anchor: Anchor, origin: Anchor) -> bool:
        up_um, along_um = abs(anchor.y_um - origin.y_um), abs(anchor.along_track_um - origin.along_track_um)
        is_near = bool(np.hypot(up_um, along_um) <= ANCHOR_SD_UM)
        return is_near or moved_together if up_um < _SAME_UM else is_near and not is_alone

    return {anchor: next((o for o in solution.anchors if came_from(anchor, o)), None) for anchor in shank.anchors}


def _moves_no_site(anchor: Anchor, shank: Shank, solution: Solution) -> bool:
    """Whether an anchor was added where the solution had put its height anyway, and has not been dragged yet."""
    on_line_um = float(DepthMap.from_anchors(solution.anchors).along_track_um(anchor.y_um))
    return len(shank.anchors) > 1 and abs(anchor.along_track_um - on_line_um) < _SAME_UM


def _is_nudged_prior(insertion: Insertion, probe: Probe, shank: Shank, placement: Placement) -> bool:
    """Whether the anchors only hold a small shift or stretch of the depth that the dye or the manipulator gave.

    Such anchors lie exactly at the probe's ends, and have moved it by less than the dye's own scatter.
    """
    y_um, ends_um = [anchor.y_um for anchor in shank.anchors], choose_end_heights(probe)
    if shank.anchors_origin != "manual" or shank.anchors_source or y_um not in (ends_um, ends_um[:1]):
        return False
    prior, _ = choose_depths((), probe.tip_um, 1.0, placement.surface_um, insertion.manipulator_depth_um)
    # The tip is compared, as a stretch or an in-vivo space moves the top much further.
    return bool(abs(shank.anchors[0].along_track_um - prior.along_track_um(y_um[0])) < DYE_SD_UM)
