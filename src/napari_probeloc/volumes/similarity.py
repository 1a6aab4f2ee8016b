"""The image term of the registration: a robust sum of squared differences, with its gradient and Hessian.

The warped brain is compared with the synthetic image in cells of a few voxels a side. Each cell gets the normal
equations of Lucas and Kanade 1981 ("An iterative image registration technique with an application to stereo vision"),
after a smooth multiplicative bias field and a local offset are fitted. Outlying cells are down-weighted, as in
iteratively reweighted least squares. This combination is our own.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import ndimage

from ..support import Floats, Floats32, Mask, map_slabs
from .deformation import expand_field

# Marks a voxel that lies outside the image. Real values are never below -0.1.
OUTSIDE_IMAGE = -9.0
# The Gaussian widths over which the bias field and the local offset are estimated. Chosen by hand.
_BIAS_UNITS, _OFFSET_UNITS = 8.0, 3.0
_OUTER_PRODUCT = [[15, 16, 17], [16, 18, 19], [17, 19, 20]]  # where the cell sums hold the symmetric 3 x 3 matrix gg


@dataclass(frozen=True, eq=False)
class Comparison:
    """The image term for each cell.

    `descent` is its negative gradient with respect to the cell's displacement, and `hessian` its Gauss-Newton Hessian.
    `bias` is the bias field. `present` is 0 where the brain lacks tissue that the reference has. `robust_weights` are 1
    where the residual is typical, and less where it is large.
    """

    hessian: Floats32
    descent: Floats32
    bias: Floats32
    present: Floats32
    robust_weights: Floats32


def compare_images(warped: Floats32, synthetic: Floats32, cells: Mask, voxel_um: Floats, unit_um: float) -> Comparison:
    """Compare the warped brain with the synthetic image, in the marked cells. `_sum_by_cell` explains s and p."""
    cell = warped.shape[0] // cells.shape[0]
    sums = _sum_by_cell(warped, synthetic, cells)
    count, s, p, ss, sp, pp = sums[:6]
    per_unit = unit_um / (cell * voxel_um)

    def smooth(values: Floats32, sigma_units: float) -> Floats32:
        return blur_gaussian(values, np.maximum(sigma_units * per_unit, 0.7))

    floor = 0.02 * float(pp.max()) + 1e-9
    gain = float(sp.sum() / (pp.sum() + 1e-9))
    contrast = (smooth(sp, 0) + 0.1 * floor * gain) / (smooth(pp, 0) + 0.1 * floor) / max(gain, 1e-6)
    present = np.clip((ndimage.minimum_filter(contrast, 3) - 0.15) / 0.25, 0, 1)
    bias = smooth(present * sp, _BIAS_UNITS) + 0.1 * floor * gain
    bias = np.maximum(bias / (smooth(present * pp, _BIAS_UNITS) + 0.1 * floor), 1e-3)
    offsets = smooth(present * (s - bias * p), _OFFSET_UNITS) / (smooth(present * count, _OFFSET_UNITS) + 0.1)
    misfit = ss - 2 * bias * sp + bias**2 * pp - 2 * offsets * (s - bias * p) + count * offsets**2
    misfit = np.maximum(misfit, 0) / np.maximum(count, 1)
    bright = (pp > floor) & (present > 0.5)
    typical = float(np.median(misfit[bright])) + 1e-6 if bright.any() else 1.0
    robust = 2 * typical / (typical + np.maximum(0.5 * misfit + 0.5 * smooth(misfit, 0), typical))
    weights = present * robust / typical * bias
    per_um = (1 / voxel_um).astype(np.float32)[:, None, None, None]
    descent = -weights * (sums[6:9] - bias * sums[9:12] - offsets * sums[12:15]) * per_um
    hessian = weights * bias * sums[_OUTER_PRODUCT] * per_um * per_um[:, None]
    return Comparison(hessian, descent, bias, present * (count > 0), robust)


def blur_gaussian(values: Floats32, sigmas: Floats) -> Floats32:
    """Apply a Gaussian filter with zeros beyond the edge. On a small grid, matrix products are much the fastest way."""
    kernels = [np.exp(-0.5 * (np.subtract.outer(*[np.arange(n)] * 2) / s) ** 2) for n, s in zip(values.shape, sigmas)]
    kernels = [(np.where(k > 1e-4, k, 0) / (np.sqrt(2 * np.pi) * s)).astype("f4") for k, s in zip(kernels, sigmas)]
    return np.asarray(expand_field(values[None], kernels)[0])


def compare_outlines(warped: Floats32, synthetic: Floats32, cells: Mask, voxel_um: Floats) -> tuple[Floats, Floats]:
    """Return the Hessian and the negative gradient of the plain squared difference between two soft masks."""
    sums, per_um = _sum_by_cell(warped, synthetic, cells), (1 / voxel_um)[:, None, None, None]
    return sums[_OUTER_PRODUCT] * per_um * per_um[:, None], (sums[9:12] - sums[6:9]) * per_um


@numba.njit(cache=True, nogil=True, fastmath=True)
def blur_binomial(values: Floats32) -> Floats32:
    """Smooth by the kernel (1, 2, 1) / 4 along each axis."""
    na, nb, nc = values.shape
    out, plane, row = np.empty_like(values), np.empty((nb, nc), np.float32), np.empty(nc, np.float32)
    for i in range(na):
        before, here, after = values[max(i - 1, 0)], values[i], values[min(i + 1, na - 1)]
        for j in range(nb):
            for k in range(nc):
                plane[j, k] = before[j, k] + 2 * here[j, k] + after[j, k]
        for j in range(nb):
            above, below = plane[max(j - 1, 0)], plane[min(j + 1, nb - 1)]
            for k in range(nc):
                row[k] = (above[k] + 2 * plane[j, k] + below[k]) / 64
            out[i, j, 0], out[i, j, nc - 1] = 3 * row[0] + row[1], 3 * row[nc - 1] + row[nc - 2]
            for k in range(1, nc - 1):
                out[i, j, k] = row[k - 1] + 2 * row[k] + row[k + 1]
    return out


def _sum_by_cell(warped: Floats32, synthetic: Floats32, cells: Mask) -> Floats32:
    """Sum 1, s, p, ss, sp, pp, gs, gp, g and gg over each cell, as 21 numbers.

    Here s is the warped sample, p is its prediction (the synthetic image), and g is the gradient of p.
    """
    sums = np.zeros((21, *cells.shape), np.float32)
    if warped.size < 100_000:  # too little work for threads
        _sum_slab(warped, synthetic, cells, sums, 0, len(cells))
    else:
        map_slabs(lambda start, stop: _sum_slab(warped, synthetic, cells, sums, start, stop), len(cells))
    return sums


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sum_slab(warped: Floats32, synthetic: Floats32, cells: Mask, sums: Floats32, start: int, stop: int) -> None:
    (na, nb, nc), cell, t = warped.shape, len(warped) // len(cells), np.zeros(21)
    for offset, cj, ck in np.ndindex(stop - start, cells.shape[1], cells.shape[2]):
        ci = start + offset
        if not cells[ci, cj, ck]:
            continue
        t[:] = 0
        for i in range(max(ci * cell, 1), min(ci * cell + cell, na - 1)):
            for j in range(max(cj * cell, 1), min(cj * cell + cell, nb - 1)):
                for k in range(max(ck * cell, 1), min(ck * cell + cell, nc - 1)):
                    s, p = warped[i, j, k], synthetic[i, j, k]
                    if s > -1:
                        a = (synthetic[i + 1, j, k] - synthetic[i - 1, j, k]) / 2
                        b = (synthetic[i, j + 1, k] - synthetic[i, j - 1, k]) / 2
                        c = (synthetic[i, j, k + 1] - synthetic[i, j, k - 1]) / 2
                        t[0], t[1], t[2] = t[0] + 1, t[1] + s, t[2] + p
                        t[3], t[4], t[5] = t[3] + s * s, t[4] + s * p, t[5] + p * p
                        t[6], t[7], t[8] = t[6] + a * s, t[7] + b * s, t[8] + c * s
                        t[9], t[10], t[11] = t[9] + a * p, t[10] + b * p, t[11] + c * p
                        t[12], t[13], t[14] = t[12] + a, t[13] + b, t[14] + c
                        t[15], t[16], t[17] = t[15] + a * a, t[16] + a * b, t[17] + a * c
                        t[18], t[19], t[20] = t[18] + b * b, t[19] + b * c, t[20] + c * c
        for n in range(21):
            sums[n, ci, cj, ck] = t[n]
