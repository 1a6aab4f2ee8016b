"""One section as an elastic sheet in a plane of the atlas, improved by Gauss-Newton steps.

The atlas is cut along the sheet onto the section's own grid, so that neither turning nor bending changes what is
compared. The sheet is a cubic B-spline from the section's grid to (down, right) in the stack.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import linalg, ndimage

from ..geometry import affine
from .cutting import AtlasBlock
from .features import correlation, detail, edges
from .filtering import blur
from .tissue import Tissue

_KNOT_STEP = 18  # in units: 0.9 mm in the mouse
_PIXELS_PER_SAMPLE = 14  # neighbouring pixels of blurred features are far from independent
_LEAST_AREA = 0.3  # of its mean, anywhere: far from folding


@dataclass(frozen=True, eq=False)
class Sheet:
    """`knots` has the shape (2, rows, columns). Knot `i` lies at the index `(i - 1) * _KNOT_STEP` of the full grid."""

    knots: np.ndarray
    depth_um: float
    slopes: np.ndarray

    @classmethod
    def flat(cls, tissue: Tissue, to_flat: np.ndarray, depth_um: float, slopes: np.ndarray) -> "Sheet":
        places = _knot_places(tuple(np.array(tissue.mask.shape) // _KNOT_STEP + 4))
        return cls(np.moveaxis(affine.apply(to_flat, places), -1, 0), depth_um, slopes)

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(down, right) on a grid of indices, with the shape (2, rows, columns)."""
        return _basis(rows, self.knots.shape[1]) @ self.knots @ _basis(columns, self.knots.shape[2]).T

    @property
    def linear(self) -> np.ndarray:
        """The mean Jacobian, for one index of the full grid."""
        return np.stack([np.diff(self.knots, axis=axis).mean(axis=(1, 2)) for axis in (1, 2)], axis=1) / _KNOT_STEP

    @property
    def is_unfolded(self) -> bool:
        """The spline's derivatives are averages of its knots' differences, so those bound them."""
        down, across = np.diff(self.knots, axis=1), np.diff(self.knots, axis=2)
        corners = [(d, a) for d in (down[:, :, :-1], down[:, :, 1:]) for a in (across[:, :-1], across[:, 1:])]
        areas = np.array([d[0] * a[1] - d[1] * a[0] for d, a in corners])
        return bool((areas / areas.mean()).min() > _LEAST_AREA)


@dataclass(frozen=True, eq=False)
class Step:
    """The sheet after a step in its plane, and what the section says about that plane.

    `information` and `pull` are the normal equations for a change of (depth, slope down, slope right), and
    `follow` is how the knots go along with such a change.
    """

    sheet: Sheet
    score: float
    information: np.ndarray
    pull: np.ndarray
    follow: np.ndarray

    def moved(self, change: np.ndarray) -> Sheet:
        knots = self.sheet.knots + (self.follow @ change).reshape(self.sheet.knots.shape)
        moved = Sheet(knots, self.sheet.depth_um + float(change[0]), self.sheet.slopes + change[1:])
        return moved if moved.is_unfolded else replace(moved, knots=self.sheet.knots)


class Matcher:
    """Compares one section, at its full or halved grid, with one volume of the block."""

    def __init__(
        self, tissue: Tissue, block: AtlasBlock, volume: np.ndarray, *, halved: bool, same_contrast: bool = False
    ) -> None:
        self.block, self.volume, self._same_contrast = block, volume, same_contrast
        self._full_step_um, self._stride = tissue.step_um, 2 if halved else 1
        self.tissue = tissue.halved() if halved else tissue
        self.indices = [np.arange(size) * self._stride for size in self.tissue.mask.shape]
        self._weight = blur(ndimage.binary_dilation(self.tissue.mask, iterations=2).astype(np.float32), 0.7)
        self._inner = ndimage.binary_erosion(self.tissue.mask, iterations=4 // self._stride + 1).astype(np.float32)
        self._own = self._features(self.tissue.values)

    def seen(self, sheet: Sheet, offset_um: float = 0.0) -> np.ndarray:
        return self.block.cut(self.volume, sheet.depth_um + offset_um, sheet.slopes, sheet.at(*self.indices))

    def score(self, sheet: Sheet) -> float:
        return correlation(self._own, self._features(self.seen(sheet)), self._weight)

    def inner_score(self, sheet: Sheet) -> float:
        """Without the outline, which any plane of about the right size can be bent to match."""
        return correlation(self._own[:2], self._features(self.seen(sheet))[:2], self._inner)

    def settle(self, sheet: Sheet, bend: float, steps: int, scale: float | None = None) -> Sheet:
        for _ in range(steps):
            sheet = self.step(sheet, bend, scale, through=False).sheet
        return sheet

    def step(self, sheet: Sheet, bend: float, scale: float | None, *, through: bool) -> Step:
        """`bend` is the expected second difference of the knots, in units, and `scale` the series' size, if known."""
        half_um = 0.6 * self.tissue.step_um
        cuts = [self._features(self.seen(sheet, offset)) for offset in ((-half_um, half_um) if through else (0.0,))]
        theirs = (cuts[0] + cuts[-1]) / 2
        score = correlation(self._own, theirs, self._weight)
        gain = max(float((self._own * theirs * self._weight).sum() / ((theirs**2 * self._weight).sum() + 1e-9)), 0.15)
        residual = self._own - np.float32(gain) * theirs
        misfit = ndimage.uniform_filter((residual**2).mean(axis=0), 5)
        usual = float((misfit * self._weight).sum() / self._weight.sum()) + 1e-9
        weight = self._weight / (1 + (misfit / (2 * usual)) ** 2) / (usual * _PIXELS_PER_SAMPLE)  # tears count little

        per_um = (gain * np.linalg.inv(sheet.linear * self._stride)).astype(np.float32)
        down, across = np.gradient(theirs, axis=(1, 2))
        slopes = [per_um[0, axis] * down + per_um[1, axis] * across for axis in (0, 1)]
        rows, columns = (_basis(indices, count) for indices, count in zip(self.indices, sheet.knots.shape[1:]))

        def summed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return np.einsum("cij,cij->ij", first, second) * weight

        def on_knots(images: list[np.ndarray]) -> np.ndarray:
            return np.concatenate([(rows.T @ image @ columns).ravel() for image in images])

        pairs = [_pairs(summed(slopes[a], slopes[b]), rows, columns) for a, b in ((0, 0), (0, 1), (1, 1))]
        prior, push = self._elasticity(sheet, bend, scale)
        system = linalg.cho_factor(np.block([pairs[:2], pairs[1:]]) + prior, check_finite=False)
        change = linalg.cho_solve(
            system, on_knots([summed(slope, residual) for slope in slopes]) + push, check_finite=False
        )
        information, pull, follow = np.zeros((3, 3)), np.zeros(3), np.zeros((len(change), 3))
        if through:
            deeper = np.float32(gain / (2 * half_um)) * (cuts[1] - cuts[0])
            levers = np.array(
                [np.ones(weight.shape), *(sheet.at(*self.indices) - self.block.size_um[1:, None, None] / 2)]
            )
            shared = [summed(slope, deeper) for slope in slopes]
            coupling = np.stack([on_knots([image * lever for image in shared]) for lever in levers], axis=1)
            follow, flat_levers = -linalg.cho_solve(system, coupling, check_finite=False), levers.reshape(3, -1)
            information = (flat_levers * summed(deeper, deeper).ravel()) @ flat_levers.T + coupling.T @ follow
            pull = flat_levers @ summed(deeper, residual).ravel() - coupling.T @ change
        return Step(self._advanced(sheet, change), score, information, pull, follow)

    def _features(self, values: np.ndarray) -> np.ndarray:
        channels = edges(values, self.tissue.mask)
        return np.concatenate([channels, 0.6 * detail(values)[None]]) if self._same_contrast else channels

    def _elasticity(self, sheet: Sheet, bend: float, scale: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Bending costs; and so, weakly, does any strain away from a plain turn at the series' scale."""
        bending, strain = _stiffness(sheet.knots.shape[1:])
        left, sizes, right = np.linalg.svd(sheet.linear)
        turned = left @ right * (np.sqrt(sizes.prod()) if scale is None else scale * self._full_step_um)
        strained = sheet.knots - np.moveaxis(_knot_places(sheet.knots.shape[1:]) @ turned.T, -1, 0)
        matrix = bending / (bend * self.block.unit_um) ** 2 + strain / (0.25 * _KNOT_STEP * self.block.unit_um) ** 2
        damping = np.eye(len(matrix)) / (30 * self.block.unit_um) ** 2
        return np.kron(np.eye(2), matrix + damping), -(strained.reshape(2, -1) @ matrix).ravel()

    def _advanced(self, sheet: Sheet, change: np.ndarray) -> Sheet:
        for share in (1.3, 0.5, 0.15):  # over 1, because noise in the features makes the steps fall short
            advanced = replace(sheet, knots=sheet.knots + share * change.reshape(sheet.knots.shape))
            if advanced.is_unfolded:
                return advanced
        return sheet


def _knot_places(shape: tuple[int, ...]) -> np.ndarray:
    return (affine.grid_points(shape) - 1) * _KNOT_STEP


def _basis(indices: np.ndarray, count: int) -> np.ndarray:
    distance = np.abs(indices[:, None] / _KNOT_STEP + 1 - np.arange(count))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def _pairs(image: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The sum over pixels of the image times every two knots' weights."""
    down, across = (
        (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1).astype(np.float32) for basis in (rows, columns)
    )
    m, n = rows.shape[1], columns.shape[1]
    return (down.T @ image.astype(np.float32) @ across).reshape(m, m, n, n).transpose(0, 2, 1, 3).reshape(m * n, m * n)


@cache
def _stiffness(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    def energy(down: int, across: int) -> np.ndarray:
        first, second = (np.diff(np.eye(size), order, axis=0) for size, order in zip(shape, (down, across)))
        return np.kron(first.T @ first, second.T @ second)

    return energy(2, 0) + 2 * energy(1, 1) + energy(0, 2), energy(1, 0) + energy(0, 1)
