"""This module maps positions between an atlas and the in-vivo space of a living, level head.

An atlas is made from fixed tissue, so its lengths and angles are not those at surgery. The map is either a published
scaling of each axis (Qiu et al. 2018; Dorr et al. 2008), or the nonlinear registration of an MRI scan. The head's
rotation in the scanner is removed by an orthogonal Procrustes fit (Kabsch 1976, Acta Crystallographica A 32:922).
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..geometry import affine, polyline
from ..geometry.warp import Warp
from ..support import Floats
from .atlas import Atlas

# These factors take the Allen CCF's lengths to in-vivo ones, as (ap, dv, ml). They are the values that iblatlas uses.
PUBLISHED_SCALES = {"qiu2018": (1.031, 0.885, 0.952), "dorr2008": (1.087, 0.952, 1.0)}
ALLEN_PITCH_DEG = 5.0  # stereotaxic tools take the CCF to lie nose down by this much against a level skull
_STEP_UM = 50.0  # the spacing of the vertices of a line that a warp may bend, chosen by hand


@dataclass(frozen=True, eq=False)
class InVivoSpace:
    """Positions in a level, living head, in µm that grow posterior, ventral and to the right.

    `scan`, if there is one, takes an MRI's voxels to the atlas. The 4 x 4 `matrix` takes those voxels to this space.
    Without a scan, it takes atlas positions to this space.
    """

    name: str
    matrix: Floats = field(default_factory=lambda: np.eye(4))
    scan: Warp | None = None

    @classmethod
    def from_scales(cls, name: str, scales: ArrayLike, pitch_deg: float) -> "InVivoSpace":
        """Make a space by scaling the atlas along (ap, dv, ml), and then raising its nose by `pitch_deg`."""
        return cls(name, _make_pitch_matrix(pitch_deg) @ affine.scaling(scales))

    @classmethod
    def from_scan(cls, name: str, scan: Warp, to_um: Floats, pitch_deg: float, atlas: Atlas) -> "InVivoSpace":
        """Make a space from a registered MRI. `to_um` takes its voxels to µm in the upright scan."""
        stride = max(1, max(atlas.labels.shape) // 25)
        positions = np.argwhere(atlas.labels[::stride, ::stride, ::stride]) * stride * atlas.voxel_um
        scan_um, rotation = affine.apply(to_um, scan.inverse(positions)), np.eye(4)
        rotation[:3, :3] = Rotation.align_vectors(*(p - p.mean(axis=0) for p in (positions, scan_um)))[0].as_matrix()
        return cls(name, _make_pitch_matrix(pitch_deg) @ rotation @ to_um, scan)

    def to_atlas(self, in_vivo_um: ArrayLike) -> Floats:
        source = affine.apply(np.linalg.inv(self.matrix), in_vivo_um)
        return source if self.scan is None else self.scan.forward(source)

    def from_atlas(self, positions: ArrayLike) -> Floats:
        return affine.apply(self.matrix, positions if self.scan is None else self.scan.inverse(positions))

    def line_in_atlas(self, vertices: Floats) -> Floats:
        """Map a polyline to the atlas. A scan's warp may curve its segments, so they are subdivided first."""
        return self.to_atlas(vertices if self.scan is None else polyline.densify(vertices, _STEP_UM))

    def direction_between(self, start: Floats, end: Floats) -> Floats:
        """Return the in-vivo unit vector from one atlas position to another."""
        return polyline.normalize(self.from_atlas(end) - self.from_atlas(start))

    def move_positions(self, positions: Floats, offsets_um: Floats) -> Floats:
        """Move atlas positions by offsets that are measured in vivo."""
        return self.to_atlas(self.from_atlas(positions) + offsets_um) if offsets_um.any() else positions + offsets_um

    def from_bregma(self, atlas: Atlas, positions: Floats) -> Floats:
        """Convert atlas positions to in-vivo µm anterior of, below and to the right of bregma."""
        if atlas.bregma_um is None:
            return atlas.from_bregma(positions)  # raises the error that tells the user what to do
        return np.asarray((self.from_atlas(positions) - self.from_atlas(atlas.bregma_um)) * [-1, 1, 1])


ATLAS_SPACE = InVivoSpace("atlas")


def _make_pitch_matrix(degrees: float) -> Floats:
    """Make the 4 x 4 rotation about the ml axis that raises the nose."""
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("z", degrees, degrees=True).as_matrix()
    return matrix
