"""Dense displacement-field transforms from one space to another, and their inversion by Newton's method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..support import Floats, Floats32
from . import affine

# In the target space's unit, micrometres or pixels. Both limits were chosen by hand, to be well below any real error.
_INVERSE_TOLERANCE = 0.01
_MAX_INVERSE_STEPS = 40


@dataclass(frozen=True, eq=False)
class Warp:
    """An affine transform plus a displacement that is interpolated linearly on a grid in the source space.

    `displacement` has the shape (*grid, ndim), and node `i` lies at `origin + i * step`. Beyond the grid the
    displacement keeps its value at the edge. The fields are saved by name in a project's assets.
    """

    matrix: Floats
    displacement: Floats32
    origin: Floats
    step: Floats

    @classmethod
    def from_targets(cls, targets: Floats, origin: ArrayLike, step: ArrayLike) -> "Warp":
        """Make the warp that takes each node of a grid to its target."""
        ndim = targets.shape[-1]
        origin, step = np.broadcast_to(origin, ndim).astype(float), np.broadcast_to(step, ndim).astype(float)
        # On a whole grid, the least-squares affine transform can be fitted along each axis by itself.
        matrix, displacement = np.eye(ndim + 1), targets.astype(float)
        matrix[:-1, -1] = targets.reshape(-1, ndim).mean(axis=0)
        displacement -= matrix[:-1, -1]
        for axis, size in enumerate(targets.shape[:-1]):
            others = tuple(other for other in range(ndim) if other != axis)
            offsets = (np.arange(size) - (size - 1) / 2) * step[axis]
            slope = offsets @ displacement.mean(axis=others) / (offsets @ offsets or 1)
            displacement -= np.expand_dims(offsets[:, None] * slope, others)
            matrix[:-1, axis] = slope
            matrix[:-1, -1] -= slope * (origin[axis] - offsets[0])
        return cls(matrix, displacement.astype(np.float32), origin, step)

    def nodes(self) -> Floats:
        """List the grid's nodes in the source space."""
        return self.origin + affine.grid_points(self.displacement.shape[:-1]) * self.step

    def forward(self, points: ArrayLike) -> Floats:
        """Map points from the source space to the target space."""
        points = np.asarray(points, float)
        index = ((points - self.origin) / self.step).reshape(-1, len(self.step)).T
        moved = [ndimage.map_coordinates(c, index, np.float64, order=1, mode="nearest") for c in self._components]
        return affine.apply(self.matrix, points) + np.stack(moved, axis=-1).reshape(points.shape)

    def inverse(self, targets: ArrayLike) -> Floats:
        """Find the points that `forward` takes to the targets, by damped Newton steps."""
        shape = np.shape(targets)
        goal = np.asarray(targets, float).reshape(-1, shape[-1])
        points = affine.apply(np.linalg.inv(self.matrix), goal)
        residual = goal - self.forward(points)
        damping = np.ones((len(goal), 1))
        for _ in range(_MAX_INVERSE_STEPS):
            todo = np.flatnonzero(np.linalg.norm(residual, axis=1) > _INVERSE_TOLERANCE)
            if not len(todo):
                break
            trial = points[todo] + damping[todo] * self._solve_newton_step(points[todo], residual[todo])
            trial_residual = goal[todo] - self.forward(trial)
            better = np.linalg.norm(trial_residual, axis=1) < np.linalg.norm(residual[todo], axis=1)
            points[todo[better]], residual[todo[better]] = trial[better], trial_residual[better]
            damping[todo] = np.where(better[:, None], np.minimum(2 * damping[todo], 1), damping[todo] / 3)
        return points.reshape(shape)

    def jacobians(self, points: Floats) -> Floats:
        """Estimate the Jacobian matrix at each point, by forward differences."""
        here, offsets = self.forward(points), np.diag(self.step / 50)
        return np.stack([(self.forward(points + offset) - here) / offset.sum() for offset in offsets], axis=-1)

    def jacobian_determinant(self, points: Floats) -> Floats:
        """Compute the local change of volume relative to the affine part. At zero or below, the warp folds."""
        return np.asarray(np.linalg.det(self.jacobians(points)) / np.linalg.det(self.matrix[:-1, :-1]))

    def _solve_newton_step(self, points: Floats, residual: Floats) -> Floats:
        """Solve for one step. Where the warp nearly folds, the affine part stands in for the Jacobian."""
        jacobians, linear = self.jacobians(points), self.matrix[:-1, :-1]
        jacobians[np.linalg.det(jacobians) / np.linalg.det(linear) < 0.02] = linear
        return np.asarray(np.linalg.solve(jacobians, residual[..., None])[..., 0])

    @cached_property
    def _components(self) -> Floats32:
        return np.ascontiguousarray(np.moveaxis(self.displacement, -1, 0))
