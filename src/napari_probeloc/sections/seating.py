"""Give every section its plane, from its own profile and from its place in the series.

The order holds a section unless it matches clearly better elsewhere. So one that was mounted out of turn, or a scrap
that matches anywhere, cannot drag the others with it.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..support.parallel import each
from .cutting import AtlasBlock
from .ordering import Order, Spacing, best_order
from .outline_search import plane_depths
from .profiles import Profile
from .search import Member
from .sheet import Sheet

_OUT_OF_ORDER = 0.07  # the score by which a section must match better elsewhere to be let out of the order
_GOOD_SHARE = 0.85  # of the series' usual score: a lesser match is no reason to move a section
_LOST_SHARE = 0.3  # with this share of the sections out of order, the numbers mean nothing
_SCRAP_SHARE = 0.4  # of the series' usual area: a smaller piece may match well at a wrong place
_MOST_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Seating:
    """`shortfalls` hold, for each section and each of `depths_um`, the score that is lost by putting it there.

    `own_um` is how much deeper its own best match lies than its place in the series. `spacing` is the one that held.
    """

    sheets: list[Sheet]
    step_um: float
    spacing: Spacing
    orders: list[Literal["kept", "moved", "doubtful"]]
    own_um: np.ndarray
    depths_um: np.ndarray
    shortfalls: np.ndarray

    @property
    def in_order(self) -> np.ndarray:
        return np.array([self.spacing.ordered and order != "moved" for order in self.orders])


def seated(members: list[Member], profiles: dict[int, Profile], spacing: Spacing, block: AtlasBlock) -> Seating:
    """`profiles` are those of the sections that are not pinned, by their places in the series."""
    depths_um, every = np.arange(2 * len(plane_depths(block)) - 1) * block.unit_um, np.arange(len(members))
    areas = np.array([member.tissue.mask.sum() for member in members])
    weights = np.sqrt(np.minimum(areas / np.median(areas), 1))[:, None]  # a scrap matches anywhere
    free = np.isin(every, list(profiles))
    for _ in range(_MOST_ROUNDS):
        scores = _scores(members, profiles, depths_um, block)
        relative = weights * (scores - scores.max(axis=1, keepdims=True))
        held = np.where(free[:, None], np.maximum(relative, 0.15 * relative - 0.85 * _OUT_OF_ORDER), relative)
        order = best_order(held, block.unit_um, spacing, block.unit_um)
        if not any(each(lambda i, o=order: profiles[i].visit(o.places[i] // 2, 1), list(profiles))):  # type: ignore[misc]
            break
    own, is_out = scores.argmax(axis=1), free & (relative[every, order.places] < -_OUT_OF_ORDER)
    is_out &= np.abs(own - order.places) > 3
    is_moved = is_out & (scores.max(axis=1) >= _GOOD_SHARE * np.median(scores.max(axis=1)[free]))
    is_moved &= areas >= _SCRAP_SHARE * np.median(areas)
    if spacing.ordered and is_moved.sum() >= _LOST_SHARE * len(members):
        return seated(members, profiles, replace(spacing, ordered=False), block)
    chosen_um = depths_um[np.where(is_moved, own, order.places)]
    sheets = [member.pinned or profiles[i].sheet_at(chosen_um[i]) for i, member in enumerate(members)]
    orders: list = np.where(is_moved, "moved", np.where(is_out, "doubtful", "kept")).tolist()
    shortfalls = np.where(is_moved[:, None], -relative, _shortfalls(order, relative, spacing))
    own_um = depths_um[own] - depths_um[order.places]
    return Seating(sheets, order.step_um, spacing, orders, own_um, depths_um, shortfalls)


def _scores(
    members: list[Member], profiles: dict[int, Profile], depths_um: np.ndarray, block: AtlasBlock
) -> np.ndarray:
    rows = []
    for i, member in enumerate(members):
        if member.pinned:
            rows.append(-np.abs(depths_um - member.pinned.depth_um) / (4 * block.unit_um))
        else:
            rows.append(_between_planes(profiles[i].scores))
    return np.array(rows)


def _between_planes(scores: np.ndarray) -> np.ndarray:
    """With a cubic estimate halfway between each two, so that a peak may lie there."""
    padded, fine = np.pad(scores, 1, mode="edge"), np.repeat(scores, 2)[:-1]
    rise = (padded[1:-2] + padded[2:-1] - padded[:-3] - padded[3:]) / 16
    fine[1::2] = (scores[1:] + scores[:-1]) / 2 + np.clip(rise, -0.01, 0.01)
    return fine


def _shortfalls(order: Order, relative: np.ndarray, spacing: Spacing) -> np.ndarray:
    """A section may also be out of order. Evenly spaced neighbours err alike, so their sum overstates their word."""
    if not spacing.ordered or len(relative) == 1:
        return -relative
    alone = relative[np.arange(len(relative)), order.places][:, None] - relative + _OUT_OF_ORDER
    return np.minimum(order.shortfalls / (min(len(relative), 9) ** 0.4 if spacing.even else 1), np.maximum(alone, 0.01))
