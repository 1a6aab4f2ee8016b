"""Improve every sheet, all depths, the shared tilt and the spacing together, by Gauss-Newton steps."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..support.parallel import each
from ..support.progress import Report
from .matching import FIELD_DOUBT, Matcher, Step
from .ordering import Spacing, least_step_um, step_tolerance
from .sheet import Sheet

_MOMENTUM = 0.4  # what the atlas shows and the section does not makes every step fall short
_SPACING_SPREAD = 0.025  # of a given spacing; narrow, as it stands against sections that all err alike
_STRETCH = 30.0  # in units: 1.5 mm in the mouse
_SUREST_DEPTH = 0.5  # in units. A real brain differs from the atlas, however sharp the match.


@dataclass(frozen=True, eq=False)
class Stack:
    """A series as it lies. `pinned` sheets stay, and only those `in_order` are held to the spacing."""

    sheets: list[Sheet]
    step_um: float
    spacing: Spacing
    pinned: np.ndarray
    in_order: np.ndarray

    def scale(self, matchers: list[Matcher]) -> float:
        return float(np.median([matcher.scale_of(sheet) for matcher, sheet in zip(matchers, self.sheets)]))


def relaxed(stack: Stack, matchers: list[Matcher], bends: list[float], report: Report) -> Stack:
    """One step for each of `bends`."""
    free, unit_um = np.flatnonzero(~stack.pinned).tolist(), matchers[0].block.unit_um
    change = np.zeros(len(stack.sheets) + 3)
    for number, bend in enumerate(bends if free else []):
        sheets, scale = list(stack.sheets), stack.scale(matchers)
        steps = each(
            lambda i, b=bend, s=scale, own=sheets: matchers[i].step(own[i], b, s, through=True),  # type: ignore[misc]
            free,
            lambda done, n=number: report((n + done) / len(bends)),  # type: ignore[misc]
        )
        change = _MOMENTUM * change + _plane_changes(stack, dict(zip(free, steps)), matchers)
        for i, step in zip(free, steps):
            sheets[i] = step.moved(change[[i, -3, -2]])
        step_um = np.clip(np.sign(stack.step_um) * (stack.step_um + change[-1]), *stack.spacing.step_range_um(unit_um))
        stack = Stack(sheets, float(np.sign(stack.step_um) * step_um), stack.spacing, stack.pinned, stack.in_order)
    return stack


def settled_in_plane(stack: Stack, matchers: list[Matcher], bend: float, steps: int) -> Stack:
    scale = stack.scale(matchers)

    def settled(i: int) -> Sheet:
        return stack.sheets[i] if stack.pinned[i] else matchers[i].settle(stack.sheets[i], bend, steps, scale)

    return replace(stack, sheets=each(settled, range(len(matchers))))


def _plane_changes(stack: Stack, steps: dict[int, Step], matchers: list[Matcher]) -> np.ndarray:
    """The change of each depth, then of the two slopes and of the spacing."""
    count, sheets, spacing = len(stack.sheets), stack.sheets, stack.spacing
    entries: list[tuple[np.ndarray, np.ndarray]] = []
    pull, scale, unit_um = np.zeros(count + 3), stack.scale(matchers), matchers[0].block.unit_um

    def add(places: list[int], information: np.ndarray, own_pull: np.ndarray) -> None:
        entries.append((np.array(np.meshgrid(places, places)).reshape(2, -1), information.ravel()))
        pull[places] += own_pull

    def expect(places: list[int], weights: list[float], miss: float, tolerance: float) -> None:
        add(places, np.outer(weights, weights) / tolerance**2, np.multiply(weights, miss) / tolerance**2)

    slopes = next(iter(steps.values())).sheet.slopes
    # The priors hold once for the series. Sections within one stretch err alike, and count as one against them.
    stretches = min(1 + np.ptp([sheet.depth_um for sheet in sheets]) / (_STRETCH * unit_um), count)
    for i, sheet in enumerate(sheets):
        expect([i], [1], 0, unit_um * (1e-3 if stack.pinned[i] else 6))
        if stack.pinned[i]:
            for axis in (0, 1):
                expect([count + axis], [1], sheet.slopes[axis] - slopes[axis], 0.01)
        else:
            surest_um = _SUREST_DEPTH * unit_um * (FIELD_DOUBT if steps[i].is_partial else 1)
            trust = 1 / (1 + max(steps[i].information[0, 0], 0) * surest_um**2)
            information, own_pull = steps[i].with_priors(matchers[i].scale_of(sheet), scale, 1 / stretches)
            add([i, count, count + 1], trust * information, 2 * trust * own_pull)
    expect([count + 2], [1], 0, 0.2 * abs(stack.step_um))
    if spacing.nominal_um:
        miss_um = np.sign(stack.step_um) * spacing.expected_um - stack.step_um
        expect([count + 2], [1], miss_um, float(np.hypot(_SPACING_SPREAD * spacing.expected_um, miss_um / 5)))
    for i, j in pairwise(np.flatnonzero(stack.in_order).tolist()):
        apart = spacing.numbers[j] - spacing.numbers[i]
        step_um, expected_um = sheets[j].depth_um - sheets[i].depth_um, stack.step_um * apart
        if spacing.even:
            tolerance = min(float(step_tolerance(expected_um, unit_um)), 0.35 * abs(expected_um) + 1e-3)
            tolerance *= np.sqrt(max(1, abs(step_um - expected_um) / (3 * tolerance)))  # an uncounted loss
            expect([i, j, count + 2], [-1, 1, -apart], expected_um - step_um, tolerance)
        elif step_um * np.sign(stack.step_um) < 1.2 * (least_um := least_step_um(unit_um)):
            expect([i, j], [-1, 1], np.sign(stack.step_um) * least_um - step_um, 0.3 * unit_um)
    places, values = (np.concatenate(part, axis=-1) for part in zip(*entries))
    change = spsolve(sparse.csc_array((values, tuple(places)), shape=(count + 3,) * 2), pull)
    change[:count] = np.clip(change[:count], -2 * unit_um, 2 * unit_um)
    return change
