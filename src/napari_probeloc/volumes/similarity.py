"""The image term of the registration: a robust sum of squared differences, with its gradient and Hessian.

The warped brain is compared with the synthetic image in cells of a few voxels a side. Each cell gets the normal
equations of Lucas and Kanade 1981 ("An iterative image registration technique with an application to stereo vision").
Outlying cells are down-weighted, as in iteratively reweighted least squares. This combination is our own.

There are two comparisons. The broad one allows for a smooth bias field, and pulls a brain in from far away. The one of
details also allows for shading that changes from cell to cell, as seams and uneven staining make it do in real tissue.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..support import Floats, Floats32
from .blurring import blur_gaussian
from .cell_sums import CellSums

# Marks a voxel that lies outside the image. Real values are never below -0.1.
OUTSIDE_IMAGE = -9.0
# The Gaussian widths over which the bias field and the local offset are estimated. Chosen by hand.
_BIAS_UNITS, _OFFSET_UNITS = 8.0, 3.0
# Chosen by hand. In the comparison of details, no cell counts as matching better than this share of the median misfit.
_MIN_MISFIT_SHARE = 0.3
# The atlas is never exact, however clean the image is. So this share of the brightness is added to the typical misfit.
_MIN_MISFIT = 0.05


@dataclass(frozen=True, eq=False)
class Comparison:
    """The image term for each cell.

    `descent` is its negative gradient with respect to the cell's displacement, and `hessian` its Gauss-Newton Hessian.
    `bias` is the smooth bias field, and `shading` is the one that was divided out. `present` is 0 where the brain lacks
    tissue that the reference has. `robust_weights` are 1 where the residual is typical, and less where it is large.
    `misfit` is the typical residual, as a share of the brightness.
    """

    hessian: Floats32
    descent: Floats32
    bias: Floats32
    shading: Floats32
    present: Floats32
    robust_weights: Floats32
    misfit: float


def compare_images(sums: CellSums, cell: int, voxel_um: Floats, unit_um: float) -> Comparison:
    """Compare the warped brain with the synthetic image broadly. `cell` is the side of a cell in voxels."""
    count, s, p, ss, sp, pp, gs, gp, g, gg = sums
    per_unit = unit_um / (cell * voxel_um)

    def smooth(values: np.ndarray, sigma_units: float) -> Floats32:
        return blur_gaussian(values, np.maximum(sigma_units * per_unit, 0.7))

    floor = 0.02 * float(pp.max()) + 1e-9
    gain = float(sp.sum() / (pp.sum() + 1e-9))
    contrast = (smooth(sp, 0) + 0.1 * floor * gain) / (smooth(pp, 0) + 0.1 * floor) / max(gain, 1e-6)
    present: np.ndarray = np.clip((ndimage.minimum_filter(contrast, 3) - 0.15) / 0.25, 0, 1)
    bias = smooth(present * sp, _BIAS_UNITS) + 0.1 * floor * gain
    bias = np.maximum(bias / (smooth(present * pp, _BIAS_UNITS) + 0.1 * floor), 1e-3)
    offsets = smooth(present * (s - bias * p), _OFFSET_UNITS) / (smooth(present * count, _OFFSET_UNITS) + 0.1)
    misfit = ss - 2 * bias * sp + bias**2 * pp - 2 * offsets * (s - bias * p) + count * offsets**2
    misfit = np.maximum(misfit, 0) / np.maximum(count, 1)
    bright = (pp > floor) & (present > 0.5)
    typical = float(np.median(misfit[bright])) + 1e-6 if bright.any() else 1.0
    robust: np.ndarray = 2 * typical / (typical + np.maximum(0.5 * misfit + 0.5 * smooth(misfit, 0), typical))
    weights = present * robust / typical * bias
    per_um = (1 / voxel_um).astype(np.float32)[:, None, None, None]
    descent = -weights * (gs - bias * gp - offsets * g) * per_um
    hessian = weights * bias * gg * per_um * per_um[:, None]
    brightness = float(np.median(ss[bright] / count[bright])) if bright.any() else typical
    return Comparison(hessian, descent, bias, bias, present * (count > 0), robust, (typical / brightness) ** 0.5)


def compare_details(sums: CellSums, broad: Comparison, voxel_um: Floats, shading_cells: float) -> Comparison:
    """Compare the images after dividing out the shading, which is smoothed over `shading_cells`.

    `broad` is a recent broad comparison, which knows where tissue is missing.
    """
    count, _, _, ss, sp, pp, gs, gp, _, gg = sums
    is_bright = (pp > 0.02 * pp.max()) & (broad.present > 0.5)
    if not is_bright.any():
        return broad
    sigmas, floor = np.full(3, shading_cells), 0.02 * np.median(pp[is_bright])
    power = blur_gaussian(pp, sigmas) + floor
    shading = np.maximum((blur_gaussian(sp, sigmas) + floor * broad.bias) / power, 0.05 * np.median(broad.bias))
    squares, nearby = np.maximum(ss / shading**2 - 2 * sp / shading + pp, 0), np.full(3, 0.7)
    misfit = blur_gaussian(squares, nearby) / (blur_gaussian(count, nearby) + 1)
    brightness = np.median(pp[is_bright] / count[is_bright])
    typical = float(np.median(misfit[is_bright]) + _MIN_MISFIT**2 * brightness)
    misfit = (misfit + squares / (count + 1)) / 2
    robust = (1 + _MIN_MISFIT_SHARE) / (misfit / typical + _MIN_MISFIT_SHARE)
    weights, per_um = broad.present * robust / typical, (1 / voxel_um).astype(np.float32)[:, None, None, None]
    # The part of a shift that looks like a change of shading is no evidence, so it is taken out of the gradient.
    as_shading = np.stack([blur_gaussian(component, sigmas) for component in gp]) / power
    descent = -weights * (gs / shading - gp - as_shading * (sp / shading - pp)) * per_um
    crossed = as_shading[:, None] * (gp - as_shading * (pp / 2))
    hessian = (gg - crossed - crossed.swapaxes(0, 1)) * weights * (per_um * per_um[:, None])
    return replace(broad, hessian=hessian, descent=descent, shading=shading, robust_weights=np.minimum(robust, 1))


def compare_outlines(sums: CellSums, voxel_um: Floats) -> tuple[Floats, Floats]:
    """Return the Hessian and the negative gradient of the plain squared difference between two soft masks."""
    per_um = (1 / voxel_um)[:, None, None, None]
    return sums.gg * per_um * per_um[:, None], (sums.gp - sums.gs) * per_um
