"""This module searches for the best set of spaced sites by simulated annealing.

The method is that of Kirkpatrick, Gelatt and Vecchi (1983, Science 220:671), with a move of our own. A move grows a
density's zigzag from a random site for a random length, evicts the sites in its way, and refills what that frees.
A whole stretch can so change its phase at once, which would take very long by single swaps.
"""

import numpy as np

from ..support import Floats, Integers
from ..support.compiling import compile_helper, compile_kernel

_MOVES = 60_000  # chosen by hand; benchmarks/channel_maps.py compares the results with NeuroCarto's best
_LONGEST_RUN_SITES = 48.0  # the most that one move grows, chosen by hand; most moves are far shorter
_UNDO_LOG_LENGTH = 4096  # more assignments than the longest move and its refills can make


@compile_kernel()
def anneal_selection(
    too_close: Integers,
    zigzag: Integers,
    channel: Integers,
    channel_sites: Integers,
    score: Floats,
    assigned: Integers,
    temperature: float,
    ceiling: float,
    seed: int,
) -> Integers:
    """Improve `assigned`, which holds each channel's site or -1, and return the best assignment that was seen.

    The total `score` of the assigned sites is maximised, and the search stops early if it reaches `ceiling`. Only
    sites with a positive score are added. `too_close[site]` lists the sites that a site rules out, `zigzag[site]` the
    next site of its pattern down and up, and `channel_sites[channel]` a channel's sites. All are padded with -1.
    """
    np.random.seed(seed)
    usable, assigned = np.flatnonzero(score > 0), assigned.copy()
    best, total = assigned.copy(), score[assigned[assigned >= 0]].sum()
    best_total, log = total, np.empty((_UNDO_LOG_LENGTH, 2), np.int64)
    for move in range(_MOVES if len(usable) else 0):
        if best_total >= ceiling:
            break
        site, direction = usable[np.random.randint(len(usable))], np.random.randint(2)
        logged, gain = 0, 0.0
        for _ in range(int(_LONGEST_RUN_SITES ** (np.random.random() ** 2) + 0.3)):
            if assigned[channel[site]] != site:
                for other in too_close[site]:
                    if other >= 0 and assigned[channel[other]] == other:
                        logged, gain = _assign_site(channel[other], -1, assigned, score, log, logged, gain)
                logged, gain = _assign_site(channel[site], site, assigned, score, log, logged, gain)
            site = zigzag[site, direction]
            if site < 0:
                break
        for entry in range(logged):  # refill around each evicted site, and on the channel that it held
            evicted = log[entry, 1]
            if evicted >= 0:
                for group in (too_close[evicted], channel_sites[log[entry, 0]]):
                    start = np.random.randint(len(group))
                    for place in range(len(group)):
                        other = group[(start + place) % len(group)]
                        if other >= 0 and score[other] > 0 and _is_available(other, too_close, channel, assigned):
                            logged, gain = _assign_site(channel[other], other, assigned, score, log, logged, gain)
        # This is the Metropolis rule, with a temperature that falls linearly.
        if gain >= 0 or np.random.random() < np.exp(gain / (temperature * (1.05 - move / _MOVES))):
            total += gain
            if total > best_total + 1e-9:
                best, best_total = assigned.copy(), total
        else:
            for entry in range(logged - 1, -1, -1):
                assigned[log[entry, 0]] = log[entry, 1]
    for site in usable:
        if _is_available(site, too_close, channel, best):
            best[channel[site]] = site
    return best


@compile_helper(forceinline=True)
def _assign_site(
    channel: int, site: int, assigned: Integers, score: Floats, log: Integers, logged: int, gain: float
) -> tuple[int, float]:
    """Give a channel a site, or -1, and log the change for undo. Return the log's new length and the move's gain."""
    before = assigned[channel]
    log[logged, 0], log[logged, 1], assigned[channel] = channel, before, site
    return logged + 1, gain + (score[site] if site >= 0 else 0.0) - (score[before] if before >= 0 else 0.0)


@compile_helper(forceinline=True)
def _is_available(site: int | np.integer, too_close: Integers, channel: Integers, assigned: Integers) -> bool:
    """Tell whether the site's channel is free, and no assigned site is too close to it."""
    if assigned[channel[site]] >= 0:
        return False
    for other in too_close[site]:  # noqa: SIM110 (numba compiles no generators)
        if other >= 0 and assigned[channel[other]] == other:
            return False
    return True
