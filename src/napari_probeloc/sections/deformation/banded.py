"""Assembles and solves the normal equations of a B-spline transform by banded Cholesky factorisation.

See Golub and Van Loan, Matrix Computations, on banded systems. The unknowns are the (down, right) of each knot, row by
row. `band[p, -1 - k]` holds the matrix's entry `[p, p - k]`.
"""

import numba
import numpy as np

from ...support import Floats, Floats32

OVERLAP = 3  # A knot of a cubic B-spline shares pixels with this many knots on either side.


def multiply_basis_pairs(basis: Floats32, offsets: range) -> Floats32:
    """Multiply each knot's basis function, at each pixel, with those of the knots at these offsets from it."""
    padded, count = np.pad(basis, ((0, 0), (OVERLAP, OVERLAP))), basis.shape[1]
    products = [basis * padded[:, OVERLAP + offset : OVERLAP + offset + count] for offset in offsets]
    return np.stack(products, axis=-1).reshape(len(basis), -1).astype(np.float32)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def factor_cholesky(pairs: Floats32, prior: Floats) -> Floats:
    """Add the prior's Hessian to that of the data, and return the Cholesky factor of their sum in band storage.

    `pairs[a + b, i, di, j, dj]` couples the axes a and b of the knots (i, j) and (i, j) + (di, dj) - OVERLAP. `prior`
    couples the knots, and is the same for both axes.
    """
    _, rows, _, columns, _ = pairs.shape
    bandwidth = 2 * OVERLAP * (columns + 1) + 1
    band = np.zeros((2 * rows * columns, bandwidth + 1))
    for i, di, j, dj in np.ndindex(pairs.shape[1:]):
        row, column = i + di - OVERLAP, j + dj - OVERLAP
        knot, other = i * columns + j, row * columns + column
        if row >= 0 and 0 <= column < columns:
            for a in range(2):
                for b in range(2):
                    back = 2 * (knot - other) + a - b
                    if back >= 0:
                        band[2 * knot + a, -1 - back] = pairs[a + b, i, di, j, dj] + (a == b) * prior[knot, other]
    for p in range(len(band)):
        first = max(p - bandwidth, 0)
        for q in range(first, p + 1):
            row_p = band[p, bandwidth - p + first : bandwidth - p + q]
            row_q = band[q, bandwidth - q + first : bandwidth]
            rest = band[p, bandwidth - p + q] - _dot(row_p, row_q)
            band[p, bandwidth - p + q] = np.sqrt(max(rest, 1e-12)) if q == p else rest / band[q, bandwidth]
    return band


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def solve_cholesky(band: Floats, right_sides: Floats) -> Floats:
    """Solve for each row of `right_sides` by forward and back substitution. `band` is from `factor_cholesky`."""
    out, bandwidth = right_sides.copy(), band.shape[1] - 1
    for x in out:
        for p in range(len(x)):
            first = max(p - bandwidth, 0)
            x[p] = (x[p] - _dot(band[p, bandwidth - p + first : bandwidth], x[first:p])) / band[p, bandwidth]
        for p in range(len(x) - 1, -1, -1):
            x[p] /= band[p, bandwidth]
            for q in range(max(p - bandwidth, 0), p):
                x[q] -= band[p, bandwidth - p + q] * x[p]
    return out


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
