"""Links the spots of a whole brain into lines, by following their ridges.

Sections show a line only roughly, so `linking` gathers all the dye in a wide tube. A whole brain shows the ridge
itself, and there such a tube would stray between close shanks. So the straight run that `line_search` finds only says
where to look, and `ridges` follows the dye from there.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ..geometry import polyline
from ..support import Floats, Report
from .line_search import LineSearch
from .linking import MAX_LINES, MAX_MISSES, MIN_LINE_UNITS, DyeLine, find_spot_at, is_promising
from .ridges import Ridges

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# Within this distance, a line is another's flank unless the dye between them sinks to a share of its own. The second
# row has that share, and the first its dye over the other's. A much brighter neighbour's halo nearly fills the valley.
_FLANK_UNITS, _VALLEY_SHARES = 12.0, ((0.25, 0.6), (0.95, 0.75))
# A line continues another if it starts this near its end, this little to the side, turns no further than this, and has
# this share of its dye.
_MAX_JOIN_UNITS, _MAX_JOIN_ASIDE_UNITS, _MIN_JOIN_COSINE, _MIN_JOINED_SHARE = 8.0, 3.0, np.cos(np.radians(35)), 0.2
_MAX_VALLEYS = 40  # for one line; it bounds the time


def link_ridges(ridges: Ridges, report: Report) -> list[DyeLine]:
    """Return every line of dye, the clearest first. Most are not tracks, and `confidence` tells which are."""
    spots, lines, misses = ridges.dye.spots, list[DyeLine](), 0.0
    if len(spots) < 3:
        return []
    search, free = LineSearch(ridges.dye, ridges.unit_um), np.ones(len(spots), bool)
    while len(lines) < MAX_LINES and misses < MAX_MISSES and free.sum() > 2:
        report(max(misses / MAX_MISSES, 1 - free.mean()))
        if (ends := search.find_best_run(spots.select(free))) is None:
            break
        run = ridges.find_run_spots(ends, free)
        path = ridges.find_path(run, free)
        line = ridges.build_line(path, free) if len(path) > 1 else None
        if line is not None and line.unique_um >= MIN_LINE_UNITS * ridges.unit_um:
            free[line.claimed] = False
            if (extended := _add_to_earlier(ridges, line, lines)) is not None:
                lines, misses = extended, misses + 0.25
            else:
                lines.append(line)
                misses += not is_promising(line, lines, spots.amounts[free], ridges.unit_um)
        else:
            # A poor path beside the run says nothing against the run itself, which may be a faint shank.
            is_beside = len(path) > 0 and np.isin(path, run).mean() < 0.5
            free[path if is_beside else np.r_[path, run]], misses = False, misses + 0.5
    return lines


def link_ridge_through(ridges: Ridges, position: Floats) -> DyeLine | None:
    """Return the one line that passes an atlas position, however short or faint, or None if no dye is near."""
    spots, free = ridges.dye.spots, np.ones(len(ridges.dye.spots), bool)
    if (start := find_spot_at(spots, position, ridges.unit_um)) is None:
        return None
    ends = LineSearch(ridges.dye, ridges.unit_um).find_best_run(spots, spots.positions[start])
    if ends is None or len(path := ridges.find_path(ridges.find_run_spots(ends, free), free, start)) < 2:
        return None
    return ridges.build_line(path, free)


def is_parted(ridges: Ridges, line: DyeLine, curve: Floats) -> bool:
    """Return whether a third of a line, at least, is far from a dense curve or has a valley on the way to it."""
    own = ridges.dye.spots.select(line.inliers[:: len(line.inliers) // _MAX_VALLEYS + 1])
    apart_um, nearest = KDTree(curve).query(own.positions)
    is_near = apart_um < _FLANK_UNITS * ridges.unit_um
    starts, steps = own.positions[is_near], (curve[nearest] - own.positions)[is_near]
    # Dye round a hole has a valley too. So the way may be straight, or bow to either side.
    angles = np.linspace(0, np.pi, 9)[:, None, None]
    bows = np.multiply.outer([0, -0.5, -0.25, 0.25, 0.5], np.sin(angles) * np.cross(steps, line.direction))
    ways = ridges.dye.amount_at(starts + (1 - np.cos(angles)) / 2 * steps + bows)
    here, there = ways[0, 0], np.maximum(ways[0, -1], 1)
    deepest = np.interp(here / there, *_VALLEY_SHARES) * np.minimum(here, there)
    return bool(np.sum(ways.min(axis=1).max(axis=0) > deepest) < 2 / 3 * len(own))


def _add_to_earlier(ridges: Ridges, line: DyeLine, lines: list[DyeLine]) -> list[DyeLine] | None:
    """Return the lines with this one made part of another, or None if it is a line of its own.

    It may continue another past a kink. Or it may be one of the lesser ridges on the flank of thick dye.
    """
    for i, other in enumerate(lines):
        if (joined := _join_ends(other, line, ridges.unit_um)) is not None:
            return [*lines[:i], joined, *lines[i + 1 :]]
    curves = [polyline.densify(other.curve, ridges.unit_um) for other in lines]
    if not lines or is_parted(ridges, line, np.vstack(curves)):
        return None
    i = int(np.argmin([np.median(KDTree(curve).query(line.curve)[0]) for curve in curves]))
    return [*lines[:i], replace(lines[i], claimed=np.union1d(lines[i].claimed, line.claimed)), *lines[i + 1 :]]


def _join_ends(first: DyeLine, second: DyeLine, unit_um: float) -> DyeLine | None:
    """Return the two lines as one, or None unless the second starts at an end of the first and goes on from it."""
    if second.median_amount < _MIN_JOINED_SHARE * first.median_amount:
        return None
    for own, other in product((slice(None), slice(None, None, -1)), repeat=2):
        before, after = first.curve[own], second.curve[other]
        step = after[0] - before[-1]
        if not 0 < np.linalg.norm(step) < _MAX_JOIN_UNITS * unit_um:
            continue
        heading, onward = polyline.normalize(before[-1] - before[-6:][0]), polyline.normalize(after[-1] - after[0])
        is_in_line = step @ heading > 0 and np.linalg.norm(np.cross(step, heading)) < _MAX_JOIN_ASIDE_UNITS * unit_um
        if is_in_line and heading @ onward > _MIN_JOIN_COSINE:
            inliers, claimed = np.union1d(first.inliers, second.inliers), np.union1d(first.claimed, second.claimed)
            amounts, unique_um = np.r_[first.amounts[own], second.amounts[other]], first.unique_um + second.unique_um
            return DyeLine(np.vstack([before, after]), amounts, inliers, claimed, unique_um)
    return None
