"""Refines all sections' transforms and depths, the shared tilt and the spacing together, by Gauss-Newton steps.

Each section's knots are eliminated first, which leaves a small sparse system for the planes. The same scheme is used in
bundle adjustment (Triggs et al. 2000, "Bundle adjustment: a modern synthesis").
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...support import Floats, Integers, Mask, Report, map_parallel
from ..deformation.bspline import BSplineTransform
from ..deformation.matching import PARTIAL_FIELD_FACTOR, GaussNewtonStep, SectionMatcher
from ..plane_search.ordering import MIN_STEP_UNITS, Spacing, compute_step_tolerance_um

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# Structure that only the atlas shows makes every step fall short, and this makes up for it.
_MOMENTUM = 0.4
# The relative spread of a given spacing. It is narrow, to outweigh sections that all err alike.
_SPACING_SPREAD = 0.025
_CORRELATION_UNITS = 30.0  # Sections within this depth of each other have correlated errors.
_MIN_DEPTH_SPREAD_UNITS = 0.5  # A real brain differs from the atlas, however sharp the match.


@dataclass(frozen=True, eq=False)
class Stack:
    """The current state of a series. `pinned` sections do not move, and only those `in_order` follow the spacing."""

    splines: list[BSplineTransform]
    step_um: float
    spacing: Spacing
    pinned: Mask
    in_order: Mask

    def measure_median_scale(self, matchers: list[SectionMatcher]) -> float:
        return float(np.median([matcher.measure_scale(spline) for matcher, spline in zip(matchers, self.splines)]))


def refine_jointly(stack: Stack, matchers: list[SectionMatcher], schedule: list[float], report: Report) -> Stack:
    """Take one step for each flexibility in `schedule`."""
    free, unit_um = np.flatnonzero(~stack.pinned).tolist(), matchers[0].block.unit_um
    change = np.zeros(len(stack.splines) + 3)
    for number, flexibility in enumerate(schedule if free else []):
        splines, scale = list(stack.splines), stack.measure_median_scale(matchers)
        steps = map_parallel(
            lambda i, f=flexibility, s=scale, current=splines: matchers[i].take_step(current[i], f, s, free_plane=True),  # type: ignore[misc]
            free,
            lambda done, n=number: report((n + done) / len(schedule)),  # type: ignore[misc]
        )
        change = _MOMENTUM * change + _solve_plane_changes(stack, dict(zip(free, steps)), matchers)
        for i, step in zip(free, steps):
            splines[i] = step.apply_change(change[[i, -3, -2]])
        step_um = np.clip(np.sign(stack.step_um) * (stack.step_um + change[-1]), *stack.spacing.step_range_um(unit_um))
        stack = replace(stack, splines=splines, step_um=float(np.sign(stack.step_um) * step_um))
    return stack


def refine_in_plane(stack: Stack, matchers: list[SectionMatcher], flexibility: float, steps: int) -> Stack:
    """Improve each section that is not pinned, while all planes stay fixed."""
    scale = stack.measure_median_scale(matchers)

    def refine(i: int) -> BSplineTransform:
        return matchers[i].fit_in_plane(stack.splines[i], flexibility, 0 if stack.pinned[i] else steps, scale)

    return replace(stack, splines=map_parallel(refine, range(len(matchers))))


def _solve_plane_changes(stack: Stack, steps: dict[int, GaussNewtonStep], matchers: list[SectionMatcher]) -> Floats:
    """Return the change of each depth, followed by those of the two slopes and of the spacing."""
    count, splines, spacing = len(stack.splines), stack.splines, stack.spacing
    entries: list[tuple[Integers, Floats]] = []
    gradient, scale, unit_um = np.zeros(count + 3), stack.measure_median_scale(matchers), matchers[0].block.unit_um

    def add_block(unknowns: list[int], hessian: Floats, own_gradient: Floats) -> None:
        entries.append((np.array(np.meshgrid(unknowns, unknowns)).reshape(2, -1), hessian.ravel()))
        gradient[unknowns] += own_gradient

    def add_prior(unknowns: list[int], weights: list[float], residual: float, tolerance: float) -> None:
        add_block(unknowns, np.outer(weights, weights) / tolerance**2, np.multiply(weights, residual) / tolerance**2)

    slopes = next(iter(steps.values())).spline.slopes
    # The priors apply once to the series. Sections with correlated errors count as one against them.
    independent = min(1 + np.ptp([spline.depth_um for spline in splines]) / (_CORRELATION_UNITS * unit_um), count)
    for i, spline in enumerate(splines):
        add_prior([i], [1], 0, unit_um * (1e-3 if stack.pinned[i] else 6))
        if stack.pinned[i]:
            for axis in (0, 1):
                add_prior([count + axis], [1], spline.slopes[axis] - slopes[axis], 0.01)
        else:
            spread_um = _MIN_DEPTH_SPREAD_UNITS * unit_um * (PARTIAL_FIELD_FACTOR if steps[i].is_partial else 1)
            weight = 1 / (1 + max(steps[i].hessian[0, 0], 0) * spread_um**2)
            hessian, own_gradient = steps[i].add_priors(matchers[i].measure_scale(spline), scale, 1 / independent)
            add_block([i, count, count + 1], weight * hessian, 2 * weight * own_gradient)
    add_prior([count + 2], [1], 0, 0.2 * abs(stack.step_um))
    if spacing.nominal_um:
        residual_um = np.sign(stack.step_um) * spacing.expected_um - stack.step_um
        add_prior(
            [count + 2], [1], residual_um, float(np.hypot(_SPACING_SPREAD * spacing.expected_um, residual_um / 5))
        )
    for i, j in pairwise(np.flatnonzero(stack.in_order).tolist()):
        apart = spacing.numbers[j] - spacing.numbers[i]
        step_um, expected_um = splines[j].depth_um - splines[i].depth_um, stack.step_um * apart
        if spacing.even:
            tolerance = min(float(compute_step_tolerance_um(expected_um, unit_um)), 0.35 * abs(expected_um) + 1e-3)
            # A section may have been lost without being counted.
            tolerance *= np.sqrt(max(1, abs(step_um - expected_um) / (3 * tolerance)))
            add_prior([i, j, count + 2], [-1, 1, -apart], expected_um - step_um, tolerance)
        elif step_um * np.sign(stack.step_um) < 1.2 * (least_um := MIN_STEP_UNITS * unit_um):
            add_prior([i, j], [-1, 1], np.sign(stack.step_um) * least_um - step_um, 0.3 * unit_um)
    unknowns, values = (np.concatenate(part, axis=-1) for part in zip(*entries))
    change = spsolve(sparse.csc_array((values, tuple(unknowns)), shape=(count + 3,) * 2), gradient)
    change[:count] = np.clip(change[:count], -2 * unit_um, 2 * unit_um)
    return np.asarray(change, float)
