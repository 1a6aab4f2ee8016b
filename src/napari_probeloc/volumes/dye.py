"""Detection of dye tracks in a volume: the points on thin bright lines, and the centreline and ends of one line.

Points are found by Hessian ridge detection with sub-voxel positions (Steger 1998, "An unbiased detector of curvilinear
structures", IEEE Transactions on Pattern Analysis and Machine Intelligence). A centreline is a local linear regression
through them (Cleveland 1979, "Robust locally weighted regression and smoothing scatterplots").
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..geometry import polyline
from ..images.downsampling import block_mean
from ..support import Floats, Floats32, Integers, map_slabs
from ..tracks.dye_end import BEYOND_TIP_SHARE
from .blurring import blur_slightly
from .dye_signal import isolate_dye

# All these constants were chosen by hand, and a unit is 50 µm in the mouse. Dye is thick if, after this blur, it keeps
# this share of its brightness and this roundness. Close shanks blur into a sheet, and so are not round.
_THICK_SIGMA_UNITS, _MIN_THICK_SHARE, _MIN_THICK_ROUNDNESS = 2.5, 0.55, 0.7
_THICK_RADIUS_UNITS = 4.0  # less than the pitch of shanks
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
# A tail continues the direction of this last length of a line. It has a length in this range: thick dye spreads less
# far beyond its tip. Its middle is this many times as bright as each pair of opposite places on a ring of this radius.
_HEADING_UNITS, _MIN_TAIL_UNITS, _MAX_TAIL_UNITS, _TAIL_CONTRAST, _TAIL_RING_UNITS = 12.0, 4, 20, 1.4, 2.5
_THIN_WIDTH_UNITS = 2.5  # The voxels and the blur alone make a line about this wide.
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
        fine = _find_ridge_points(self.signal, self.voxel_um, self.unit_um, _MIN_ROUNDNESS)
        thick, thick_brightness = self._find_thick_spots()
        # Thick dye may be grainy or hollow. Its fine ridges then lie anywhere but on its axis.
        fine = fine[np.isinf(KDTree(thick).query(fine, distance_upper_bound=_THICK_RADIUS_UNITS * self.unit_um)[0])]
        points, brightness = np.vstack([fine, thick]), np.maximum(np.r_[self.at(fine), thick_brightness], 1)
        halves = (points / self.voxel_um - 0.5) / 2
        is_dye = brightness > _RESIDUAL_BLEED * ndimage.map_coordinates(self.bleed_through, halves.T, order=1)
        return points[is_dye], brightness[is_dye]

    def _find_thick_spots(self) -> tuple[Floats, Floats]:
        """Find the points on the axis of thick dye, which stays round and bright when it is blurred."""
        voxel_um, small = 2 * self.voxel_um, block_mean(self.signal, [2, 2, 2])
        blurred = blur_slightly(small, _THICK_SIGMA_UNITS * self.unit_um / voxel_um)
        points = _find_ridge_points(blurred, voxel_um, 2 * self.unit_um, _MIN_THICK_ROUNDNESS)
        level = ndimage.map_coordinates(blurred, (points / voxel_um).T, np.float64, order=1)
        points += self.voxel_um / 2
        around = points[:, None] + 1.5 * self.unit_um * (np.argwhere(np.ones((5, 5, 5))) - 2)
        brightest = np.percentile(self.at(around.reshape(-1, 3)).reshape(around.shape[:2]), 98, axis=1)
        is_thick = level > _MIN_THICK_SHARE * brightest
        return points[is_thick], np.maximum(self.at(points), level)[is_thick]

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
        trend = _regress_locally(distances, points, np.ones(len(points)), distances, _BANDWIDTH_UNITS * unit)
        residuals = np.linalg.norm(trend - points, axis=1)
        # Specks and pools beside the line do not pull it. At a bend all the points are off the trend, and still count.
        inlier = np.maximum(1 / (1 + (residuals / (0.7 * unit)) ** 4), 0.05)
        line = _regress_locally(distances, points, inlier, np.sort(distances), _BANDWIDTH_UNITS * unit)
        low, high = distances.min() - self._measure_tail_um(line[::-1]), distances.max() + self._measure_tail_um(line)
        steps = np.arange(low - 3 * unit, high + 3 * unit, unit / 5)
        profile = self.at(_regress_locally(distances, points, inlier, steps, _BANDWIDTH_UNITS * unit))
        first, last = steps[len(steps) - 1 - _find_half_maximum(profile[::-1])], steps[_find_half_maximum(profile)]
        first, last = first + self._measure_spread_um(line[:5]), last - self._measure_spread_um(line[-5:])
        if last - first < unit:
            first, last = distances.min(), distances.max()
        steps = np.linspace(first, last, int((last - first) / (_POINT_STEP_UNITS * unit)) + 2)
        return _regress_locally(distances, points, inlier, steps, _BANDWIDTH_UNITS * unit)

    def _measure_spread_um(self, points: Floats) -> float:
        """Measure how far past a track's end, near these points, thick dye still has half its brightness."""
        thin_um = _THIN_WIDTH_UNITS * max(self.unit_um, float(self.voxel_um.max()))
        return BEYOND_TIP_SHARE * max(float(np.median(self.measure_widths_um(points))) - thin_um, 0)

    def _measure_tail_um(self, line: Floats) -> float:
        """Measure how far the dye goes straight on past a line's last point, too faint or too oval to have spots."""
        unit = self.unit_um
        behind = line[np.argmax(np.linalg.norm(line - line[-1], axis=1) < _HEADING_UNITS * unit)]
        if not (behind != line[-1]).any():
            return 0.0
        heading = polyline.normalize(line[-1] - behind)
        ahead = line[-1] + np.outer(np.arange(1, _MAX_TAIL_UNITS) * unit, heading)
        angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
        ring = _TAIL_RING_UNITS * unit * np.c_[np.cos(angles), np.sin(angles)] @ np.linalg.svd(heading[None])[2][1:]
        around = self.at((ahead[:, None] + ring).reshape(-1, 3)).reshape(-1, 2, 4)
        is_ridge = self.at(ahead) > np.maximum(_TAIL_CONTRAST * around.mean(axis=1).max(axis=1), MIN_CONTRAST / 2)
        count = int(np.cumprod(is_ridge).sum())
        return unit * count if count > _MIN_TAIL_UNITS else 0.0


def _find_ridge_points(image: Floats32, voxel_um: Floats, unit_um: float, roundness: float) -> Floats:
    """Find where the image curves down in two directions and is highest in both, to less than a voxel."""
    bright = np.flatnonzero(image > MIN_CONTRAST)
    if len(bright) > _MAX_CANDIDATES:
        bright = np.sort(bright[np.argpartition(-image.flat[bright], _MAX_CANDIDATES)[:_MAX_CANDIDATES]])
    parts = map_slabs(lambda a, b: _test_for_ridges(image, bright[a:b], voxel_um, unit_um, roundness), len(bright))
    return np.vstack(parts)


def _test_for_ridges(image: Floats32, flat: Integers, voxel_um: Floats, unit_um: float, roundness: float) -> Floats:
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
    is_line = curvatures[:, 1] < roundness * curvatures[:, 0]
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
    last = np.flatnonzero(profile >= min(MIN_CONTRAST / 2, profile.max()))[-1]
    for _ in range(2):
        level = np.median(profile[max(last - 25, 0) : max(last - 5, 1)])
        last = np.flatnonzero(profile[: last + 5] >= min(level / 2, level))[-1]
    return int(last)
