"""Sums over cells of a few voxels a side, from which every comparison of a brain with its prediction is made."""

from typing import NamedTuple

import numpy as np

from ..support import Floats32, Integers, Mask, map_slabs
from ..support.compiling import compile_kernel

# The kernel's six terms are 1, s, p and the three components of g. Each sum is that of a product of two of them.
_PRODUCTS = np.array(
    [
        *[(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)],
        *[(g, other) for other in (1, 2, 0) for g in (3, 4, 5)],
        *[(3, 3), (3, 4), (3, 5), (4, 4), (4, 5), (5, 5)],
    ]
)
_OUTER_PRODUCT = [[15, 16, 17], [16, 18, 19], [17, 19, 20]]  # where those sums hold the symmetric 3 x 3 matrix gg


class CellSums(NamedTuple):
    """Sums over the voxels of each cell that the image shows.

    Here s is the warped sample, p is its prediction (the synthetic image), and g is the gradient of p per voxel. So
    `sp` is the sum of s times p. The sums with one g have three components, and `gg` has three by three.
    """

    voxels: Floats32
    s: Floats32
    p: Floats32
    ss: Floats32
    sp: Floats32
    pp: Floats32
    gs: Floats32
    gp: Floats32
    g: Floats32
    gg: Floats32


def sum_by_cell(warped: Floats32, synthetic: Floats32, cells: Mask) -> CellSums:
    """Sum over the marked cells. The sums of the others are 0."""
    sums = np.zeros((len(_PRODUCTS), *cells.shape), np.float32)
    map_slabs(lambda a, b: _sum_slab(warped, synthetic, cells, _PRODUCTS, sums, a, b), len(cells), warped.size)
    voxels, s, p, ss, sp, pp = sums[:6]
    return CellSums(voxels, s, p, ss, sp, pp, sums[6:9], sums[9:12], sums[12:15], sums[_OUTER_PRODUCT])


@compile_kernel(fastmath=True)
def _sum_slab(
    warped: Floats32, synthetic: Floats32, cells: Mask, products: Integers, sums: Floats32, start: int, stop: int
) -> None:
    """Every inner loop runs along whole rows with unsigned indices, so that the compiler can vectorise it."""
    (na, nb, nc), cell, half, one = warped.shape, len(warped) // len(cells), np.float32(0.5), np.uint64(1)
    terms, columns = np.zeros((cell * cell, 6, nc), np.float32), np.zeros(nc, np.float32)
    for ci in range(start, stop):
        for cj in range(cells.shape[1]):
            first, last, rows = cells.shape[2], -1, 0
            for ck in range(cells.shape[2]):
                if cells[ci, cj, ck]:
                    first, last = min(first, ck), ck
            if last < 0:
                continue
            low, high = np.uint64(max(first * cell, 1)), np.uint64(min((last + 1) * cell, nc - 1))
            for i in range(max(ci * cell, 1), min(ci * cell + cell, na - 1)):
                for j in range(max(cj * cell, 1), min(cj * cell + cell, nb - 1)):
                    for k in range(low, high):
                        terms[rows, 0, k] = np.float32(warped[i, j, k] > -1)
                    for k in range(low, high):
                        terms[rows, 1, k] = terms[rows, 0, k] * warped[i, j, k]
                    for k in range(low, high):
                        terms[rows, 2, k] = terms[rows, 0, k] * synthetic[i, j, k]
                    for k in range(low, high):
                        terms[rows, 3, k] = terms[rows, 0, k] * half * (synthetic[i + 1, j, k] - synthetic[i - 1, j, k])
                    for k in range(low, high):
                        terms[rows, 4, k] = terms[rows, 0, k] * half * (synthetic[i, j + 1, k] - synthetic[i, j - 1, k])
                    for k in range(low, high):
                        rise = synthetic[i, j, k + one] - synthetic[i, j, k - one]
                        terms[rows, 5, k] = terms[rows, 0, k] * half * rise
                    rows += 1
            for product in range(len(products)):
                left, right = products[product, 0], products[product, 1]
                for k in range(nc):
                    columns[k] = 0
                for row in range(rows):
                    for k in range(low, high):
                        columns[k] += terms[row, left, k] * terms[row, right, k]
                for ck in range(first, last + 1):
                    total = np.float32(0)
                    for k in range(np.uint64(ck * cell), np.uint64(ck * cell + cell)):
                        total += columns[k]
                    sums[product, ci, cj, ck] = total * cells[ci, cj, ck]
