"""Lines among spots of dye: the best is found, refined by mean shift, and then claims the dye that slopes away from it.

Thick dye shows in sections that the probe never crossed, and is claimed with the rest. A neighbouring shank is not,
because a valley lies between the two.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..geometry import polyline
from ..support.progress import Report
from .line_search import ACROSS_SPREAD, GAP_COST, STEP, TUBE, UNSEEN_COST, LineSearch, agreement
from .spots import DyeImage

# In units, which are 50 µm in the mouse.
_WIDEST_CLAIM, _SAME_LINE, _SHORTEST, _BEND, _GROWTH = 12.0, 2.8, 5.0, 1.5, 24.0
_BORROWED = 6.0
_GAP_OPENING = 1.2
_CONE = 0.15
_VALLEY = 0.75  # dye that sinks to this share on the way to a track is not that track's
_FAINTEST_SHARE = 0.04  # of a track's usual amount: where its dye ends
_OUTSHINES = 5.0  # dye that is so much brighter than a line belongs to something that the line only crosses
_MOST_LINES, _MOST_MISSES = 80, 8


@dataclass(frozen=True, eq=False)
class Line:
    """A run of dye. `amounts` are those at the points of its `curve`: 0 in a gap, and NaN where it was not imaged.

    `members` index the spots on it, and `claimed` those of the dye round it too. `own_um` is the length along which
    it has dye that no earlier line had claimed.
    """

    curve: np.ndarray
    amounts: np.ndarray
    members: np.ndarray
    claimed: np.ndarray
    own_um: float = 0.0

    @property
    def level(self) -> float:
        return float(np.median(self.amounts[self.amounts > 0]))

    @property
    def length_um(self) -> float:
        return float(polyline.arc_lengths(self.curve)[-1])


def link(dye: DyeImage, unit_um: float, report: Report) -> list[Line]:
    """Every line of dye, the clearest first. Most are no tracks: `confidence` tells which are."""
    spots, lines, misses = dye.spots, list[Line](), 0.0
    if len(spots) < 3:
        return []
    search, free = LineSearch(dye, unit_um), np.ones(len(spots), bool)
    while len(lines) < _MOST_LINES and misses < _MOST_MISSES and free.sum() > 2:
        report(max(misses / _MOST_MISSES, 1 - free.mean()))
        if (ends := search.best(spots.only(free))) is None:
            break
        line = _refined(dye, ends, unit_um, [other.curve for other in lines])
        if line is not None:
            line = _without_borrowed_ends(dye, line, lines, unit_um)
            own = line.members[free[line.members]]
            own = own[spots.amounts[own] > 0.25 * line.level]
            stations = np.unique(KDTree(line.curve).query(spots.places[own])[1])
            line = replace(line, claimed=_claimed(dye, line, unit_um), own_um=len(stations) * STEP * unit_um)
            free[line.claimed] = False
        is_tried = _distances(polyline.densify(ends, unit_um), spots.places, 2 * TUBE * unit_um) <= TUBE * unit_um
        free &= ~is_tried | (spots.amounts > _OUTSHINES * (line.level if line else np.inf))
        if line is not None and line.own_um >= _SHORTEST * unit_um and _stands_apart(dye, line, lines, unit_um):
            lines.append(line)
            misses += not _is_worth_going_on(line, lines, spots.amounts[free], unit_um)
        else:
            misses += 0.5
    return lines


def link_through(dye: DyeImage, unit_um: float, place: np.ndarray) -> Line | None:
    """The one line that passes a place, however short or faint."""
    if len(dye.spots) < 3:
        return None
    apart = np.linalg.norm(dye.spots.places - place, axis=1) / unit_um
    if not (near := np.flatnonzero(apart < 3 * TUBE)).size:
        return None
    start = dye.spots.places[near[(dye.spots.amounts[near] * np.exp(-0.5 * (apart[near] / TUBE) ** 2)).argmax()]]
    ends = LineSearch(dye, unit_um).best(dye.spots, start)
    line = None if ends is None else _refined(dye, ends, unit_um, [])
    if line is None or _distances(line.curve, start[None])[0] > _WIDEST_CLAIM / 2 * unit_um:
        return None
    return replace(line, claimed=_claimed(dye, line, unit_um), own_um=line.length_um)


def centred(dye: DyeImage, lines: list[Line], unit_um: float) -> list[Line]:
    """Each moved, still straight, to the middle of all the dye that is nearer to it than to the others."""
    spots, curves = dye.spots, [line.curve for line in lines]
    for _ in range(6 if lines else 0):
        found = [KDTree(polyline.densify(curve, unit_um / 2)) for curve in curves]
        apart, nearest = zip(
            *(tree.query(spots.places, distance_upper_bound=_WIDEST_CLAIM * unit_um) for tree in found)
        )
        for i, line in enumerate(lines):
            own = np.flatnonzero(np.isfinite(apart[i]) & (apart[i] <= np.min(apart, axis=0)))
            direction, offsets = (
                polyline.unit(curves[i][-1] - curves[i][0]),
                spots.places[own] - found[i].data[nearest[i][own]],
            )
            width_um = max(float(np.median(spots.widths_um[line.members])), 2 * unit_um)
            misfits = (apart[i][own] / (0.75 * width_um)) ** 2 + (
                np.sum(offsets * spots.across[own], axis=1) / (0.4 * width_um)
            ) ** 2
            weights = spots.amounts[own] ** 2 * agreement(spots.across[own], direction) * np.exp(-0.5 * misfits)
            weights = _evened(weights + 1e-12, nearest[i][own] // int(2 * STEP))
            along = [
                (places - curves[i].mean(axis=0)) @ direction / line.length_um
                for places in (spots.places[own], curves[i])
            ]
            terms, aside = np.c_[np.ones(len(own)), along[0]], offsets - np.outer(offsets @ direction, direction)
            shift = np.linalg.solve((terms.T * weights) @ terms + 0.05 * np.eye(2), (terms.T * weights) @ aside)
            curves[i] = curves[i] + shift[0] + np.outer(along[1], shift[1])
    return [replace(line, curve=curve) for line, curve in zip(lines, curves)]


def _without_borrowed_ends(dye: DyeImage, line: Line, others: list[Line], unit_um: float) -> Line:
    """A line that points at another track may leap a gap to that one's dye, and would end far too deep."""
    if not others:
        return line
    is_near = _distances(np.vstack([other.curve for other in others]), line.curve) < _BORROWED * unit_um
    is_gap, kept = line.amounts < 0.15 * line.level, np.ones(len(is_near), bool)
    for way in (slice(None), slice(None, None, -1)):
        near, gap = is_near[way], is_gap[way]
        for start in range(len(gap) // 2, len(gap) - 3):
            beyond = near[start:][~gap[start:]]
            if gap[start : start + 3].all() and len(beyond) and beyond.mean() > 0.5 and near[:start].mean() < 0.2:
                kept[way][start:] = False
                break
    if kept.all() or not (line.amounts[kept] > 0).any():
        return line
    members = line.members[kept[KDTree(line.curve).query(dye.spots.places[line.members])[1]]]
    return replace(line, curve=line.curve[kept], amounts=line.amounts[kept], members=members)


def _evened(weights: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """Each stretch counts much alike, however bright; within it, the brighter spots lead."""
    totals = np.bincount(stations, weights)
    return weights * np.minimum(totals / np.median(totals[totals > 0]), 1)[stations] ** 0.5 / totals[stations]


def _is_worth_going_on(line: Line, lines: list[Line], left: np.ndarray, unit_um: float) -> bool:
    """Lines come in order of their dye, so after a few that are short or dim, none will be better."""
    is_bright = line.level > 0.15 * max(other.level for other in lines) and line.level > 2 * np.median(
        left if len(left) else 0
    )
    return bool(is_bright and line.own_um > 3 * _SHORTEST * unit_um)


def _distances(curve: np.ndarray, places: np.ndarray, limit_um: float = np.inf) -> np.ndarray:
    return KDTree(curve).query(places, distance_upper_bound=limit_um)[0]


def _refined(dye: DyeImage, curve: np.ndarray, unit_um: float, others: list[np.ndarray]) -> Line | None:
    """Refit a gentle curve to the spots near it, and let it reach further, until it settles."""
    centre, direction = polyline.principal_axis(curve)
    offsets = dye.spots.places - centre
    near = np.flatnonzero(np.linalg.norm(offsets - np.outer(offsets @ direction, direction), axis=1) < 20 * unit_um)
    spots, line, spread_um = dye.spots.only(near), None, 0.6 * TUBE * unit_um
    to_others = _distances(np.vstack(others), spots.places) if others else np.full(len(spots), np.inf)
    for _ in range(8):
        reach = np.arange(-_GROWTH * unit_um, polyline.arc_lengths(curve)[-1] + _GROWTH * unit_um, STEP * unit_um / 4)
        fine = polyline.along(curve, reach + 1.5 * STEP * unit_um / 4)
        apart, nearest = KDTree(fine).query(spots.places)
        stations, centres = nearest // 4, polyline.along(curve, reach[::4] + 3 * STEP * unit_um / 4)
        shares = agreement(spots.across, polyline.unit(curve[-1] - curve[0]))
        beyond_um = np.abs(reach[::4] - np.clip(reach[::4], 0, polyline.arc_lengths(curve)[-1]))[stations]
        apart = np.maximum(apart - _CONE * beyond_um, 0.5 * apart)  # further on, the line's course is less sure
        on_it = (apart < TUBE * unit_um) & (shares > 0.3)
        amounts = np.zeros(len(centres))
        np.maximum.at(amounts, stations[on_it], spots.amounts[on_it])
        is_known = (reach[::4] > -STEP * unit_um) & (reach[::4] < polyline.arc_lengths(curve)[-1])
        if not amounts[is_known].any():
            return line
        amounts *= amounts > _FAINTEST_SHARE * np.percentile(amounts[is_known & (amounts > 0)], 70)
        amounts[(amounts == 0) & ~dye.is_imaged(centres)] = np.nan
        low, high = _best_run(amounts, is_known)
        inside = (stations >= low) & (stations <= high) & (apart < 2.5 * spread_um) & (apart <= to_others + unit_um)
        if high <= low or len(np.unique(stations[inside])) < 2:
            return line
        line = Line(centres[low : high + 1], amounts[low : high + 1], near[inside & on_it], near[:0])
        beside = np.sum((spots.places - fine[nearest]) * spots.across, axis=1)
        misfits = (apart / spread_um) ** 2 + (beside / (ACROSS_SPREAD * unit_um + _CONE * beyond_um)) ** 2
        weights = _evened((spots.amounts**2 * shares * np.exp(-0.5 * misfits))[inside] + 1e-12, stations[inside])
        moved = _fitted_curve(spots.places[inside], weights, reach[::4][stations[inside]], unit_um)
        if len(moved) == len(curve) and np.abs(moved - curve).max() < 0.05 * unit_um:
            break
        curve = moved
    return line


def _best_run(amounts: np.ndarray, is_known: np.ndarray) -> tuple[int, int]:
    """The first and last station of the run of dye that holds the brightest known stretch."""
    filled = np.nan_to_num(amounts)
    usual = np.median(filled[is_known & (filled > 0)]) if (filled[is_known] > 0).any() else 1.0
    gains = np.sqrt(np.minimum(3 * filled / usual, 1)) * 1.3 - 0.3
    gains[amounts == 0], gains[np.isnan(amounts)] = -GAP_COST, -UNSEEN_COST
    is_gap = amounts < 0.1 * usual
    gains[1:] -= _GAP_OPENING * (is_gap[1:] != is_gap[:-1]) * np.where(is_gap[1:], 1, 0)  # or a speck would prolong it
    middle = int(np.convolve(np.sqrt(filled) * is_known, np.ones(5), "same").argmax())
    return middle - int(np.cumsum(gains[middle::-1]).argmax()), middle + int(np.cumsum(gains[middle:]).argmax())


def _fitted_curve(places: np.ndarray, weights: np.ndarray, along_um: np.ndarray, unit_um: float) -> np.ndarray:
    """A cubic that is drawn towards a straight line. A probe is straight, but the map to the atlas bends it."""
    centre = np.average(places, axis=0, weights=weights)
    direction = polyline.unit((weights * (along_um - np.average(along_um, weights=weights))) @ (places - centre))
    distances = (places - centre) @ direction
    low, high = distances.min(), max(distances.max(), distances.min() + unit_um)
    terms = np.polynomial.legendre.legvander(2 * (distances - low) / (high - low) - 1, 3)
    bends = _BEND * min((high - low) / (60 * unit_um), 1.5) ** 2 * np.array([1, 0.5])
    penalty = np.diag(np.r_[0, 1e-9, 4 / bends**2])  # a station is off by about a unit, and as its neighbours are
    fit = np.linalg.solve(
        (terms.T * weights) @ terms + penalty, (terms.T * weights) @ (places - np.outer(distances, direction))
    )
    steps = np.linspace(-1, 1, int((high - low) / (STEP * unit_um)) + 2)
    return np.polynomial.legendre.legvander(steps, 3) @ fit + np.outer(low + (steps + 1) / 2 * (high - low), direction)


def _lowest_on_the_way(dye: DyeImage, starts: np.ndarray, stops: np.ndarray, line: Line, unit_um: float) -> np.ndarray:
    """The least amount between places and a line. The way has some width, as sections lie a little off each other."""
    aside = np.cross(stops - starts, line.curve[-1] - line.curve[0])
    aside *= 1.3 * unit_um / (np.linalg.norm(aside, axis=1, keepdims=True) + 1e-9)
    way = starts + np.linspace(0.2, 0.8, 5)[:, None, None] * (stops - starts)
    return np.nan_to_num(np.fmax.reduce(dye.amount_at(np.array([way - aside, way, way + aside]))), nan=np.inf).min(
        axis=0
    )


def _claimed(dye: DyeImage, line: Line, unit_um: float) -> np.ndarray:
    spots, curve = dye.spots, polyline.densify(line.curve, unit_um)
    apart, nearest = KDTree(curve).query(spots.places, distance_upper_bound=_WIDEST_CLAIM * unit_um)
    near = np.flatnonzero(np.isfinite(apart))
    is_downhill = (
        _lowest_on_the_way(dye, spots.places[near], curve[nearest[near]], line, unit_um) > _VALLEY * spots.amounts[near]
    )
    widest_um = np.median(spots.widths_um[line.members]) * 2 + 2 * TUBE * unit_um if len(line.members) else 0
    is_on_it = (apart[near] < TUBE * unit_um) & (spots.amounts[near] < _OUTSHINES * np.nanpercentile(line.amounts, 85))
    return near[(is_downhill & (apart[near] < widest_um)) | is_on_it]


def _stands_apart(dye: DyeImage, line: Line, others: list[Line], unit_um: float) -> bool:
    """Whether it is more than an earlier line again, or that line's flank: for a third of its length, at least."""
    if not others:
        return True
    places, amounts = line.curve[line.amounts > 0], line.amounts[line.amounts > 0]
    curves = np.vstack([polyline.densify(other.curve, unit_um) for other in others])
    apart, nearest = KDTree(curves).query(places)
    has_valley = _lowest_on_the_way(dye, places, curves[nearest], line, unit_um) < _VALLEY * np.fmin(
        amounts, dye.amount_at(places)
    )
    return bool(np.mean((apart > _SAME_LINE * unit_um) & (has_valley | (apart > _WIDEST_CLAIM * unit_um))) > 0.33)
