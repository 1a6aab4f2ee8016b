"""The atlas in a scan, by nine parameters: scaled along its own axes, turned and moved. It never mirrors."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation


@dataclass(frozen=True, eq=False)
class Pose:
    """It takes `centre` in the atlas to `place` in the scan."""

    centre: np.ndarray
    place: np.ndarray
    turn: np.ndarray
    scales: np.ndarray

    @property
    def matrix(self) -> np.ndarray:
        linear = self.turn * self.scales
        return np.block([[linear, (self.place - linear @ self.centre)[:, None]], [np.zeros(3), 1]])

    def stepped(self, step: np.ndarray) -> "Pose":
        """By a move, a rotation vector and log scales, all along the atlas's axes. One scale serves all three."""
        turn = self.turn @ Rotation.from_rotvec(step[3:6]).as_matrix()
        scales = self.scales * np.exp(step[6:] if len(step) > 6 else 0)
        return Pose(self.centre, self.place + self.turn @ step[:3], turn, scales)

    def towards(
        self, positions: np.ndarray, normals: np.ndarray, gaps_um: np.ndarray, weights: np.ndarray, count: int
    ) -> "Pose":
        """One least-squares step of 6, 7 or 9 parameters that moves atlas positions along their normals by the gaps."""
        arms = (positions - self.centre) * self.scales
        slopes = np.c_[normals, np.cross(arms, normals), arms * normals]
        slopes = slopes[:, :count] if count != 7 else np.c_[slopes[:, :6], slopes[:, 6:].sum(axis=1)]
        normal = slopes.T @ (slopes * weights[:, None])
        return self.stepped(
            np.linalg.solve(normal + np.diag(1e-3 * np.diag(normal) + 1e-6), slopes.T @ (gaps_um * weights))
        )

    def degrees_from(self, turn: np.ndarray) -> float:
        return float(np.degrees(np.arccos(np.clip((np.sum(self.turn * turn) - 1) / 2, -1, 1))))

    @classmethod
    def through(cls, positions: np.ndarray, places: np.ndarray, centre: np.ndarray) -> "Pose":
        """The rigid pose that best joins three pairs or more."""
        turn = Rotation.align_vectors(places - places.mean(axis=0), positions - positions.mean(axis=0))[0].as_matrix()
        return cls(centre, places.mean(axis=0) + turn @ (centre - positions.mean(axis=0)), turn, np.ones(3))
