"""A smooth map from one space to another, and its inverse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from . import affine

_INVERSE_TOLERANCE = 0.01
_MAX_INVERSE_STEPS = 40


@dataclass(frozen=True, eq=False)
class Warp:
    """An affine map plus a displacement that is interpolated linearly on a grid in the source space.

    `displacement` has the shape (*grid, ndim), and node `i` lies at `origin + i * step`.
    Beyond the grid the displacement keeps its value at the edge.
    """

    matrix: np.ndarray
    displacement: np.ndarray
    origin: np.ndarray
    step: np.ndarray

    @classmethod
    def through(cls, targets: np.ndarray, origin: ArrayLike, step: ArrayLike) -> "Warp":
        """The warp that carries each node of a grid to its target."""
        ndim = targets.shape[-1]
        origin, step = np.broadcast_to(origin, ndim).astype(float), np.broadcast_to(step, ndim).astype(float)
        nodes = origin + affine.grid_points(targets.shape[:-1]) * step
        matrix = affine.fit_affine(nodes.reshape(-1, ndim), targets.reshape(-1, ndim))
        return cls(matrix, (targets - affine.apply(matrix, nodes)).astype(np.float32), origin, step)

    def nodes(self) -> np.ndarray:
        return self.origin + affine.grid_points(self.displacement.shape[:-1]) * self.step

    def forward(self, points: ArrayLike) -> np.ndarray:
        points = np.asarray(points, float)
        index = ((points - self.origin) / self.step).reshape(-1, len(self.step)).T
        moved = [ndimage.map_coordinates(c, index, np.float64, order=1, mode="nearest") for c in self._components]
        return affine.apply(self.matrix, points) + np.stack(moved, axis=-1).reshape(points.shape)

    def inverse(self, targets: ArrayLike) -> np.ndarray:
        """The points that `forward` carries to the targets, by damped Newton steps."""
        shape = np.shape(targets)
        goal = np.asarray(targets, float).reshape(-1, shape[-1])
        points = affine.apply(np.linalg.inv(self.matrix), goal)
        miss = goal - self.forward(points)
        damping = np.ones((len(goal), 1))
        for _ in range(_MAX_INVERSE_STEPS):
            todo = np.flatnonzero(np.linalg.norm(miss, axis=1) > _INVERSE_TOLERANCE)
            if not len(todo):
                break
            trial = points[todo] + damping[todo] * self._newton_step(points[todo], miss[todo])
            trial_miss = goal[todo] - self.forward(trial)
            better = np.linalg.norm(trial_miss, axis=1) < np.linalg.norm(miss[todo], axis=1)
            points[todo[better]], miss[todo[better]] = trial[better], trial_miss[better]
            damping[todo] = np.where(better[:, None], np.minimum(2 * damping[todo], 1), damping[todo] / 3)
        return points.reshape(shape)

    def jacobians(self, points: np.ndarray) -> np.ndarray:
        here, nudges = self.forward(points), np.diag(self.step / 50)
        return np.stack([(self.forward(points + nudge) - here) / nudge.sum() for nudge in nudges], axis=-1)

    def volume_change(self, points: np.ndarray) -> np.ndarray:
        """The local change of volume relative to the affine part. At zero or below, the map folds."""
        return np.linalg.det(self.jacobians(points)) / np.linalg.det(self.matrix[:-1, :-1])

    def _newton_step(self, points: np.ndarray, miss: np.ndarray) -> np.ndarray:
        jacobians, linear = self.jacobians(points), self.matrix[:-1, :-1]
        jacobians[np.linalg.det(jacobians) / np.linalg.det(linear) < 0.02] = linear
        return np.linalg.solve(jacobians, miss[..., None])[..., 0]

    @cached_property
    def _components(self) -> np.ndarray:
        return np.ascontiguousarray(np.moveaxis(self.displacement, -1, 0))
