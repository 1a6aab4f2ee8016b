"""Chooses the depths of a whole series at once, in order and at a plausible spacing, by dynamic programming.

This is the Viterbi algorithm (Forney 1973, "The Viterbi algorithm", Proceedings of the IEEE). Running it from both ends
gives, for every section and depth, the best total of any series that puts it there: its max-marginal. How far that
falls short of the best total says how certain each depth is.
"""

from dataclasses import dataclass

import numpy as np

from ...support import Floats, Integers
from ...support.compiling import compile_kernel

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
_STEP_COST = 0.006  # The score that is lost for a step that is off by one standard deviation.
MIN_STEP_UNITS, _USUAL_STEP_UNITS, _MAX_STEP_UNITS = 0.5, 2.0, 40.0  # The step from one imaged section to the next.


@dataclass(frozen=True, eq=False)
class Spacing:
    """What the user says about the series' spacing. `nominal_um` is the step from one number to the next, if known.

    `numbers` rise along the series. Unless `even`, they give only the order; unless `ordered`, they say nothing.
    """

    numbers: Integers
    nominal_um: float | None
    even: bool
    ordered: bool = True

    def step_range_um(self, unit_um: float) -> tuple[float, float]:
        """Return the smallest and the largest step in depth that one section number can stand for."""
        low, high = MIN_STEP_UNITS * unit_um / self.usual_gap, _MAX_STEP_UNITS * unit_um / self.usual_gap
        return min(low, 0.7 * (self.nominal_um or low)), max(high, 1.5 * (self.nominal_um or 0))

    @property
    def expected_um(self) -> float:
        """The nominal step as a distance in the atlas, which is a little larger than a fixed brain."""
        return 1.03 * (self.nominal_um or 0)

    @property
    def usual_gap(self) -> float:
        """The median difference between the numbers of neighbouring sections."""
        return max(float(np.median(np.diff(self.numbers))), 1.0) if len(self.numbers) > 1 else 1.0


@dataclass(frozen=True, eq=False)
class Order:
    """The best depths for a series, as columns of its scores.

    `step_um` is the depth from one number to the next; without even spacing, only its sign counts. `losses` has a row
    for each section, which holds the total score that is lost by putting it at each depth.
    """

    depth_indices: Integers
    step_um: float
    losses: Floats


def compute_step_tolerance_um(expected_um: float | Floats, unit_um: float) -> Floats:
    """Return the standard deviation of the step between two sections that are expected to lie this far apart."""
    return 0.5 * unit_um + 0.12 * np.abs(expected_um)


def find_best_order(scores: Floats, grid_um: float, spacing: Spacing, unit_um: float) -> Order:
    """Choose the depths. `scores` has a row for each section and a column for each depth, `grid_um` apart."""
    if not spacing.ordered or len(scores) == 1:
        return Order(scores.argmax(axis=1), 1.0, scores.max(axis=1, keepdims=True) - scores)
    steps = _list_candidate_steps(spacing, grid_um * scores.shape[1], unit_um)
    options = [(sign * step, cost) for step, cost in steps for sign in (1, -1)]
    moves_um = np.arange(1 - scores.shape[1], scores.shape[1]) * grid_um
    marginals, best = np.full(scores.shape, -np.inf), (-np.inf, np.zeros(0, int), 1.0)
    for step_um, cost in options:
        costs = _compute_transition_costs(moves_um, step_um, spacing, unit_um)
        forward = _accumulate_scores(scores, costs)
        if (total := forward[-1].max() - cost) > best[0] - 0.5:
            backward = _accumulate_scores(scores[::-1], costs[::-1, ::-1])[::-1]
            marginals = np.maximum(marginals, forward + backward - scores - cost)
        if total > best[0]:
            best = (total, _backtrack(forward, costs), step_um)
    return Order(best[1], best[2], best[0] - marginals)


def _list_candidate_steps(spacing: Spacing, length_um: float, unit_um: float) -> list[tuple[float, float]]:
    """Return the steps to try, each with its cost for being unusual."""
    if not spacing.even:
        return [(1.0, 0.0)]
    low, high = spacing.step_range_um(unit_um)
    high = max(min(high, 1.1 * length_um / max(int(np.ptp(spacing.numbers)), 1)), low)
    steps = np.geomspace(low, high, int(np.log(high / low) / 0.07) + 1)
    # The cost is capped, since users may give the thickness of a section where only every other one was imaged.
    if spacing.nominal_um:
        unusual = np.minimum((np.log(steps / spacing.expected_um) / 0.1) ** 2, 25)
    else:
        unusual = (np.log(steps * spacing.usual_gap / (_USUAL_STEP_UNITS * unit_um)) / 0.8) ** 2
    return list(zip(steps.tolist(), (_STEP_COST * unusual).tolist()))


def _compute_transition_costs(moves_um: Floats, step_um: float, spacing: Spacing, unit_um: float) -> Floats:
    """Return the cost of each change of depth, with a row for each pair of neighbours."""
    onward_um, gaps = np.sign(step_um) * moves_um, np.diff(spacing.numbers)[:, None]
    if not spacing.even:
        return np.asarray(np.where(onward_um < 0, np.inf, _STEP_COST * (onward_um == 0)) + 0 * gaps)
    misfit = np.abs(moves_um - step_um * gaps) / compute_step_tolerance_um(step_um * gaps, unit_um)
    # Large misfits cost only linearly, because sections get lost without being counted.
    costs = _STEP_COST * np.where(misfit < 3, misfit**2, 9 + 2 * (misfit - 3))
    return np.where((onward_um < 0) | ((misfit > 25) & (onward_um > 0)), np.inf, costs)


def _accumulate_scores(scores: Floats, costs: Floats) -> Floats:
    """Return, for each section and depth, the best total of the series up to that section."""
    totals = np.full(scores.shape, -np.inf)
    totals[0] = scores[0]
    _carry_totals(np.ascontiguousarray(scores), np.ascontiguousarray(costs), totals)
    return totals


@compile_kernel()
def _carry_totals(scores: Floats, costs: Floats, totals: Floats) -> None:
    count = scores.shape[1]
    for i in range(1, len(scores)):
        for move in range(1 - count, count):
            cost = costs[i - 1, move + count - 1]
            if cost < np.inf:
                before, after = totals[i - 1, max(-move, 0) :], totals[i, max(move, 0) :]
                for depth in range(count - abs(move)):
                    after[depth] = max(after[depth], before[depth] - cost)
        for depth in range(count):
            totals[i, depth] += scores[i, depth]


def _backtrack(totals: Floats, costs: Floats) -> Integers:
    count, path = totals.shape[1], [int(totals[-1].argmax())]
    for before, cost in zip(totals[-2::-1], costs[::-1]):
        path.append(int((before - cost[path[-1] - np.arange(count) + count - 1]).argmax()))
    return np.array(path[::-1])
