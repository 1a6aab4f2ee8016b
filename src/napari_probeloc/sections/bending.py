"""A section's warp within its plane: from its pixels to where they would lie had it not been distorted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import RBFInterpolator

from ..geometry import affine
from ..geometry.planes import PLANE_AXES, Plane
from ..geometry.warp import Warp
from .cutting import AtlasBlock
from .preview import Box
from .sheet import Sheet
from .tissue import Tissue

_NODE_STRIDE = 3
_PAIR_NODES = 96


@dataclass(frozen=True, eq=False)
class Bend:
    """The automatic warp, and on top of it pairs of (row, column, target row, target column), met exactly."""

    crop: Box
    automatic: Warp | None
    pairs: np.ndarray

    def forward(self, pixels: np.ndarray) -> np.ndarray:
        moved = self._automatic(pixels)
        return moved + self._spline(pixels.reshape(-1, 2)).reshape(pixels.shape) if len(self.pairs) else moved

    @cached_property
    def on_grid(self) -> Warp:
        """Close to `forward`, and quick to invert."""
        low, size = np.array(self.crop[:2]), np.subtract(self.crop[2:], self.crop[:2])
        step = size / (_PAIR_NODES - 1)
        return Warp.through(self.forward(low + affine.grid_points((_PAIR_NODES,) * 2) * step), low, step)

    @property
    def folds(self) -> bool:
        return bool((self.on_grid.volume_change(self.on_grid.nodes()[:-1, :-1] + self.on_grid.step / 2) <= 0.02).any())

    def _automatic(self, pixels: np.ndarray) -> np.ndarray:
        return pixels if self.automatic is None else self.automatic.forward(pixels)

    @cached_property
    def _spline(self) -> RBFInterpolator:
        """Held at zero on a ring outside the image, so that a lone pair bends its neighbourhood only."""
        middle, reach = np.add(self.crop[2:], self.crop[:2]) / 2, np.subtract(self.crop[2:], self.crop[:2]) * 0.8
        angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
        ring = middle + reach * np.c_[np.sin(angles), np.cos(angles)]
        shifts = self.pairs[:, 2:] - self._automatic(self.pairs[:, :2])
        return RBFInterpolator(np.vstack([self.pairs[:, :2], ring]), np.vstack([shifts, 0 * ring]), smoothing=1e-6)


def split_sheet(sheet: Sheet, tissue: Tissue, block: AtlasBlock, plane: Plane) -> tuple[np.ndarray, Warp]:
    """A fitted sheet as a 4 x 3 matrix from pixels to the atlas, after a warp of the pixels."""
    rows, columns = (np.arange(0, size, _NODE_STRIDE) for size in tissue.mask.shape)
    flat = sheet.at(rows, columns)
    positions = np.empty((*flat.shape[1:], 3))
    positions[..., PLANE_AXES[plane]] = np.stack([block.depth_at(sheet.depth_um, sheet.slopes, flat), *flat], axis=-1)
    grid = tissue.to_pixels @ affine.scaling([_NODE_STRIDE] * 2)
    pixels, inside = affine.apply(grid, affine.grid_points(flat.shape[1:])), tissue.mask[::_NODE_STRIDE, ::_NODE_STRIDE]
    matrix = affine.fit_affine(pixels[inside], positions[inside])
    corrected = (positions - matrix[:3, 2]) @ np.linalg.pinv(matrix[:3, :2]).T
    return matrix, Warp(np.eye(3), (corrected - pixels).astype(np.float32), grid[:2, 2], np.diag(grid)[:2])


def sheet_of(matrix: np.ndarray, bend: Bend, tissue: Tissue, block: AtlasBlock, plane: Plane) -> Sheet:
    """The inverse of `split_sheet`, near enough to guide a fit."""
    stack = matrix[PLANE_AXES[plane]]
    slopes = np.linalg.solve(stack[1:, :2].T, stack[0, :2])
    depth_um = stack[0, 2] + slopes @ (block.size_um[1:] / 2 - stack[1:, 2])
    in_pixels = Sheet.flat(tissue, tissue.to_pixels, 0, slopes).knots
    knots = affine.apply(np.vstack([stack[1:], [0, 0, 1]]), bend.forward(np.moveaxis(in_pixels, 0, -1)))
    return Sheet(np.moveaxis(knots, -1, 0), float(depth_um), slopes)
