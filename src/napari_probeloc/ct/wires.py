"""Detection of wires, bundles and shanks as curves along the ridge of the metal, with tips between voxels.

Ridge points come from the Hessian (Steger 1998, "An unbiased detector of curvilinear structures"). Lines are drawn from
them one at a time, as in sequential RANSAC (Fischler and Bolles 1981, "Random sample consensus"), and each ends at half
its brightness.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..geometry import polyline
from ..geometry.resample import sample_volume
from ..images.downsampling import block_mean
from ..support import Floats, Floats32, Integers, Mask, Report
from .cavity import spread_directions

# All these constants were chosen by hand. These four are the radius above which metal is a screw or a connector, the
# length of the shortest wire, how far outside the brain wires are followed, and how deep a tip must lie.
_MAX_RADIUS_SIZES, _MIN_LENGTH_SIZES, _MARGIN_SIZES, _MIN_DEPTH_SIZES = 0.034, 0.05, 0.09, 0.015
_SEEDS, _MAX_WIRES = 120, 512  # the lines that are tried for each wire, and the most rounds of the search
# The lowest threshold for metal, as a multiple of the contrast of bone.
_MIN_THRESHOLD = 2.0
# A much wider wire has several ridges, so its scan is downsampled to about this radius.
_BEST_RADIUS_VOXELS = 1.1

SignedDistance = Callable[[Floats], Floats]  # how far points lie outside the brain, in µm


@dataclass(frozen=True, eq=False)
class MetalImage:
    """A box of the scan with soft tissue at 0, and its threshold for metal.

    Points are micrometres from its first voxel. `size_um` is the brain's size.
    """

    values: Floats32
    voxel_um: Floats
    threshold: float
    size_um: float

    @property
    def resolution_um(self) -> float:
        """One voxel size that stands for all three axes."""
        return float(np.sqrt(self.voxel_um.max() * self.voxel_um.min()))

    def at(self, points: Floats) -> Floats:
        return sample_volume(self.values, points / self.voxel_um)

    @cached_property
    def _thin_metal(self) -> tuple[Mask, float]:
        """A mask of the metal without screws and connectors, and its usual radius in µm at half its brightness."""
        bright, thickest_um = self.values > self.threshold, _MAX_RADIUS_SIZES * self.size_um
        stride = np.maximum(np.round(thickest_um / 3 / self.voxel_um), 1).astype(int)
        coarse, step_um = bright[tuple(slice(None, None, step) for step in stride)], stride * self.voxel_um
        depth_um = ndimage.distance_transform_edt(coarse, step_um) - step_um.min() / 2
        if (depth_um > thickest_um).any():
            bulk = ndimage.distance_transform_edt(depth_um <= thickest_um, step_um) < 2.3 * thickest_um
            bright &= ~bulk[np.ix_(*(np.arange(size) // step for size, step in zip(bright.shape, stride)))]
        core = bright & (self.values > _estimate_peak(self.values[bright]) / 2)
        faces = [np.count_nonzero(np.diff(core, axis=axis)) for axis in range(3)]
        surface = np.pi / 4 * float(np.sum(faces / self.voxel_um))  # voxel faces overstate a smooth surface
        return bright, 2 * np.count_nonzero(core) / max(surface, 1e-9)

    def adapt_threshold(self) -> "MetalImage":
        """Lower the threshold for wires much thinner than a voxel, which are dim and would break into beads."""
        lower = max(_estimate_peak(self.values[self._thin_metal[0]]) / 2, _MIN_THRESHOLD)
        return replace(self, threshold=lower) if lower < self.threshold else self

    def find_ridge(self) -> tuple[Floats, Floats]:
        """Find the points where the metal is brightest across a line, and that line's direction at each."""
        thin, radius_um = self._thin_metal
        is_saturated = thin.any() and np.mean(self.values[thin] >= 0.97 * self.values[thin].max()) > 0.15
        blur_um = max(0.45 * self.resolution_um, 0.45 * radius_um * is_saturated)
        smooth = ndimage.gaussian_filter(self.values, blur_um / self.voxel_um)
        points, steps = np.argwhere(thin) * self.voxel_um, np.diag(self.voxel_um)

        def gradient(at: Floats) -> Floats:
            ahead, behind = (sample_volume(smooth, (at[:, None] + s * steps / 2) / self.voxel_um) for s in (1, -1))
            return (ahead - behind) / self.voxel_um

        rows = [(gradient(points + step / 2) - gradient(points - step / 2)) / step.sum() for step in steps]
        hessian = np.stack(rows, axis=1)
        curvatures, axes = np.linalg.eigh((hessian + hessian.swapaxes(1, 2)) / 2)
        across = np.einsum("ni,nij->nj", gradient(points), axes[..., :2]) / np.maximum(-curvatures[:, :2], 1e-12)
        moves = np.einsum("nij,nj->ni", axes[..., :2], across)
        is_ridge = (np.abs(moves) < 0.65 * self.voxel_um).all(axis=1) & (curvatures[:, 1] < 0.12 * curvatures[:, 0])
        return (points + moves)[is_ridge], axes[is_ridge, :, 2]


def _estimate_peak(values: Floats32) -> float:
    return float(np.percentile(values, 90)) if len(values) else 0.0


def find_wires(metal: MetalImage, outside_um: SignedDistance, report: Report) -> list[Floats]:
    """Find each wire, as points from its entry into the brain to its tip."""
    factors = np.maximum(np.round(metal._thin_metal[1] / _BEST_RADIUS_VOXELS / metal.voxel_um), 1)
    if factors.max() == 1:
        return _extract_wires(metal, outside_um, report)
    first_um = (factors - 1) / 2 * metal.voxel_um
    coarse = MetalImage(block_mean(metal.values, factors), factors * metal.voxel_um, metal.threshold, metal.size_um)
    return [wire + first_um for wire in _extract_wires(coarse, lambda points: outside_um(points + first_um), report)]


def _extract_wires(metal: MetalImage, outside_um: SignedDistance, report: Report) -> list[Floats]:
    """Take curves from the ridge one at a time. The longest goes first, so that crossings do not swap wires."""
    points, axes = metal.find_ridge()
    is_near = outside_um(points) < _MARGIN_SIZES * metal.size_um
    points, axes, found = points[is_near], axes[is_near], list[np.ndarray]()
    count, rng = len(points), np.random.default_rng(0)
    min_points = max(_MIN_LENGTH_SIZES * metal.size_um / metal.resolution_um, 5)
    for _ in range(_MAX_WIRES):
        if len(points) < min_points:
            break
        report(1 - len(points) / count)
        seeds = rng.permutation(len(points))[:_SEEDS]
        inliers = max((_find_line_inliers(points, points[n], axes[n], metal.resolution_um) for n in seeds), key=len)
        if len(inliers) < min_points:
            break
        curve = _fit_curve(points, inliers, metal)
        claimed = np.asarray(KDTree(curve).query(points)[0]) < 0.9 * metal.resolution_um
        wire = _trim_to_tip(curve, metal, outside_um)
        width_um = max(metal.resolution_um, 1.3 * metal._thin_metal[1])
        if wire is not None and claimed.sum() >= min_points and not _is_duplicate(wire, found, width_um):
            found.append(wire)
        claimed[inliers] = True
        points, axes = points[~claimed], axes[~claimed]
    return found


def _is_duplicate(wire: Floats, others: list[Floats], width_um: float) -> bool:
    """Tell whether a wire mostly follows others. Where two wires cross, the merged metal has a ridge of its own."""
    if not others:
        return False
    known = KDTree(np.vstack([polyline.densify(other, width_um / 2) for other in others]))
    return bool(np.mean(known.query(polyline.densify(wire, width_um))[0] < 1.4 * width_um) > 0.8)


def find_exit_direction(metal: MetalImage, tip: Floats) -> Floats | None:
    """Find the direction in which metal leads away from a point, or None if there is none."""
    directions = spread_directions(2000)
    rays = tip + directions[:, None] * np.linspace(0.02, 0.09, 12)[:, None] * metal.size_um
    dimmest = metal.at(rays).min(axis=1)
    return directions[dimmest.argmax()] if dimmest.max() > 0.2 * metal.threshold else None


def _find_line_inliers(points: Floats, centre: Floats, direction: Floats, voxel_um: float) -> Integers:
    """Find the indices of the longest unbroken run of points near a line, which is fitted anew as the run grows."""
    inliers = np.zeros(0, int)
    for reach, tolerance in ((5, 0.8), (15, 0.6), (np.inf, 0.5), (np.inf, 0.4)):
        along = (points - centre) @ direction
        squared = ((points - centre) ** 2).sum(axis=1) - along**2
        inliers = np.flatnonzero((squared < (tolerance * voxel_um) ** 2) & (np.abs(along) < reach * voxel_um))
        if len(inliers) < 3:
            break
        inliers = inliers[np.argsort(along[inliers])]
        runs = np.cumsum(np.r_[0, np.diff(along[inliers]) > 25 * voxel_um])
        inliers = inliers[runs == np.bincount(runs).argmax()]
        centre, direction = polyline.fit_line(points[inliers]) if len(inliers) > 2 else (centre, direction)
    return inliers


def _fit_curve(points: Floats, inliers: Integers, metal: MetalImage) -> Floats:
    """Sample a curve densely for as far as the metal goes. It is a line unless a polynomial fits clearly better."""
    centre, direction = polyline.fit_line(points[inliers])
    along, voxel_um, on_curve = (points - centre) @ direction / metal.size_um, metal.resolution_um, inliers
    basis = np.vander(along, 4, increasing=True)
    for _ in range(12):
        degree = 4 if np.ptp(along[on_curve]) > 0.35 else 3
        terms = np.linalg.lstsq(basis[on_curve, :degree], points[on_curve], rcond=None)[0]
        is_next = np.abs(along - along[on_curve].mean()) < np.ptp(along[on_curve]) / 2 + 0.06
        near = np.flatnonzero(is_next & (np.linalg.norm(basis[:, :degree] @ terms - points, axis=1) < 0.55 * voxel_um))
        on_curve = near if len(near) > 4 else on_curve
    line = np.linalg.lstsq(basis[inliers, :2], points[inliers], rcond=None)[0]
    off_curve, off_line = (np.std(basis[on_curve, : len(fit)] @ fit - points[on_curve]) for fit in (terms, line))
    if len(on_curve) < 1.15 * len(inliers) and off_line < max(1.7 * off_curve, 0.06 * voxel_um):
        on_curve, terms = inliers, line
    steps = np.arange(-2, 2, 0.1 * voxel_um / metal.size_um)
    clamped = np.clip(steps, along[on_curve].min(), along[on_curve].max())
    slope = np.vander(clamped, len(terms) - 1, increasing=True) @ (terms[1:] * np.arange(1, len(terms))[:, None])
    curve = np.vander(clamped, len(terms), increasing=True) @ terms + (steps - clamped)[:, None] * slope
    is_in_box = ((curve >= 0) & (curve <= (np.array(metal.values.shape) - 1) * metal.voxel_um)).all(axis=1)
    runs = ndimage.label((metal.at(curve) > 0.4 * metal.threshold) & is_in_box)[0]
    middle = np.searchsorted(steps, along[on_curve])
    run = np.flatnonzero(runs == np.bincount(runs[middle.clip(0, len(runs) - 1)], minlength=2)[1:].argmax() + 1)
    return curve[max(run[0] - 15, 0) : run[-1] + 16] if len(run) else points[on_curve][np.argsort(along[on_curve])]


def _trim_to_tip(curve: Floats, metal: MetalImage, outside_um: SignedDistance) -> Floats | None:
    """Cut a curve at the brain's surface and at its tip, where a blurred wire has half its brightness.

    Return None unless it leads from the surface into the brain.
    """
    outside = outside_um(curve)
    if outside[0] < outside[-1]:
        curve, outside = curve[::-1], outside[::-1]
    profile = metal.at(curve)
    last = int(np.flatnonzero(profile > min(metal.threshold, 0.9 * profile.max()))[-1])
    half = np.median(profile[max(last - 70, 0) : max(last - 20, 1)]) / 2
    end = int(np.flatnonzero(profile >= half)[-1])
    start = int(np.argmax(outside < 0.02 * metal.size_um))
    length_um, size_um = np.linalg.norm(curve[end] - curve[start]), metal.size_um
    if outside[end] > -_MIN_DEPTH_SIZES * size_um or end <= start or length_um < 0.6 * _MIN_LENGTH_SIZES * size_um:
        return None
    if outside[0] < -_MARGIN_SIZES * size_um and length_um < 3 * _MIN_LENGTH_SIZES * size_um:
        return None  # it is a speck, or a piece of a streak artefact
    chord = np.linspace(curve[start], curve[end], end - start + 1)
    is_straight = np.linalg.norm(curve[start : end + 1] - chord, axis=1).max() < 0.2 * metal.resolution_um
    return np.asarray(curve[np.linspace(start, end, 2 if is_straight else 8).round().astype(int)])
