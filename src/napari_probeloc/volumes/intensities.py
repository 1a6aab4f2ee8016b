"""Contrast synthesis: predicting a brain's intensities from the reference.

The intensity model is a piecewise-linear function of the reference's intensity, plus a departure for each region,
fitted by ridge regression. The model is our own; the nearest standard one is the intensity correction of Guimond et al.
2001, "Three-dimensional multimodal brain warping using the demons algorithm and adaptive intensity corrections".
"""

import numpy as np
from numpy.typing import NDArray

from ..support import Floats, Floats32, Integers, map_slabs
from ..support.compiling import compile_kernel
from .blurring import blur_binomial
from .reference import BINS, ReferenceLevel

# Chosen by hand. A level with more voxels than this is fitted on every third row.
_MAX_WHOLE_VOXELS = 4e6
# Chosen by hand. Beyond this misfit, cortical areas lose their own departures, with this power of it. In real tissue,
# seams are far stronger than the borders between areas, which would be drawn to them.
_CLEAN_MISFIT, _MISFIT_POWER = 0.05, 8


class IntensityModel:
    """The intensity that a brain shows for each bin in each region of one level, and the image that this predicts.

    `table` has a row for each region and a column for each bin. One that was fitted on another level is a good start.
    Regions with the same number in `families` share their departure, unless the image is very clean.
    """

    def __init__(self, level: ReferenceLevel, table: Floats | None = None, families: Integers | None = None) -> None:
        self._level, self._stride = level, 3 if level.regions.size > _MAX_WHOLE_VOXELS else 1
        self.table = np.zeros((int(level.regions.max()) + 1, BINS))
        self._families = np.arange(len(self.table)) if families is None else families[: len(self.table)]
        if table is None:
            self.synthetic = np.zeros(level.shape, np.float32)
        else:  # a coarser level may lack the last regions
            self.table[:] = table[np.minimum(np.arange(len(self.table)), len(table) - 1)]
            self._predict()

    def weigh(self, warped: Floats32, weights: Floats32) -> None:
        """Set the weight of each cell in the fits that follow. This costs more than a fit, so it is done less often."""
        level, self._weights = self._level, weights

        def sum_slab(start: int, stop: int) -> Floats:
            products = np.zeros((*self.table.shape, BINS))
            _sum_products(level.bins, level.regions, warped, weights, self._stride, start, stop, products)
            return products

        self._products = np.sum(map_slabs(sum_slab, len(warped), warped.size), axis=0)

    def refit(self, warped: Floats32, bias: Floats32, freedom: float, misfit: float = 1.0) -> None:
        """Correct the model by what it fails to predict of the warped brain, whose `bias` field is given by cell.

        The residual is that of the smoothed image, or smoothing would dim the edges twice and shrink the brain.
        `freedom` scales how far a region may depart from the curve that all share; at 0 it may not. `misfit` is
        that of the last comparison.
        """
        level, weights = self._level, self._weights

        def sum_slab(start: int, stop: int) -> Floats:
            sums, images = np.zeros_like(self.table), (warped, self.synthetic)
            _sum_residuals(level.bins, level.regions, *images, bias, weights, self._stride, start, stop, sums)
            return sums

        sums = np.sum(map_slabs(sum_slab, len(warped), warped.size), axis=0)
        sums += (self._products @ self.table[..., None])[..., 0]
        own_share = min(1, _CLEAN_MISFIT / misfit) ** _MISFIT_POWER
        self.table[:] = _solve_ridge(self._products, sums, self._families, freedom, own_share)
        self._predict()

    def _predict(self) -> None:
        self.synthetic = blur_binomial(self._level.synthesize(self.table))


def _solve_ridge(products: Floats, sums: Floats, families: Integers, freedom: float, own_share: float) -> Floats:
    """Solve for the curve that all regions share, then for each family's departure, and then for each member's own."""
    differences = np.diff(np.eye(BINS)[:-1], axis=0)
    total = products.sum(axis=0)
    penalty = (1e-4 * np.trace(total) + 1e-6) * (differences.T @ differences + 1e-2 * np.eye(BINS))
    shared = np.linalg.solve(total + penalty, sums.sum(axis=0))
    if not freedom:
        return shared[None]
    brain = np.r_[np.ones(BINS - 1), 0]
    prior = np.outer(shared * brain, shared * brain) + np.diag(0.03 * brain + 1e-6) + 0.05 * np.outer(brain, brain)
    precision = np.linalg.inv(freedom * prior)
    family_products, family_sums = np.zeros_like(products), np.zeros_like(sums)
    np.add.at(family_products, families, products)
    np.add.at(family_sums, families, sums)
    table = _add_departures(np.tile(shared, (len(sums), 1)), family_products, family_sums, precision)[families]
    is_member = np.bincount(families)[families] > 1
    table[is_member] = _add_departures(table[is_member], products[is_member], sums[is_member], precision / own_share)
    return table


def _add_departures(table: Floats, products: Floats, sums: Floats, precision: Floats) -> Floats:
    unexplained = sums[..., None] - products @ table[..., None]
    return np.asarray(table + np.linalg.solve(products + precision, unexplained)[..., 0])


@compile_kernel(fastmath=True)
def _sum_products(
    bins: NDArray[np.uint8],
    regions: np.ndarray,
    warped: Floats32,
    weights: Floats32,
    stride: int,
    start: int,
    stop: int,
    products: Floats,
) -> None:
    """Add each region's weighted XᵀX over some planes, where X is the bin memberships."""
    cell = regions.shape[0] // weights.shape[0]
    for i in range(start, stop):
        for j in range(i % stride, regions.shape[1], stride):
            for ck in range(weights.shape[2]):
                weight = weights[i // cell, j // cell, ck] / 255**2
                if weight <= 0.01 / 255**2:
                    continue
                for k in range(np.uint64(ck * cell), np.uint64(ck * cell + cell)):
                    if warped[i, j, k] > -1:
                        for first in range(BINS):
                            if bins[i, j, k, first]:
                                region, share = regions[i, j, k], weight * bins[i, j, k, first]
                                for second in range(BINS):
                                    products[region, first, second] += share * bins[i, j, k, second]


@compile_kernel(fastmath=True)
def _sum_residuals(
    bins: NDArray[np.uint8],
    regions: np.ndarray,
    warped: Floats32,
    synthetic: Floats32,
    bias: Floats32,
    weights: Floats32,
    stride: int,
    start: int,
    stop: int,
    sums: Floats,
) -> None:
    """Add each region's weighted Xᵀy over some planes, where y is what the model fails to predict."""
    cell = regions.shape[0] // weights.shape[0]
    for i in range(start, stop):
        for j in range(i % stride, regions.shape[1], stride):
            ci, cj = i // cell, j // cell
            for ck in range(weights.shape[2]):
                if weights[ci, cj, ck] <= 0.01:
                    continue
                weight, unbias = weights[ci, cj, ck] / 255, 1 / bias[ci, cj, ck]
                for k in range(np.uint64(ck * cell), np.uint64(ck * cell + cell)):
                    if warped[i, j, k] > -1:
                        region, residual = regions[i, j, k], weight * (warped[i, j, k] * unbias - synthetic[i, j, k])
                        for number in range(BINS):
                            sums[region, number] += residual * bins[i, j, k, number]
