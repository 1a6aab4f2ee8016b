"""Links spots of dye into lines, by sequential RANSAC (see `line_search`).

The best line is found, refined by mean shift (Comaniciu and Meer 2002, IEEE Transactions on Pattern Analysis and
Machine Intelligence), and then claims the dye that slopes away from it. That last step is our own. Thick dye shows in
sections that the probe never crossed, and is claimed with the rest. A neighbouring shank is not claimed, because a
valley lies between the two. A "station" is one step along a line.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..geometry import polyline
from ..support import Floats, Integers, Mask, Report
from .line_search import ACROSS_UNITS, GAP_COST, STEP_UNITS, TUBE_UNITS, UNSEEN_COST, LineSearch, score_direction
from .spots import DyeImage, Spots

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# The distances within which a line claims dye, two lines are one, and a line's end lies in another's dye.
_CLAIM_UNITS, _SAME_LINE_UNITS, _SHARED_END_UNITS = 12.0, 2.8, 6.0
# The shortest line, the expected deviation of a 60-unit line from straight, and how far one round may extend it.
MIN_LINE_UNITS, _CURVATURE_UNITS, _GROWTH_UNITS = 5.0, 1.5, 24.0
_GAP_OPENING_COST = 1.2  # The extra cost of starting a gap, where a station with dye scores 1.
_CONE_SLOPE = 0.15  # Beyond a line's ends, the tube around it widens with this slope.
_VALLEY_SHARE = 0.75  # Dye that sinks to this share on the way to a track does not belong to that track.
_END_SHARE = 0.04  # A track's dye ends where it falls to this share of its usual amount.
# Dye this many times brighter than a line belongs to something that the line only crosses.
_BRIGHTER_RATIO = 5.0
MAX_LINES, MAX_MISSES = 80, 8  # The search stops after this many lines, or this many poor ones.


@dataclass(frozen=True, eq=False)
class DyeLine:
    """A run of dye. `amounts` are those at the points of its `curve`: 0 in a gap, and NaN where nothing was imaged.

    `inliers` index the spots on it, and `claimed` those of the dye around it too. `unique_um` is the length along which
    it has dye that no earlier line had claimed.
    """

    curve: Floats
    amounts: Floats
    inliers: Integers
    claimed: Integers
    unique_um: float = 0.0

    @property
    def median_amount(self) -> float:
        return float(np.median(self.amounts[self.amounts > 0]))

    @property
    def direction(self) -> Floats:
        """The unit vector from the first point to the last."""
        return polyline.normalize(self.curve[-1] - self.curve[0])

    @property
    def length_um(self) -> float:
        return float(polyline.arc_lengths(self.curve)[-1])


def link_spots(dye: DyeImage, unit_um: float, report: Report) -> list[DyeLine]:
    """Return every line of dye, the clearest first. Most are not tracks, and `confidence` tells which are."""
    spots, lines, misses = dye.spots, list[DyeLine](), 0.0
    if len(spots) < 3:
        return []
    search, free = LineSearch(dye, unit_um), np.ones(len(spots), bool)
    while len(lines) < MAX_LINES and misses < MAX_MISSES and free.sum() > 2:
        report(max(misses / MAX_MISSES, 1 - free.mean()))
        if (ends := search.find_best_run(spots.select(free))) is None:
            break
        line = _refine_line(dye, ends, unit_um, [other.curve for other in lines])
        if line is not None:
            line = _trim_shared_ends(dye, line, lines, unit_um)
            unique = line.inliers[free[line.inliers]]
            unique = unique[spots.amounts[unique] > 0.25 * line.median_amount]
            stations = np.unique(_find_nearest(line.curve, spots.positions[unique])[1])
            line = replace(
                line, claimed=_claim_spots(dye, line, unit_um), unique_um=len(stations) * STEP_UNITS * unit_um
            )
            free[line.claimed] = False
        apart = _find_nearest(polyline.densify(ends, unit_um), spots.positions, 2 * TUBE_UNITS * unit_um)[0]
        free &= (apart > TUBE_UNITS * unit_um) | (
            spots.amounts > _BRIGHTER_RATIO * (line.median_amount if line else np.inf)
        )
        if line is not None and line.unique_um >= MIN_LINE_UNITS * unit_um and _is_distinct(dye, line, lines, unit_um):
            lines.append(line)
            misses += not is_promising(line, lines, spots.amounts[free], unit_um)
        else:
            misses += 0.5
    return lines


def link_spots_through(dye: DyeImage, unit_um: float, position: Floats) -> DyeLine | None:
    """Return the one line that passes a position, however short or faint it is, or None if no dye is near."""
    if (spot := find_spot_at(dye.spots, position, unit_um)) is None:
        return None
    start = dye.spots.positions[spot]
    ends = LineSearch(dye, unit_um).find_best_run(dye.spots, start)
    line = None if ends is None else _refine_line(dye, ends, unit_um, [])
    if line is None or _find_nearest(line.curve, start[None])[0][0] > _CLAIM_UNITS / 2 * unit_um:
        return None
    return replace(line, claimed=_claim_spots(dye, line, unit_um), unique_um=line.length_um)


def find_spot_at(spots: Spots, position: Floats, unit_um: float) -> int | None:
    """Return the spot that a click means, which is near and bright, or None if no line can pass there."""
    apart = np.linalg.norm(spots.positions - position, axis=1) / unit_um
    if len(spots) < 3 or not (near := np.flatnonzero(apart < 3 * TUBE_UNITS)).size:
        return None
    return int(near[(spots.amounts[near] * np.exp(-0.5 * (apart[near] / TUBE_UNITS) ** 2)).argmax()])


def centre_lines(dye: DyeImage, lines: list[DyeLine], unit_um: float) -> list[DyeLine]:
    """Shift and tilt each line to the middle of all the dye that is nearer to it than to the others."""
    spots, curves = dye.spots, [line.curve for line in lines]
    for _ in range(6 if lines else 0):
        dense = [polyline.densify(curve, unit_um / 2) for curve in curves]
        apart, nearest = zip(*(_find_nearest(curve, spots.positions, _CLAIM_UNITS * unit_um) for curve in dense))
        for i, line in enumerate(lines):
            nearby = np.flatnonzero(np.isfinite(apart[i]) & (apart[i] <= np.min(apart, axis=0)))
            direction = polyline.normalize(curves[i][-1] - curves[i][0])
            offsets = spots.positions[nearby] - dense[i][nearest[i][nearby]]
            width_um = max(float(np.median(spots.widths_um[line.inliers])), 2 * unit_um)
            beside = np.sum(offsets * spots.across[nearby], axis=1)
            misfits = (apart[i][nearby] / (0.75 * width_um)) ** 2 + (beside / (0.4 * width_um)) ** 2
            weights = (
                spots.amounts[nearby] ** 2 * score_direction(spots.across[nearby], direction) * np.exp(-0.5 * misfits)
            )
            weights = _balance_weights(weights + 1e-12, nearest[i][nearby] // int(2 * STEP_UNITS))
            along = [
                (positions - curves[i].mean(axis=0)) @ direction / line.length_um
                for positions in (spots.positions[nearby], curves[i])
            ]
            terms, aside = np.c_[np.ones(len(nearby)), along[0]], offsets - np.outer(offsets @ direction, direction)
            shift = np.linalg.solve((terms.T * weights) @ terms + 0.05 * np.eye(2), (terms.T * weights) @ aside)
            curves[i] = curves[i] + shift[0] + np.outer(along[1], shift[1])
    return [replace(line, curve=curve) for line, curve in zip(lines, curves)]


def _trim_shared_ends(dye: DyeImage, line: DyeLine, others: list[DyeLine], unit_um: float) -> DyeLine:
    """Cut off an end that leaps a gap into another track's dye. Such a line would otherwise end far too deep."""
    if not others:
        return line
    is_near = _find_nearest(np.vstack([other.curve for other in others]), line.curve)[0] < _SHARED_END_UNITS * unit_um
    is_gap, kept = line.amounts < 0.15 * line.median_amount, np.ones(len(is_near), bool)
    for order in (slice(None), slice(None, None, -1)):
        near, gap = is_near[order], is_gap[order]
        for start in range(len(gap) // 2, len(gap) - 3):
            beyond = near[start:][~gap[start:]]
            if gap[start : start + 3].all() and len(beyond) and beyond.mean() > 0.5 and near[:start].mean() < 0.2:
                kept[order][start:] = False
                break
    if kept.all() or not (line.amounts[kept] > 0).any():
        return line
    inliers = line.inliers[kept[_find_nearest(line.curve, dye.spots.positions[line.inliers])[1]]]
    return replace(line, curve=line.curve[kept], amounts=line.amounts[kept], inliers=inliers)


def _balance_weights(weights: Floats, stations: Integers) -> Floats:
    """Rescale weights so that each station counts about equally, while brighter spots still dominate within it."""
    totals = np.bincount(stations, weights)
    return weights * np.minimum(totals / np.median(totals[totals > 0]), 1)[stations] ** 0.5 / totals[stations]


def is_promising(line: DyeLine, lines: list[DyeLine], unclaimed: Floats, unit_um: float) -> bool:
    """Return whether a line is long and bright. Lines come best first, so a few poor ones end the search."""
    brightest, background = max(other.median_amount for other in lines), np.median(unclaimed if len(unclaimed) else 0)
    return bool(
        line.median_amount > max(0.15 * brightest, 2 * background) and line.unique_um > 3 * MIN_LINE_UNITS * unit_um
    )


def _find_nearest(curve: Floats, positions: Floats, limit_um: float = np.inf) -> tuple[Floats, Integers]:
    """Return each position's distance from a curve's nearest point, or infinity past the limit, and its index."""
    distances, indices = KDTree(curve).query(positions, distance_upper_bound=limit_um)
    return np.asarray(distances), np.asarray(indices)


def _refine_line(dye: DyeImage, curve: Floats, unit_um: float, others: list[Floats]) -> DyeLine | None:
    """Refit a gentle curve to the spots near it, and let it grow, until it converges. Return None if it has no dye."""
    centre, direction = polyline.fit_line(curve)
    offsets = dye.spots.positions - centre
    near = np.flatnonzero(np.linalg.norm(offsets - np.outer(offsets @ direction, direction), axis=1) < 20 * unit_um)
    spots, line, spread_um = dye.spots.select(near), None, 0.6 * TUBE_UNITS * unit_um
    to_others = _find_nearest(np.vstack(others), spots.positions)[0] if others else np.full(len(spots), np.inf)
    for _ in range(8):
        length_um = polyline.arc_lengths(curve)[-1]
        reach = np.arange(-_GROWTH_UNITS * unit_um, length_um + _GROWTH_UNITS * unit_um, STEP_UNITS * unit_um / 4)
        fine = polyline.interpolate(curve, reach + 1.5 * STEP_UNITS * unit_um / 4)
        apart, nearest = _find_nearest(fine, spots.positions)
        stations, centres = nearest // 4, polyline.interpolate(curve, reach[::4] + 3 * STEP_UNITS * unit_um / 4)
        shares = score_direction(spots.across, polyline.normalize(curve[-1] - curve[0]))
        beyond_um = np.abs(reach[::4] - np.clip(reach[::4], 0, length_um))[stations]
        # Further out, the line's direction is less certain.
        apart = np.maximum(apart - _CONE_SLOPE * beyond_um, 0.5 * apart)
        on_it = (apart < TUBE_UNITS * unit_um) & (shares > 0.3)
        amounts = np.zeros(len(centres))
        np.maximum.at(amounts, stations[on_it], spots.amounts[on_it])
        is_known = (reach[::4] > -STEP_UNITS * unit_um) & (reach[::4] < length_um)
        if not amounts[is_known].any():
            return line
        amounts *= amounts > _END_SHARE * np.percentile(amounts[is_known & (amounts > 0)], 70)
        amounts[(amounts == 0) & ~dye.is_imaged(centres)] = np.nan
        low, high = _find_best_run(amounts, is_known)
        inside = (stations >= low) & (stations <= high) & (apart < 2.5 * spread_um) & (apart <= to_others + unit_um)
        if high <= low or len(np.unique(stations[inside])) < 2:
            return line
        line = DyeLine(centres[low : high + 1], amounts[low : high + 1], near[inside & on_it], near[:0])
        beside = np.sum((spots.positions - fine[nearest]) * spots.across, axis=1)
        misfits = (apart / spread_um) ** 2 + (beside / (ACROSS_UNITS * unit_um + _CONE_SLOPE * beyond_um)) ** 2
        weights = _balance_weights(
            (spots.amounts**2 * shares * np.exp(-0.5 * misfits))[inside] + 1e-12, stations[inside]
        )
        moved = _fit_cubic(spots.positions[inside], weights, reach[::4][stations[inside]], unit_um)
        if len(moved) == len(curve) and np.abs(moved - curve).max() < 0.05 * unit_um:
            break
        curve = moved
    return line


def _find_best_run(amounts: Floats, is_known: Mask) -> tuple[int, int]:
    """Return the first and the last station of the run of dye that holds the brightest known stretch."""
    filled = np.nan_to_num(amounts)
    usual = np.median(filled[is_known & (filled > 0)]) if (filled[is_known] > 0).any() else 1.0
    scores = np.sqrt(np.minimum(3 * filled / usual, 1)) * 1.3 - 0.3
    scores[amounts == 0], scores[np.isnan(amounts)] = -GAP_COST, -UNSEEN_COST
    is_gap = amounts < 0.1 * usual
    # Without a cost for opening a gap, a speck would extend the line.
    scores[1:] -= _GAP_OPENING_COST * (is_gap[1:] != is_gap[:-1]) * np.where(is_gap[1:], 1, 0)
    middle = int(np.convolve(np.sqrt(filled) * is_known, np.ones(5), "same").argmax())
    return middle - int(np.cumsum(scores[middle::-1]).argmax()), middle + int(np.cumsum(scores[middle:]).argmax())


def _fit_cubic(positions: Floats, weights: Floats, along_um: Floats, unit_um: float) -> Floats:
    """Fit a cubic that is regularised towards a straight line. A probe is straight, but the registration bends it."""
    centre = np.average(positions, axis=0, weights=weights)
    direction = polyline.normalize(
        (weights * (along_um - np.average(along_um, weights=weights))) @ (positions - centre)
    )
    distances = (positions - centre) @ direction
    low, high = distances.min(), max(distances.max(), distances.min() + unit_um)
    terms = np.polynomial.legendre.legvander(2 * (distances - low) / (high - low) - 1, 3)
    spreads = _CURVATURE_UNITS * min((high - low) / (60 * unit_um), 1.5) ** 2 * np.array([1, 0.5])
    # A station is off by about a unit, and its error is correlated with its neighbours'.
    penalty = np.diag(np.r_[0, 1e-9, 4 / spreads**2])
    fit = np.linalg.solve(
        (terms.T * weights) @ terms + penalty, (terms.T * weights) @ (positions - np.outer(distances, direction))
    )
    steps = np.linspace(-1, 1, int((high - low) / (STEP_UNITS * unit_um)) + 2)
    return np.asarray(
        np.polynomial.legendre.legvander(steps, 3) @ fit + np.outer(low + (steps + 1) / 2 * (high - low), direction)
    )


def _measure_valleys(dye: DyeImage, starts: Floats, stops: Floats, line: DyeLine, unit_um: float) -> Floats:
    """Return the least amount between positions and a line. Paths are wide, since sections are a little off."""
    aside = np.cross(stops - starts, line.curve[-1] - line.curve[0])
    aside *= 1.3 * unit_um / (np.linalg.norm(aside, axis=1, keepdims=True) + 1e-9)
    path = starts + np.linspace(0.2, 0.8, 5)[:, None, None] * (stops - starts)
    amounts = np.fmax.reduce(dye.amount_at(np.array([path - aside, path, path + aside])))
    return np.asarray(np.nan_to_num(amounts, nan=np.inf).min(axis=0))


def _claim_spots(dye: DyeImage, line: DyeLine, unit_um: float) -> Integers:
    """Return the indices of the spots that lie on a line, or on the slope of its dye with no valley between."""
    spots, curve = dye.spots, polyline.densify(line.curve, unit_um)
    apart, nearest = _find_nearest(curve, spots.positions, _CLAIM_UNITS * unit_um)
    near = np.flatnonzero(np.isfinite(apart))
    valleys = _measure_valleys(dye, spots.positions[near], curve[nearest[near]], line, unit_um)
    is_downhill = valleys > _VALLEY_SHARE * spots.amounts[near]
    widest_um = np.median(spots.widths_um[line.inliers]) * 2 + 2 * TUBE_UNITS * unit_um if len(line.inliers) else 0
    is_on_it = (apart[near] < TUBE_UNITS * unit_um) & (
        spots.amounts[near] < _BRIGHTER_RATIO * np.nanpercentile(line.amounts, 85)
    )
    return near[(is_downhill & (apart[near] < widest_um)) | is_on_it]


def _is_distinct(dye: DyeImage, line: DyeLine, others: list[DyeLine], unit_um: float) -> bool:
    """Return whether a third of a line, at least, is neither an earlier line again nor that line's flank."""
    if not others:
        return True
    positions, amounts = line.curve[line.amounts > 0], line.amounts[line.amounts > 0]
    curves = np.vstack([polyline.densify(other.curve, unit_um) for other in others])
    apart, nearest = _find_nearest(curves, positions)
    valleys = _measure_valleys(dye, positions, curves[nearest], line, unit_um)
    has_valley = valleys < _VALLEY_SHARE * np.fmin(amounts, dye.amount_at(positions))
    return bool(np.mean((apart > _SAME_LINE_UNITS * unit_um) & (has_valley | (apart > _CLAIM_UNITS * unit_um))) > 0.33)
