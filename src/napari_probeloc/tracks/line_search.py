"""The straight line that gathers most dye, among many through two spots each: RANSAC on a grid of the spots."""

import numba
import numpy as np
from scipy.spatial import KDTree

from .spots import DyeImage, Spots

# In units, which are 50 µm in the mouse.
TUBE, STEP = 2.2, 2.0
_CELL, _REACH, _NEAREST_PAIR, _FURTHEST_PAIR = 1.25, 130.0, 4.0, 45.0
ACROSS_SPREAD = 1.5  # across its stroke, a spot's place is known better than between sections
GAP_COST, UNSEEN_COST = 0.5, 0.1  # for a step without dye, against 1 for a step with it
_STROKE_SPREAD = 0.4  # the sine of the angle by which a track may leave the stroke that it lies on
_LEVEL_WORTH = 0.35  # of a level line's dye, against a steep one's
_SEEDS, _PARTNERS, _MOST_OTHERS = 300, 12, 1200


def agreement(across: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """1 for a spot whose stroke runs the track's way, and near 0 for one that crosses it."""
    return np.exp(-0.5 * (across @ direction / _STROKE_SPREAD) ** 2)


class LineSearch:
    def __init__(self, dye: DyeImage, unit_um: float) -> None:
        self._unit_um, self._rng, points = unit_um, np.random.default_rng(0), dye.spots.places / unit_um
        self._origin = points.min(axis=0) - 2 * TUBE
        self._shape = tuple(int(size) for size in (points.max(axis=0) + 2 * TUBE - self._origin) / _CELL + 1)
        coarse = np.moveaxis(np.indices([size // 2 + 1 for size in self._shape], np.float32), 0, -1)
        self._imaged = dye.is_imaged((self._origin + (2 * coarse + 0.5) * _CELL) * unit_um)

    def best(self, spots: Spots, through: np.ndarray | None = None) -> np.ndarray | None:
        """The two ends of the best run of dye, in micrometres. With `through`, of a run that passes that place."""
        points, values = spots.places / self._unit_um - self._origin, np.sqrt(spots.amounts)
        if through is None:
            chances = spots.amounts**2 + spots.amounts * spots.amounts.mean()
            seeds = self._rng.choice(len(points), min(_SEEDS, len(points)), replace=False, p=chances / chances.sum())
        else:
            seeds = np.repeat(KDTree(spots.places).query(through, min(4, len(points)))[1], _SEEDS // 4)
        pairs = self._pairs(points, spots, seeds)
        if not len(pairs):
            return None
        nearest = _nearest_spots(points, values, np.full(self._shape, -1, np.int32))
        runs = _best_runs(pairs, points, values, spots.across, nearest, self._imaged, through is not None)
        if through is None:  # probes come from above, and a level line along the surface would take their dye first
            steps = points[pairs[:, 1]] - points[pairs[:, 0]]
            runs[:, 0] *= np.interp(np.abs(steps[:, 1]) / np.linalg.norm(steps, axis=1), [0.3, 0.8], [_LEVEL_WORTH, 1])
        (first, second), (_, low, high) = pairs[best := runs[:, 0].argmax()], runs[best]
        direction = (points[second] - points[first]) / np.linalg.norm(points[second] - points[first])
        ends = points[first] + np.outer([low - STEP / 2, high + STEP / 2], direction)
        return (ends + self._origin) * self._unit_um

    def _pairs(self, points: np.ndarray, spots: Spots, seeds: np.ndarray) -> np.ndarray:
        """Each seed with a few partners at a fair distance, drawn by their brightness and their strokes' direction."""
        near = KDTree(points[seeds]).query(points, distance_upper_bound=_FURTHEST_PAIR)[0] < np.inf
        others = np.argsort(-spots.amounts * self._rng.random(len(points)) * near)[:_MOST_OTHERS]
        across, points = spots.across.astype(np.float32), points.astype(np.float32)
        steps = points[others] - points[seeds, None]
        lengths = np.sqrt(np.einsum("ijk,ijk->ij", steps, steps)) + 1e-6
        crossing = np.einsum("ijk,ik->ij", steps, across[seeds]) ** 2
        crossing += np.einsum("ijk,jk->ij", steps, across[others]) ** 2
        chances = np.exp(-0.5 * crossing / (lengths * _STROKE_SPREAD) ** 2) * spots.amounts[others]
        chances *= (lengths > _NEAREST_PAIR) & (lengths < _FURTHEST_PAIR)
        draws = chances / (self._rng.standard_exponential(chances.shape, np.float32) + 1e-9)
        partners = np.argpartition(-draws, min(_PARTNERS, len(others) - 1), axis=1)[:, :_PARTNERS]
        usable = np.take_along_axis(chances, partners, axis=1) > 0
        return np.c_[np.broadcast_to(seeds[:, None], partners.shape)[usable], others[partners[usable]]]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _nearest_spots(points: np.ndarray, values: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """For each cell, the spot that a line through it would gain most by."""
    gains, reach = np.zeros(nearest.shape, np.float32), int(TUBE / _CELL + 0.5)
    for spot in range(len(points)):
        x, y, z = points[spot] / _CELL
        for i in range(round(x) - reach, round(x) + reach + 1):
            for j in range(round(y) - reach, round(y) + reach + 1):
                for k in range(round(z) - reach, round(z) + reach + 1):
                    gain = values[spot] * (
                        1 - ((i - x) ** 2 + (j - y) ** 2 + (k - z) ** 2) * (_CELL / (TUBE + 0.7)) ** 2
                    )
                    if gain > gains[i, j, k]:
                        gains[i, j, k], nearest[i, j, k] = gain, spot
    return nearest


@numba.njit(cache=True, nogil=True, fastmath=True)
def _best_runs(
    pairs: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    across: np.ndarray,
    nearest: np.ndarray,
    imaged: np.ndarray,
    must_hold_first: bool,
) -> np.ndarray:
    """For each line, the sum of its best run, and where that starts and stops, from the first spot."""
    runs = np.zeros((len(pairs), 3))
    for line in range(len(pairs)):
        start, usual = points[pairs[line, 0]], (values[pairs[line, 0]] + values[pairs[line, 1]]) / 2
        u = points[pairs[line, 1]] - start
        u /= np.sqrt(u[0] ** 2 + u[1] ** 2 + u[2] ** 2)
        total, low = 0.0, -_REACH
        for step in range(int(2 * _REACH / STEP) + 1):
            t = step * STEP - _REACH
            x, y, z = start[0] + t * u[0], start[1] + t * u[1], start[2] + t * u[2]
            i, j, k = int(x / _CELL + 0.5), int(y / _CELL + 0.5), int(z / _CELL + 0.5)
            gain = -GAP_COST * usual
            if min(x, y, z) >= 0 and i < nearest.shape[0] and j < nearest.shape[1] and k < nearest.shape[2]:
                gain = gain if imaged[i // 2, j // 2, k // 2] else -UNSEEN_COST * usual
                spot = nearest[i, j, k]
                if spot >= 0:
                    dx, dy, dz = points[spot, 0] - x, points[spot, 1] - y, points[spot, 2] - z
                    aside = dx * dx + dy * dy + dz * dz - (dx * u[0] + dy * u[1] + dz * u[2]) ** 2
                    crossing = (
                        across[spot, 0] * u[0] + across[spot, 1] * u[1] + across[spot, 2] * u[2]
                    ) / _STROKE_SPREAD
                    # Closeness counts, or a line across neighbouring shanks would do as well as one along either.
                    beside = (across[spot, 0] * dx + across[spot, 1] * dy + across[spot, 2] * dz) / ACROSS_SPREAD
                    share = max(1 - aside / (TUBE + 0.7) ** 2, 0.0) * np.exp(-0.5 * (crossing**2 + beside**2))
                    gain += share * (min(values[spot], 1.5 * usual) - gain)
            if total < 0 and not (must_hold_first and t > 0):
                total, low = 0.0, t
            total += gain
            if total > runs[line, 0] and not (must_hold_first and t < 0):
                runs[line, 0], runs[line, 1], runs[line, 2] = total, low, t
    return runs
