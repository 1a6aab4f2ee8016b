"""How a brain differs from the painted reference, cell by cell, and which way each cell should move."""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import ndimage

from ..support.parallel import in_slabs
from .deformation import expand_field

OUTSIDE_IMAGE = -9.0  # marks a voxel that lies outside the image
_BIAS_SIGMA_UNITS, _OFFSET_SIGMA_UNITS = 8.0, 3.0  # in units


@dataclass(frozen=True, eq=False)
class Comparison:
    """All by cell. `present` is 0 where the brain lacks tissue that the reference has."""

    stiffness: np.ndarray
    forces: np.ndarray
    gains: np.ndarray
    present: np.ndarray
    fit: np.ndarray  # 1 where the misfit is usual, and less where it is large


def compare_images(
    seen: np.ndarray, painted: np.ndarray, near: np.ndarray, voxel_um: np.ndarray, unit_um: float
) -> Comparison:
    """`near` marks the cells to use. Uneven light is divided out, and cells that fit badly count for little."""
    cell = seen.shape[0] // near.shape[0]
    sums = _sum_by_cell(seen, painted, near)
    count, s, p, ss, sp, pp = sums[:6]
    per_unit = unit_um / (cell * voxel_um)

    def around(values: np.ndarray, reach: float) -> np.ndarray:
        return blur_gaussian(values, np.maximum(reach * per_unit, 0.7))

    little = 0.02 * float(pp.max()) + 1e-9
    overall = float(sp.sum() / (pp.sum() + 1e-9))
    shown = (around(sp, 0) + 0.1 * little * overall) / (around(pp, 0) + 0.1 * little) / max(overall, 1e-6)
    present = np.clip((ndimage.minimum_filter(shown, 3) - 0.15) / 0.25, 0, 1)
    gains = (around(present * sp, _BIAS_SIGMA_UNITS) + 0.1 * little * overall) / (
        around(present * pp, _BIAS_SIGMA_UNITS) + 0.1 * little
    )
    gains = np.maximum(gains, 1e-3)
    offsets = around(present * (s - gains * p), _OFFSET_SIGMA_UNITS) / (
        around(present * count, _OFFSET_SIGMA_UNITS) + 0.1
    )
    misfit = ss - 2 * gains * sp + gains**2 * pp - 2 * offsets * (s - gains * p) + count * offsets**2
    misfit = np.maximum(misfit, 0) / np.maximum(count, 1)
    bright = (pp > little) & (present > 0.5)
    usual = float(np.median(misfit[bright])) + 1e-6 if bright.any() else 1.0
    fit = 2 * usual / (usual + np.maximum(0.5 * misfit + 0.5 * around(misfit, 0), usual))
    weights = present * fit / usual * gains
    per_um = (1 / voxel_um).astype(np.float32)[:, None, None, None]
    forces = -weights * (sums[6:9] - gains * sums[9:12] - offsets * sums[12:15]) * per_um
    stiffness = weights * gains * sums[[[15, 16, 17], [16, 18, 19], [17, 19, 20]]] * per_um * per_um[:, None]
    return Comparison(stiffness, forces, gains, present * (count > 0), fit)


def blur_gaussian(values: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """A Gaussian filter with zeros beyond the edge. On a small grid, matrices are much the fastest way."""
    kernels = [np.exp(-0.5 * (np.subtract.outer(*[np.arange(n)] * 2) / s) ** 2) for n, s in zip(values.shape, sigmas)]
    kernels = [(np.where(k > 1e-4, k, 0) / (np.sqrt(2 * np.pi) * s)).astype("f4") for k, s in zip(kernels, sigmas)]
    return expand_field(values[None], kernels)[0]


def compare_outlines(
    seen: np.ndarray, painted: np.ndarray, cells: np.ndarray, voxel_um: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The stiffness and forces of a plain difference, for two masks."""
    sums = _sum_by_cell(seen, painted, cells)
    per_um = (1 / voxel_um)[:, None, None, None]
    stiffness = sums[[[15, 16, 17], [16, 18, 19], [17, 19, 20]]] * per_um * per_um[:, None]
    return stiffness, (sums[9:12] - sums[6:9]) * per_um


@numba.njit(cache=True, nogil=True, fastmath=True)
def blur_binomial(values: np.ndarray) -> np.ndarray:
    """Smoothed by (1, 2, 1) along each axis."""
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


def _sum_by_cell(seen: np.ndarray, painted: np.ndarray, near: np.ndarray) -> np.ndarray:
    """With s seen, p painted and g its gradient: each cell's sums of 1, s, p, ss, sp, pp, gs, gp, g and gg."""
    sums = np.zeros((21, *near.shape), np.float32)
    if seen.size < 100_000:  # too little work for threads
        _sum_slab(seen, painted, near, sums, 0, len(near))
    else:
        in_slabs(lambda start, stop: _sum_slab(seen, painted, near, sums, start, stop), len(near))
    return sums


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sum_slab(seen: np.ndarray, painted: np.ndarray, near: np.ndarray, sums: np.ndarray, start: int, stop: int) -> None:
    (na, nb, nc), cell, t = seen.shape, len(seen) // len(near), np.zeros(21)
    for offset, cj, ck in np.ndindex(stop - start, near.shape[1], near.shape[2]):
        ci = start + offset
        if not near[ci, cj, ck]:
            continue
        t[:] = 0
        for i in range(max(ci * cell, 1), min(ci * cell + cell, na - 1)):
            for j in range(max(cj * cell, 1), min(cj * cell + cell, nb - 1)):
                for k in range(max(ck * cell, 1), min(ck * cell + cell, nc - 1)):
                    s, p = seen[i, j, k], painted[i, j, k]
                    if s > -1:
                        a = (painted[i + 1, j, k] - painted[i - 1, j, k]) / 2
                        b = (painted[i, j + 1, k] - painted[i, j - 1, k]) / 2
                        c = (painted[i, j, k + 1] - painted[i, j, k - 1]) / 2
                        t[0], t[1], t[2] = t[0] + 1, t[1] + s, t[2] + p
                        t[3], t[4], t[5] = t[3] + s * s, t[4] + s * p, t[5] + p * p
                        t[6], t[7], t[8] = t[6] + a * s, t[7] + b * s, t[8] + c * s
                        t[9], t[10], t[11] = t[9] + a * p, t[10] + b * p, t[11] + c * p
                        t[12], t[13], t[14] = t[12] + a, t[13] + b, t[14] + c
                        t[15], t[16], t[17] = t[15] + a * a, t[16] + a * b, t[17] + a * c
                        t[18], t[19], t[20] = t[18] + b * b, t[19] + b * c, t[20] + c * c
        for n in range(21):
            sums[n, ci, cj, ck] = t[n]
