"""Tests whether a neuron responds to events, by the ZETA test.

The test is that of Montijn et al. 2021, "A parameter-free statistical test for neuronal responsiveness", eLife
10:e71969. It compares the cumulative distribution of spike times after the events with a uniform one. The null
distribution is a Gumbel distribution, fitted to resamples with jittered events.
"""

import numba
import numpy as np
from scipy.special import ndtri

from ..support import Floats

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


@numba.njit(cache=True, nogil=True)
def _find_max_deviations(times: Floats, events: Floats, window: float) -> Floats:
    return np.array([_find_max_deviation(times, event, window) for event in events])


@numba.njit(cache=True, nogil=True, fastmath=True)
def _find_max_deviation(times: Floats, events: Floats, window: float) -> float:
    """Return the largest mean-centred deviation of the pooled spikes from uniform, or 0 for fewer than three spikes."""
    firsts, lasts = np.searchsorted(times, events, "right"), np.searchsorted(times, events + window)
    count = (lasts - firsts).sum()
    if count < 3:
        return 0.0
    # A full sort is slow. Counts in narrow buckets bound the deviation within each, so only the buckets that may
    # hold the maximum are sorted.
    phases, filled, total = np.empty(count), 0, 0.0
    for event in range(len(events)):
        in_window = times[firsts[event] : lasts[event]]
        for spike in range(len(in_window)):
            phases[filled + spike] = (in_window[spike] - events[event]) / window
        filled += len(in_window)
    buckets = count // 8 + 1
    ends = np.zeros(buckets + 1, np.int64)
    for phase in phases:
        ends[np.uint32(min(phase * buckets, buckets - 1)) + 1] += 1
        total += phase
    ends = np.cumsum(ends)
    points = count + 2  # the window's two ends count as spikes
    mean = (points + 1) / (2 * points) - (total + 1) / points
    best: float = max(abs(1 / points - mean), abs(mean))
    edges = np.arange(buckets + 1) / buckets
    highest, lowest = (ends[1:] + 1) / points - edges[:-1] - mean, (ends[:-1] + 2) / points - edges[1:] - mean
    occupied = ends[1:] > ends[:-1]
    lower_bound = max((highest[occupied] - 1 / buckets).max(), -(lowest[occupied] + 1 / buckets).min())
    is_close = occupied & ((highest >= lower_bound) | (-lowest >= lower_bound))
    kept = 0
    for phase in phases:
        phases[kept] = phase
        kept += is_close[np.uint32(min(phase * buckets, buckets - 1))]
    rank, last_bucket = 0, -1
    for phase in np.sort(phases[:kept]):
        bucket = int(min(phase * buckets, buckets - 1))
        rank, last_bucket = rank + 1 if bucket == last_bucket else ends[bucket] + 2, bucket
        best = max(best, abs(rank / points - phase - mean))
    return best
