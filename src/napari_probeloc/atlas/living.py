"""The living brain's space. An atlas is made from fixed tissue, so its lengths and angles are not the surgeon's."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..geometry import affine, polyline
from ..geometry.warp import Warp
from .atlas import Atlas

# From the Allen CCF's lengths to living ones, as (ap, dv, ml): Qiu et al. 2018, and Dorr et al. 2008.
PUBLISHED_SCALES = {"qiu2018": (1.031, 0.885, 0.952), "dorr2008": (1.087, 0.952, 1.0)}
ALLEN_PITCH_DEG = 5.0  # the CCF lies nose down by this much against a level skull
_STEP_UM = 50.0


@dataclass(frozen=True, eq=False)
class LivingSpace:
    """Micrometres in a level head, growing posterior, ventral and rightward.

    `scan`, if there is one, takes an MRI's voxels to the atlas. `matrix` starts from those voxels, or from the atlas.
    """

    name: str
    matrix: np.ndarray = field(default_factory=lambda: np.eye(4))
    scan: Warp | None = None

    @classmethod
    def scaled(cls, name: str, scales: ArrayLike, pitch_deg: float) -> "LivingSpace":
        return cls(name, _nose_up(pitch_deg) @ affine.scaling(scales))

    @classmethod
    def of_scan(cls, name: str, scan: Warp, to_um: np.ndarray, pitch_deg: float, atlas: Atlas) -> "LivingSpace":
        """`to_um` takes the voxels to micrometres in the upright scan. The head's pose in the scanner is taken out."""
        stride = max(1, max(atlas.labels.shape) // 25)
        positions = np.argwhere(atlas.labels[::stride, ::stride, ::stride]) * stride * atlas.voxel_um
        places, turn = affine.apply(to_um, scan.inverse(positions)), np.eye(4)
        turn[:3, :3] = Rotation.align_vectors(*(p - p.mean(axis=0) for p in (positions, places)))[0].as_matrix()
        return cls(name, _nose_up(pitch_deg) @ turn @ to_um, scan)

    def to_atlas(self, places: ArrayLike) -> np.ndarray:
        source = affine.apply(np.linalg.inv(self.matrix), places)
        return source if self.scan is None else self.scan.forward(source)

    def from_atlas(self, positions: ArrayLike) -> np.ndarray:
        return affine.apply(self.matrix, positions if self.scan is None else self.scan.inverse(positions))

    def line_in_atlas(self, vertices: np.ndarray) -> np.ndarray:
        """A line that is straight between its vertices here may be curved there."""
        return self.to_atlas(vertices if self.scan is None else polyline.densify(vertices, _STEP_UM))

    def direction(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The unit vector here between two atlas positions."""
        return polyline.unit(self.from_atlas(end) - self.from_atlas(start))

    def moved(self, positions: np.ndarray, offsets_um: np.ndarray) -> np.ndarray:
        """Atlas positions, moved by offsets that are measured here."""
        return self.to_atlas(self.from_atlas(positions) + offsets_um) if offsets_um.any() else positions + offsets_um

    def from_bregma(self, atlas: Atlas, positions: np.ndarray) -> np.ndarray:
        """Micrometres anterior of, below and to the right of bregma."""
        if atlas.bregma_um is None:
            return atlas.from_bregma(positions)  # which says what to do
        return (self.from_atlas(positions) - self.from_atlas(atlas.bregma_um)) * [-1, 1, 1]


ATLAS_SPACE = LivingSpace("atlas")


def _nose_up(degrees: float) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("z", degrees, degrees=True).as_matrix()
    return matrix
