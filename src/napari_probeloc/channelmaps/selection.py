"""From a blueprint to a channel map."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import ProbelocError
from ..support.parallel import each
from ..support.progress import Progress, silent
from .blueprint import Blueprint, Category, ChannelMap, check_wiring, on_shanks, sites_by_channel
from .layout import layout_of

Selector = Literal["strict", "relaxed"] | Callable[[Blueprint, np.random.Generator], ArrayLike]
# For each density: the (rows apart, other column) at which two sites are too close, and the rows between zigzag sites.
_SPACING = {
    Category.HALF: ([(0, 1), (-1, 0), (1, 0)], 1),
    Category.QUARTER: ([(0, 1), (-1, 0), (1, 0), (-1, 1), (1, 1), (-2, 0), (2, 0)], 2),
}
# Each step of priority outweighs everything below it on all 384 channels together.
_HALF, _QUARTER, _LOW, _FILLED = 1e3, 1.0, 2e-3, 4e-6
_MOVES = 60_000


def select_channels(blueprint: Blueprint, selector: Selector = "strict", *, seed: int = 0) -> ChannelMap:
    """The map that serves the blueprint best, in the order pre-selected, full, half, quarter, low.

    "strict" always keeps the spacing of half and quarter density, and may leave channels empty. "relaxed" then fills
    those too, unless all their sites are excluded. Your own selector takes the blueprint and a random generator, and
    returns a mask of sites, whose wiring is checked.
    """
    check_wiring(blueprint._layout, blueprint.categories == Category.PRESELECTED, "Pre-selected sites")
    rng = np.random.default_rng(abs(seed))
    if callable(selector):
        return ChannelMap(blueprint.model, np.asarray(selector(blueprint, rng)))
    if selector not in ("strict", "relaxed"):
        raise ProbelocError(f'There is no selector "{selector}".\nUse "strict", "relaxed", or a function.')
    strict = _strict(blueprint, rng, _MOVES)
    return strict if selector == "strict" else filled(strict, blueprint, take_excluded=False)[0]


def selection_probability(blueprint: Blueprint, *, draws: int = 20, progress: Progress = silent) -> np.ndarray:
    """Each site's share of the strict maps of many seeds. It is 1 where every best map needs the site."""
    maps = each(
        lambda seed: select_channels(blueprint, seed=seed).selected,
        range(draws),
        lambda done: progress("Drawing maps", done),
    )
    return np.mean(maps, axis=0)


def too_close(blueprint: Blueprint) -> np.ndarray:
    """For each site, those of its own category that its spacing forbids; padded with -1."""
    found = np.full((blueprint.categories.size, 7), -1)
    for category, (offsets, _) in _SPACING.items():
        is_of_category = (blueprint.categories == category).ravel()
        found[is_of_category, : len(offsets)] = np.column_stack([_neighbour(blueprint, *offset) for offset in offsets])[
            is_of_category
        ]
    return found


def _neighbour(blueprint: Blueprint, rows: int, other_column: int) -> np.ndarray:
    categories = blueprint.categories
    shank, row, column = np.indices(categories.shape)
    there = np.ravel_multi_index((shank, row + rows, column ^ other_column), categories.shape, mode="clip")
    return np.where(
        (row + rows >= 0) & (row + rows < categories.shape[1]) & (categories.ravel()[there] == categories), there, -1
    ).ravel()


def _strict(blueprint: Blueprint, rng: np.random.Generator, moves: int) -> ChannelMap:
    from .annealing import anneal

    layout, categories = blueprint._layout, blueprint.categories.ravel()
    channel, owner = layout.channel.ravel(), np.full(layout.part.channels, -1)

    def offer(category: Category, to: np.ndarray) -> None:
        """Give free channels to a category. Whole rows go together, starting anywhere along the probe."""
        sites = np.flatnonzero(categories == category)
        sites = np.roll(sites, -2 * rng.integers(len(sites) // 2 + 1))[::-1]
        sites = sites[to[channel[sites]] < 0]
        to[channel[sites]] = sites

    offer(Category.PRESELECTED, owner)
    offer(Category.FULL, owner)
    has = {c: np.isin(np.arange(len(owner)), channel[categories == c]) for c in Category}
    fallback = np.where(has[Category.LOW], _LOW + _FILLED, _FILLED * has[Category.UNSET])  # what taking a channel costs
    half, quarter = ((categories == c) & (owner[channel] < 0) for c in _SPACING)
    worth = (_HALF * half + _QUARTER * quarter - fallback[channel]) * (half | quarter)
    steps = np.where(categories == Category.HALF, 1, 2)
    onward = np.column_stack(
        [np.where(steps == 1, _neighbour(blueprint, way, 1), _neighbour(blueprint, 2 * way, 1)) for way in (-1, 1)]
    )
    onward[worth[onward] <= 0] = -1
    wired = np.full((len(owner), np.bincount(channel).max()), -1)
    for row, sites in zip(wired, np.split(np.argsort(channel, kind="stable"), np.cumsum(np.bincount(channel))[:-1])):
        row[: len(sites)] = sites
    forbidden, spaced = too_close(blueprint), np.full(len(owner), -1)
    for stage_worth, heat in ((_HALF * half, _HALF), (worth, _QUARTER), (worth, _LOW), (worth, _FILLED)):
        if heat == _HALF or (quarter.any() if heat == _QUARTER else (np.abs(fallback - heat) < heat / 2).any()):
            ceiling = np.where(wired >= 0, stage_worth[wired], 0).max(axis=1).sum() - 1e-7
            spaced = anneal(
                forbidden, onward, channel, wired, stage_worth, spaced, 0.3 * heat, moves, ceiling, rng.integers(2**31)
            )
    owner = np.where(owner >= 0, owner, spaced)
    offer(Category.LOW, owner)
    offer(Category.UNSET, owner)
    return ChannelMap(blueprint.model, np.isin(np.arange(len(channel)), owner).reshape(layout.shape))


def filled(
    channel_map: ChannelMap, blueprint: Blueprint, *, take_excluded: bool = True
) -> tuple[ChannelMap, Counter[str]]:
    """With a site for every empty channel, and how many were "unset", "spacing" (too close) or "excluded"."""
    categories, channel = blueprint.categories.ravel(), blueprint._layout.channel.ravel()
    selected, forbidden = np.append(channel_map.selected.ravel(), False), too_close(blueprint)
    counts: Counter[str] = Counter()
    sites = np.flatnonzero(
        (sites_by_channel(channel_map)[channel] < 0) & (take_excluded | (categories != Category.EXCLUDED))
    )
    while len(sites):
        crowding, excluded = selected[forbidden[sites]].sum(axis=1), categories[sites] == Category.EXCLUDED
        best = np.lexsort((categories[sites], crowding, excluded))[0]
        counts["excluded" if excluded[best] else "spacing" if crowding[best] else "unset"] += 1
        selected[sites[best]] = True
        sites = sites[channel[sites] != channel[sites[best]]]
    return replace(channel_map, selected=selected[:-1].reshape(channel_map.selected.shape)), counts


def block_map(
    model: str,
    density: Literal["full", "half", "quarter", "eighth"] = "full",
    *,
    shanks: int | Iterable[int] = 0,
    from_y_um: float = 0,
) -> ChannelMap:
    """An even pattern on some shanks, from a height upwards, for as far as the channels last."""
    layout, spread = layout_of(model), {"full": 0, "half": 1, "quarter": 2, "eighth": 4}.get(density)
    if spread is None:
        raise ProbelocError(f'There is no density "{density}".\nUse full, half, quarter or eighth.')
    chosen = np.flatnonzero(on_shanks(layout, shanks)).tolist()
    selected, used = np.zeros(layout.shape, bool), np.zeros(layout.part.channels, bool)
    last = dict.fromkeys(chosen, (-10, 1))  # the row and column of each shank's highest site
    for row in range(max(int(np.ceil(from_y_um / layout.pitch_um)), 0), layout.shape[1]):
        for shank in chosen:
            apart, before = row - last[shank][0], last[shank][1]
            for column in (1 - before, before) if apart >= spread else ():
                if not used[layout.channel[shank, row, column]] and (not spread or column != before or apart > spread):
                    selected[shank, row, column] = used[layout.channel[shank, row, column]] = True
                    last[shank] = (row, column)
                    if spread:
                        break
    return ChannelMap(model, selected)
