"""Improve a section's sheet by Gauss-Newton steps, with robust weights and an elastic prior.

The atlas is cut along the sheet onto the section's own grid, so that neither turning nor bending changes what is
compared.
"""

from dataclasses import dataclass, replace
from functools import cache

import numba
import numpy as np

from ..geometry.masks import grown_by, shrunk_by
from . import banded
from .cutting import AtlasBlock
from .features import correlation, features, weighted_products
from .filtering import blur
from .outline_search import TILT_COST, USUAL_SCALE
from .sheet import KNOT_STEP, Sheet, knot_places, mean_jacobian, spline_basis
from .tissue import Tissue

# How far a sheet may bend: the expected second difference of its knots, in units.
RIGID, STIFF, SUPPLE, LOOSE = 0.03, 0.35, 0.8, 1.6
# A partial field has so few landmarks that one brain's quirks pass for a change of depth or tilt. Its word on those
# counts this many times less.
FIELD_DOUBT = 3.0
_PIXELS_PER_SAMPLE = 14  # neighbouring pixels of blurred features are far from independent
# Priors, as the score that is given up for an odd size, shape or tilt. The spreads are of logarithms of lengths.
_SIZE_COST, _SIZE_SPREAD = 0.016, 0.08  # with heavy tails, because the pixel size may be a guess
_SERIES_SPREAD = 0.05  # of one section's size about its series'
_SHAPE_COST, _SHAPE_SPREAD = 0.008, 0.12


@dataclass(frozen=True, eq=False)
class Step:
    """The sheet after a step in its plane, its score before it, and what the section says about that plane.

    `information` and `pull` are the normal equations for a change of (depth, slope down, slope right), and
    `follow` is how the knots go along with each such change. `sharpness` is the log-likelihood for each unit of score.
    """

    sheet: Sheet
    score: float
    information: np.ndarray
    pull: np.ndarray
    follow: np.ndarray
    sharpness: float
    is_partial: bool

    def with_priors(self, own_scale: float, scale: float, weight: float) -> tuple[np.ndarray, np.ndarray]:
        """The information and the pull, drawn towards the series' `scale`, and by `weight` to a usual size and tilt.

        Where the brain tapers, a plane that is too far out matches nearly as well if the section is shrunk.
        """
        inverse = np.linalg.inv(self.sheet.linear)
        growth = np.array([np.trace(inverse @ mean_jacobian(knots)) / 2 for knots in self.follow])
        odd = np.log([scale / USUAL_SCALE, own_scale / scale])
        sizes = 2 * _SIZE_COST * np.array([weight, 1]) / (np.array([_SIZE_SPREAD, _SERIES_SPREAD]) ** 2 + odd**2)
        tilt = 2 * TILT_COST * weight * (FIELD_DOUBT if self.is_partial else 1) * np.array([0, 1, 1])
        information = sizes.sum() * np.outer(growth, growth) + np.diag(tilt)
        pull = -(sizes @ odd) * growth - tilt * np.r_[0, self.sheet.slopes]
        return self.information + self.sharpness * information, self.pull + self.sharpness * pull

    def moved(self, change: np.ndarray) -> Sheet:
        knots = self.sheet.knots + np.tensordot(change, self.follow, 1)
        moved = Sheet(knots, self.sheet.depth_um + float(change[0]), self.sheet.slopes + change[1:])
        return moved if moved.is_unfolded else replace(moved, knots=self.sheet.knots)


class Matcher:
    """Compares one section, at its full or halved grid, with one volume of the block.

    A `scale` is the series' size, as atlas micrometres for each of its own, or None while that is not known.
    """

    def __init__(self, tissue: Tissue, block: AtlasBlock, volume: np.ndarray, *, halved: bool) -> None:
        self.block, self.volume, self._is_partial = block, volume, tissue.is_partial
        self._full_step_um, self._stride = tissue.step_um, 2 if halved else 1
        self.tissue = tissue.halved() if halved else tissue
        mask, knots = self.tissue.mask, np.array(tissue.mask.shape) // KNOT_STEP + 4
        self._weight = blur(grown_by(mask, 2) & shrunk_by(self.tissue.imaged, 1), 0.7)
        self._inner = shrunk_by(mask, 4 // self._stride).astype(np.float32)
        self._own = features(self.tissue.values, mask)
        self._rows, self._columns = (spline_basis(np.arange(n) * self._stride, k) for n, k in zip(mask.shape, knots))
        self._rows, self._columns = self._rows.astype(np.float32), self._columns.astype(np.float32)
        self._row_pairs = banded.overlaps(self._rows, range(-banded.OVERLAP, 1)).T.copy()
        self._column_pairs = banded.overlaps(self._columns, range(-banded.OVERLAP, banded.OVERLAP + 1))

    def flat(self, sheet: Sheet) -> np.ndarray:
        """The (down, right) of each of the grid's pixels, on axis 0."""
        return self._rows @ sheet.knots.astype(np.float32) @ self._columns.T

    def scale_of(self, sheet: Sheet) -> float:
        return float(np.sqrt(abs(np.linalg.det(sheet.linear))) / self._full_step_um)

    def merit(self, sheet: Sheet, scale: float | None) -> float:
        """The features' correlation, less a cost for an odd size or shape, by which a wrong plane can match."""
        sizes = np.log(np.linalg.svd(sheet.linear, compute_uv=False) / self._full_step_um)
        odd = (sizes.mean() - np.log([USUAL_SCALE, scale or np.exp(sizes.mean())])) / [_SIZE_SPREAD, _SERIES_SPREAD]
        size = np.log1p(odd**2) @ [0.5 if scale else 1, 1]
        score = correlation(self._own, self._seen(sheet, self.flat(sheet)), self._weight)
        return score - _SIZE_COST * size - _SHAPE_COST * min((np.ptp(sizes) / _SHAPE_SPREAD) ** 2, 12)

    def quality(self, sheet: Sheet) -> float:
        """Of the edges inside the outline, since any plane of about the right size can be bent to match that."""
        return correlation(self._own[:2], self._seen(sheet, self.flat(sheet))[:2], self._inner)

    def settle(self, sheet: Sheet, bend: float, steps: int, scale: float | None = None) -> Sheet:
        """Within its plane."""
        for _ in range(steps):
            sheet = self.step(sheet, bend, scale, through=False).sheet
        return sheet

    def settle_freely(self, sheet: Sheet, bend: float, steps: int, scale: float | None = None) -> Sheet:
        """With its depth and its tilt free, as if it were the only section."""
        limits = np.array([2 * self.block.unit_um, 0.04, 0.04])
        for _ in range(steps):
            step = self.step(sheet, bend, scale, through=True)
            information, pull = step.with_priors(self.scale_of(sheet), scale or self.scale_of(sheet), 1.0)
            change = 2.5 * np.linalg.solve(information + np.diag(0.1 / limits**2), pull)  # noise shortens the steps
            sheet = step.moved(np.clip(change, -limits, limits))
        return sheet

    def step(self, sheet: Sheet, bend: float, scale: float | None, *, through: bool) -> Step:
        """With `through`, it also measures how the match would change with the plane."""
        half_um, flat = 0.6 * self.tissue.step_um, self.flat(sheet)
        near = self._seen(sheet, flat, -half_um if through else 0.0)
        far = self._seen(sheet, flat, half_um) if through else near
        theirs = (near + far) * np.float32(0.5) if through else near
        both, own_squared, theirs_squared = weighted_products(self._own, theirs, self._weight)
        gain = max(both / (theirs_squared + 1e-9), 0.15)
        misfit = blur(_misfit(self._own, theirs, np.float32(gain)), 1.4)
        usual = float(np.vdot(misfit, self._weight) / (self._weight.sum() + 1e-9)) + 1e-9
        weight = self._weight / (1 + (misfit / (2 * usual)) ** 2) / (usual * _PIXELS_PER_SAMPLE)  # tears count little
        per_um = (gain * np.linalg.inv(sheet.linear * self._stride)).astype(np.float32)
        gains = np.float32(gain), np.float32(gain / (2 * half_um))
        terms = _normal_terms(self._own, theirs, near, far, weight.astype(np.float32), per_um, *gains)

        _, rows, columns = sheet.knots.shape
        prior, push = self._elasticity(sheet, bend, scale)
        pairs = (self._row_pairs @ terms[:3] @ self._column_pairs).reshape(3, rows, -1, columns, 2 * banded.OVERLAP + 1)
        sides = (self._rows.T @ terms[3:5] @ self._columns + push)[None]
        if through:
            levers = np.array([np.ones_like(weight), *(flat - self.block.size_um[1:, None, None] / 2)], np.float32)
            sides = np.concatenate([sides, self._rows.T @ (levers[:, None] * terms[5:7]) @ self._columns])
        by_knot = np.ascontiguousarray(sides.transpose(0, 2, 3, 1), float).reshape(len(sides), -1)
        changes = banded.solved(banded.factored(pairs, prior), by_knot)
        information, pull = np.zeros((3, 3)), np.zeros(3)
        if through:
            levers, explained = levers.reshape(3, -1), by_knot[1:] @ changes.T
            information = (levers * terms[7].ravel()) @ levers.T - explained[:, 1:]
            pull = levers @ terms[8].ravel() - explained[:, 0]
        changes = changes.reshape(-1, rows, columns, 2).transpose(0, 3, 1, 2)
        score = both / np.sqrt(max(own_squared * theirs_squared, 1e-12))
        sharpness = max(score, 0.1) * own_squared * float(weight.sum() / (self._weight.sum() + 1e-9))
        return Step(_advanced(sheet, changes[0]), score, information, pull, -changes[1:], sharpness, self._is_partial)

    def _seen(self, sheet: Sheet, flat: np.ndarray, offset_um: float = 0.0) -> np.ndarray:
        return features(self.block.cut(self.volume, sheet.depth_um + offset_um, sheet.slopes, flat), self.tissue.mask)

    def _elasticity(self, sheet: Sheet, bend: float, scale: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Bending costs; and so, weakly, does any strain away from a plain turn at the series' scale."""
        matrix, places = _stiffness(sheet.knots.shape[1:], bend, self.block.unit_um)
        left, sizes, right = np.linalg.svd(sheet.linear)
        turned = left @ right * (np.sqrt(sizes.prod()) if scale is None else scale * self._full_step_um)
        strained = sheet.knots.reshape(2, -1) - turned @ places
        strained -= strained.mean(axis=1, keepdims=True)
        return matrix, -(strained @ matrix).reshape(sheet.knots.shape)


def _advanced(sheet: Sheet, change: np.ndarray) -> Sheet:
    for share in (1.3, 0.5, 0.15):  # over 1, because noise in the features makes the steps fall short
        advanced = replace(sheet, knots=sheet.knots + share * change)
        if advanced.is_unfolded:
            return advanced
    return sheet


@cache
def _stiffness(shape: tuple[int, ...], bend: float, unit_um: float) -> tuple[np.ndarray, np.ndarray]:
    """The prior's matrix, with a little damping, and the knots' places."""

    def energy(down: int, across: int) -> np.ndarray:
        first, second = (np.diff(np.eye(size), order, axis=0) for size, order in zip(shape, (down, across)))
        return np.kron(first.T @ first, second.T @ second)

    bending, strain = energy(2, 0) + 2 * energy(1, 1) + energy(0, 2), energy(1, 0) + energy(0, 1)
    matrix = bending / bend**2 + strain / (0.25 * KNOT_STEP) ** 2 + energy(0, 0) / 30**2
    return matrix / unit_um**2, knot_places(shape).reshape(-1, 2).T


@numba.njit(cache=True, nogil=True, fastmath=True)
def _misfit(own: np.ndarray, theirs: np.ndarray, gain: float) -> np.ndarray:
    _, height, width = own.shape
    total = np.zeros((height, width), np.float32)
    for channel in range(len(own)):
        for i in range(height):
            for j in range(width):
                residual = own[channel, i, j] - gain * theirs[channel, i, j]
                total[i, j] += residual * residual * np.float32(0.25)
    return total


@numba.njit(cache=True, nogil=True, fastmath=True)
def _normal_terms(
    own: np.ndarray,
    theirs: np.ndarray,
    near: np.ndarray,
    far: np.ndarray,
    weight: np.ndarray,
    per_um: np.ndarray,
    gain: float,
    gain_through: float,
) -> np.ndarray:
    """For each pixel, weighted products of the residual r and its derivatives down (d), right (e) and through (t).

    In order: dd, de, ee, dr, er, dt, et, tt, tr.
    """
    height, width = weight.shape
    terms, half = np.zeros((9, height, width), np.float32), np.float32(0.5)
    for i in range(1, height - 1):
        for j in range(1, width - 1):
            if weight[i, j] > 0:
                sums = terms[:, i, j]
                for c in range(4):
                    by_row = half * (theirs[c, i + 1, j] - theirs[c, i - 1, j])
                    by_column = half * (theirs[c, i, j + 1] - theirs[c, i, j - 1])
                    d = per_um[0, 0] * by_row + per_um[1, 0] * by_column
                    e = per_um[0, 1] * by_row + per_um[1, 1] * by_column
                    r, t = own[c, i, j] - gain * theirs[c, i, j], gain_through * (far[c, i, j] - near[c, i, j])
                    products = (d * d, d * e, e * e, d * r, e * r, d * t, e * t, t * t, t * r)
                    for k in range(9):
                        sums[k] += weight[i, j] * products[k]
    return terms
