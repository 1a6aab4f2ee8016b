"""Finds the smoothest long path through spots that lie on ridges in three dimensions.

Every path that is still in the running has a Kalman filter of its sideways position and slope, and only the best path
to each spot is kept (per-survivor processing: Raheli, Polydoros and Tzou 1995, IEEE Transactions on Communications
43:354). A path may start at any spot. It pays for leaping from the midst of one ridge to another, such as the next
shank. Lengths are in units, which are 50 µm in the mouse. A "station" is one step along the first axis.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..support import Floats, Integers

# Scores paths that pass a station without a spot. It is given the station, their sideways positions and last spots.
GapScore = Callable[[int, Floats, Integers], Floats]

# These values were chosen by hand. Scores and costs are log-likelihoods.
# The standard deviation of a path's first slope, and the variance that the slope gains in a unit as the tissue bends.
_FIRST_SLOPE, _BENDING = 0.2, 2e-4
# A spot that lies further off than expected shows a bend. It adds this much more for each unit of its cost beyond 1.
_SURPRISE_BENDING = 0.01
# A seam or a tear may shift and turn a track at once. These are its cost, and the standard deviations of the two.
_BREAK_COST, _BREAK_SHIFT_UNITS, _BREAK_SLOPE = 6.0, 1.2, 0.25
_MAX_BREAK_UNITS, _MAX_BREAK_GAP = 3.2, 3  # A break is less than the pitch of shanks, and spans few stations.
# The cost of leaving a ridge that goes on for this length, and also that of joining one that began so far back.
_LEAP_COST, _LEAP_UNITS = 5.0, 6.0
_MAX_RIDGE_SLOPE = 1.0  # Spots that lie more across than along from each other are not neighbours on a ridge.
_MAX_SPOTS, _MAX_WAITING = 24, 40  # For each station, these bound the spots that are tried and the paths in a gap.


@dataclass(frozen=True, eq=False)
class _Paths:
    """Paths at one station. `variances` has those of the position, of it with the slope, and of the slope."""

    scores: Floats
    positions: Floats
    slopes: Floats
    variances: Floats
    last_spots: Integers
    gaps: Integers

    def select(self, chosen: Integers) -> "_Paths":
        return _Paths(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def join(self, *others: "_Paths") -> "_Paths":
        return _Paths(*(np.concatenate([getattr(own, f.name) for own in (self, *others)]) for f in fields(self)))

    def advance(self, step: float) -> "_Paths":
        growth = np.array([[1, 0, 0], [2 * step, 1, 0], [step**2, step, 1]])
        variances = self.variances @ growth + _BENDING * np.array([step**3 / 3, step**2 / 2, step])
        return replace(self, positions=self.positions + step * self.slopes, variances=variances, gaps=self.gaps + 1)


@dataclass(frozen=True, eq=False)
class _Pieces:
    """For each spot, the unbroken piece of ridge that it lies on, and the costs of joining and leaving that there."""

    labels: Integers
    joining_costs: Floats
    leaving_costs: Floats

    @classmethod
    def from_points(cls, points: Floats, step: float) -> "_Pieces":
        pairs = KDTree(points).query_pairs(step, output_type="ndarray")
        steps = points[pairs[:, 0]] - points[pairs[:, 1]]
        is_along = np.hypot(steps[:, 1], steps[:, 2]) <= _MAX_RIDGE_SLOPE * np.abs(steps[:, 0])
        labels, first, last = group_points(points[:, 0], pairs[is_along])
        return cls(labels, *(_LEAP_COST * np.minimum(np.abs(points[:, 0] - e) / _LEAP_UNITS, 1) for e in (first, last)))

    def compute_leap_costs(self, left: Integers, joined: Integers) -> Floats:
        is_leap = self.labels[left, None] != self.labels[joined]
        return np.asarray(is_leap * (self.leaving_costs[left, None] + self.joining_costs[joined]))


def group_points(points: Floats, pairs: Integers) -> tuple[Integers, Floats, Floats]:
    """Group the points that pairs connect. Return each point's group, and that group's least and greatest values."""
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(points),) * 2)
    labels, low, high = sparse.csgraph.connected_components(links, directed=False)[1], points.copy(), points.copy()
    low[labels] = high[labels] = points
    np.minimum.at(low, labels, points)
    np.maximum.at(high, labels, points)
    return labels, low[labels], high[labels]


def find_best_path(points: Floats, rewards: Floats, scatters: Floats, step: float, score_gap: GapScore) -> Integers:
    """Return the indices of the best path's spots, at most one for each station, in order.

    `points` are (along, aside, aside), and station `i` holds those from `i * step` on. `scatters` are the standard
    deviations of their places across a ridge.
    """
    stations, before = (points[:, 0] // step).astype(int), np.full(len(points), -1)
    order, scores = np.lexsort((-rewards, stations)), np.full(len(points), -np.inf)
    by_station = np.split(order, np.searchsorted(stations[order], np.arange(1, stations.max() + 1)))
    paths, pieces = _start_paths(points, rewards, scatters, order[:0]), _Pieces.from_points(points, step)
    for station, spots in enumerate(by_station):
        if not len(spots) and not len(paths.scores):
            continue
        paths, spots = paths.advance(step), spots[:_MAX_SPOTS]
        passed = replace(paths, scores=paths.scores + score_gap(station, paths.positions, paths.last_spots))
        passed = passed.select(np.argsort(-passed.scores)[: min(_MAX_WAITING, np.count_nonzero(passed.scores > 0))])
        if len(spots):
            started = _start_paths(points, rewards, scatters, spots)
            arrived, before[spots] = _reach_spots(paths, started, points[spots, 0] - (station + 0.5) * step, pieces)
            scores[spots], passed = arrived.scores, passed.join(arrived)
        paths = passed
    path = [int(scores.argmax())]
    while before[path[-1]] >= 0:
        path.append(int(before[path[-1]]))
    return np.array(path[::-1])


def _start_paths(points: Floats, rewards: Floats, scatters: Floats, spots: Integers) -> _Paths:
    variances = np.outer(scatters[spots] ** 2, [1, 0, 0]) + np.array([0, 0, _FIRST_SLOPE**2])
    return _Paths(rewards[spots], points[spots, 1:], np.zeros((len(spots), 2)), variances, spots, 0 * spots)


def _reach_spots(paths: _Paths, started: _Paths, ahead: Floats, pieces: _Pieces) -> tuple[_Paths, Integers]:
    """Return the best path to each of a station's spots, and the spot that it came from, or -1 if it starts there.

    `started` are the paths that start at those spots, which lie `ahead` of the station's middle.
    """
    spots, noise = started.last_spots, started.variances[:, 0]
    if not (count := len(paths.scores)):
        return started, np.full(len(spots), -1)
    widened = paths.variances + np.array([_BREAK_SHIFT_UNITS**2, 0, _BREAK_SLOPE**2])
    break_costs = np.where(paths.gaps <= _MAX_BREAK_GAP, _BREAK_COST, np.inf)
    paths = paths.join(replace(paths, scores=paths.scores - break_costs, variances=widened))
    misses = started.positions - paths.positions[:, None] - ahead[:, None] * paths.slopes[:, None]
    squares, spreads = np.sum(misses**2, axis=2), paths.variances[:, :1] + noise
    misfits = squares / (2 * spreads)
    totals = paths.scores[:, None] - misfits - np.log(np.maximum(spreads / noise / 2, 1))
    totals -= pieces.compute_leap_costs(paths.last_spots, spots)
    totals[count:][squares[count:] > _MAX_BREAK_UNITS**2] = -np.inf
    best = totals.argmax(axis=0), np.arange(len(spots))
    came = paths.select(best[0])
    gains = came.variances[:, :2] / spreads[best][:, None]
    bends = np.outer(np.clip(misfits[best] - 1, 0, 4), [0, 0, _SURPRISE_BENDING])
    continued = _Paths(
        totals[best] + started.scores,
        came.positions + gains[:, :1] * misses[best],
        came.slopes + gains[:, 1:] * misses[best],
        came.variances - gains[:, [0, 0, 1]] * came.variances[:, [0, 1, 1]] + bends,
        spots,
        started.gaps,
    )
    is_new = totals[best] <= 0
    return continued.join(started).select(best[1] + len(spots) * is_new), np.where(is_new, -1, came.last_spots)
