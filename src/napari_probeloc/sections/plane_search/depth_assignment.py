"""Assigns every section its depth, from its own depth profile and from its place in the series.

This is the dynamic programming of `ordering` with a robust cost of our own: a section stays in order unless it matches
clearly better elsewhere. So one that was mounted out of turn, or a fragment that matches anywhere, cannot drag the
others with it.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...support import Floats, Mask, map_parallel
from ..deformation.bspline import BSplineTransform
from ..reference.atlas_block import AtlasBlock
from .depth_profile import DepthProfile
from .ordering import Order, Spacing, find_best_order
from .outline_search import list_plane_depths
from .series_search import SeriesSection

# These values were chosen by hand.
_OUT_OF_ORDER_COST = 0.07  # The score by which a section must match better elsewhere to leave the order.
# A match under this share of the series' median score is no reason to move a section.
_GOOD_SHARE = 0.85
_LOST_SHARE = 0.3  # With this share of the sections out of order, their numbers are given up.
_FRAGMENT_SHARE = 0.4  # A piece under this share of the median area may match well at a wrong depth.
_MAX_ROUNDS = 8  # The most rounds of choosing depths and fitting there.


@dataclass(frozen=True, eq=False)
class DepthAssignment:
    """Every section's transform at its assigned depth, and how certain that depth is.

    `losses` holds, for each section and each of `depths_um`, the score that is lost by putting it there. `own_um` is
    how much deeper its own best match lies than its place in the series. `spacing` is no longer `ordered` if the order
    was given up.
    """

    splines: list[BSplineTransform]
    step_um: float
    spacing: Spacing
    orders: list[Literal["kept", "moved", "doubtful"]]
    own_um: Floats
    depths_um: Floats
    losses: Floats

    @property
    def in_order(self) -> Mask:
        return np.array([self.spacing.ordered and order != "moved" for order in self.orders])


def assign_depths(
    sections: list[SeriesSection], profiles: dict[int, DepthProfile], spacing: Spacing, block: AtlasBlock
) -> DepthAssignment:
    """Choose all depths. `profiles` holds those of the sections that are not pinned, by their index in the series."""
    depths_um, every = (
        np.arange(2 * len(list_plane_depths(block)) - 1, dtype=float) * block.unit_um,
        np.arange(len(sections)),
    )
    areas = np.array([section.tissue.mask.sum() for section in sections])
    # A small fragment matches anywhere, so it counts less.
    weights = np.sqrt(np.minimum(areas / np.median(areas), 1))[:, None]
    free = np.isin(every, list(profiles))

    def score_depths(i: int) -> Floats:
        if pinned := sections[i].pinned:  # Its score peaks sharply at the depth that it was given.
            return -np.abs(depths_um - pinned.depth_um) / (4 * block.unit_um)
        return _upsample_scores(profiles[i].scores)

    for _ in range(_MAX_ROUNDS):
        scores = np.array([score_depths(i) for i in range(len(sections))])
        relative = weights * (scores - scores.max(axis=1, keepdims=True))
        robust = np.where(free[:, None], np.maximum(relative, 0.15 * relative - 0.85 * _OUT_OF_ORDER_COST), relative)
        order = find_best_order(robust, block.unit_um, spacing, block.unit_um)
        if not any(map_parallel(lambda i, o=order: profiles[i].fit_around(o.depth_indices[i] // 2, 1), list(profiles))):  # type: ignore[misc]
            break
    best, is_out = scores.argmax(axis=1), free & (relative[every, order.depth_indices] < -_OUT_OF_ORDER_COST)
    is_out &= np.abs(best - order.depth_indices) > 3
    is_moved = is_out & (scores.max(axis=1) >= _GOOD_SHARE * np.median(scores.max(axis=1)[free]))
    is_moved &= areas >= _FRAGMENT_SHARE * np.median(areas)
    if spacing.ordered and is_moved.sum() >= _LOST_SHARE * len(sections):
        return assign_depths(sections, profiles, replace(spacing, ordered=False), block)
    chosen_um = depths_um[np.where(is_moved, best, order.depth_indices)]
    splines = [section.pinned or profiles[i].fit_at_depth(chosen_um[i]) for i, section in enumerate(sections)]
    orders = np.where(is_moved, "moved", np.where(is_out, "doubtful", "kept")).tolist()
    losses = np.where(is_moved[:, None], -relative, _compute_losses(order, relative, spacing))
    own_um = depths_um[best] - depths_um[order.depth_indices]
    return DepthAssignment(splines, order.step_um, spacing, orders, own_um, depths_um, losses)


def _upsample_scores(scores: Floats) -> Floats:
    """Insert a cubic estimate halfway between each two scores, so that a peak may lie between planes."""
    padded, fine = np.pad(scores, 1, mode="edge"), np.repeat(scores, 2)[:-1]
    rise = (padded[1:-2] + padded[2:-1] - padded[:-3] - padded[3:]) / 16
    fine[1::2] = (scores[1:] + scores[:-1]) / 2 + np.clip(rise, -0.01, 0.01)
    return fine


def _compute_losses(order: Order, relative: Floats, spacing: Spacing) -> Floats:
    """Return the score that is lost by putting each section at each depth, allowing that it may be out of order.

    Evenly spaced neighbours have correlated errors, so the sum of their losses is discounted.
    """
    if not spacing.ordered or len(relative) == 1:
        return -relative
    out_of_order = relative[np.arange(len(relative)), order.depth_indices][:, None] - relative + _OUT_OF_ORDER_COST
    return np.minimum(
        order.losses / (min(len(relative), 9) ** 0.4 if spacing.even else 1), np.maximum(out_of_order, 0.01)
    )
