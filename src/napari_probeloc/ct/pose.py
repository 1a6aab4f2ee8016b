"""The pose of the atlas in a scan, as a transform of nine parameters that never mirrors.

The atlas is scaled along its own axes, rotated and translated. Its least-squares step is that of point-to-plane ICP
(Chen and Medioni 1992, "Object modelling by registration of multiple range images").
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ..support import Floats


@dataclass(frozen=True, eq=False)
class Pose:
    """A transform that scales and rotates about `centre` in the atlas, and takes it to `centre_in_scan`."""

    centre: Floats
    centre_in_scan: Floats
    rotation: Floats
    scales: Floats

    @property
    def matrix(self) -> Floats:
        linear = self.rotation * self.scales
        return np.block([[linear, (self.centre_in_scan - linear @ self.centre)[:, None]], [np.zeros(3), 1]])

    def apply_step(self, step: Floats) -> "Pose":
        """Apply a translation, a rotation vector and 0, 1 or 3 log scales, all along the atlas's axes."""
        rotation = self.rotation @ Rotation.from_rotvec(step[3:6]).as_matrix()
        scales = self.scales * np.exp(step[6:] if len(step) > 6 else 0)
        return Pose(self.centre, self.centre_in_scan + self.rotation @ step[:3], rotation, scales)

    def step_along_normals(
        self, positions: Floats, normals: Floats, gaps_um: Floats, weights: Floats, dof: int
    ) -> "Pose":
        """Take a least-squares step that moves positions along their normals by the gaps. `dof` is 6, 7 or 9."""
        arms = (positions - self.centre) * self.scales
        jacobian = np.c_[normals, np.cross(arms, normals), arms * normals]
        jacobian = jacobian[:, :dof] if dof != 7 else np.c_[jacobian[:, :6], jacobian[:, 6:].sum(axis=1)]
        normal = jacobian.T @ (jacobian * weights[:, None])
        damped = normal + np.diag(1e-3 * np.diag(normal) + 1e-6)
        return self.apply_step(np.linalg.solve(damped, jacobian.T @ (gaps_um * weights)))

    def degrees_from(self, rotation: Floats) -> float:
        """Measure the angle between this pose's rotation and another."""
        return float(np.degrees(np.arccos(np.clip((np.sum(self.rotation * rotation) - 1) / 2, -1, 1))))

    @classmethod
    def from_point_pairs(cls, positions: Floats, points: Floats, centre: Floats) -> "Pose":
        """Fit the rigid pose that best takes three or more atlas positions to points in the scan."""
        source, target = positions.mean(axis=0), points.mean(axis=0)
        rotation = Rotation.align_vectors(points - target, positions - source)[0].as_matrix()
        return cls(centre, target + rotation @ (centre - source), rotation, np.ones(3))
