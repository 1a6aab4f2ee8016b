"""Smooth displacement fields in a spectral basis, under a Gaussian-process prior.

The basis is the tensor product of the vibration modes of a free beam, which unlike sines or cosines leave the edges
free. The weights have a Matérn spectrum, which favours broad deformations over sharp ones. This combination is our own.
The nearest standard methods are registration in a cosine basis (Ashburner and Friston 1999, "Nonlinear spatial
normalization using basis functions", Human Brain Mapping) and reduced-rank Gaussian processes (Solin and Särkkä 2020,
"Hilbert space methods for reduced-rank Gaussian process regression", Statistics and Computing).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..support import Floats, Floats32
from ..support.compiling import compile_kernel

# The points at which modes are tabulated. Chosen by hand: three for each half wave of the finest mode.
_BEAM_SAMPLES = 192
# The Matérn prior, chosen by hand: how far tissue moves, over what distance, and how smoothly (the parameter ν). A unit
# is 50 µm in the mouse.
_PRIOR_SD_UNITS, _PRIOR_LENGTH_UNITS, _PRIOR_SMOOTHNESS = 5.0, 30.0, 1.75
# Handling bends a brain over a millimetre or two far more than the Matérn prior allows. So once the pose is known, each
# mode with a half wave of over the second gets the first as well, and finer modes fall off with the power of the third.
# Chosen by hand, on real brains under known bends (docs/accuracy.md).
_BEND_SD_UNITS, _BEND_HALF_WAVE_UNITS, _BEND_FALL_OFF = 0.12, 34.0, 10
_MATERN_SHARE = 0.3  # of the Matérn prior's variance, which is kept beside the bends
# Chosen by hand, and wider, so that the affine part stays nearly free.
_AFFINE_SD_UNITS = 12.0


@cache
def _compute_beam_modes() -> tuple[Floats, Floats]:
    """Compute the modes of a free beam of length 1, and their wavenumbers. The first two are a shift and a slope."""
    curvature = np.diff(np.eye(_BEAM_SAMPLES), 2, axis=0)
    energies, modes = np.linalg.eigh(curvature.T @ curvature)
    modes *= np.sqrt(_BEAM_SAMPLES)
    modes[:, 0], modes[:, 1] = 1, np.linspace(-1, 1, _BEAM_SAMPLES) * np.sqrt(3)
    return modes, np.r_[0, 2.0, energies[2:] ** 0.25 * _BEAM_SAMPLES]


@dataclass(frozen=True, eq=False)
class Basis:
    """The basis functions over a box. Their weights have the shape (3, *counts), in micrometres."""

    low_um: Floats
    size_um: Floats
    counts: tuple[int, ...]
    unit_um: float

    @classmethod
    def from_box(cls, low_um: Floats, size_um: Floats, finest_um: float, unit_um: float) -> "Basis":
        """Make the basis whose shortest half wave is about `finest_um`."""
        return cls(low_um, size_um, tuple(np.clip(size_um // finest_um + 2, 3, 64).astype(int).tolist()), unit_um)

    def evaluate(self, axes_um: Sequence[Floats]) -> list[Floats32]:
        """Make a matrix for each axis, with the value of every mode (columns) at each coordinate (rows)."""
        modes, matrices = _compute_beam_modes()[0], []
        for at, low, size, count in zip(axes_um, self.low_um, self.size_um, self.counts):
            index = np.clip((at - low) / size, 0, 1) * (_BEAM_SAMPLES - 1)
            below = np.minimum(index.astype(int), _BEAM_SAMPLES - 2)
            lower, upper = modes[below, :count], modes[below + 1, :count]
            matrices.append((lower + (index - below)[:, None] * (upper - lower)).astype(np.float32))
        return matrices

    @property
    def variances(self) -> Floats32:
        """The prior variance of each weight, in µm², while the pose is sought."""
        variances = (1 + self._square_wavenumbers(_PRIOR_LENGTH_UNITS)) ** -(_PRIOR_SMOOTHNESS + 1.5)
        variances *= (_PRIOR_SD_UNITS * self.unit_um) ** 2 / variances.sum()
        variances[[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]] = (_AFFINE_SD_UNITS * self.unit_um) ** 2
        return np.asarray(variances.astype(np.float32))

    @property
    def supple_variances(self) -> Floats32:
        """The prior variance of each weight, in µm², with room for the bends that handling gives a brain."""
        fineness = self._square_wavenumbers(_BEND_HALF_WAVE_UNITS / np.pi) ** (_BEND_FALL_OFF / 2)
        bends = (_BEND_SD_UNITS * self.unit_um) ** 2 / (1 + fineness)
        return np.asarray(_MATERN_SHARE * self.variances + bends, np.float32)

    def _square_wavenumbers(self, length_units: float) -> Floats:
        """Give each mode's squared wavenumber, in radians over this length."""
        length_um, wavenumbers = length_units * self.unit_um, _compute_beam_modes()[1]
        a, b, c = np.ix_(*((wavenumbers[:n] * length_um / size) ** 2 for n, size in zip(self.counts, self.size_um)))
        return np.asarray(a + b + c)

    def resize_weights(self, weights: Floats32) -> Floats32:
        """Truncate or pad the weights of another basis over the same box, to fit this one."""
        weights = weights[:, : self.counts[0], : self.counts[1], : self.counts[2]]
        return np.pad(weights, [(0, 0), *((0, n - had) for n, had in zip(self.counts, weights.shape[1:]))])


def expand_field(weights: Floats32, bases: Sequence[Floats32]) -> Floats32:
    """Turn weights into a displacement with the shape (3, *grid). With transposed bases, this is the adjoint."""
    partial = bases[1] @ (weights @ bases[2].T)
    return (bases[0] @ partial.reshape(*partial.shape[:2], -1)).reshape(len(weights), -1, *partial.shape[2:])


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Laplace approximation to the posterior of the weights.

    `hessian` is the Gauss-Newton Hessian of the image term for each cell, with the shape (3, 3, *cells). `bases` is the
    basis evaluated at the cells, and `variances` is the prior.
    """

    hessian: Floats32
    bases: Sequence[Floats32]
    variances: Floats32
    solver_steps: int = 40  # the most conjugate-gradient iterations in a step, chosen by hand

    def solve_step(self, weights: Floats32, descent: Floats32, bases: Sequence[Floats32] | None = None) -> Floats32:
        """Solve for the Gauss-Newton step from `weights`. `descent` is the image term's negative gradient by cell.

        If its cells are finer than the Hessian's, `bases` is the basis evaluated at those.
        """
        projected = expand_field(descent, [basis.T for basis in bases or self.bases])
        return self._solve(projected - weights / self.variances, self.solver_steps)

    def draw_sample(self, rng: np.random.Generator) -> Floats32:
        """Draw a displacement by which the truth might differ from the fit, by solving a randomly perturbed system."""
        matrices = np.moveaxis(self.hessian, (0, 1), (-2, -1)).astype(float)
        factors = np.linalg.cholesky(matrices + (1e-4 * np.trace(self.hessian)[..., None, None] + 1e-20) * np.eye(3))
        descent = np.moveaxis((factors @ rng.normal(size=(*factors.shape[:-1], 1)))[..., 0], -1, 0).astype(np.float32)
        prior_noise = (rng.normal(size=(3, *self.variances.shape)) / np.sqrt(self.variances)).astype(np.float32)
        return expand_field(self._solve(self._project(descent) + prior_noise, 2 * self.solver_steps), self.bases)

    def _project(self, descent: Floats32) -> Floats32:
        """Turn a vector for each cell into one for each basis function."""
        return expand_field(descent, [basis.T for basis in self.bases])

    def _solve(self, right_side: Floats32, steps: int) -> Floats32:
        """Solve the normal equations by conjugate gradients, with a Jacobi preconditioner."""
        diagonal = expand_field(np.einsum("ii...->i...", self.hessian), [basis.T**2 for basis in self.bases])
        preconditioner, hessian = 1 / (diagonal + 1 / self.variances), np.ascontiguousarray(self.hessian, np.float32)
        solution, residual = np.zeros_like(right_side), right_side.copy()
        direction: np.ndarray = preconditioner * residual  # the stubs would take this float32 for float64
        norm = first_norm = np.vdot(residual, direction)
        for _ in range(steps):
            if not norm > 1e-4 * first_norm:
                break
            descent = _multiply_by_cell(hessian, expand_field(direction, self.bases))
            response = self._project(descent) + direction / self.variances
            step_size = norm / np.vdot(direction, response)
            solution += step_size * direction
            residual -= step_size * response
            norm, previous = np.vdot(residual, preconditioner * residual), norm
            direction = preconditioner * residual + norm / previous * direction
        return solution


@compile_kernel(fastmath=True)
def _multiply_by_cell(matrices: Floats32, vectors: Floats32) -> Floats32:
    m, v = matrices.reshape(3, 3, -1), vectors.reshape(3, -1)
    out = np.empty(v.shape, np.float32)
    for i in range(3):
        for cell in range(v.shape[1]):
            out[i, cell] = m[i, 0, cell] * v[0, cell] + m[i, 1, cell] * v[1, cell] + m[i, 2, cell] * v[2, cell]
    return out.reshape(vectors.shape)
