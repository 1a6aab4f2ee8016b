"""Lines through space, measured along their length."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike


def normalize(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def arc_lengths(vertices: np.ndarray) -> np.ndarray:
    return np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(vertices, axis=0), axis=1))]


def drop_repeats(vertices: np.ndarray) -> np.ndarray:
    return vertices[np.r_[True, np.linalg.norm(np.diff(vertices, axis=0), axis=1) > 1e-6]]


def fit_line(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and unit direction of the best-fit line."""
    centre = points.mean(axis=0)
    return centre, np.linalg.svd(points - centre, full_matrices=False)[2][0]


def interpolate(vertices: np.ndarray, distances: ArrayLike) -> np.ndarray:
    """Points at distances from the first vertex. The first and last segments go on for ever."""
    arc, distances = arc_lengths(vertices), np.asarray(distances, float)
    segment = np.clip(np.searchsorted(arc, distances, side="right") - 1, 0, len(arc) - 2)
    share = (distances - arc[segment]) / (arc[segment + 1] - arc[segment])
    return vertices[segment] + share[..., None] * (vertices[segment + 1] - vertices[segment])


def project_point(vertices: np.ndarray, point: np.ndarray) -> float:
    """The distance along the line of the place nearest to a point: the inverse of `along`."""
    steps = np.diff(vertices, axis=0)
    share = np.einsum("ij,ij->i", point - vertices[:-1], steps) / np.einsum("ij,ij->i", steps, steps)
    share[:-1] = np.minimum(share[:-1], 1)
    share[1:] = np.maximum(share[1:], 0)
    best = int(np.argmin(np.linalg.norm(vertices[:-1] + share[:, None] * steps - point, axis=1)))
    return float(arc_lengths(vertices)[best] + share[best] * np.linalg.norm(steps[best]))


def densify(vertices: np.ndarray, max_step: float) -> np.ndarray:
    """The same line with its vertices kept and no segment longer than `max_step`."""
    pieces = [
        np.linspace(start, stop, int(np.ceil(np.linalg.norm(stop - start) / max_step)), endpoint=False)
        for start, stop in pairwise(vertices)
    ]
    return np.vstack([*pieces, vertices[-1:]])


def sample_evenly(vertices: np.ndarray, step: float) -> np.ndarray:
    """Points a step apart, from the first vertex on."""
    distances = np.arange(0, arc_lengths(vertices)[-1] + 1, step)
    return interpolate(drop_repeats(vertices), distances) if len(distances) > 1 else vertices[:1]


def fit_smooth_curve(points: np.ndarray, unit: float, weights: np.ndarray | None = None) -> np.ndarray:
    """A smooth line among scattered points. It may bend once for every 25 units of its length, and twice at most."""
    centre, direction = fit_line(points)
    distances = (points - centre) @ direction
    stretches = len(np.unique(distances // (4 * unit)))
    degree = int(max(1, min(3, 1 + np.ptp(distances) // (25 * unit), stretches // 3)))
    scale = max(float(np.abs(distances).max()), 1e-9)
    fit = np.polynomial.polynomial.polyfit(
        distances / scale, points, degree, w=None if weights is None else np.sqrt(weights)
    )
    places = np.linspace(distances.min(), distances.max(), int(np.ptp(distances) / (2 * unit)) + 2)
    return np.polynomial.polynomial.polyval(places / scale, fit).T
