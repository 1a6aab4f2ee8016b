"""Assembles and solves the normal equations of a B-spline transform by banded Cholesky factorisation.

See Golub and Van Loan, Matrix Computations, on banded systems. The unknowns are the (down, right) of each knot, row by
row. `band[p, -1 - k]` holds the matrix's entry `[p, p - k]`.
"""

import math

import numpy as np

from ...support import Floats, Floats32
from ...support.compiling import compile_kernel

OVERLAP = 3  # A knot of a cubic B-spline shares pixels with this many knots on either side.


def multiply_basis_pairs(basis: Floats32, offsets: range) -> Floats32:
    """Multiply each knot's basis function, at each pixel, with those of the knots at these offsets from it."""
    padded, count = np.pad(basis, ((0, 0), (OVERLAP, OVERLAP))), basis.shape[1]
    products = [basis * padded[:, OVERLAP + offset : OVERLAP + offset + count] for offset in offsets]
    return np.stack(products, axis=-1).reshape(len(basis), -1).astype(np.float32)


def factor_cholesky(pairs: Floats32, prior: Floats) -> Floats:
    """Add the prior's Hessian to that of the data, and return the Cholesky factor of their sum in band storage.

    `pairs[a + b, i, di, j, dj]` couples the axes a and b of the knots (i, j) and (i, j) + (di, dj) - OVERLAP. `prior`
    couples the knots, and is the same for both axes.
    """
    _, rows, _, columns, _ = pairs.shape
    band = np.zeros((2 * rows * columns, 2 * OVERLAP * (columns + 1) + 2))
    _assemble_band(pairs, prior, band)
    _factor_band(band)
    return band


def solve_cholesky(band: Floats, right_sides: Floats) -> Floats:
    """Solve for each row of `right_sides` by forward and back substitution. `band` is from `factor_cholesky`."""
    out = np.array(right_sides, float, order="C")
    _substitute(band, out)
    return out


@compile_kernel(fastmath=True)
def _assemble_band(pairs: Floats32, prior: Floats, band: Floats) -> None:
    rows, columns, diagonal = pairs.shape[1], pairs.shape[3], band.shape[1] - 1
    for i in range(rows):
        for j in range(columns):
            for di in range(max(OVERLAP - i, 0), OVERLAP + 1):
                for dj in range(max(OVERLAP - j, 0), min(columns - j, OVERLAP + 1 if di < OVERLAP else 1) + OVERLAP):
                    knot, other = i * columns + j, (i + di - OVERLAP) * columns + j + dj - OVERLAP
                    at = diagonal - 2 * (knot - other)
                    band[2 * knot, at] = pairs[0, i, di, j, dj] + prior[knot, other]
                    band[2 * knot + 1, at] = pairs[2, i, di, j, dj] + prior[knot, other]
                    band[2 * knot + 1, at - 1] = pairs[1, i, di, j, dj]
                    if other < knot:
                        band[2 * knot, at + 1] = pairs[1, i, di, j, dj]


@compile_kernel(fastmath=True, error_model="numpy")
def _factor_band(band: Floats) -> None:
    """Factor in place, in blocks of two knots' 2 x 2 unknowns, whose four inner products share their reads."""
    diagonal = band.shape[1] - 1
    for p in range(0, len(band), 2):
        first = max(p + 1 - diagonal, 0)
        upper, lower = band[p, diagonal - p + first :], band[p + 1, diagonal - p - 1 + first :]
        for k in range(0, p - first + 1, 2):
            q = first + k
            left, right = band[q, diagonal - k :], band[q + 1, diagonal - k - 1 :]
            a, b, c, d = upper[k], 0.0, lower[k], lower[k + 1]
            for n in range(k):
                a, b = a - upper[n] * left[n], b - upper[n] * right[n]
                c, d = c - lower[n] * left[n], d - lower[n] * right[n]
            if q < p:
                upper[k], lower[k] = a / left[k], c / left[k]
                upper[k + 1] = (upper[k + 1] + b - upper[k] * right[k]) / right[k + 1]
                lower[k + 1] = (d - lower[k] * right[k]) / right[k + 1]
            else:
                upper[k] = math.sqrt(max(a, 1e-12))
                lower[k] = c / upper[k]
                lower[k + 1] = math.sqrt(max(d - lower[k] * lower[k], 1e-12))


@compile_kernel(fastmath=True, error_model="numpy")
def _substitute(band: Floats, sides: Floats) -> None:
    diagonal = band.shape[1] - 1
    for side in range(len(sides)):
        for p in range(len(band)):
            count = min(p, diagonal)
            row, x = band[p, diagonal - count :], sides[side, p - count :]
            rest = x[count]
            for n in range(count):
                rest -= row[n] * x[n]
            x[count] = rest / row[count]
        for p in range(len(band) - 1, -1, -1):
            count = min(p, diagonal)
            row, x = band[p, diagonal - count :], sides[side, p - count :]
            x[count] = solved = x[count] / row[count]
            for n in range(count):
                x[n] -= row[n] * solved
