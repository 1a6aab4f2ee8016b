"""Landmark registration, alone or as a correction of another warp, with leave-one-out errors.

Rigid and similarity fits are Procrustes solutions (Kabsch 1976, Acta Crystallographica A). The spline is the smoothing
thin-plate spline, whose leave-one-out errors have a closed form (Wahba 1990, "Spline Models for Observational Data"). A
correction is Gaussian-process interpolation of the residuals, with a Matérn kernel.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..geometry import affine
from ..geometry.splines import add_spline, kernel_matrix, make_affine_warp
from ..geometry.warp import Warp
from ..support import Floats, Mask

Transform = Literal["rigid", "similarity", "affine", "spline"]
# All these constants were chosen by hand, and a unit is 50 µm in the mouse. These three are the length scale of a
# correction, the error expected of a click, and the error below which a pair is never called an outlier.
_CORRECTION_UNITS, _CLICK_UNITS, _HARMLESS_UNITS = 14.0, 0.8, 3.0
_MIN_PAIRS_TO_SMOOTH = 20  # with fewer, the leave-one-out error is too noisy to choose the smoothing
_PENALTIES_UNITS = np.r_[0, 2.0 ** np.arange(-1, 9)]  # the smoothing penalties that are tried
# Landmarks count as flat along an axis whose extent is below this fraction of their greatest.
_MIN_EXTENT_RATIO = 0.04


@dataclass(frozen=True, eq=False)
class LandmarkPairs:
    """Matching points in the scan (`voxels`) and in the atlas (`positions`).

    `to_um` takes the scan's voxels to micrometres in the upright brain, which has the atlas's handedness.
    """

    voxels: Floats
    positions: Floats
    to_um: Floats
    unit_um: float

    def __len__(self) -> int:
        return len(self.voxels)

    @property
    def points_um(self) -> Floats:
        """The scan's side of each pair, in the upright brain."""
        return affine.apply(self.to_um, self.voxels)

    def select(self, kept: Mask) -> "LandmarkPairs":
        return replace(self, voxels=self.voxels[kept], positions=self.positions[kept])

    @property
    def dimensions(self) -> int:
        """How many dimensions the pairs span on both sides: 1 on a line, 2 in a plane, and otherwise 3."""
        if len(self) < 2:
            return 0
        extents = [np.linalg.svd(end - end.mean(axis=0), compute_uv=False) for end in (self.points_um, self.positions)]
        return min(int((extent > _MIN_EXTENT_RATIO * extent[0] + 1e-6).sum()) for extent in extents)

    @property
    def are_mirrored(self) -> bool:
        return self.dimensions == 3 and np.linalg.det(affine.fit_affine(self.points_um, self.positions)) < 0


@dataclass(frozen=True, eq=False)
class LandmarkFit:
    """A warp through landmarks, and how well it predicts them.

    `leave_one_out_um` is how far each pair is missed by the fit without it, or NaN if the others make no map.
    `expected_errors` is proportional to how large that error is expected to be.
    """

    warp: Warp
    leave_one_out_um: Floats
    expected_errors: Floats


def explain_shortage(pairs: LandmarkPairs, transform: Transform) -> str | None:
    """Say what must be added before the landmarks make a map on their own, or return None if they do."""
    needed = 2 if transform in ("rigid", "similarity") else 3
    if len(pairs) <= needed:
        return (
            f"The {transform} map needs {needed + 1} pairs of landmarks, and there are {len(pairs)}. "
            f"Add {needed + 1 - len(pairs)} more, spread from front to back, top to bottom and side to side."
        )
    if pairs.dimensions >= needed:
        return None
    if pairs.dimensions < 2:
        return "The landmarks lie on one line. Add a pair well away from that line."
    normal = np.linalg.svd(pairs.positions - pairs.positions.mean(axis=0))[2][-1]
    direction = ("in front of or behind", "above or below", "to the left or right of")[int(np.abs(normal).argmax())]
    return f"The landmarks lie in one plane. Add a pair well {direction} them."


def fit_landmarks(
    pairs: LandmarkPairs, transform: Transform, smoothing_um: float | None, base: Warp | None
) -> LandmarkFit:
    """Fit a warp to the pairs. With a `base`, they correct it near themselves, and `transform` is not used."""
    if base is not None:
        return _fit_correction(pairs, base, _CLICK_UNITS * pairs.unit_um if smoothing_um is None else smoothing_um)
    if transform == "spline":
        return _fit_thin_plate_spline(pairs, smoothing_um)
    errors_um = np.full(len(pairs), np.nan)
    for index in range(len(pairs)):
        others = pairs.select(np.arange(len(pairs)) != index)
        if len(pairs) > 12 or explain_shortage(others, transform) is None:
            guess = affine.apply(_fit_linear(others, transform), pairs.voxels[index])
            errors_um[index] = np.linalg.norm(guess - pairs.positions[index])
    return LandmarkFit(make_affine_warp(_fit_linear(pairs, transform)), errors_um, np.ones(len(pairs)))


def guess_warp(pairs: LandmarkPairs, centre_to_centre: Floats) -> Warp:
    """Make the best warp that too few pairs allow. `centre_to_centre` is the shift to use when there are none."""
    if pairs.dimensions >= 2:
        return make_affine_warp(_fit_linear(pairs, "similarity"))
    shift = (pairs.positions - pairs.points_um).mean(axis=0) if len(pairs) else centre_to_centre
    return make_affine_warp(affine.scaling(np.ones(3), shift) @ pairs.to_um)


def find_outliers(pairs: LandmarkPairs, transform: Transform, smoothing_um: float | None, base: Warp | None) -> Mask:
    """Mark the pairs that the others contradict. The worst goes first, since it makes its neighbours look wrong."""
    kept = np.ones(len(pairs), bool)
    while kept.sum() >= 6 and (~kept).sum() <= min(0.2 * len(pairs), 20):
        if base is None and explain_shortage(pairs.select(kept), transform):
            break
        fit = fit_landmarks(pairs.select(kept), transform, smoothing_um, base)
        z_scores = np.nan_to_num(fit.leave_one_out_um / fit.expected_errors)
        is_harmful = fit.leave_one_out_um > _HARMLESS_UNITS * pairs.unit_um
        worst = int(np.argmax(z_scores * is_harmful))
        if not (z_scores[worst] > 4 * np.median(z_scores) and is_harmful[worst]):
            break
        kept[np.flatnonzero(kept)[worst]] = False
    return ~kept


def find_folds(warp: Warp, pairs: LandmarkPairs, voxels: Floats) -> Floats:
    """Find where the warp folds, among the given voxels and the midpoints between neighbouring landmarks."""
    if len(pairs) > 1:
        nearest = np.asarray(KDTree(pairs.points_um).query(pairs.points_um, min(4, len(pairs)))[1])[:, 1:]
        voxels = np.vstack([voxels, ((pairs.voxels[nearest] + pairs.voxels[:, None]) / 2).reshape(-1, 3)])
    return voxels[warp.jacobian_determinant(voxels) <= 0]


def suggest_next_position(pairs: LandmarkPairs, candidates: Floats, uncertainty: Floats) -> Floats:
    """Choose the candidate that is furthest from any landmark, weighted by the map's uncertainty there."""
    distances = KDTree(pairs.positions).query(candidates)[0] if len(pairs) else np.ones(len(candidates))
    return np.asarray(candidates[np.argmax(np.sqrt(distances) * uncertainty)])


def _fit_linear(pairs: LandmarkPairs, transform: Transform) -> Floats:
    points, positions = pairs.points_um, pairs.positions
    if transform == "affine":
        return affine.fit_affine(points, positions) @ pairs.to_um
    source, target = points - points.mean(axis=0), positions - positions.mean(axis=0)
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.align_vectors(target, source)[0].as_matrix()
    if transform == "similarity":
        matrix[:3, :3] *= np.sqrt((target**2).sum() / (source**2).sum())
    matrix[:3, 3] = positions.mean(axis=0) - matrix[:3, :3] @ points.mean(axis=0)
    return matrix @ pairs.to_um


def _fit_thin_plate_spline(pairs: LandmarkPairs, smoothing_um: float | None) -> LandmarkFit:
    """Fit a spline whose rms residual is `smoothing_um`. With None, the leave-one-out error chooses the smoothing."""
    points, count = pairs.points_um, len(pairs)
    kernel, design = kernel_matrix(points, 0), np.c_[points - points.mean(axis=0), np.ones(count)]
    null_space = np.linalg.qr(design, "complete")[0][:, 4:]
    energies, modes = np.linalg.eigh(null_space.T @ kernel @ null_space)
    modes = null_space @ modes
    projections, can_omit = modes.T @ pairs.positions, (modes**2).sum(axis=1) > 1e-9
    for index in np.flatnonzero((modes**2).sum(axis=1) < 0.05):  # the others alone may make no map
        can_omit[index] &= explain_shortage(pairs.select(np.arange(count) != index), "spline") is None

    def solve(penalty: float) -> tuple[Floats, Floats, Floats]:
        """Return the kernel weights, the leave-one-out errors and their expected sizes, for one penalty."""
        inverse_energies = 1 / (energies + (penalty + 1e-6) * pairs.unit_um)
        weights, precision = modes @ (inverse_energies[:, None] * projections), modes**2 @ inverse_energies
        precision = np.where(can_omit, precision, np.nan)
        return weights, np.linalg.norm(weights, axis=1) / precision, precision**-0.5

    penalty = 0.0
    if smoothing_um is None and count >= _MIN_PAIRS_TO_SMOOTH:
        penalty = min(_PENALTIES_UNITS, key=lambda tried: np.nanmean(solve(tried)[1]))
    elif smoothing_um and count > 4:
        tried = 2.0 ** np.linspace(-6, 16, 89)
        residuals = [np.sqrt((solve(value)[0] ** 2).sum() / count) * value * pairs.unit_um for value in tried]
        penalty = float(np.interp(smoothing_um, residuals, tried))
    weights, errors_um, expected = solve(penalty)
    rest = pairs.positions - kernel @ weights - penalty * pairs.unit_um * weights
    linear = make_affine_warp(affine.fit_affine(points, rest) @ pairs.to_um)
    return LandmarkFit(add_spline(linear, pairs.to_um, points, weights, 0.0), errors_um, expected)


def _fit_correction(pairs: LandmarkPairs, base: Warp, tolerance_um: float) -> LandmarkFit:
    """Move the base warp only as far as is needed to come within the tolerance of each pair."""
    residuals, length_um = pairs.positions - base.forward(pairs.voxels), _CORRECTION_UNITS * pairs.unit_um
    wanted = residuals * np.maximum(1 - tolerance_um / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-9), 0)
    inverse = np.linalg.inv(kernel_matrix(pairs.points_um, length_um) + 1e-4 * np.eye(len(pairs)))
    weights, precision = inverse @ wanted, np.diag(inverse)
    errors_um = np.linalg.norm(residuals - wanted + weights / precision[:, None], axis=1)
    warp = add_spline(base, pairs.to_um, pairs.points_um, weights, length_um)
    return LandmarkFit(warp, errors_um, np.sqrt(0.3 + 1 / precision))
