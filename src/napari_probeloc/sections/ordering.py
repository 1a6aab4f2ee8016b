"""Depths for a whole series at once, in order and at a plausible spacing, by dynamic programming.

Running it from both ends gives, for every section and depth, the best total of any series that puts it there (its
max-marginals). How far those fall short of the best says how sure each depth is.
"""

from dataclasses import dataclass

import numba
import numpy as np

_STEP_COST = 0.006  # the score that is given up for a step that is off by one standard deviation
# The step from one imaged section to the next, in units, which are 50 µm in the mouse.
_LEAST_STEP, _USUAL_STEP, _MOST_STEP = 0.5, 2.0, 40.0


@dataclass(frozen=True, eq=False)
class Spacing:
    """`numbers` rise along the series. Unless `even`, they give only the order; unless `ordered`, not even that."""

    numbers: np.ndarray
    nominal_um: float | None
    even: bool
    ordered: bool = True

    def step_range_um(self, unit_um: float) -> tuple[float, float]:
        """The least and the most that one section number can stand for."""
        low, high, given = (
            _LEAST_STEP * unit_um / self.usual_gap,
            _MOST_STEP * unit_um / self.usual_gap,
            self.nominal_um,
        )
        return min(low, 0.7 * (given or low)), max(high, 1.5 * (given or 0))

    @property
    def expected_um(self) -> float:
        """The given step, in the atlas, which is a little larger than a fixed brain."""
        return 1.03 * (self.nominal_um or 0)

    @property
    def usual_gap(self) -> float:
        return max(float(np.median(np.diff(self.numbers))), 1.0) if len(self.numbers) > 1 else 1.0


@dataclass(frozen=True, eq=False)
class Order:
    """`step_um` is the depth from one number to the next; without even spacing, only its sign counts.

    `shortfalls` has a row for each section: the total that is lost by putting it at each depth.
    """

    places: np.ndarray
    step_um: float
    shortfalls: np.ndarray


def step_tolerance(expected_um: np.ndarray, unit_um: float) -> np.ndarray:
    return 0.5 * unit_um + 0.12 * np.abs(expected_um)


def least_step_um(unit_um: float) -> float:
    return _LEAST_STEP * unit_um


def best_order(scores: np.ndarray, grid_um: float, spacing: Spacing, unit_um: float) -> Order:
    """`scores` has a row for each section, and a column for each depth, `grid_um` apart."""
    if not spacing.ordered or len(scores) == 1:
        return Order(scores.argmax(axis=1), 1.0, scores.max(axis=1, keepdims=True) - scores)
    options = [
        (sign * step, cost) for step, cost in _steps(spacing, grid_um * scores.shape[1], unit_um) for sign in (1, -1)
    ]
    moves_um = np.arange(1 - scores.shape[1], scores.shape[1]) * grid_um
    marginals, best = np.full(scores.shape, -np.inf), (-np.inf, np.zeros(0, int), 1.0)
    for step_um, cost in options:
        costs = _move_costs(moves_um, step_um, spacing, unit_um)
        forward = _best_totals(scores, costs)
        if (total := forward[-1].max() - cost) > best[0] - 0.5:
            backward = _best_totals(scores[::-1].copy(), costs[::-1, ::-1].copy())[::-1]
            marginals = np.maximum(marginals, forward + backward - scores - cost)
        if total > best[0]:
            best = (total, _traced_back(forward, costs), step_um)
    return Order(best[1], best[2], best[0] - marginals)


def _steps(spacing: Spacing, length_um: float, unit_um: float) -> list[tuple[float, float]]:
    """The steps to try, and the cost of each for being unusual."""
    if not spacing.even:
        return [(1.0, 0.0)]
    low, high = spacing.step_range_um(unit_um)
    high = max(min(high, 1.1 * length_um / max(np.ptp(spacing.numbers), 1)), low)
    steps = np.geomspace(low, high, int(np.log(high / low) / 0.07) + 1)
    if spacing.nominal_um:  # it may be given wrongly, such as a section's thickness where every other one was imaged
        unusual = np.minimum((np.log(steps / spacing.expected_um) / 0.1) ** 2, 25)
    else:
        unusual = (np.log(steps * spacing.usual_gap / (_USUAL_STEP * unit_um)) / 0.8) ** 2
    return list(zip(steps.tolist(), (_STEP_COST * unusual).tolist()))


def _move_costs(moves_um: np.ndarray, step_um: float, spacing: Spacing, unit_um: float) -> np.ndarray:
    """A row for each pair of neighbours: the cost of each change of depth between them."""
    onward_um, gaps = np.sign(step_um) * moves_um, np.diff(spacing.numbers)[:, None]
    if not spacing.even:
        return np.where(onward_um < 0, np.inf, _STEP_COST * (onward_um == 0)) + 0 * gaps
    misfit = np.abs(moves_um - step_um * gaps) / step_tolerance(step_um * gaps, unit_um)
    costs = _STEP_COST * np.where(misfit < 3, misfit**2, 9 + 2 * (misfit - 3))  # sections are lost and not counted
    return np.where((onward_um < 0) | ((misfit > 25) & (onward_um > 0)), np.inf, costs)


@numba.njit(cache=True, nogil=True)
def _best_totals(scores: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """For each section and depth, the best total of the series up to it."""
    totals, count = np.full(scores.shape, -np.inf), scores.shape[1]
    totals[0] = scores[0]
    for i in range(1, len(scores)):
        for move in range(1 - count, count):
            cost = costs[i - 1, move + count - 1]
            if cost < np.inf:
                for place in range(max(move, 0), min(count + move, count)):
                    totals[i, place] = max(totals[i, place], totals[i - 1, place - move] - cost)
        totals[i] += scores[i]
    return totals


def _traced_back(totals: np.ndarray, costs: np.ndarray) -> np.ndarray:
    count, places = totals.shape[1], [int(totals[-1].argmax())]
    for before, cost in zip(totals[-2::-1], costs[::-1]):
        places.append(int((before - cost[places[-1] - np.arange(count) + count - 1]).argmax()))
    return np.array(places[::-1])
