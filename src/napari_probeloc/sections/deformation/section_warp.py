"""Computes a section's warp within its plane: from its pixels to where they would lie without distortion.

The automatic warp is sampled from the fitted B-spline transform. The user's landmark pairs correct it with a thin-plate
spline (Bookstein 1989, "Principal warps", IEEE Transactions on Pattern Analysis and Machine Intelligence).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...geometry import affine
from ...geometry.planes import PLANE_AXES, Plane
from ...geometry.warp import Warp
from ...support import Floats
from ..preprocessing.preview import Box
from ..preprocessing.tissue import Tissue
from ..reference.atlas_block import AtlasBlock
from .bspline import BSplineTransform

# These values were chosen by hand.
_NODE_STRIDE_UNITS = 3  # The saved warp has a node at every third pixel of the working grid.
_GRID_NODES = 96  # The number of nodes along each side of `SectionWarp.gridded`.


@dataclass(frozen=True, eq=False)
class SectionWarp:
    """The automatic warp, corrected to meet each of `pairs`: rows of (row, column, target row, target column)."""

    crop: Box
    automatic: Warp | None
    pairs: Floats

    def forward(self, pixels: Floats) -> Floats:
        """Return where (row, column) pixels would lie without distortion."""
        moved = self._apply_automatic(pixels)
        return moved + self._correction(pixels.reshape(-1, 2)).reshape(pixels.shape) if len(self.pairs) else moved

    @cached_property
    def gridded(self) -> Warp:
        """An approximation of `forward` on a grid, which is quick to invert."""
        low, size = np.array(self.crop[:2]), np.subtract(self.crop[2:], self.crop[:2])
        step = size / (_GRID_NODES - 1)
        return Warp.from_targets(self.forward(low + affine.grid_points((_GRID_NODES,) * 2) * step), low, step)

    @property
    def has_folds(self) -> bool:
        """Whether the Jacobian determinant is nearly zero or negative anywhere."""
        return bool(
            (self.gridded.jacobian_determinant(self.gridded.nodes()[:-1, :-1] + self.gridded.step / 2) <= 0.02).any()
        )

    def _apply_automatic(self, pixels: Floats) -> Floats:
        return pixels if self.automatic is None else self.automatic.forward(pixels)

    @cached_property
    def _correction(self) -> Callable[[Floats], Floats]:
        """A thin-plate spline. It is held at zero on a ring outside the image, so that a lone pair acts locally."""
        from scipy.interpolate import RBFInterpolator

        middle, reach = np.add(self.crop[2:], self.crop[:2]) / 2, np.subtract(self.crop[2:], self.crop[:2]) * 0.8
        angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
        ring = middle + reach * np.c_[np.sin(angles), np.cos(angles)]
        shifts = self.pairs[:, 2:] - self._apply_automatic(self.pairs[:, :2])
        return RBFInterpolator(np.vstack([self.pairs[:, :2], ring]), np.vstack([shifts, 0 * ring]), smoothing=1e-6)


def decompose_transform(
    spline: BSplineTransform, tissue: Tissue, block: AtlasBlock, plane: Plane
) -> tuple[Floats, Warp]:
    """Split a fitted transform into a warp of the pixels and a 4 x 3 matrix from warped pixels to the atlas."""
    rows, columns = (np.arange(0, size, _NODE_STRIDE_UNITS) for size in tissue.mask.shape)
    in_plane = spline.evaluate(rows, columns)
    positions = np.empty((*in_plane.shape[1:], 3))
    positions[..., PLANE_AXES[plane]] = block.to_stack(spline.depth_um, spline.slopes, in_plane)
    grid = tissue.to_pixels @ affine.scaling([_NODE_STRIDE_UNITS] * 2)
    pixels, inside = affine.apply(grid, affine.grid_points(in_plane.shape[1:])), tissue.mask[np.ix_(rows, columns)]
    matrix = affine.fit_affine(pixels[inside], positions[inside])
    corrected = (positions - matrix[:3, 2]) @ np.linalg.pinv(matrix[:3, :2]).T
    return matrix, Warp(np.eye(3), (corrected - pixels).astype(np.float32), grid[:2, 2], np.diag(grid)[:2])


def compose_transform(
    matrix: Floats, warp: SectionWarp, tissue: Tissue, block: AtlasBlock, plane: Plane
) -> BSplineTransform:
    """Join a matrix and a warp into a B-spline transform. This approximately inverts `decompose_transform`."""
    stack = matrix[PLANE_AXES[plane]]
    slopes = np.asarray(np.linalg.solve(stack[1:, :2].T, stack[0, :2]), float)
    depth_um = stack[0, 2] + slopes @ (block.size_um[1:] / 2 - stack[1:, 2])
    in_pixels = BSplineTransform.from_affine(tissue, tissue.to_pixels, 0, slopes).knots
    knots = affine.apply(np.vstack([stack[1:], [0, 0, 1]]), warp.forward(np.moveaxis(in_pixels, 0, -1)))
    return BSplineTransform(np.moveaxis(knots, -1, 0), float(depth_um), slopes)
