"""The dye in a volume: the spots that lie on thin bright lines, and the exact course and ends of one line."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry import polyline
from ..images.downsampling import block_mean

# In units, which are 50 µm in the mouse.
_FINE_SIGMA_UNITS, _BROAD_SIGMA_UNITS, _BACKGROUND_UNITS, _BANDWIDTH_UNITS, _POINT_STEP_UNITS = 0.8, 2.2, 5.0, 4.0, 6.0
MIN_CONTRAST = 6.0  # in standard deviations of the tissue's noise
_MIN_ROUNDNESS = 0.3  # a sheet, such as a bright surface, curves one way only
_MAX_SLOPE = 0.4  # of its brightness in a unit: the flank of a speck falls faster than dye fades
_RESIDUAL_BLEED = 0.3  # tissues differ in colour, so that much of what was taken out may be left
_MAX_CANDIDATES = 600_000


@dataclass(frozen=True, eq=False)
class DyeVolume:
    """`glow` is the dye alone, in units of the noise. Places are micrometres from its first voxel."""

    glow: np.ndarray
    own: np.ndarray  # what was taken out, at half the resolution
    voxel_um: np.ndarray
    unit_um: float

    @classmethod
    def of(
        cls, dye: np.ndarray, anatomy: np.ndarray, tissue: np.ndarray, voxel_um: np.ndarray, unit: float
    ) -> "DyeVolume":
        """The tissue's own fluorescence shows in both channels, and is taken out, as is any broad glow."""
        sigma, few = _FINE_SIGMA_UNITS * unit / voxel_um, (slice(None, None, 3),) * 3
        glow, bleed = (ndimage.gaussian_filter(image, sigma, truncate=3) for image in (dye, anatomy))
        bleed *= _estimate_bleed_through(glow[few].ravel()[::5], bleed[few].ravel()[::5])
        glow -= bleed
        bleed = bleed[::2, ::2, ::2].copy()
        factors = np.maximum(np.round(_BACKGROUND_UNITS * unit / voxel_um), 1).astype(int)
        background = ndimage.median_filter(block_mean(glow, factors), 3)
        for axis, factor in enumerate(factors):
            background = ndimage.uniform_filter1d(background.repeat(factor, axis), factor, axis)
        glow -= background[tuple(map(slice, glow.shape))]
        noise = 1.4826 * np.median(np.abs(glow[few][tissue[few]]))
        noise = np.float32(max(noise, 2e-3 * glow.max(), 1e-9))
        glow /= noise
        return cls(glow, bleed / noise, voxel_um, unit)

    def spots(self) -> tuple[np.ndarray, np.ndarray]:
        """Places on the crests of lines, and their brightness."""
        fine = _find_ridge_points(self.glow, self.voxel_um, self.unit_um)
        # Thick or saturated dye is flat on top, and has a crest only when it is blurred.
        voxel_um, small = 2 * self.voxel_um, block_mean(self.glow, [2, 2, 2])
        blurred = ndimage.gaussian_filter(small, _BROAD_SIGMA_UNITS * self.unit_um / voxel_um, truncate=3)
        broad = _find_ridge_points(blurred, voxel_um, 2 * self.unit_um)
        index = tuple(np.round(broad / voxel_um).astype(int).T)
        flat = (blurred[index] > 0.6 * small[index]) & (small[index] > 0.85 * ndimage.maximum_filter(small, 5)[index])
        places = np.vstack([fine, broad[flat] + self.voxel_um / 2])
        brightness = np.maximum(self.at(places), 1)
        clear = brightness > _RESIDUAL_BLEED * ndimage.map_coordinates(self.own, (places / voxel_um).T, order=1)
        return places[clear], brightness[clear]

    def at(self, places: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(self.glow, (places / self.voxel_um).T, np.float64, order=1)

    def widths_um(self, places: np.ndarray) -> np.ndarray:
        """The full width at half height: the least along any axis, since a line runs mostly along another."""
        steps = np.arange(0.5, 6, 1.0) * self.unit_um
        ways = steps[:, None, None, None] * np.array([np.eye(3), -np.eye(3)])
        around = self.at((places[:, None, None, None] + ways).reshape(-1, 3)).reshape(len(places), *ways.shape[:-1])
        is_within = np.cumprod(around > self.at(places)[:, None, None, None] / 2, axis=1)
        return self.unit_um * np.maximum(is_within.sum(axis=(1, 2)).min(axis=1), 1.0)

    def line_through(self, places: np.ndarray) -> np.ndarray:
        """Evenly spaced points along one track's spots, from one end of its dye to the other."""
        unit = self.unit_um
        centre, direction = polyline.fit_line(places)
        distances = (places - centre) @ direction
        off = np.linalg.norm(
            _regress_locally(distances, places, np.ones(len(places)), distances, 3 * _BANDWIDTH_UNITS * unit) - places,
            axis=1,
        )
        trust = 1 / (1 + (off / (0.7 * unit)) ** 4)  # specks and pools beside the line do not pull it
        steps = np.arange(distances.min() - 3 * unit, distances.max() + 3 * unit, unit / 5)
        profile = self.at(_regress_locally(distances, places, trust, steps, _BANDWIDTH_UNITS * unit))
        first, last = steps[len(steps) - 1 - _find_half_maximum(profile[::-1])], steps[_find_half_maximum(profile)]
        if last - first < unit:
            first, last = distances.min(), distances.max()
        steps = np.linspace(first, last, int((last - first) / (_POINT_STEP_UNITS * unit)) + 2)
        return _regress_locally(distances, places, trust, steps, _BANDWIDTH_UNITS * unit)


def _estimate_bleed_through(dye: np.ndarray, anatomy: np.ndarray) -> float:
    kept, slope = dye <= np.percentile(dye, 99), 0.0
    for _ in range(3):
        if not np.ptp(anatomy[kept]) > 0:
            break
        slope, offset = np.polyfit(anatomy[kept], dye[kept], 1)
        misses = np.abs(dye - slope * anatomy - offset)
        kept = misses <= np.percentile(misses, 95)
    return max(float(slope), 0.0)


def _find_ridge_points(image: np.ndarray, voxel_um: np.ndarray, unit_um: float) -> np.ndarray:
    """Where the image curves down in two directions and is highest in both, to less than a voxel."""
    inner = image[1:-1, 1:-1, 1:-1]
    index = np.argwhere(inner > MIN_CONTRAST) + 1
    if len(index) > _MAX_CANDIDATES:
        index = index[np.argpartition(-image[tuple(index.T)], _MAX_CANDIDATES)[:_MAX_CANDIDATES]]
    steps = np.eye(3, dtype=int)

    def at(offset: np.ndarray) -> np.ndarray:
        return image[tuple((index + offset).T)]

    here, curvature = at(0 * steps[0]), np.empty((len(index), 3, 3))
    slope = np.stack([(at(step) - at(-step)) / 2 for step in steps], axis=1) / voxel_um
    for i, a in enumerate(steps):
        curvature[:, i, i] = at(a) + at(-a) - 2 * here
        for j, b in enumerate(steps[:i]):
            curvature[:, i, j] = curvature[:, j, i] = (at(a + b) + at(-a - b) - at(a - b) - at(b - a)) / 4
    bends, axes = np.linalg.eigh(curvature / np.outer(voxel_um, voxel_um))
    round_ = (bends[:, 1] < _MIN_ROUNDNESS * bends[:, 0]) & (-bends[:, 1] * unit_um**2 > 0.25 * MIN_CONTRAST)
    round_ &= np.abs(np.einsum("ni,ni->n", axes[..., 2], slope)) * unit_um < _MAX_SLOPE * here
    bends, axes = bends[round_, :2], axes[round_, :, :2]
    shifts = -np.einsum("nik,nk->ni", axes, np.einsum("nik,ni->nk", axes, slope[round_]) / bends)
    return (index[round_] * voxel_um + shifts)[(np.abs(shifts) < 0.7 * voxel_um).all(axis=1)]


def _regress_locally(
    known: np.ndarray, places: np.ndarray, trust: np.ndarray, at: np.ndarray, reach: float
) -> np.ndarray:
    """A straight line through the places near each distance. In a gap, the reach grows to span it."""
    apart = known - at[:, None]
    reaches = np.maximum(reach, 1.5 * np.abs(apart).min(axis=1, keepdims=True))
    weights = trust * np.exp(-0.5 * (apart / reaches) ** 2) + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    middle = (weights * apart).sum(axis=1, keepdims=True)
    lever = weights * (apart - middle)
    return weights @ places - middle * (lever @ places) / ((lever * apart).sum(axis=1, keepdims=True) + 1e-9)


def _find_half_maximum(profile: np.ndarray) -> int:
    """The last step that is half as bright as the stretch before it. A blurred end lies there."""
    last = np.flatnonzero(profile >= min(MIN_CONTRAST, profile.max()))[-1]
    for _ in range(2):
        level = np.median(profile[max(last - 25, 0) : max(last - 5, 1)])
        last = np.flatnonzero(profile[: last + 5] >= min(level / 2, level))[-1]
    return int(last)
