"""Polylines, parametrised by arc length, and least-squares fits of lines and curves to points."""

import numpy as np
from numpy.typing import ArrayLike

from ..support import Floats


def normalize(vector: Floats) -> Floats:
    """Scale a vector to length 1."""
    return vector / np.linalg.norm(vector)


def arc_lengths(vertices: Floats) -> Floats:
    """Measure the distance along the line from its first vertex to each vertex."""
    return np.asarray(np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(vertices, axis=0), axis=1))])


def drop_repeats(vertices: Floats) -> Floats:
    """Drop each vertex that coincides with the one before it."""
    return vertices[np.r_[True, np.linalg.norm(np.diff(vertices, axis=0), axis=1) > 1e-6]]


def fit_line(points: Floats) -> tuple[Floats, Floats]:
    """Fit a line by total least squares (the principal axis), and return its centre and unit direction."""
    centre = points.mean(axis=0)
    return centre, np.linalg.svd(points - centre, full_matrices=False)[2][0]


def measure_offsets(points: Floats, centre: Floats, direction: Floats) -> Floats:
    """Measure each point's distance from the straight line through `centre` along a unit vector."""
    return np.asarray(np.linalg.norm(np.cross(points - centre, direction), axis=1))


def interpolate(vertices: Floats, distances: ArrayLike) -> Floats:
    """Find the points at given distances from the first vertex. The end segments are extended without limit."""
    arc, distances = arc_lengths(vertices), np.asarray(distances, float)
    segment = np.clip(np.searchsorted(arc, distances, side="right") - 1, 0, len(arc) - 2)
    fraction = (distances - arc[segment]) / (arc[segment + 1] - arc[segment])
    return np.asarray(vertices[segment] + fraction[..., None] * (vertices[segment + 1] - vertices[segment]))


def project_point(vertices: Floats, point: Floats) -> float:
    """Find the distance along the line at which it comes nearest to a point. This inverts `interpolate`."""
    steps = np.diff(vertices, axis=0)
    fraction = np.einsum("ij,ij->i", point - vertices[:-1], steps) / np.einsum("ij,ij->i", steps, steps)
    fraction[:-1] = np.minimum(fraction[:-1], 1)
    fraction[1:] = np.maximum(fraction[1:], 0)
    best = int(np.argmin(np.linalg.norm(vertices[:-1] + fraction[:, None] * steps - point, axis=1)))
    return float(arc_lengths(vertices)[best] + fraction[best] * np.linalg.norm(steps[best]))


def densify(vertices: Floats, max_step: float) -> Floats:
    """Add vertices until no segment is longer than `max_step`. The original vertices are kept."""
    steps = np.diff(vertices, axis=0)
    counts = np.ceil(np.linalg.norm(steps, axis=1) / max_step).astype(int)
    segments = np.repeat(np.arange(len(steps)), counts)
    taken = np.arange(len(segments)) - (np.cumsum(counts) - counts)[segments]
    return np.vstack([vertices[segments] + taken[:, None] * (steps[segments] / counts[segments, None]), vertices[-1:]])


def sample_evenly(vertices: Floats, step: float) -> Floats:
    """Place points along the line, one `step` apart, from the first vertex on."""
    distances = np.arange(0, arc_lengths(vertices)[-1] + 1, step)
    return interpolate(drop_repeats(vertices), distances) if len(distances) > 1 else vertices[:1]


def fit_smooth_curve(points: Floats, unit_um: float, weights: Floats | None = None) -> Floats:
    """Fit a polynomial curve to scattered points. Its degree grows by one for every 25 units of length, up to 3."""
    centre, direction = fit_line(points)
    distances = (points - centre) @ direction
    stretches = len(np.unique(distances // (4 * unit_um)))
    degree = int(max(1, min(3, 1 + np.ptp(distances) // (25 * unit_um), stretches // 3)))
    scale = max(float(np.abs(distances).max()), 1e-9)
    coefficients = np.polynomial.polynomial.polyfit(
        distances / scale, points, degree, w=None if weights is None else np.sqrt(weights)
    )
    steps = np.linspace(distances.min(), distances.max(), int(np.ptp(distances) / (2 * unit_um)) + 2)
    return np.asarray(np.polynomial.polynomial.polyval(steps / scale, coefficients), float).T
