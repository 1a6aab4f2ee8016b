"""Bend a reference onto a brain, from coarse to fine, painting it anew in the brain's contrast as the fit improves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..geometry import affine
from ..geometry.resample import resample
from ..geometry.warp import Warp
from ..images.downsampling import block_mean
from ..support.progress import Report
from .deformation import Basis, Posterior, expand_field
from .preprocessing import Sample
from .reference import Reference, ReferenceLevel
from .similarity import OUTSIDE_IMAGE, Comparison, blur_binomial, compare_images


@dataclass(frozen=True)
class Stage:
    """`finest` is the shortest half wave, in units. `trust` is what a voxel counts for: neighbours share errors."""

    level: int
    finest: float
    steps: int
    freedom: float
    trust: float


COARSE = (Stage(3, 40, 8, 0.0, 0.1), Stage(2, 24, 8, 0.02, 0.05))
FINE = (Stage(2, 16, 14, 0.1, 0.04), Stage(1, 11, 16, 0.1, 0.02), Stage(0, 8, 5, 0.1, 0.007))
_MOMENTUM = 0.5
_DAMPING = 0.05  # holds a squeezed place still, so that it does not stop the rest of the brain
_MIN_JACOBIAN = 0.2  # how far tissue may be squeezed, of what the affine map gives it


@dataclass(frozen=True, eq=False)
class Deformation:
    """The place `y` of the reference lies at `matrix` applied to `y` plus its displacement, in the upright brain."""

    matrix: np.ndarray
    modes: Basis
    weights: np.ndarray

    @classmethod
    def straight(cls, matrix: np.ndarray, reference: Reference) -> "Deformation":
        level = reference.levels[0]
        modes = Basis.of(level.origin_um - level.voxel_um / 2, level.shape * level.voxel_um, np.inf, reference.unit_um)
        return cls(matrix, modes, np.zeros((3, *modes.counts), np.float32))

    def with_modes(self, finest_um: float) -> "Deformation":
        modes = Basis.of(self.modes.low_um, self.modes.size_um, finest_um, self.modes.unit_um)
        return Deformation(self.matrix, modes, modes.extended(self.weights))

    def on_grid(self, places_um: Sequence[np.ndarray]) -> np.ndarray:
        moved = np.stack(np.meshgrid(*places_um, indexing="ij")) + expand_field(
            self.weights, self.modes.along(places_um)
        )
        return affine.apply(self.matrix, np.moveaxis(moved, 0, -1))

    def warp(self, step_um: float) -> Warp:
        places = [np.arange(low, low + size, step_um) for low, size in zip(self.modes.low_um, self.modes.size_um)]
        return Warp.through(self.on_grid(places), self.modes.low_um, step_um)

    def seen(
        self, sample: Sample, level: ReferenceLevel, cells: np.ndarray, values: np.ndarray | None = None
    ) -> np.ndarray:
        """The brain on the level's grid; or `values`, which lie on the brain's grid for that level."""
        image, stride = sample.matching(level.voxel_um), len(level.regions) // len(cells)
        places = [o + np.arange(0, n + 1, stride) * v for o, n, v in zip(level.origin_um, level.shape, level.voxel_um)]
        index = affine.apply(np.linalg.inv(image.to_source), self.on_grid(places))
        values = image.values if values is None else values
        return resample(values, index, stride, level.shape, smooth=True, outside=OUTSIDE_IMAGE, cells=cells)


@dataclass(frozen=True, eq=False)
class Fit:
    """A map, and how the images compared at its last step."""

    bent: Deformation
    level: ReferenceLevel
    seen: np.ndarray
    painted: np.ndarray
    comparison: Comparison
    posterior: Posterior

    @property
    def volume_change(self) -> np.ndarray:
        """By cell, against what the affine map gives."""
        cell = len(self.seen) // len(self.comparison.present)
        return _compute_jacobian_determinant(
            expand_field(self.bent.weights, self.posterior.bases), cell * self.level.voxel_um
        )


def list_cell_centres(level: ReferenceLevel, cell: int) -> list[np.ndarray]:
    return [
        origin + (np.arange(0, size, cell) + (cell - 1) / 2) * voxel
        for origin, size, voxel in zip(level.origin_um, level.shape, level.voxel_um)
    ]


def refine_fit(sample: Sample, reference: Reference, bent: Deformation, stages: Sequence[Stage], report: Report) -> Fit:
    """Levels that are much finer than the brain's own voxels are left out."""
    own_um = float(np.cbrt(np.prod(sample.image.voxel_um)))
    stages = [s for s in stages if s.level >= 2 or reference.levels[s.level].voxel_um.mean() > 0.55 * own_um]
    costs = np.array([stage.steps * 4.0**-stage.level for stage in stages])
    starts = np.cumsum(np.r_[0, costs]) / costs.sum()
    for stage, start, stop in zip(stages, starts, starts[1:]):
        fit = _run_stage(sample, reference, bent, stage, lambda done, a=start, b=stop: report(a + done * (b - a)))  # type: ignore[misc]
        bent = fit.bent
    return fit


def _run_stage(sample: Sample, reference: Reference, bent: Deformation, stage: Stage, report: Report) -> Fit:
    level, unit, cell = reference.levels[stage.level], reference.unit_um, 4 if stage.level < 2 else 2
    bent = bent.with_modes(stage.finest * unit)
    bases, variances, cell_um = (
        bent.modes.along(list_cell_centres(level, cell)),
        bent.modes.variances,
        cell * level.voxel_um,
    )
    share = block_mean(level.inside, [cell] * 3)
    near = ndimage.maximum_filter(share > 0.02, 3)
    gains, weights, slack = np.ones(near.shape, np.float32), near.astype(np.float32), np.ones(near.shape, np.float32)
    blur = np.zeros(level.shape, np.float32)
    last, brake = np.zeros_like(bent.weights), np.zeros_like(slack)
    least = np.minimum(_MIN_JACOBIAN, 0.9 * _compute_jacobian_determinant(expand_field(bent.weights, bases), cell_um))
    for step in range(stage.steps):
        report(step / stage.steps)
        seen = bent.seen(sample, level, near)
        for _ in range(1 if step else 2):  # the first painting knows neither the light nor what is missing
            sharp = level.painted(level.palette(seen, blur, gains, weights, stage.freedom))
            painted = blur_binomial(sharp)
            blur = np.subtract(painted, sharp, out=sharp)
            found = compare_images(seen, painted, near, level.voxel_um, unit)
            gains, weights = found.gains / np.median(found.gains[near]), found.present * found.fit
        for attempt in range(6):
            stiffness = found.stiffness * (stage.trust * slack)
            posterior = Posterior(stiffness + np.eye(3, dtype="f4")[..., None, None, None] * brake, bases, variances)
            move = posterior.step(bent.weights, found.forces * (stage.trust * slack))
            move = move * 0.5 ** max(attempt - 2, 0) if attempt else move + _MOMENTUM * last
            squeezed = _compute_jacobian_determinant(expand_field(bent.weights + move, bases), cell_um) < least
            if not squeezed.any():
                bent, last = replace(bent, weights=bent.weights + move), move * (step < stage.steps - 2)
                break
            held = ndimage.maximum_filter(squeezed, 7)
            slack[held] *= 0.25  # there, the prior takes over
            brake[held] += np.float32(4.0**attempt * _DAMPING / unit**2)
    return Fit(bent, level, seen, painted, found, Posterior(stiffness, bases, variances))


def _compute_jacobian_determinant(displacement: np.ndarray, step_um: np.ndarray) -> np.ndarray:
    (a, b, c), (d, e, f), (g, h, i) = (np.gradient(component, *step_um.tolist()) for component in displacement)
    a, e, i = a + 1, e + 1, i + 1
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
