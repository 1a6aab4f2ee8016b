"""Gauss-Newton steps of a deformation, with momentum. A step that would fold the tissue is damped where it folds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..images.downsampling import block_mean
from ..support import Floats, Floats32, Mask
from .deformation import Basis, Posterior, expand_field
from .similarity import Comparison

# All these constants were chosen by hand.
# The damping, per square unit, that holds a nearly folded cell still, so that the rest of the brain can move on.
_DAMPING = 0.05
# The least volume to which tissue may be compressed, as a fraction of what the affine transform gives it.
_MIN_JACOBIAN = 0.2
_ATTEMPTS = 6


@dataclass(frozen=True)
class _Manner:
    """How steps are taken.

    `momentum` is the fraction of the last step that is added to the next. `held_cells` is the side of the box that is
    held around a fold. Tissue that is held may yield to `held_share` of the limit on its volume.
    """

    momentum: float
    solver_steps: int
    held_cells: int
    held_share: float


_CAUTIOUS = _Manner(0.5, 40, 7, 1.0)  # while poses compete, a wrong one must not bend its way to a good score
_SUPPLE = _Manner(0.65, 28, 3, 0.3)  # afterwards, one stubborn fold must not stall the whole brain


class Stepper:
    """Moves the weights of a deformation through one stage. `posterior` is that of its last step.

    `centres_um` are those of the comparison's cells along each axis, and `cells` marks those in and beside the brain.
    The solver joins `merged_cells` of them along each axis, since it gains nothing from cells that are far finer
    than the basis.
    """

    posterior: Posterior

    def __init__(
        self,
        weights: Floats32,
        basis: Basis,
        centres_um: Sequence[Floats],
        cells: Mask,
        *,
        merged_cells: int,
        is_supple: bool,
    ) -> None:
        self._weights, self._unit_um, self._merged = weights, basis.unit_um, merged_cells
        merged_um = [centres.reshape(-1, merged_cells).mean(axis=1) for centres in centres_um]
        self._cell_bases, self._bases = basis.evaluate(centres_um), basis.evaluate(merged_um)
        self._cell_um = np.array([centres[1] - centres[0] for centres in merged_um])
        self._variances = basis.supple_variances if is_supple else basis.variances
        self._min_jacobian = np.minimum(_MIN_JACOBIAN, 0.9 * self._measure_jacobian(weights))
        self._manner = _SUPPLE if is_supple else _CAUTIOUS
        if is_supple:  # far from the brain only the prior shapes the warp, and to hold it there would stall the rest
            self._min_jacobian[block_mean(cells, [merged_cells] * 3) == 0] = -np.inf
        self._data_weight, self._damping = np.ones_like(self._min_jacobian), np.zeros_like(self._min_jacobian)
        self._last_move = np.zeros_like(weights)

    def take_step(self, found: Comparison, trust: float, *, keep_momentum: bool) -> Floats32:
        """Return the new weights. They stay as they were if every attempt would fold the tissue."""
        merged, identity = self._merged, np.eye(3, dtype=np.float32)[..., None, None, None]
        hessian = block_mean(found.hessian, [1, 1, merged, merged, merged]) * merged**3
        for attempt in range(_ATTEMPTS):
            weight = trust * self._data_weight
            self.posterior = Posterior(hessian * weight, self._bases, self._variances, self._manner.solver_steps)
            damped = replace(self.posterior, hessian=self.posterior.hessian + identity * self._damping)
            descent = found.descent * weight.repeat(merged, 0).repeat(merged, 1).repeat(merged, 2)
            move = damped.solve_step(self._weights, descent, self._cell_bases)
            move = move * 0.5 ** max(attempt - 2, 0) if attempt else move + self._manner.momentum * self._last_move
            limit = self._min_jacobian * (self._manner.held_share if attempt else 1)
            is_folding = self._measure_jacobian(self._weights + move) < limit
            if not is_folding.any():
                self._weights, self._last_move = self._weights + move, move * keep_momentum
                break
            held = ndimage.maximum_filter(is_folding, self._manner.held_cells)
            self._data_weight[held] *= 0.25  # so that the prior takes over there
            self._damping[held] += np.float32(4.0**attempt * _DAMPING / self._unit_um**2)
        return self._weights

    def _measure_jacobian(self, weights: Floats32) -> Floats32:
        return compute_jacobian(expand_field(weights, self._bases), self._cell_um)


def compute_jacobian(displacement: Floats32, step_um: Floats) -> Floats32:
    """Compute the Jacobian determinant of the identity plus a displacement, which has the shape (3, *grid)."""
    (a, b, c), (d, e, f), (g, h, i) = (np.gradient(component, *step_um.tolist()) for component in displacement)
    a, e, i = a + 1, e + 1, i + 1
    return np.asarray(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))
