"""Detection of dye tracks in a volume: the points on thin bright lines, and the centreline and ends of one line.

Points are found by Hessian ridge detection with sub-voxel positions (Steger 1998, "An unbiased detector of curvilinear
structures", IEEE Transactions on Pattern Analysis and Machine Intelligence). A centreline is a local linear regression
through them (Cleveland 1979, "Robust locally weighted regression and smoothing scatterplots").
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry import polyline
from ..images.downsampling import block_mean
from ..support import Floats, Floats32, Integers, map_slabs
from .dye_signal import blur_volume, isolate_dye

# All these constants were chosen by hand, and a unit is 50 µm in the mouse. This is the blur for thick dye.
_BROAD_SIGMA_UNITS = 2.2
# The bandwidth of a centreline's local regression, and the step between its points.
_BANDWIDTH_UNITS, _POINT_STEP_UNITS = 4.0, 6.0
MIN_CONTRAST = 6.0  # in standard deviations of the tissue's noise
_MIN_CURVATURE = 0.25 * MIN_CONTRAST  # across a line, for each square unit
# The least ratio of the two curvatures across a line. A sheet, such as a bright surface, curves one way only.
_MIN_ROUNDNESS = 0.3
# The fraction of its brightness that a line may lose in one unit. The flank of a speck falls faster than dye fades.
_MAX_SLOPE = 0.4
# Tissues differ in colour, so this fraction of the subtracted bleed-through may be left.
_RESIDUAL_BLEED = 0.3
_MAX_CANDIDATES = 600_000  # voxels; it bounds the time and memory


@dataclass(frozen=True, eq=False)
class DyeVolume:
    """The dye channel, cleaned for detection. Points are micrometres from its first voxel.

    `signal` is the dye alone, in standard deviations of the noise. `bleed_through` is the autofluorescence that was
    subtracted, on the same scale and at half the resolution.
    """

    signal: Floats32
    bleed_through: Floats32
    voxel_um: Floats
    unit_um: float

    @classmethod
    def from_channels(cls, dye: Floats32, anatomy: Floats32, voxel_um: Floats, unit_um: float) -> "DyeVolume":
        """Subtract the autofluorescence, which shows in both channels, and any broad glow."""
        return cls(*isolate_dye(dye, anatomy, voxel_um / unit_um), voxel_um, unit_um)

    def find_spots(self) -> tuple[Floats, Floats]:
        """Find the points on the ridges of bright lines, and their brightness."""
        fine = _find_ridge_points(self.signal, self.voxel_um, self.unit_um)
        # Thick or saturated dye is flat on top, and has a ridge only when it is blurred.
        voxel_um, small = 2 * self.voxel_um, block_mean(self.signal, [2, 2, 2])
        blurred = blur_volume(small, _BROAD_SIGMA_UNITS * self.unit_um / voxel_um)
        broad = _find_ridge_points(blurred, voxel_um, 2 * self.unit_um)
        nearest = np.round(broad / voxel_um).astype(int)
        around = np.clip(nearest[:, None] + np.argwhere(np.ones((5, 5, 5))) - 2, 0, np.array(small.shape) - 1)
        index, highest = tuple(nearest.T), small[tuple(around.T)].max(axis=0)
        flat = (blurred[index] > 0.6 * small[index]) & (small[index] > 0.85 * highest)
        points = np.vstack([fine, broad[flat] + self.voxel_um / 2])
        brightness = np.maximum(self.at(points), 1)
        floor = _RESIDUAL_BLEED * ndimage.map_coordinates(self.bleed_through, (points / voxel_um - 0.25).T, order=1)
        return points[brightness > floor], brightness[brightness > floor]

    def at(self, points: Floats) -> Floats:
        return ndimage.map_coordinates(self.signal, (points / self.voxel_um).T, np.float64, order=1)

    def measure_widths_um(self, points: Floats) -> Floats:
        """Measure the full width at half maximum: the least along any axis, since a line runs mostly along another."""
        steps = np.arange(0.5, 6, 1.0) * self.unit_um
        rays = steps[:, None, None, None] * np.array([np.eye(3), -np.eye(3)])
        around = self.at((points[:, None, None, None] + rays).reshape(-1, 3)).reshape(len(points), *rays.shape[:-1])
        is_within = np.cumprod(around > self.at(points)[:, None, None, None] / 2, axis=1)
        return np.asarray(self.unit_um * np.maximum(is_within.sum(axis=(1, 2)).min(axis=1), 1.0))

    def fit_centreline(self, points: Floats) -> Floats:
        """Fit evenly spaced points along one track's spots, from one end of its dye to the other."""
        unit = self.unit_um
        centre, direction = polyline.fit_line(points)
        distances = (points - centre) @ direction
        trend = _regress_locally(distances, points, np.ones(len(points)), distances, 3 * _BANDWIDTH_UNITS * unit)
        residuals = np.linalg.norm(trend - points, axis=1)
        inlier = 1 / (1 + (residuals / (0.7 * unit)) ** 4)  # specks and pools beside the line do not pull it
        steps = np.arange(distances.min() - 3 * unit, distances.max() + 3 * unit, unit / 5)
        profile = self.at(_regress_locally(distances, points, inlier, steps, _BANDWIDTH_UNITS * unit))
        first, last = steps[len(steps) - 1 - _find_half_maximum(profile[::-1])], steps[_find_half_maximum(profile)]
        if last - first < unit:
            first, last = distances.min(), distances.max()
        steps = np.linspace(first, last, int((last - first) / (_POINT_STEP_UNITS * unit)) + 2)
        return _regress_locally(distances, points, inlier, steps, _BANDWIDTH_UNITS * unit)


def _find_ridge_points(image: Floats32, voxel_um: Floats, unit_um: float) -> Floats:
    """Find where the image curves down in two directions and is highest in both, to less than a voxel."""
    bright = np.flatnonzero(image > MIN_CONTRAST)
    if len(bright) > _MAX_CANDIDATES:
        bright = np.sort(bright[np.argpartition(-image.flat[bright], _MAX_CANDIDATES)[:_MAX_CANDIDATES]])
    return np.vstack(map_slabs(lambda a, b: _test_for_ridges(image, bright[a:b], voxel_um, unit_um), len(bright)))


def _test_for_ridges(image: Floats32, flat: Integers, voxel_um: Floats, unit_um: float) -> Floats:
    """Return the ridge points that lie in the voxels with these flat indices."""
    values, strides = image.ravel(), np.array([image.shape[1] * image.shape[2], image.shape[2], 1])
    flat = flat[np.all([(i > 0) & (i < n - 1) for i, n in zip(np.unravel_index(flat, image.shape), image.shape)], 0)]
    # A voxel on a ridge is the highest of three along some axis.
    flat = flat[np.any([values[flat] >= np.maximum(values[flat + a], values[flat - a]) for a in strides], axis=0)]

    def at(offset: int) -> Floats32:
        return values[flat + offset]

    here, hessian = at(0), np.empty((3, 3, len(flat)))
    for i, a in enumerate(strides):
        hessian[i, i] = at(a) + at(-a) - 2 * here
        for j, b in enumerate(strides[:i]):
            hessian[i, j] = hessian[j, i] = (at(a + b) + at(-a - b) - at(a - b) - at(b - a)) / 4
    hessian /= np.outer(voxel_um, voxel_um)[..., None]
    is_sharp = _count_negative_eigenvalues(hessian + np.eye(3)[..., None] * _MIN_CURVATURE / unit_um**2) >= 2
    flat, (curvatures, axes) = flat[is_sharp], np.linalg.eigh(hessian[..., is_sharp].T)
    gradient = np.stack([(at(step) - at(-step)) / 2 for step in strides], axis=1) / voxel_um
    is_line = curvatures[:, 1] < _MIN_ROUNDNESS * curvatures[:, 0]
    is_line &= np.abs(np.einsum("ni,ni->n", axes[..., 2], gradient)) * unit_um < _MAX_SLOPE * at(0)
    curvatures, axes = curvatures[is_line, :2], axes[is_line, :, :2]
    shifts = -np.einsum("nik,nk->ni", axes, np.einsum("nik,ni->nk", axes, gradient[is_line]) / curvatures)
    points = np.column_stack(np.unravel_index(flat[is_line], image.shape)) * voxel_um + shifts
    return np.asarray(points[(np.abs(shifts) < 0.7 * voxel_um).all(axis=1)])


def _count_negative_eigenvalues(matrices: Floats) -> Integers:
    """Count them by Descartes' rule of signs, for symmetric matrices along the first two axes. Finding them is slow."""
    (a, b, c), (_, d, e), (_, _, f) = matrices
    determinant = a * (d * f - e * e) - b * (b * f - c * e) + c * (b * e - c * d)
    coefficients = np.array([np.ones_like(a), a + d + f, a * d + a * f + d * f - b * b - c * c - e * e, determinant])
    return np.asarray(np.diff(coefficients < 0, axis=0).sum(axis=0))


def _regress_locally(known: Floats, points: Floats, inlier: Floats, at: Floats, bandwidth: float) -> Floats:
    """Fit a straight line to the points near each distance in `at`. In a gap, the bandwidth grows to span it."""
    lags = known - at[:, None]
    bandwidths = np.maximum(bandwidth, 1.5 * np.abs(lags).min(axis=1, keepdims=True))
    weights = inlier * np.exp(-0.5 * (lags / bandwidths) ** 2) + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    middle = (weights * lags).sum(axis=1, keepdims=True)
    lever = weights * (lags - middle)
    return np.asarray(weights @ points - middle * (lever @ points) / ((lever * lags).sum(axis=1, keepdims=True) + 1e-9))


def _find_half_maximum(profile: Floats) -> int:
    """Find the last step that is half as bright as the stretch before it. The true end of a blurred line lies there."""
    last = np.flatnonzero(profile >= min(MIN_CONTRAST, profile.max()))[-1]
    for _ in range(2):
        level = np.median(profile[max(last - 25, 0) : max(last - 5, 1)])
        last = np.flatnonzero(profile[: last + 5] >= min(level / 2, level))[-1]
    return int(last)
