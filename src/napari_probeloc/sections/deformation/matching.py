"""Registers one section to the atlas, by Gauss-Newton steps on its B-spline transform.

This is free-form deformation with a bending-energy prior (Rueckert et al. 1999, "Nonrigid registration using free-form
deformations", IEEE Transactions on Medical Imaging). The residuals are those of `sections.features`, with Cauchy
weights so that tears count little. The atlas is resliced onto the section's own grid, so that neither rotation nor
deformation changes what is compared.

"Hessian" is the Gauss-Newton approximation for the negative log-posterior, and "gradient" is that of the log-posterior,
so a step is `solve(hessian, gradient)`.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...geometry.masks import dilate_mask, erode_mask
from ...support import Floats, Floats32
from ...support.compiling import compile_kernel
from ..features import compute_features, correlate_features, sum_products
from ..filtering import blur
from ..preprocessing.tissue import Tissue
from ..reference.atlas_block import AtlasBlock
from ..reference.contrasts import Reference
from . import banded
from .bspline import KNOT_STEP_UNITS, BSplineTransform, compute_mean_jacobian, evaluate_basis, locate_knots

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# Levels of flexibility: the standard deviation that the prior allows for the second differences of the knots.
RIGID_UNITS, STIFF_UNITS, SUPPLE_UNITS, LOOSE_UNITS = 0.03, 0.35, 0.8, 1.6
# A partial field has so few landmarks that individual anatomy passes for a change of depth or tilt. Its estimates of
# those are taken to be this many times less certain.
PARTIAL_FIELD_FACTOR = 3.0
# Sections shrink: those of a real coronal series measured 0.87 to 0.94 of the atlas's size.
USUAL_SCALE = 1.07
TILT_COST = 0.5  # The score that is lost per squared slope. Most blocks are cut within 6° of square.
_PIXELS_PER_SAMPLE = 14  # Blurred features are correlated, so this many pixels count as one sample.
# The prior on size: a loss of score, and the spread of the logarithm of the scale. It has heavy tails, because the
# pixel size may be a guess.
_SIZE_COST, _SIZE_SPREAD = 0.016, 0.08
_SERIES_SPREAD = 0.05  # The same spread for one section's scale about that of its series.
_SHAPE_COST, _SHAPE_SPREAD = 0.008, 0.12  # The prior on the ratio of the two principal stretches.
_RUN_PIXELS = 512  # Pixels are taken in runs whose working arrays stay in the processor's first cache.


@dataclass(frozen=True, eq=False)
class GaussNewtonStep:
    """The transform after one step within its plane, and what the section says about that plane.

    `hessian` and `gradient` are the normal equations for a change of (depth, slope down, slope right), with the knots
    eliminated (a Schur complement). `knot_response` is how the knots move with each such change. `precision` is the
    log-likelihood that one unit of score is worth.
    """

    spline: BSplineTransform
    hessian: Floats
    gradient: Floats
    knot_response: Floats
    precision: float
    is_partial: bool

    def add_priors(self, own_scale: float, scale: float, weight: float) -> tuple[Floats, Floats]:
        """Return the Hessian and the gradient with priors towards the series' `scale` and a usual size and tilt.

        `weight` scales the last two. Without them, where the brain tapers, a plane that is too far out would match
        nearly as well if the section were shrunk.
        """
        inverse = np.linalg.inv(self.spline.mean_jacobian)
        growth = np.array([np.trace(inverse @ compute_mean_jacobian(knots)) / 2 for knots in self.knot_response])
        log_ratios = np.log([scale / USUAL_SCALE, own_scale / scale])
        sizes = 2 * _SIZE_COST * np.array([weight, 1]) / (np.array([_SIZE_SPREAD, _SERIES_SPREAD]) ** 2 + log_ratios**2)
        tilt = 2 * TILT_COST * weight * (PARTIAL_FIELD_FACTOR if self.is_partial else 1) * np.array([0, 1, 1])
        hessian = sizes.sum() * np.outer(growth, growth) + np.diag(tilt)
        gradient = -(sizes @ log_ratios) * growth - tilt * np.r_[0, self.spline.slopes]
        return self.hessian + self.precision * hessian, self.gradient + self.precision * gradient

    def apply_change(self, change: Floats) -> BSplineTransform:
        """Change the plane by (depth, slope down, slope right). The knots follow, unless the section would fold."""
        knots = self.spline.knots + np.tensordot(change, self.knot_response, 1)
        moved = BSplineTransform(knots, self.spline.depth_um + float(change[0]), self.spline.slopes + change[1:])
        return moved if moved.is_fold_free else replace(moved, knots=self.spline.knots)


class SectionMatcher:
    """Registers one section (the fixed image), at full or halved resolution, to one volume of the block.

    A `scale` is the series' size, in atlas micrometres per micrometre of section, or None while that is unknown. A
    `flexibility` is one of the levels above, such as `STIFF_UNITS`.
    """

    def __init__(self, tissue: Tissue, block: AtlasBlock, volume: Floats32, *, halved: bool) -> None:
        self.block, self.volume, self._is_partial = block, volume, tissue.is_partial
        self._full_step_um, self._stride = tissue.step_um, 2 if halved else 1
        self.tissue = tissue.downsample() if halved else tissue
        mask, knots = self.tissue.mask, np.array(tissue.mask.shape) // KNOT_STEP_UNITS + 4
        self._weight = blur(dilate_mask(mask, 2) & erode_mask(self.tissue.imaged, 1), 0.7)
        self._total_weight = self._weight.sum() + 1e-9
        self._fixed = compute_features(self.tissue.values, mask)
        bases = (evaluate_basis(np.arange(n) * self._stride, k) for n, k in zip(mask.shape, knots))
        self._rows, self._columns = (basis.astype(np.float32) for basis in bases)
        self._row_pairs = banded.multiply_basis_pairs(self._rows, range(-banded.OVERLAP, 1)).T.copy()
        self._column_pairs = banded.multiply_basis_pairs(self._columns, range(-banded.OVERLAP, banded.OVERLAP + 1))

    def with_volume(self, volume: Floats32) -> "SectionMatcher":
        """Return a matcher to another volume of the block, which shares what is known of the section."""
        other = copy(self)
        other.volume = volume
        return other

    def _map_pixels(self, spline: BSplineTransform) -> Floats32:
        """Return the (down, right) of each pixel of the grid, on axis 0."""
        return self._rows @ spline.knots.astype(np.float32) @ self._columns.T

    def measure_scale(self, spline: BSplineTransform) -> float:
        (a, b), (c, d) = spline.mean_jacobian.tolist()
        return math.sqrt(abs(a * d - b * c)) / self._full_step_um

    def compute_merit(self, spline: BSplineTransform, scale: float | None) -> float:
        """Return the features' correlation, less a cost for an unusual size or shape, by which wrong planes match."""
        sizes = np.log(np.linalg.svd(spline.mean_jacobian, compute_uv=False) / self._full_step_um)
        log_ratios = sizes.mean() - np.log([USUAL_SCALE, scale or np.exp(sizes.mean())])
        size: float = np.log1p((log_ratios / [_SIZE_SPREAD, _SERIES_SPREAD]) ** 2) @ [0.5 if scale else 1, 1]
        score = correlate_features(self._fixed, self._reslice_features(spline, self._map_pixels(spline)), self._weight)
        shape: float = min((np.ptp(sizes) / _SHAPE_SPREAD) ** 2, 12)
        return score - _SIZE_COST * size - _SHAPE_COST * shape

    def compute_quality(self, spline: BSplineTransform) -> float:
        """Correlate the edges inside the outline. The outline is left out, since almost any plane can match it."""
        moving = self._reslice_features(spline, self._map_pixels(spline))
        inner = erode_mask(self.tissue.mask, 4 // self._stride).astype(np.float32)
        return correlate_features(self._fixed[:2], moving[:2], inner)

    def fit_in_plane(
        self, spline: BSplineTransform, flexibility: float, steps: int, scale: float | None = None
    ) -> BSplineTransform:
        """Improve the transform while its plane stays fixed."""
        for _ in range(steps):
            spline = self.take_step(spline, flexibility, scale, free_plane=False).spline
        return spline

    def fit_from_start(self, spline: BSplineTransform, steps: tuple[int, int], scale: float | None) -> BSplineTransform:
        """Improve a rough transform within its plane, by so many nearly rigid steps and then so many stiff ones."""
        return self.fit_in_plane(self.fit_in_plane(spline, RIGID_UNITS, steps[0], scale), STIFF_UNITS, steps[1], scale)

    def fit_with_tilt(
        self, spline: BSplineTransform, flexibility: float, steps: int, scale: float | None = None
    ) -> BSplineTransform:
        """Improve the transform together with its depth and its tilt, as if this were the only section."""
        limits = np.array([2 * self.block.unit_um, 0.04, 0.04])
        for _ in range(steps):
            step = self.take_step(spline, flexibility, scale, free_plane=True)
            hessian, gradient = step.add_priors(self.measure_scale(spline), scale or self.measure_scale(spline), 1.0)
            # Noise in the features makes the steps fall short, so they are lengthened.
            change = 2.5 * np.linalg.solve(hessian + np.diag(0.1 / limits**2), gradient)
            spline = step.apply_change(np.clip(change, -limits, limits))
        return spline

    def take_step(
        self, spline: BSplineTransform, flexibility: float, scale: float | None, *, free_plane: bool
    ) -> GaussNewtonStep:
        """Take one step within the plane. With `free_plane`, also measure how the match changes with the plane."""
        half_um, in_plane = 0.6 * self.tissue.step_um, self._map_pixels(spline)
        near = self._reslice_features(spline, in_plane, -half_um if free_plane else 0.0)
        far = self._reslice_features(spline, in_plane, half_um) if free_plane else near
        moving = (near + far) * np.float32(0.5) if free_plane else near
        both, fixed_squared, moving_squared = sum_products(self._fixed, moving, self._weight)
        factor = max(both / (moving_squared + 1e-9), 0.15)
        fixed, residuals = self._fixed.reshape(4, -1), np.empty_like(self._weight)
        _square_residuals(fixed, moving.reshape(4, -1), np.float32(factor), residuals.ravel())
        residuals = blur(residuals, 1.4)
        variance = float(np.vdot(residuals, self._weight) / self._total_weight) + 1e-9
        weight = self._weight / (1 + (residuals / (2 * variance)) ** 2) / (variance * _PIXELS_PER_SAMPLE)
        mean_weight = float(weight.sum() / self._total_weight)
        weight[0] = weight[-1] = weight[:, 0] = weight[:, -1] = 0  # A derivative needs a pixel on either side.
        per_um = (factor * np.linalg.inv(spline.mean_jacobian * self._stride)).astype(np.float32)
        factors = np.float32(factor), np.float32(factor / (2 * half_um))
        terms = np.zeros((9 if free_plane else 5, *weight.shape), np.float32)
        flat = moving.reshape(4, -1), near.reshape(4, -1), far.reshape(4, -1)
        _add_normal_terms(fixed, *flat, weight, per_um, *factors, terms.reshape(len(terms), -1))

        _, rows, columns = spline.knots.shape
        prior_hessian, prior_gradient = self._linearise_prior(spline, flexibility, scale)
        pairs = (self._row_pairs @ terms[:3] @ self._column_pairs).reshape(3, rows, -1, columns, 2 * banded.OVERLAP + 1)
        gradients = (self._rows.T @ terms[3:5] @ self._columns + prior_gradient)[None]
        if free_plane:
            levers = np.ones((3, *weight.shape), np.float32)
            np.subtract(in_plane, self.block.size_um[1:, None, None].astype(np.float32) / 2, out=levers[1:])
            gradients = np.concatenate([gradients, self._rows.T @ (levers[:, None] * terms[5:7]) @ self._columns])
        by_knot = np.ascontiguousarray(gradients.transpose(0, 2, 3, 1), float).reshape(len(gradients), -1)
        changes = banded.solve_cholesky(banded.factor_cholesky(pairs, prior_hessian), by_knot)
        hessian, gradient = np.zeros((3, 3)), np.zeros(3)
        if free_plane:
            levers, explained = levers.reshape(3, -1), by_knot[1:] @ changes.T
            hessian = (levers * terms[7].ravel()) @ levers.T - explained[:, 1:]
            gradient = levers @ terms[8].ravel() - explained[:, 0]
        changes = changes.reshape(-1, rows, columns, 2).transpose(0, 3, 1, 2)
        score = both / np.sqrt(max(fixed_squared * moving_squared, 1e-12))
        precision = max(score, 0.1) * fixed_squared * mean_weight
        stepped = _step_without_folding(spline, changes[0])
        return GaussNewtonStep(stepped, hessian, gradient, -changes[1:], precision, self._is_partial)

    def _reslice_features(self, spline: BSplineTransform, in_plane: Floats32, offset_um: float = 0.0) -> Floats32:
        values = self.block.cut(self.volume, spline.depth_um + offset_um, spline.slopes, in_plane)
        return compute_features(values, self.tissue.mask)

    def _linearise_prior(
        self, spline: BSplineTransform, flexibility: float, scale: float | None
    ) -> tuple[Floats, Floats]:
        """Return the prior's Hessian and gradient. It penalises bending and, weakly, strain away from a similarity."""
        hessian, positions = _build_prior_hessian(spline.knots.shape[1:], flexibility, self.block.unit_um)
        similarity = _find_nearest_rotation(spline.mean_jacobian) * (
            (scale or self.measure_scale(spline)) * self._full_step_um
        )
        strained = spline.knots.reshape(2, -1) - similarity @ positions
        strained -= strained.mean(axis=1, keepdims=True)
        return hessian, -(strained @ hessian).reshape(spline.knots.shape)


def make_coarse_matcher(tissue: Tissue, reference: Reference) -> SectionMatcher:
    """Return the matcher at half resolution, which the search and the first refinement use."""
    return SectionMatcher(tissue, reference.block, reference.smoothed, halved=True)


def _find_nearest_rotation(matrix: Floats) -> Floats:
    """Return the rotation, or the reflection, of a 2 x 2 matrix's polar decomposition."""
    (a, b), (c, d) = matrix.tolist()
    sign = math.copysign(1, a * d - b * c)
    angle = math.atan2(c - sign * b, a + sign * d)
    return np.array([[math.cos(angle), -sign * math.sin(angle)], [math.sin(angle), sign * math.cos(angle)]])


def _step_without_folding(spline: BSplineTransform, change: Floats) -> BSplineTransform:
    """Take the longest of a few multiples of a step that does not fold the section (a backtracking line search)."""
    for share in (1.3, 0.5, 0.15):  # The first is over 1, because noise makes the steps fall short.
        stepped = replace(spline, knots=spline.knots + share * change)
        if stepped.is_fold_free:
            return stepped
    return spline


@cache
def _build_prior_hessian(shape: tuple[int, ...], flexibility: float, unit_um: float) -> tuple[Floats, Floats]:
    """Return the Hessian of the prior, with a little damping, and the knots' positions on the section's grid."""

    def build_penalty(down: int, across: int) -> Floats:
        first, second = (np.diff(np.eye(size), order, axis=0) for size, order in zip(shape, (down, across)))
        return np.asarray(np.kron(first.T @ first, second.T @ second), float)

    bending = build_penalty(2, 0) + 2 * build_penalty(1, 1) + build_penalty(0, 2)
    strain = build_penalty(1, 0) + build_penalty(0, 1)
    hessian = bending / flexibility**2 + strain / (0.25 * KNOT_STEP_UNITS) ** 2 + build_penalty(0, 0) / 30**2
    return hessian / unit_um**2, locate_knots(shape).reshape(-1, 2).T


@compile_kernel(fastmath=True)
def _square_residuals(fixed: Floats32, moving: Floats32, factor: np.float32, out: Floats32) -> None:
    """Fill in each pixel's squared residual, averaged over the four channels. The images are flat."""
    for i in range(len(out)):
        total = np.float32(0)
        for channel in range(4):
            residual = fixed[channel, i] - factor * moving[channel, i]
            total += residual * residual
        out[i] = total * np.float32(0.25)


# The factors of each term, among the derivatives down (d), right (e) and in depth (t), and the residual (r).
_TERM_FACTORS = np.array([["detr".index(name) for name in term] for term in "dd de ee dr er dt et tt tr".split()])  # noqa: SIM905


@compile_kernel(fastmath=True)
def _add_normal_terms(
    fixed: Floats32,
    moving: Floats32,
    near: Floats32,
    far: Floats32,
    weight: Floats32,
    per_um: Floats32,
    factor: np.float32,
    depth_factor: np.float32,
    terms: Floats32,
) -> None:
    """Add each pixel's weighted products to `terms`, in the order of `_TERM_FACTORS`. Only `weight` is not flat.

    Each loop writes to one or two arrays, so that it vectorises.
    """
    width, end, half = weight.shape[1], weight.size - weight.shape[1], np.float32(0.5)
    d, e = np.empty(_RUN_PIXELS, np.float32), np.empty(_RUN_PIXELS, np.float32)
    t, r = np.empty(_RUN_PIXELS, np.float32), np.empty(_RUN_PIXELS, np.float32)
    dd, de, ed, ee = half * per_um[0, 0], half * per_um[0, 1], half * per_um[1, 0], half * per_um[1, 1]
    for start in range(width, end, _RUN_PIXELS):
        weights, count = weight.reshape(weight.size)[start:], min(_RUN_PIXELS, end - start)
        for c in range(4):
            above, before, below = moving[c, start - width :], moving[c, start - 1 :], moving[c, start + width :]
            for i in range(count):
                by_row, by_column = below[i] - above[i], before[i + 2] - before[i]
                d[i], e[i] = dd * by_row + ed * by_column, de * by_row + ee * by_column
            section, nearer, further = fixed[c, start:], near[c, start:], far[c, start:]
            for i in range(count):
                r[i], t[i] = section[i] - factor * before[i + 1], depth_factor * (further[i] - nearer[i])
            for k in range(len(terms)):
                first, second = (d, e, t, r)[_TERM_FACTORS[k, 0]], (d, e, t, r)[_TERM_FACTORS[k, 1]]
                sums = terms[k, start:]
                for i in range(count):
                    sums[i] += weights[i] * first[i] * second[i]
