"""Defines a section's transform: a cubic B-spline from its grid to (down, right) in a tilted plane of the atlas.

This is the free-form deformation of Rueckert et al. 1999, "Nonrigid registration using free-form deformations", IEEE
Transactions on Medical Imaging.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...geometry import affine
from ...support import Floats, Integers
from ...support.compiling import compile_kernel
from ..preprocessing.tissue import Tissue

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
KNOT_STEP_UNITS = 18  # The spacing of the knots. A pixel of the full grid is one unit wide.
_MIN_DETERMINANT_SHARE = 0.3  # The Jacobian determinant must stay above this share of its mean.


@dataclass(frozen=True, eq=False)
class BSplineTransform:
    """A map from a section's `Tissue` to a plane that lies at `depth_um` and has `slopes` (down, right).

    `knots` holds the control points, in µm, with the shape (2, rows, columns). Knot `i` belongs to the index `(i - 1) *
    KNOT_STEP_UNITS` of the full grid.
    """

    knots: Floats
    depth_um: float
    slopes: Floats

    @classmethod
    def from_affine(cls, tissue: Tissue, to_plane: Floats, depth_um: float, slopes: Floats) -> "BSplineTransform":
        """Return the transform that equals a 3 x 3 matrix from `Tissue` indices to (down, right)."""
        positions = locate_knots(tuple(np.array(tissue.mask.shape) // KNOT_STEP_UNITS + 4))
        return cls(np.moveaxis(affine.apply(to_plane, positions), -1, 0), depth_um, slopes)

    def evaluate(self, rows: Integers, columns: Integers) -> Floats:
        """Return (down, right) on a grid of indices, with the shape (2, rows, columns)."""
        return evaluate_basis(rows, self.knots.shape[1]) @ self.knots @ evaluate_basis(columns, self.knots.shape[2]).T

    def map_tissue(self, tissue: Tissue) -> Floats:
        """Return the (down, right) of every pixel of the section, on axis 0."""
        return self.evaluate(*map(np.arange, tissue.mask.shape))

    @cached_property
    def mean_jacobian(self) -> Floats:
        """The mean Jacobian matrix, in µm per pixel of the full grid."""
        return compute_mean_jacobian(self.knots)

    def mirror(self, midline_um: float) -> "BSplineTransform":
        """Mirror the section about the midline, as if it were flipped. Its sideways tilt changes sign too."""
        knots = np.array([self.knots[0], 2 * midline_um - self.knots[1]])
        return replace(self, knots=knots, slopes=self.slopes * [1, -1])

    def move_to_other_hemisphere(self, midline_um: float) -> "BSplineTransform":
        """Move a sagittal section to the other hemisphere, where it looks the same."""
        return replace(self, depth_um=2 * midline_um - self.depth_um, slopes=-self.slopes)

    @property
    def is_fold_free(self) -> bool:
        """Whether it is far from folding. The differences of the knots bound the spline's derivatives."""
        return bool(_find_min_determinant_share(np.ascontiguousarray(self.knots)) > _MIN_DETERMINANT_SHARE)


@compile_kernel(error_model="numpy")
def _find_min_determinant_share(knots: Floats) -> float:
    """Compare the determinant at each corner of each cell of knots with their mean, which is negative in a mirror."""
    rows, columns = knots.shape[1] - 1, knots.shape[2] - 1
    lowest, highest, total = np.inf, -np.inf, 0.0
    for i in range(rows):
        for j in range(columns):
            for corner in range(4):
                row, column = i + corner // 2, j + corner % 2
                down = knots[0, i + 1, column] - knots[0, i, column], knots[1, i + 1, column] - knots[1, i, column]
                across = knots[0, row, j + 1] - knots[0, row, j], knots[1, row, j + 1] - knots[1, row, j]
                determinant = down[0] * across[1] - down[1] * across[0]
                lowest, highest, total = min(lowest, determinant), max(highest, determinant), total + determinant
    return float((lowest if total > 0 else highest) / (total / (4 * rows * columns)))


def compute_mean_jacobian(knots: Floats) -> Floats:
    _, rows, columns = knots.shape
    down, across = (knots[:, -1] - knots[:, 0]).sum(axis=1), (knots[:, :, -1] - knots[:, :, 0]).sum(axis=1)
    return np.asarray(np.array([down / (columns * (rows - 1)), across / (rows * (columns - 1))]).T / KNOT_STEP_UNITS)


def locate_knots(shape: tuple[int, ...]) -> Floats:
    """Return the index on the full grid that each knot belongs to."""
    return np.asarray((affine.grid_points(shape) - 1) * KNOT_STEP_UNITS)


def evaluate_basis(indices: Integers, count: int) -> Floats:
    """Return the cubic B-spline basis along one axis, with a row for each index and a column for each knot."""
    distance = np.abs(indices[:, None] / KNOT_STEP_UNITS + 1 - np.arange(count))
    return np.asarray((np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6)
