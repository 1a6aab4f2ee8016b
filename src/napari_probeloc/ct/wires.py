"""Wires, bundles and shanks as curves through the ridge of the metal, and their tips between voxels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..geometry import polyline
from ..geometry.resample import sample_volume
from ..images.downsampling import block_mean
from ..support.progress import Report
from .cavity import spread_directions

_MAX_RADIUS_SIZES, _MIN_LENGTH_SIZES, _MARGIN_SIZES, _MIN_DEPTH_SIZES = (
    0.034,
    0.05,
    0.09,
    0.015,
)  # shares of the brain's size
_SEEDS, _MAX_WIRES = 120, 512
_MIN_THRESHOLD = 2.0  # times the contrast of bone
_BEST_RADIUS_VOXELS = 1.1  # in voxels: a much wider wire has several ridges, so its scan is made coarser

SignedDistance = Callable[[np.ndarray], np.ndarray]  # how far places lie outside the brain


@dataclass(frozen=True, eq=False)
class MetalImage:
    """A box of the scan with soft tissue at 0. Places are micrometres from its first voxel."""

    values: np.ndarray
    voxel_um: np.ndarray
    threshold: float
    size_um: float

    @property
    def grain_um(self) -> float:
        return float(np.sqrt(self.voxel_um.max() * self.voxel_um.min()))

    def at(self, places: np.ndarray) -> np.ndarray:
        return sample_volume(self.values, places / self.voxel_um)

    @cached_property
    def _thin(self) -> tuple[np.ndarray, float]:
        """The metal without screws and connectors, and its usual radius at half its brightness."""
        bright, thickest_um = self.values > self.threshold, _MAX_RADIUS_SIZES * self.size_um
        stride = np.maximum(np.round(thickest_um / 3 / self.voxel_um), 1).astype(int)
        coarse, step_um = bright[tuple(slice(None, None, step) for step in stride)], stride * self.voxel_um
        depth_um = ndimage.distance_transform_edt(coarse, step_um) - step_um.min() / 2
        if (depth_um > thickest_um).any():
            bulk = ndimage.distance_transform_edt(depth_um <= thickest_um, step_um) < 2.3 * thickest_um
            bright &= ~bulk[np.ix_(*(np.arange(size) // step for size, step in zip(bright.shape, stride)))]
        core = bright & (self.values > _estimate_peak(self.values[bright]) / 2)
        faces = [np.count_nonzero(np.diff(core, axis=axis)) for axis in range(3)]
        surface = np.pi / 4 * float(np.sum(faces / self.voxel_um))  # a staircase is longer than its slope
        return bright, 2 * np.count_nonzero(core) / max(surface, 1e-9)

    def suited_to_its_wires(self) -> "MetalImage":
        """A wire that is much thinner than a voxel is dim, and a threshold near its peak would cut it into beads."""
        lower = max(_estimate_peak(self.values[self._thin[0]]) / 2, _MIN_THRESHOLD)
        return replace(self, threshold=lower) if lower < self.threshold else self

    def ridge(self) -> tuple[np.ndarray, np.ndarray]:
        """Places where the metal is brightest across a line, and that line's direction (Steger's method)."""
        thin, radius_um = self._thin
        is_saturated = thin.any() and np.mean(self.values[thin] >= 0.97 * self.values[thin].max()) > 0.15
        blur_um = max(0.45 * self.grain_um, 0.45 * radius_um * is_saturated)
        smooth, places = (
            ndimage.gaussian_filter(self.values, blur_um / self.voxel_um),
            np.argwhere(thin) * self.voxel_um,
        )
        steps = np.diag(self.voxel_um)

        def slopes(at: np.ndarray) -> np.ndarray:
            ahead, behind = (
                sample_volume(smooth, (at[:, None] + sign * steps / 2) / self.voxel_um) for sign in (1, -1)
            )
            return (ahead - behind) / self.voxel_um

        bends = np.stack(
            [(slopes(places + step / 2) - slopes(places - step / 2)) / step.sum() for step in steps], axis=1
        )
        curvatures, axes = np.linalg.eigh((bends + bends.swapaxes(1, 2)) / 2)
        across = np.einsum("ni,nij->nj", slopes(places), axes[..., :2]) / np.maximum(-curvatures[:, :2], 1e-12)
        moves = np.einsum("nij,nj->ni", axes[..., :2], across)
        is_ridge = (np.abs(moves) < 0.65 * self.voxel_um).all(axis=1) & (curvatures[:, 1] < 0.12 * curvatures[:, 0])
        return (places + moves)[is_ridge], axes[is_ridge, :, 2]


def _estimate_peak(values: np.ndarray) -> float:
    return float(np.percentile(values, 90)) if len(values) else 0.0


def find_wires(metal: MetalImage, outside_um: SignedDistance, report: Report) -> list[np.ndarray]:
    """Each as places from its entry to its tip."""
    factors = np.maximum(np.round(metal._thin[1] / _BEST_RADIUS_VOXELS / metal.voxel_um), 1)
    if factors.max() == 1:
        return _extract_wires(metal, outside_um, report)
    first_um = (factors - 1) / 2 * metal.voxel_um
    coarse = MetalImage(block_mean(metal.values, factors), factors * metal.voxel_um, metal.threshold, metal.size_um)
    return [wire + first_um for wire in _extract_wires(coarse, lambda places: outside_um(places + first_um), report)]


def _extract_wires(metal: MetalImage, outside_um: SignedDistance, report: Report) -> list[np.ndarray]:
    """The longest curve is taken first, so crossings do not swap wires."""
    places, ways = metal.ridge()
    is_near = outside_um(places) < _MARGIN_SIZES * metal.size_um
    places, ways, found = places[is_near], ways[is_near], list[np.ndarray]()
    count, rng, least = (
        len(places),
        np.random.default_rng(0),
        max(_MIN_LENGTH_SIZES * metal.size_um / metal.grain_um, 5),
    )
    for _ in range(_MAX_WIRES):
        if len(places) < least:
            break
        report(1 - len(places) / count)
        seeds = rng.permutation(len(places))[:_SEEDS]
        members = max((_find_line_inliers(places, places[n], ways[n], metal.grain_um) for n in seeds), key=len)
        if len(members) < least:
            break
        curve = _fit_curve(places, members, metal)
        claimed = KDTree(curve).query(places)[0] < 0.9 * metal.grain_um
        wire = _trim_to_tip(curve, metal, outside_um)
        if (
            wire is not None
            and claimed.sum() >= least
            and not _is_duplicate(wire, found, max(metal.grain_um, 1.3 * metal._thin[1]))
        ):
            found.append(wire)
        claimed[members] = True
        places, ways = places[~claimed], ways[~claimed]
    return found


def _is_duplicate(wire: np.ndarray, others: list[np.ndarray], width_um: float) -> bool:
    """Where two wires cross, the merged metal has a ridge of its own."""
    if not others:
        return False
    known = KDTree(np.vstack([polyline.densify(other, width_um / 2) for other in others]))
    return bool(np.mean(known.query(polyline.densify(wire, width_um))[0] < 1.4 * width_um) > 0.8)


def find_exit_direction(metal: MetalImage, tip: np.ndarray) -> np.ndarray | None:
    """The direction in which metal leads away from a place, if any does."""
    ways = spread_directions(2000)
    rays = tip + ways[:, None] * np.linspace(0.02, 0.09, 12)[:, None] * metal.size_um
    dimmest = metal.at(rays).min(axis=1)
    return ways[dimmest.argmax()] if dimmest.max() > 0.2 * metal.threshold else None


def _find_line_inliers(places: np.ndarray, centre: np.ndarray, direction: np.ndarray, grain_um: float) -> np.ndarray:
    """The longest unbroken run near a line, which is fitted anew as it grows."""
    members = np.zeros(0, int)
    for reach, tolerance in ((5, 0.8), (15, 0.6), (np.inf, 0.5), (np.inf, 0.4)):
        along = (places - centre) @ direction
        apart = ((places - centre) ** 2).sum(axis=1) - along**2
        members = np.flatnonzero((apart < (tolerance * grain_um) ** 2) & (np.abs(along) < reach * grain_um))
        if len(members) < 3:
            break
        members = members[np.argsort(along[members])]
        runs = np.cumsum(np.r_[0, np.diff(along[members]) > 25 * grain_um])
        members = members[runs == np.bincount(runs).argmax()]
        centre, direction = polyline.fit_line(places[members]) if len(members) > 2 else (centre, direction)
    return members


def _fit_curve(places: np.ndarray, members: np.ndarray, metal: MetalImage) -> np.ndarray:
    """Densely sampled for as far as the metal goes. It bends only if that explains the ridge clearly better."""
    centre, direction = polyline.fit_line(places[members])
    along, grain_um, bent = (places - centre) @ direction / metal.size_um, metal.grain_um, members
    basis = np.vander(along, 4, increasing=True)
    for _ in range(12):
        degree = 4 if np.ptp(along[bent]) > 0.35 else 3
        shape = np.linalg.lstsq(basis[bent, :degree], places[bent], rcond=None)[0]
        is_next = np.abs(along - along[bent].mean()) < np.ptp(along[bent]) / 2 + 0.06
        near = np.flatnonzero(is_next & (np.linalg.norm(basis[:, :degree] @ shape - places, axis=1) < 0.55 * grain_um))
        bent = near if len(near) > 4 else bent
    line = np.linalg.lstsq(basis[members, :2], places[members], rcond=None)[0]
    off_curve, off_line = (np.std(basis[bent, : len(fit)] @ fit - places[bent]) for fit in (shape, line))
    if len(bent) < 1.15 * len(members) and off_line < max(1.7 * off_curve, 0.06 * grain_um):
        bent, shape = members, line
    steps = np.arange(-2, 2, 0.1 * grain_um / metal.size_um)
    held = np.clip(steps, along[bent].min(), along[bent].max())
    slope = np.vander(held, len(shape) - 1, increasing=True) @ (shape[1:] * np.arange(1, len(shape))[:, None])
    curve = np.vander(held, len(shape), increasing=True) @ shape + (steps - held)[:, None] * slope
    is_in_box = ((curve >= 0) & (curve <= (np.array(metal.values.shape) - 1) * metal.voxel_um)).all(axis=1)
    runs, middle = (
        ndimage.label((metal.at(curve) > 0.4 * metal.threshold) & is_in_box)[0],
        np.searchsorted(steps, along[bent]),
    )
    run = np.flatnonzero(runs == np.bincount(runs[middle.clip(0, len(runs) - 1)], minlength=2)[1:].argmax() + 1)
    return curve[max(run[0] - 15, 0) : run[-1] + 16] if len(run) else places[bent][np.argsort(along[bent])]


def _trim_to_tip(curve: np.ndarray, metal: MetalImage, outside_um: SignedDistance) -> np.ndarray | None:
    """A blurred wire ends where it has half its brightness. None unless it leads from the surface into the brain."""
    outside = outside_um(curve)
    if outside[0] < outside[-1]:
        curve, outside = curve[::-1], outside[::-1]
    profile = metal.at(curve)
    last = int(np.flatnonzero(profile > min(metal.threshold, 0.9 * profile.max()))[-1])
    half = np.median(profile[max(last - 70, 0) : max(last - 20, 1)]) / 2
    end = int(np.flatnonzero(profile >= half)[-1])
    start = int(np.argmax(outside < 0.02 * metal.size_um))
    length_um = np.linalg.norm(curve[end] - curve[start])
    if (
        outside[end] > -_MIN_DEPTH_SIZES * metal.size_um
        or end <= start
        or length_um < 0.6 * _MIN_LENGTH_SIZES * metal.size_um
    ):
        return None
    if outside[0] < -_MARGIN_SIZES * metal.size_um and length_um < 3 * _MIN_LENGTH_SIZES * metal.size_um:
        return None  # a speck, or a piece of a streak
    chord = np.linspace(curve[start], curve[end], end - start + 1)
    is_straight = np.linalg.norm(curve[start : end + 1] - chord, axis=1).max() < 0.2 * metal.grain_um
    return curve[np.linspace(start, end, 2 if is_straight else 8).round().astype(int)]
