"""Smooth displacement fields as sums of a beam's modes, with a prior that favours broad bends over sharp ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numba
import numpy as np

_BEAM_SAMPLES = 192
# A Matérn prior, in units of 50 µm of the mouse: how far tissue moves, over what distance, and how smoothly.
_PRIOR_SD_UNITS, _PRIOR_LENGTH_UNITS, _PRIOR_SMOOTHNESS = 5.0, 30.0, 1.75
_AFFINE_SD_UNITS = 12.0
_SOLVER_STEPS = 40


@cache
def _compute_beam_modes() -> tuple[np.ndarray, np.ndarray]:
    """The modes of a free beam of length 1, and their wavenumbers. The first two are a shift and a slope."""
    curvature = np.diff(np.eye(_BEAM_SAMPLES), 2, axis=0)
    energies, modes = np.linalg.eigh(curvature.T @ curvature)
    modes *= np.sqrt(_BEAM_SAMPLES)
    modes[:, 0], modes[:, 1] = 1, np.linspace(-1, 1, _BEAM_SAMPLES) * np.sqrt(3)
    return modes, np.r_[0, 2.0, energies[2:] ** 0.25 * _BEAM_SAMPLES]


@dataclass(frozen=True, eq=False)
class Basis:
    """The modes of a box, down to a shortest half wave. Weights have the shape (3, *counts), in micrometres."""

    low_um: np.ndarray
    size_um: np.ndarray
    counts: tuple[int, ...]
    unit_um: float

    @classmethod
    def of(cls, low_um: np.ndarray, size_um: np.ndarray, finest_um: float, unit_um: float) -> "Basis":
        return cls(low_um, size_um, tuple(np.clip(size_um // finest_um + 2, 3, 64).astype(int).tolist()), unit_um)

    def along(self, places_um: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each axis, the value of every mode at those places."""
        knots, modes = np.linspace(0, 1, _BEAM_SAMPLES), _compute_beam_modes()[0]
        return [
            np.column_stack([np.interp((places - low) / size, knots, mode) for mode in modes.T[:count]]).astype("f4")
            for places, low, size, count in zip(places_um, self.low_um, self.size_um, self.counts)
        ]

    @property
    def variances(self) -> np.ndarray:
        reach = _PRIOR_LENGTH_UNITS * self.unit_um
        a, b, c = np.ix_(
            *((_compute_beam_modes()[1][:n] * reach / size) ** 2 for n, size in zip(self.counts, self.size_um))
        )
        variances = (1 + a + b + c) ** -(_PRIOR_SMOOTHNESS + 1.5)
        variances *= (_PRIOR_SD_UNITS * self.unit_um) ** 2 / variances.sum()
        variances[[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]] = (_AFFINE_SD_UNITS * self.unit_um) ** 2
        return variances.astype(np.float32)

    def extended(self, weights: np.ndarray) -> np.ndarray:
        """The weights of a field with fewer or more modes, as weights of these."""
        weights = weights[:, : self.counts[0], : self.counts[1], : self.counts[2]]
        return np.pad(weights, [(0, 0), *((0, n - had) for n, had in zip(self.counts, weights.shape[1:]))])


def expand_field(weights: np.ndarray, bases: Sequence[np.ndarray]) -> np.ndarray:
    """The displacement on a grid, with the shape (3, *grid). With transposed bases, it is the adjoint."""
    partial = bases[1] @ (weights @ bases[2].T)
    return (bases[0] @ partial.reshape(*partial.shape[:2], -1)).reshape(len(weights), -1, *partial.shape[2:])


@dataclass(frozen=True, eq=False)
class Posterior:
    """The prior, joined with how firmly the images hold each cell: `stiffness` has the shape (3, 3, *cells)."""

    stiffness: np.ndarray
    bases: Sequence[np.ndarray]
    variances: np.ndarray

    def step(self, weights: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """The Gauss-Newton step from the weights, under a force on each cell."""
        return self._solve(self._gathered(forces) - weights / self.variances, _SOLVER_STEPS)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A field by which the truth might differ from the fit."""
        matrices = np.moveaxis(self.stiffness, (0, 1), (-2, -1)).astype(float)
        roots = np.linalg.cholesky(matrices + (1e-4 * np.trace(self.stiffness)[..., None, None] + 1e-20) * np.eye(3))
        forces = np.moveaxis((roots @ rng.normal(size=(*roots.shape[:-1], 1)))[..., 0], -1, 0).astype(np.float32)
        pulls = (rng.normal(size=(3, *self.variances.shape)) / np.sqrt(self.variances)).astype(np.float32)
        return expand_field(self._solve(self._gathered(forces) + pulls, 2 * _SOLVER_STEPS), self.bases)

    def _gathered(self, forces: np.ndarray) -> np.ndarray:
        return expand_field(forces, [basis.T for basis in self.bases])

    def _solve(self, load: np.ndarray, steps: int) -> np.ndarray:
        """Conjugate gradients, scaled by the diagonal."""
        diagonal = expand_field(np.einsum("ii...->i...", self.stiffness), [basis.T**2 for basis in self.bases])
        scale, stiffness = 1 / (diagonal + 1 / self.variances), np.ascontiguousarray(self.stiffness, np.float32)
        solution, rest = np.zeros_like(load), load.copy()
        direction = scale * rest
        size = first_size = np.vdot(rest, direction)
        for _ in range(steps):
            if not size > 1e-4 * first_size:
                break
            forces = _multiply_by_cell(stiffness, expand_field(direction, self.bases))
            response = self._gathered(forces) + direction / self.variances
            length = size / np.vdot(direction, response)
            solution += length * direction
            rest -= length * response
            size, previous = np.vdot(rest, scale * rest), size
            direction = scale * rest + size / previous * direction
        return solution


@numba.njit(cache=True, nogil=True, fastmath=True)
def _multiply_by_cell(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    m, v = matrices.reshape(3, 3, -1), vectors.reshape(3, -1)
    out = np.empty(v.shape, np.float32)
    for i in range(3):
        for cell in range(v.shape[1]):
            out[i, cell] = m[i, 0, cell] * v[0, cell] + m[i, 1, cell] * v[1, cell] + m[i, 2, cell] * v[2, cell]
    return out.reshape(vectors.shape)
