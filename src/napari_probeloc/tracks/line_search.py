"""Finds the straight line that gathers most dye, among many lines through two spots each.

This is RANSAC with guided sampling (Fischler and Bolles 1981, "Random sample consensus", Communications of the ACM).
Each line is scored by its best run of dye, which is a maximum subarray, on a grid of the spots.
"""

import numba
import numpy as np
from scipy.spatial import KDTree

from ..support import Floats, Integers, Mask, map_slabs
from .spots import DyeImage, Spots

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# The radius within which a spot lies on a line, and the step at which a line is sampled.
TUBE_UNITS, STEP_UNITS = 2.2, 2.0
# The grid's cell, how far a line is followed each way, and the range of distances between its two spots.
_CELL_UNITS, _REACH_UNITS, _MIN_PAIR_UNITS, _MAX_PAIR_UNITS = 1.25, 130.0, 4.0, 45.0
# The error of a spot's position across its ridge, which is less than that between sections.
ACROSS_UNITS = 1.5
# The cost of a step without dye, where it was imaged and where not. A step with dye scores 1.
GAP_COST, UNSEEN_COST = 0.5, 0.1
# The sine of the angle by which a track may deviate from the ridge that it lies on.
_ANGLE_SPREAD = 0.4
_HORIZONTAL_WEIGHT = 0.35  # The weight of a horizontal line's dye, relative to that of a steep line.
# The numbers of first spots, of partners for each, and of candidates for those partners.
_SEEDS, _PARTNERS, _MAX_CANDIDATES = 300, 12, 1200


def score_direction(across: Floats, direction: Floats) -> Floats:
    """Return 1 for a spot whose ridge runs in this direction, and nearly 0 for one whose ridge crosses it."""
    return np.exp(-0.5 * (across @ direction / _ANGLE_SPREAD) ** 2)


class LineSearch:
    """Searches one dye for straight lines. Its random numbers are seeded, so results repeat."""

    def __init__(self, dye: DyeImage, unit_um: float) -> None:
        self._unit_um, self._rng, points = unit_um, np.random.default_rng(0), dye.spots.positions / unit_um
        self._origin = points.min(axis=0) - 2 * TUBE_UNITS
        self._shape = tuple(
            int(size) for size in (points.max(axis=0) + 2 * TUBE_UNITS - self._origin) / _CELL_UNITS + 1
        )
        coarse = np.moveaxis(np.indices([size // 2 + 1 for size in self._shape], np.float32), 0, -1)
        self._imaged = dye.is_imaged((self._origin + (2 * coarse + 0.5) * _CELL_UNITS) * unit_um)

    def find_best_run(self, spots: Spots, through: Floats | None = None) -> Floats | None:
        """Return the two ends of the best run of dye, in µm. With `through`, the run must pass that position."""
        points, values = spots.positions / self._unit_um - self._origin, np.sqrt(spots.amounts)
        if through is None:
            weights = spots.amounts**2 + spots.amounts * spots.amounts.mean()
            seeds = self._rng.choice(len(points), min(_SEEDS, len(points)), replace=False, p=weights / weights.sum())
        else:
            seeds = np.repeat(KDTree(spots.positions).query(through, min(4, len(points)))[1], _SEEDS // 4)
        pairs = self._sample_pairs(points, spots, seeds)
        if not len(pairs):
            return None
        nearest = _rasterise_spots(points, values, np.full(self._shape, -1, np.int32))
        given = points, values, spots.across, nearest, self._imaged, through is not None
        runs = np.vstack(map_slabs(lambda start, stop: _score_lines(pairs[start:stop], *given), len(pairs)))
        # Probes come from above, and a horizontal line along the surface would otherwise take their dye first.
        if through is None:
            steps = points[pairs[:, 1]] - points[pairs[:, 0]]
            runs[:, 0] *= np.interp(
                np.abs(steps[:, 1]) / np.linalg.norm(steps, axis=1), [0.3, 0.8], [_HORIZONTAL_WEIGHT, 1]
            )
        (first, second), (_, low, high) = pairs[best := runs[:, 0].argmax()], runs[best]
        direction = (points[second] - points[first]) / np.linalg.norm(points[second] - points[first])
        ends = points[first] + np.outer([low - STEP_UNITS / 2, high + STEP_UNITS / 2], direction)
        return np.asarray((ends + self._origin) * self._unit_um)

    def _sample_pairs(self, points: Floats, spots: Spots, seeds: Integers) -> Integers:
        """Pair each seed with a few spots at a moderate distance, drawn by their amount and their ridges' direction."""
        near = KDTree(points[seeds]).query(points, distance_upper_bound=_MAX_PAIR_UNITS)[0] < np.inf
        others = np.argsort(-spots.amounts * self._rng.random(len(points)) * near)[:_MAX_CANDIDATES]
        across, points = spots.across.astype(np.float32), points.astype(np.float32)
        steps = points[others] - points[seeds, None]
        lengths = np.sqrt(np.einsum("ijk,ijk->ij", steps, steps)) + 1e-6
        weights = ((lengths > _MIN_PAIR_UNITS) & (lengths < _MAX_PAIR_UNITS)) * spots.amounts[others]
        if across.any():
            crossing = np.einsum("ijk,ik->ij", steps, across[seeds]) ** 2
            crossing += np.einsum("ijk,jk->ij", steps, across[others]) ** 2
            weights *= np.exp(-0.5 * crossing / (lengths * _ANGLE_SPREAD) ** 2)
        draws = weights / (self._rng.standard_exponential(weights.shape, np.float32) + 1e-9)
        partners = np.argpartition(-draws, min(_PARTNERS, len(others) - 1), axis=1)[:, :_PARTNERS]
        usable = np.take_along_axis(weights, partners, axis=1) > 0
        return np.asarray(np.c_[np.broadcast_to(seeds[:, None], partners.shape)[usable], others[partners[usable]]])


@numba.njit(cache=True, nogil=True, fastmath=True)
def _rasterise_spots(points: Floats, values: Floats, nearest: Integers) -> Integers:
    """Fill each cell of `nearest` with the spot that would add most to a line through that cell."""
    scores, reach = np.zeros(nearest.shape, np.float32), int(TUBE_UNITS / _CELL_UNITS + 0.5)
    for spot in range(len(points)):
        x, y, z = points[spot] / _CELL_UNITS
        for i in range(round(x) - reach, round(x) + reach + 1):
            for j in range(round(y) - reach, round(y) + reach + 1):
                for k in range(round(z) - reach, round(z) + reach + 1):
                    squared = (i - x) ** 2 + (j - y) ** 2 + (k - z) ** 2
                    score = values[spot] * (1 - squared * (_CELL_UNITS / (TUBE_UNITS + 0.7)) ** 2)
                    if score > scores[i, j, k]:
                        scores[i, j, k], nearest[i, j, k] = score, spot
    return nearest


@numba.njit(cache=True, nogil=True, fastmath=True)
def _score_lines(
    pairs: Integers,
    points: Floats,
    values: Floats,
    across: Floats,
    nearest: Integers,
    imaged: Mask,
    must_hold_first: bool,
) -> Floats:
    """Return, for each line, the score of its best run and the distances of that run's ends from the first spot."""
    runs = np.zeros((len(pairs), 3))
    for line in range(len(pairs)):
        start, usual = points[pairs[line, 0]], (values[pairs[line, 0]] + values[pairs[line, 1]]) / 2
        u = points[pairs[line, 1]] - start
        u /= np.sqrt(u[0] ** 2 + u[1] ** 2 + u[2] ** 2)
        total, low = 0.0, -_REACH_UNITS
        for step in range(int(2 * _REACH_UNITS / STEP_UNITS) + 1):
            t = step * STEP_UNITS - _REACH_UNITS
            x, y, z = start[0] + t * u[0], start[1] + t * u[1], start[2] + t * u[2]
            i, j, k = int(x / _CELL_UNITS + 0.5), int(y / _CELL_UNITS + 0.5), int(z / _CELL_UNITS + 0.5)
            score = -GAP_COST * usual
            if min(x, y, z) >= 0 and i < nearest.shape[0] and j < nearest.shape[1] and k < nearest.shape[2]:
                score = score if imaged[i // 2, j // 2, k // 2] else -UNSEEN_COST * usual
                spot = nearest[i, j, k]
                if spot >= 0:
                    dx, dy, dz = points[spot, 0] - x, points[spot, 1] - y, points[spot, 2] - z
                    aside = dx * dx + dy * dy + dz * dz - (dx * u[0] + dy * u[1] + dz * u[2]) ** 2
                    nx, ny, nz = across[spot, 0], across[spot, 1], across[spot, 2]
                    crossing = (nx * u[0] + ny * u[1] + nz * u[2]) / _ANGLE_SPREAD
                    # Closeness counts, or a line across neighbouring shanks would do as well as one along either.
                    beside = (nx * dx + ny * dy + nz * dz) / ACROSS_UNITS
                    share = max(1 - aside / (TUBE_UNITS + 0.7) ** 2, 0.0) * np.exp(-0.5 * (crossing**2 + beside**2))
                    score += share * (min(values[spot], 1.5 * usual) - score)
            if total < 0 and not (must_hold_first and t > 0):
                total, low = 0.0, t
            total += score
            if total > runs[line, 0] and not (must_hold_first and t < 0):
                runs[line, 0], runs[line, 1], runs[line, 2] = total, low, t
    return runs
