"""The ZETA test of responsiveness (Montijn et al. 2021, eLife 10:e71969)."""

import numba
import numpy as np
from scipy.special import ndtri

RESAMPLES = 100
JITTER = 2.0  # in windows


def zeta_p(times_s: np.ndarray, events_s: np.ndarray, window_s: float, rng: np.random.Generator) -> float:
    """The chance of so uneven a spread of spikes after the events, were they unrelated. Both are in order."""
    seen = _deviation(times_s, events_s, window_s)
    if seen == 0:
        return 1.0
    jittered = events_s + rng.uniform(-JITTER * window_s, JITTER * window_s, (RESAMPLES, len(events_s)))
    by_chance = _deviations(times_s, jittered, window_s)
    scale = np.sqrt(6 * by_chance.var(ddof=1)) / np.pi + 1e-12  # of the Gumbel distribution with these moments
    return float(-np.expm1(-np.exp(min((by_chance.mean() - seen) / scale - np.euler_gamma, 50))))


def zeta_score(p: np.ndarray) -> np.ndarray:
    return -ndtri(np.clip(p, 1e-300, 1) / 2)


@numba.njit(cache=True, nogil=True)
def _deviations(times: np.ndarray, events: np.ndarray, window: float) -> np.ndarray:
    return np.array([_deviation(times, event, window) for event in events])


@numba.njit(cache=True, nogil=True, fastmath=True)
def _deviation(times: np.ndarray, events: np.ndarray, window: float) -> float:
    """The largest departure of the pooled spikes from an even spread; 0 with fewer than three."""
    firsts, lasts = np.searchsorted(times, events, "right"), np.searchsorted(times, events + window)
    count = (lasts - firsts).sum()
    if count < 3:
        return 0.0
    # In a narrow bucket the spikes' order moves a departure by less than a step, so only the few best are sorted.
    shares, filled, total = np.empty(count), 0, 0.0
    for event in range(len(events)):
        in_window = times[firsts[event] : lasts[event]]
        for spike in range(len(in_window)):
            shares[filled + spike] = (in_window[spike] - events[event]) / window
        filled += len(in_window)
    buckets = count // 8 + 1
    ends = np.zeros(buckets + 1, np.int64)
    for share in shares:
        ends[np.uint32(min(share * buckets, buckets - 1)) + 1] += 1
        total += share
    ends = np.cumsum(ends)
    points = count + 2  # the window's two ends count as spikes
    mean = (points + 1) / (2 * points) - (total + 1) / points
    best = max(abs(1 / points - mean), abs(mean))
    edges = np.arange(buckets + 1) / buckets
    highest, lowest = (ends[1:] + 1) / points - edges[:-1] - mean, (ends[:-1] + 2) / points - edges[1:] - mean
    occupied = ends[1:] > ends[:-1]
    surely = max((highest[occupied] - 1 / buckets).max(), -(lowest[occupied] + 1 / buckets).min())
    is_close = occupied & ((highest >= surely) | (-lowest >= surely))
    kept = 0
    for share in shares:
        shares[kept] = share
        kept += is_close[np.uint32(min(share * buckets, buckets - 1))]
    rank, last_bucket = 0, -1
    for share in np.sort(shares[:kept]):
        bucket = int(min(share * buckets, buckets - 1))
        rank, last_bucket = rank + 1 if bucket == last_bucket else ends[bucket] + 2, bucket
        best = max(best, abs(rank / points - share - mean))
    return best
