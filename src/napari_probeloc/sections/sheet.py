"""One section as an elastic sheet in a plane of the atlas: a cubic B-spline from its grid to (down, right)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numba
import numpy as np

from ..geometry import affine
from .tissue import Tissue

KNOT_STEP = 18  # in units: 0.9 mm in the mouse
_LEAST_AREA = 0.3  # of its mean, anywhere: far from folding


@dataclass(frozen=True, eq=False)
class Sheet:
    """`knots` has the shape (2, rows, columns). Knot `i` lies at the index `(i - 1) * KNOT_STEP` of the full grid."""

    knots: np.ndarray
    depth_um: float
    slopes: np.ndarray

    @classmethod
    def flat(cls, tissue: Tissue, to_flat: np.ndarray, depth_um: float, slopes: np.ndarray) -> "Sheet":
        places = knot_places(tuple(np.array(tissue.mask.shape) // KNOT_STEP + 4))
        return cls(np.moveaxis(affine.apply(to_flat, places), -1, 0), depth_um, slopes)

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(down, right) on a grid of indices, with the shape (2, rows, columns)."""
        return spline_basis(rows, self.knots.shape[1]) @ self.knots @ spline_basis(columns, self.knots.shape[2]).T

    @cached_property
    def linear(self) -> np.ndarray:
        """The mean Jacobian, for one index of the full grid."""
        return mean_jacobian(self.knots)

    def mirrored(self, midline_um: float) -> "Sheet":
        """The same section on the other side of the brain, as if it were turned over. Its sideways tilt turns too."""
        knots = np.array([self.knots[0], 2 * midline_um - self.knots[1]])
        return replace(self, knots=knots, slopes=self.slopes * [1, -1])

    def in_other_hemisphere(self, midline_um: float) -> "Sheet":
        """Of a sagittal section, which looks the same there."""
        return replace(self, depth_um=2 * midline_um - self.depth_um, slopes=-self.slopes)

    @property
    def is_unfolded(self) -> bool:
        """The spline's derivatives are averages of its knots' differences, so those bound them."""
        return bool(_least_area_share(self.knots) > _LEAST_AREA)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _least_area_share(knots: np.ndarray) -> float:
    areas = np.empty((knots.shape[1] - 1, knots.shape[2] - 1, 2, 2))
    for i, j, low, far in np.ndindex(areas.shape):
        down = knots[0, i + 1, j + far] - knots[0, i, j + far], knots[1, i + 1, j + far] - knots[1, i, j + far]
        across = knots[0, i + low, j + 1] - knots[0, i + low, j], knots[1, i + low, j + 1] - knots[1, i + low, j]
        areas[i, j, low, far] = down[0] * across[1] - down[1] * across[0]
    return (areas / areas.mean()).min()


def mean_jacobian(knots: np.ndarray) -> np.ndarray:
    _, rows, columns = knots.shape
    down, across = (knots[:, -1] - knots[:, 0]).sum(axis=1), (knots[:, :, -1] - knots[:, :, 0]).sum(axis=1)
    return np.array([down / (columns * (rows - 1)), across / (rows * (columns - 1))]).T / KNOT_STEP


def knot_places(shape: tuple[int, ...]) -> np.ndarray:
    return (affine.grid_points(shape) - 1) * KNOT_STEP


def spline_basis(indices: np.ndarray, count: int) -> np.ndarray:
    distance = np.abs(indices[:, None] / KNOT_STEP + 1 - np.arange(count))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
