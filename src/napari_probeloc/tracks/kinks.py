"""Follow a track past a kink. A probe is straight, but a tear or a flaw in the map to the atlas can bend its dye."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..geometry import polyline
from .line_search import STEP, TUBE, agreement
from .linking import Line
from .spots import DyeImage

# In units, which are 50 µm in the mouse.
_SHORTEST_TRACK, _LOOK_BACK, _REACH = 30.0, 12.0, (8.0, 24.0)
_SHARPEST_TURN = np.cos(np.radians(32))
_LEAST_SHARE = 0.2  # of the track's amount
_LEAST_DYED = 0.8  # of the way on


def past_kinks(dye: DyeImage, line: Line, others: list[Line], unit_um: float) -> Line:
    """Prolonged at its last point for as long as unbroken dye goes on nearly straight, and is none of the `others`'."""
    is_usable = dye.spots.amounts > max(_LEAST_SHARE * line.level, 2 * dye.faintest)
    for other in others:
        is_usable[other.claimed] = False
    usable = np.flatnonzero(is_usable)
    while line.length_um > _SHORTEST_TRACK * unit_um and (longer := _one_stretch_on(dye, line, usable, unit_um)):
        line = longer
    return line


def _one_stretch_on(dye: DyeImage, line: Line, usable: np.ndarray, unit_um: float) -> Line | None:
    spots, end = dye.spots.only(usable), line.curve[-1]
    heading = polyline.unit(end - polyline.along(line.curve, line.length_um - _LOOK_BACK * unit_um))
    lengths = np.linalg.norm(spots.places - end, axis=1)
    is_ahead = (spots.places - end) @ heading > _SHARPEST_TURN * lengths
    is_ahead &= polyline.unit(line.curve[-1] - line.curve[0]) @ (spots.places - end).T > _SHARPEST_TURN**2 * lengths
    best_gain, best, tree = 0.0, None, KDTree(spots.places)
    for target in np.flatnonzero(is_ahead & (lengths > _REACH[0] * unit_um) & (lengths < _REACH[1] * unit_um)):
        way = np.linspace(end, spots.places[target], int(lengths[target] / (STEP * unit_um)) + 1)[1:]
        apart, nearest = tree.query(way)
        is_dyed = (apart < TUBE * unit_um) & (agreement(spots.across[nearest], polyline.unit(way[-1] - end)) > 0.3)
        gain = float(np.sum(np.where(is_dyed, 1 - 0.5 * (apart / (TUBE * unit_um)) ** 2, -1)))
        if is_dyed.mean() >= _LEAST_DYED and gain > best_gain:
            amounts, members = spots.amounts[nearest] * is_dyed, np.union1d(line.members, usable[nearest[is_dyed]])
            curve = np.vstack([line.curve, way])
            best_gain, best = gain, replace(line, curve=curve, amounts=np.r_[line.amounts, amounts], members=members)
    return best
