"""Tracks among spots of dye in the atlas: long, thin, nearly straight runs, which specks and sheets are not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..geometry import polyline
from ..support.progress import Report

# In units, which are 50 µm in the mouse.
_BIN, _TUBE, _RING, _CLAIM, _SHORTEST = 2.0, 2.2, 1.2, 3.6, 18.0
_GAP_COST, _UNSEEN_COST, _LEAST_SCORE = 0.5, 0.1, 9.0
_TRIES, _MOST_TRACKS = 1500, 64


@dataclass(frozen=True, eq=False)
class Linked:
    """`members` index the spots, and `bins` number their places along the track."""

    members: np.ndarray
    bins: np.ndarray


def link(
    spots: np.ndarray,
    weights: np.ndarray,
    seen: Callable[[np.ndarray], np.ndarray],
    unit_um: float,
    report: Report,
) -> list[Linked]:
    """`seen` tells which positions were imaged: a gap in the dye counts against a track only there."""
    points, rng = spots / unit_um, np.random.default_rng(0)
    free, taken, misses = np.ones(len(points), bool), np.zeros(len(points), bool), 0
    found: list[Linked] = []

    def imaged(positions: np.ndarray) -> np.ndarray:
        return seen(positions * unit_um)

    while misses < 3 and len(found) < _MOST_TRACKS and free.sum() > _LEAST_SCORE:
        report(1 - free.mean())
        left = np.flatnonzero(free)
        line = _best_line(points[left], imaged, rng)
        if line is None:
            break
        curve, score, track = _grow(line, points[left], weights[left], imaged)
        distances = KDTree(curve).query(points)[0]
        radius = _radius(distances[~taken], weights[~taken])
        if score >= _LEAST_SCORE and polyline.arc_lengths(curve)[-1] >= _SHORTEST and radius is not None:
            found.append(Linked(left[track.members], track.bins))
            taken |= distances <= max(radius, _CLAIM)
        else:
            misses += score < _LEAST_SCORE
        free &= (distances > _CLAIM) & ~taken
        free[left[track.members]] = False
    return found


def link_through(
    spots: np.ndarray, weights: np.ndarray, seen: Callable[[np.ndarray], np.ndarray], unit_um: float, click: np.ndarray
) -> Linked | None:
    """The one track that passes a position. It may be shorter and fainter than `link` would accept."""
    points, apart = spots / unit_um, np.linalg.norm(spots - click, axis=1) / unit_um
    if not (apart < 2 * _CLAIM).any():
        return None

    def imaged(positions: np.ndarray) -> np.ndarray:
        return seen(positions * unit_um)

    through, others = points[apart.argmin()], points[(apart > 5) & (apart < 30)]
    others = others[:: len(others) // _TRIES + 1]
    directions = (others - through) / np.linalg.norm(others - through, axis=1, keepdims=True)
    line = _best_of(np.broadcast_to(through, others.shape), directions, points, imaged, 0.3) if len(others) else None
    if line is None:
        return None
    curve, _, track = _grow(line, points, weights, imaged)
    return track if len(track.members) > 3 and KDTree(curve).query(through)[0] < _CLAIM else None


def _radius(distances: np.ndarray, weights: np.ndarray) -> float | None:
    """Where the dye round a line ends. In a sheet of glow, such as a ventricle's wall, it does not."""
    rings = np.histogram(distances, np.r_[0, _TUBE + _RING * np.arange(6)], weights=weights)[0]
    clear = np.flatnonzero(rings[1:] < 0.12 * rings[0])
    return float(_TUBE + _RING * (clear[0] + 1)) if len(clear) else None


def _best_run(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row, the sum, first and last place of the run of gains that sums highest."""
    totals = np.concatenate([np.zeros((len(gains), 1)), np.cumsum(gains, axis=1)], axis=1)
    rises = totals - np.minimum.accumulate(totals, axis=1)
    stop = rises.argmax(axis=1)
    start = np.where(np.arange(totals.shape[1]) <= stop[:, None], totals, np.inf).argmin(axis=1)
    return rises.max(axis=1), start, stop - 1


def _gains(dyed: np.ndarray, imaged: np.ndarray) -> np.ndarray:
    return np.where(dyed, 1.0, np.where(imaged, -_GAP_COST, -_UNSEEN_COST))


def _best_line(
    points: np.ndarray, imaged: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
) -> np.ndarray | None:
    """Two ends of the best run along any of many lines through two spots."""
    nodes = points[np.unique(np.floor(points / 1.5), axis=0, return_index=True)[1]]
    first, second = nodes[rng.integers(len(nodes), size=(2, 40 * _TRIES))]
    lengths = np.linalg.norm(second - first, axis=1)
    usable = np.flatnonzero((lengths > 8) & (lengths < 45))[:_TRIES]
    if not len(usable):
        return None
    return _best_of(first[usable], (second - first)[usable] / lengths[usable, None], points, imaged, 0.6)


def _best_of(
    starts: np.ndarray,
    directions: np.ndarray,
    points: np.ndarray,
    imaged: Callable[[np.ndarray], np.ndarray],
    least_share: float,
) -> np.ndarray | None:
    steps = np.arange(-40, 41) * _BIN
    samples = starts[:, None] + steps[:, None] * directions[:, None]
    apart = np.minimum(KDTree(points).query(samples, distance_upper_bound=_TUBE)[0] / _TUBE, 1)
    # Closeness counts, or a line across neighbouring shanks would do as well as one along either.
    scores, low, high = _best_run(_gains(apart < 1, imaged(samples)) - 0.8 * apart**2 * (apart < 1))
    best = int(scores.argmax())
    return samples[best, [low[best], high[best]]] if scores[best] >= least_share * _LEAST_SCORE else None


def _grow(
    curve: np.ndarray, points: np.ndarray, weights: np.ndarray, imaged: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, float, Linked]:
    """Refit a gentle curve to the spots near it, and let it reach further, until it settles."""
    score, track = 0.0, Linked(np.zeros(0, int), np.zeros(0, int))
    for _ in range(6):
        distances = np.arange(-30, polyline.arc_lengths(curve)[-1] + 30, _BIN / 2)
        samples = polyline.along(curve, distances)
        apart, nearest = KDTree(samples).query(points)
        bins, centres = nearest // 2, samples[::2]
        dyed = np.isin(np.arange(len(centres)), bins[apart < _TUBE])
        best, low, high = (value[0] for value in _best_run(_gains(dyed, imaged(centres))[None]))
        members = np.flatnonzero((apart < _TUBE) & (bins >= low) & (bins <= high))
        if high <= low:
            break
        score, track = float(best), Linked(members, bins[members])
        # Each stretch counts alike, however bright; within it, the brighter spots lead.
        shares = weights[members] / np.bincount(bins[members], weights[members])[bins[members]]
        curve = polyline.gentle_curve(points[members], 1.0, shares)
    return polyline.densify(curve, 1.0), score, track
