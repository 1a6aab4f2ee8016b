"""Follows a track past a kink. A probe is straight, but a tear or a flaw in the registration can bend its dye.

The method is our own: the line is extended greedily, one straight segment at a time.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..geometry import polyline
from ..support import Integers
from .line_search import STEP_UNITS, TUBE_UNITS, score_direction
from .linking import DyeLine
from .spots import DyeImage

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# The shortest track that is extended, the length that gives its heading, and the range of a new segment's length.
_MIN_TRACK_UNITS, _HEADING_UNITS, _SEGMENT_UNITS = 30.0, 12.0, (8.0, 24.0)
_MIN_TURN_COSINE = np.cos(np.radians(32))
_MIN_AMOUNT_SHARE = 0.2  # Spots under this share of the track's amount are ignored.
_MIN_DYED_SHARE = 0.8  # This share of a new segment must have dye.


def extend_past_kinks(dye: DyeImage, line: DyeLine, others: list[DyeLine], unit_um: float) -> DyeLine:
    """Extend a line from its last point while unbroken dye continues nearly straight, and is not that of `others`."""
    is_usable = dye.spots.amounts > max(_MIN_AMOUNT_SHARE * line.median_amount, 2 * dye.threshold)
    for other in others:
        is_usable[other.claimed] = False
    usable = np.flatnonzero(is_usable)
    while line.length_um > _MIN_TRACK_UNITS * unit_um and (longer := _add_segment(dye, line, usable, unit_um)):
        line = longer
    return line


def _add_segment(dye: DyeImage, line: DyeLine, usable: Integers, unit_um: float) -> DyeLine | None:
    """Return the line with its best next segment through the `usable` spots, or None if there is none."""
    spots, end = dye.spots.select(usable), line.curve[-1]
    heading = polyline.normalize(end - polyline.interpolate(line.curve, line.length_um - _HEADING_UNITS * unit_um))
    lengths = np.linalg.norm(spots.positions - end, axis=1)
    is_ahead = (spots.positions - end) @ heading > _MIN_TURN_COSINE * lengths
    is_ahead &= line.direction @ (spots.positions - end).T > _MIN_TURN_COSINE**2 * lengths
    best_score, best, tree = 0.0, None, KDTree(spots.positions)
    for target in np.flatnonzero(
        is_ahead & (lengths > _SEGMENT_UNITS[0] * unit_um) & (lengths < _SEGMENT_UNITS[1] * unit_um)
    ):
        segment = np.linspace(end, spots.positions[target], int(lengths[target] / (STEP_UNITS * unit_um)) + 1)[1:]
        distances, nearest = map(np.asarray, tree.query(segment))
        is_dyed = (distances < TUBE_UNITS * unit_um) & (
            score_direction(spots.across[nearest], polyline.normalize(segment[-1] - end)) > 0.3
        )
        score = float(np.sum(np.where(is_dyed, 1 - 0.5 * (distances / (TUBE_UNITS * unit_um)) ** 2, -1)))
        if is_dyed.mean() >= _MIN_DYED_SHARE and score > best_score:
            amounts, inliers = spots.amounts[nearest] * is_dyed, np.union1d(line.inliers, usable[nearest[is_dyed]])
            curve = np.vstack([line.curve, segment])
            best_score, best = score, replace(line, curve=curve, amounts=np.r_[line.amounts, amounts], inliers=inliers)
    return best
