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
from ..support import Floats, Floats32, Integers, Mask

# All these constants were chosen by hand, and a unit is 50 µm in the mouse. These three are the blurs for thin and for
# thick dye, and the block size of the background.
_FINE_SIGMA_UNITS, _BROAD_SIGMA_UNITS, _BACKGROUND_UNITS = 0.8, 2.2, 5.0
# The bandwidth of a centreline's local regression, and the step between its points.
_BANDWIDTH_UNITS, _POINT_STEP_UNITS = 4.0, 6.0
MIN_CONTRAST = 6.0  # in standard deviations of the tissue's noise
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
    def from_channels(cls, dye: Floats32, anatomy: Floats32, mask: Mask, voxel_um: Floats, unit: float) -> "DyeVolume":
        """Subtract the autofluorescence, which shows in both channels, and any broad background."""
        sigma, sparse = _FINE_SIGMA_UNITS * unit / voxel_um, (slice(None, None, 3),) * 3
        signal, bleed = (ndimage.gaussian_filter(image, sigma, truncate=3) for image in (dye, anatomy))
        bleed *= _estimate_bleed_through(signal[sparse].ravel()[::5], bleed[sparse].ravel()[::5])
        signal -= bleed
        bleed = bleed[::2, ::2, ::2].copy()
        factors = np.maximum(np.round(_BACKGROUND_UNITS * unit / voxel_um), 1).astype(int)
        background = ndimage.median_filter(block_mean(signal, factors), 3)
        for axis, factor in enumerate(factors):
            background = ndimage.uniform_filter1d(background.repeat(factor, axis), factor, axis)
        signal -= background[tuple(map(slice, signal.shape))]
        noise = 1.4826 * np.median(np.abs(signal[sparse][mask[sparse]]))
        noise = np.float32(max(noise, 2e-3 * signal.max(), 1e-9))
        signal /= noise
        return cls(signal, bleed / noise, voxel_um, unit)

    def find_spots(self) -> tuple[Floats, Floats]:
        """Find the points on the ridges of bright lines, and their brightness."""
        fine = _find_ridge_points(self.signal, self.voxel_um, self.unit_um)
        # Thick or saturated dye is flat on top, and has a ridge only when it is blurred.
        voxel_um, small = 2 * self.voxel_um, block_mean(self.signal, [2, 2, 2])
        blurred = ndimage.gaussian_filter(small, _BROAD_SIGMA_UNITS * self.unit_um / voxel_um, truncate=3)
        broad = _find_ridge_points(blurred, voxel_um, 2 * self.unit_um)
        index = tuple(np.round(broad / voxel_um).astype(int).T)
        flat = (blurred[index] > 0.6 * small[index]) & (small[index] > 0.85 * ndimage.maximum_filter(small, 5)[index])
        points = np.vstack([fine, broad[flat] + self.voxel_um / 2])
        brightness = np.maximum(self.at(points), 1)
        floor = _RESIDUAL_BLEED * ndimage.map_coordinates(self.bleed_through, (points / voxel_um).T, order=1)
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


def _estimate_bleed_through(dye: Floats32, anatomy: Floats32) -> float:
    """Estimate the slope of the dye channel against the anatomy, by trimmed least squares."""
    kept, slope = dye <= np.percentile(dye, 99), 0.0
    for _ in range(3):
        if not np.ptp(anatomy[kept]) > 0:
            break
        slope, offset = np.polyfit(anatomy[kept], dye[kept], 1)
        residuals = np.abs(dye - slope * anatomy - offset)
        kept = residuals <= np.percentile(residuals, 95)
    return max(float(slope), 0.0)


def _find_ridge_points(image: Floats32, voxel_um: Floats, unit_um: float) -> Floats:
    """Find where the image curves down in two directions and is highest in both, to less than a voxel."""
    inner = image[1:-1, 1:-1, 1:-1]
    index = np.argwhere(inner > MIN_CONTRAST) + 1
    if len(index) > _MAX_CANDIDATES:
        index = index[np.argpartition(-image[tuple(index.T)], _MAX_CANDIDATES)[:_MAX_CANDIDATES]]
    steps = np.eye(3, dtype=int)

    def at(offset: Integers) -> Floats32:
        return np.asarray(image[tuple((index + offset).T)])

    here, hessian = at(0 * steps[0]), np.empty((len(index), 3, 3))
    gradient = np.stack([(at(step) - at(-step)) / 2 for step in steps], axis=1) / voxel_um
    for i, a in enumerate(steps):
        hessian[:, i, i] = at(a) + at(-a) - 2 * here
        for j, b in enumerate(steps[:i]):
            hessian[:, i, j] = hessian[:, j, i] = (at(a + b) + at(-a - b) - at(a - b) - at(b - a)) / 4
    curvatures, axes = np.linalg.eigh(hessian / np.outer(voxel_um, voxel_um))
    is_line = curvatures[:, 1] < _MIN_ROUNDNESS * curvatures[:, 0]
    is_line &= -curvatures[:, 1] * unit_um**2 > 0.25 * MIN_CONTRAST
    is_line &= np.abs(np.einsum("ni,ni->n", axes[..., 2], gradient)) * unit_um < _MAX_SLOPE * here
    curvatures, axes = curvatures[is_line, :2], axes[is_line, :, :2]
    shifts = -np.einsum("nik,nk->ni", axes, np.einsum("nik,ni->nk", axes, gradient[is_line]) / curvatures)
    return np.asarray((index[is_line] * voxel_um + shifts)[(np.abs(shifts) < 0.7 * voxel_um).all(axis=1)])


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
