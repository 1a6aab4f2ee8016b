"""Tests whether a neuron responds to events, by the ZETA test.

The test is that of Montijn et al. 2021, "A parameter-free statistical test for neuronal responsiveness", eLife
10:e71969. It compares the cumulative distribution of spike times after the events with a uniform one. The null
distribution is a Gumbel distribution, fitted to resamples with jittered events.
"""

import numpy as np
from scipy.special import ndtri

from ..support import Floats, Integers
from ..support.compiling import compile_helper, compile_kernel

# The number of resamples, and the largest jitter of an event in windows, follow the published method.
_RESAMPLES = 100
JITTER_WINDOWS = 2.0


def compute_zeta_p(times_s: Floats, events_s: Floats, window_s: float, rng: np.random.Generator) -> float:
    """Return the probability of so uneven a spread of spikes after unrelated events. Both arrays must be sorted."""
    observed = _find_max_deviation(times_s, events_s, window_s)
    if observed == 0:
        return 1.0
    jittered = events_s + rng.uniform(
        -JITTER_WINDOWS * window_s, JITTER_WINDOWS * window_s, (_RESAMPLES, len(events_s))
    )
    null = _find_max_deviations(times_s, jittered, window_s)
    scale = np.sqrt(6 * null.var(ddof=1)) / np.pi + 1e-12  # of the Gumbel distribution with these moments
    return float(-np.expm1(-np.exp(min((null.mean() - observed) / scale - np.euler_gamma, 50))))


def to_zeta_score(p: Floats) -> Floats:
    """Convert p values to two-sided z scores."""
    return -ndtri(np.clip(p, 1e-300, 1) / 2)


def _find_max_deviation(times: Floats, events: Floats, window: float) -> float:
    return float(_find_max_deviations(times, events[None], window)[0])


def _find_max_deviations(times: Floats, events: Floats, window: float) -> Floats:
    """Return, for each row of events, the largest mean-centred deviation of the pooled spikes from uniform.

    It is 0 for fewer than three spikes.
    """
    times, events, out = np.ascontiguousarray(times, float), np.ascontiguousarray(events, float), np.zeros(len(events))
    firsts, lasts = np.searchsorted(times, events, "right"), np.searchsorted(times, events + window)
    _measure_deviations(times, events, firsts, lasts, float(window), out)
    return out


@compile_kernel(fastmath=True)
def _measure_deviations(
    times: Floats, events: Floats, firsts: Integers, lasts: Integers, window: float, out: Floats
) -> None:
    """Pool the spikes from `firsts` to `lasts` for each row of events, as phases of the window from 0 to 1."""
    for row in range(len(events)):
        count = 0
        for event in range(events.shape[1]):
            count += lasts[row, event] - firsts[row, event]
        if count >= 3:
            phases, filled = np.empty(count), 0
            for event in range(events.shape[1]):
                in_window, start = times[firsts[row, event] : lasts[row, event]], events[row, event]
                for spike in range(len(in_window)):
                    phases[np.uint64(filled + spike)] = (in_window[spike] - start) / window
                filled += len(in_window)
            out[row] = _measure_deviation(phases)


@compile_helper(fastmath=True)
def _measure_deviation(phases: Floats) -> float:
    """Return the largest mean-centred deviation of the phases' cumulative distribution from uniform.

    A full sort is slow. Counts in narrow buckets bound the deviation within each, so only the buckets that may hold the
    maximum are sorted.
    """
    buckets, points, total = len(phases) // 8 + 1, len(phases) + 2, 0.0  # the window's two ends count as spikes
    starts, filled, ordered = np.zeros(buckets + 1, np.int64), np.zeros(buckets, np.int64), np.empty(len(phases))
    for phase in phases:
        starts[np.uint32(min(phase * buckets, buckets - 1)) + 1] += 1
        total += phase
    mean, lower_bound, reach = (points + 1) / (2 * points) - (total + 1) / points, -np.inf, np.empty(buckets)
    for bucket in range(buckets):
        starts[bucket + 1] += starts[bucket]
        highest = (starts[bucket + 1] + 1) / points - bucket / buckets - mean
        lowest = (starts[bucket] + 2) / points - (bucket + 1) / buckets - mean
        reach[bucket] = max(highest, -lowest)
        if starts[bucket + 1] > starts[bucket]:
            lower_bound = max(lower_bound, reach[bucket] - 1 / buckets)
    for phase in phases:
        own = np.uint32(min(phase * buckets, buckets - 1))
        if reach[own] >= lower_bound:  # an insertion sort within the bucket
            place = starts[own] + filled[own]
            while place > starts[own] and ordered[place - 1] > phase:
                ordered[place], place = ordered[place - 1], place - 1
            ordered[place], filled[own] = phase, filled[own] + 1
    best: float = max(abs(1 / points - mean), abs(mean))
    for bucket in range(buckets):
        for place in range(starts[bucket], starts[bucket] + filled[bucket]):
            best = max(best, abs((place + 2) / points - ordered[place] - mean))
    return best
