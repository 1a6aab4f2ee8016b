"""The normal equations of a sheet's knots, which are banded: assembled, factored by Cholesky's method, and solved.

The unknowns are the (down, right) of each knot, row by row. `band[p, -1 - k]` is the matrix's entry `[p, p - k]`.
"""

import numba
import numpy as np

OVERLAP = 3  # a cubic B-spline's knot shares pixels with this many on either side


def overlaps(basis: np.ndarray, offsets: range) -> np.ndarray:
    """For each pixel, the product of each knot's weight with that of the knots at these offsets from it."""
    padded, count = np.pad(basis, ((0, 0), (OVERLAP, OVERLAP))), basis.shape[1]
    products = [basis * padded[:, OVERLAP + offset : OVERLAP + offset + count] for offset in offsets]
    return np.stack(products, axis=-1).reshape(len(basis), -1).astype(np.float32)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def factored(pairs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """`pairs[a + b, i, di, j, dj]` joins the axes a and b of the knots (i, j) and (i, j) + (di, dj) - OVERLAP.

    `prior` joins knots along either axis alike.
    """
    _, rows, _, columns, _ = pairs.shape
    reach = 2 * OVERLAP * (columns + 1) + 1
    band = np.zeros((2 * rows * columns, reach + 1))
    for i, di, j, dj in np.ndindex(pairs.shape[1:]):
        row, column = i + di - OVERLAP, j + dj - OVERLAP
        own, other = i * columns + j, row * columns + column
        if row >= 0 and 0 <= column < columns:
            for a in range(2):
                for b in range(2):
                    back = 2 * (own - other) + a - b
                    if back >= 0:
                        band[2 * own + a, reach - back] = pairs[a + b, i, di, j, dj] + (a == b) * prior[own, other]
    for p in range(len(band)):
        first = max(p - reach, 0)
        for q in range(first, p + 1):
            mine, theirs = band[p, reach - p + first : reach - p + q], band[q, reach - q + first : reach]
            rest = band[p, reach - p + q] - _dot(mine, theirs)
            band[p, reach - p + q] = np.sqrt(max(rest, 1e-12)) if q == p else rest / band[q, reach]
    return band


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def solved(band: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """For each row of `sides`, given the factor."""
    out, reach = sides.copy(), band.shape[1] - 1
    for x in out:
        for p in range(len(x)):
            first = max(p - reach, 0)
            x[p] = (x[p] - _dot(band[p, reach - p + first : reach], x[first:p])) / band[p, reach]
        for p in range(len(x) - 1, -1, -1):
            x[p] /= band[p, reach]
            for q in range(max(p - reach, 0), p):
                x[q] -= band[p, reach - p + q] * x[p]
    return out


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
