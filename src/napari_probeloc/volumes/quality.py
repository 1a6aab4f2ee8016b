"""Quality figures and a local error estimate for a whole-brain registration, found without a ground truth.

The figures are the correlation of high-pass filtered images, the overlap of masks, and statistics of the Jacobian
determinant. The error is our own estimate: the spread of Monte Carlo draws from the Laplace approximation to the
posterior, combined with a floor.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..geometry import affine
from ..geometry.orientation import Orientation
from ..images.downsampling import block_mean
from ..support import Floats, Mask, map_parallel
from .blurring import blur_gaussian
from .optimization import Fit, list_cell_centres

# The limits beyond which a fit is doubtful, on the figures of `Quality`. Chosen by hand.
_MIN_AGREEMENT = 0.4
_MIN_OVERLAP = 0.8
_USUAL_DISTORTION = 0.36
WHOLE_COVERAGE = 0.7  # a sample that shows less of the brain is a part of one, chosen by hand
_POSTERIOR_DRAWS = 6  # chosen by hand; few suffice, since the variance is smoothed afterwards
# The radius is the posterior's rms spread times the first, added in quadrature to a floor that grows as agreement
# falls. Chosen by hand, so that it holds nine points in ten on three real brains under known bends (docs/accuracy.md).
_SPREAD_TO_RADIUS, _FLOOR_UNITS, _DISAGREEMENT_UNITS = 3.1, 0.42, 1.1
# Where the image shows little, as along the cortex, the posterior is too sure, since it counts on detail that only the
# atlas has. So the variance is multiplied by its ratio to the median, within this range and to this power.
_CONTRAST_RANGE, _CONTRAST_POWER = (0.7, 3.0), 0.7
# Below this coverage, the radius grows as one over the square root of the coverage, because the tissue beyond a cut no
# longer holds the part's length. Chosen by hand, on parts of real brains (docs/accuracy.md).
_FIRM_COVERAGE = 0.45
_MAX_PART_RADIUS_UNITS = 7.0  # chosen by hand; whole test brains have up to 4.5


@dataclass(frozen=True)
class Quality:
    """The figures by which a registration is judged. They are saved by name in a project.

    `agreement` is the correlation of fine detail with the synthetic image. `overlap` is the fraction of the tissue that
    lands in the atlas's brain. `folded_percent` is the part of the brain in which the map folds. `distortion` is the
    standard deviation of the log Jacobian determinant. `coverage` is the fraction of the atlas's brain that the image
    shows. `rival_um` is the distance to another place that fits a part of a brain nearly as well, or 0.
    `loose_radius_um` is the median error radius of a part for which that is too large, or 0.
    """

    agreement: float
    overlap: float
    folded_percent: float
    distortion: float
    better_orientation: str | None = None
    coverage: float = 1.0
    rival_um: float = 0.0
    loose_radius_um: float = 0.0

    @property
    def is_part(self) -> bool:
        return self.coverage < WHOLE_COVERAGE

    @property
    def summary(self) -> str:
        return f"agreement {self.agreement:.2f}" + (f", on {self.coverage:.0%} of the brain" if self.is_part else "")

    @property
    def doubts(self) -> list[str]:
        """The reasons to review the registration, worded for the user."""
        found = []
        if self.agreement < _MIN_AGREEMENT:
            found.append(f"the brain's inner detail matches the atlas poorly (agreement {self.agreement:.2f})")
        elif self.agreement < 1.5 * _MIN_AGREEMENT and self.distortion > _USUAL_DISTORTION:
            found.append(f"the brain was bent far (distortion {self.distortion:.2f}) for only a middling match")
        if self.overlap < _MIN_OVERLAP:
            found.append(f"the brain's outline matches the atlas poorly (overlap {self.overlap:.2f})")
        if self.folded_percent > 0.1:
            found.append(f"the map to the atlas folds in {self.folded_percent:.1f}% of the brain")
        if self.rival_um:
            found.append(f"this part of a brain fits nearly as well {self.rival_um:.0f} µm away (add landmarks)")
        elif self.loose_radius_um:
            shown = f"the image shows only {self.coverage:.0%} of the brain"
            found.append(f"{shown}, which places it only to within {self.loose_radius_um:.0f} µm (add landmarks)")
        if self.better_orientation:
            found.append(f"another orientation fits far better: {Orientation(self.better_orientation).either_side}")
        return found


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """The radius within which the true position lies nine times in ten, on a coarse grid in the atlas.

    `to_atlas` takes the grid's indices to atlas positions. The fields are saved by name in a project's assets.
    """

    radius_um: NDArray[np.floating]
    to_atlas: Floats

    @classmethod
    def uniform(cls, radius_um: float) -> "ErrorMap":
        return cls(np.full((1, 1, 1), radius_um), np.eye(4))

    def at(self, positions_um: Floats) -> Floats:
        index = affine.apply(np.linalg.inv(self.to_atlas), positions_um).reshape(-1, 3)
        radii = ndimage.map_coordinates(self.radius_um, index.T, np.float64, order=1, mode="nearest")
        return radii.reshape(np.shape(positions_um)[:-1])


def measure_agreement(fit: Fit) -> float:
    """Correlate the fine detail of the two images, allowing for the bias field.

    The outline is left out, since any fit matches it.
    """
    factors = [2 if len(fit.warped) > 200 else 1] * 3
    warped, synthetic, inside = (block_mean(image, factors) for image in (fit.warped, fit.synthetic, fit.level.inside))
    cell, by_cell = len(warped) // len(fit.comparison.present), (fit.comparison.present, fit.comparison.bias)
    present, bias = (values.repeat(cell, 0).repeat(cell, 1).repeat(cell, 2) for values in by_cell)
    inner = ndimage.minimum_filter((inside > 0.7) & (present > 0.3) & (warped > -0.2), 5 if len(warped) > 100 else 3)
    if inner.sum() < 100:
        return 0.0
    # Where the image ends inside the brain, the step to nothing must not count as detail.
    is_missing, sigmas = (warped <= -0.2) & (inside > 0), np.full(3, 2.0)
    known_share = 1 - blur_gaussian(is_missing.astype(np.float32), sigmas)[inner]
    images = (np.maximum(warped, 0), synthetic * bias * ~is_missing)
    details = [image[inner] - blur_gaussian(image, sigmas)[inner] / known_share for image in images]
    return float(np.nan_to_num(np.asarray(np.corrcoef(details))[0, 1]))


def assess_fit(fit: Fit, positions_um: Floats, tissue: Mask) -> Quality:
    """Compute the figures. `positions_um` are where the map takes a grid of the sample, which `tissue` masks."""
    level, present, cell = fit.level, fit.comparison.present, fit.cell_voxels
    index = (positions_um[tissue] - level.origin_um) / level.voxel_um
    inside = block_mean(level.inside, [cell] * 3)
    overlap = np.mean(ndimage.map_coordinates(inside, ((index + 0.5) / cell - 0.5).T, order=1) > 0.05)
    jacobian, is_tissue = fit.jacobian_determinant, (inside > 0.5) & (present > 0.5)
    distortion = np.log(np.maximum(jacobian[is_tissue], 0.05)).std() if is_tissue.any() else 0.0
    figures = (measure_agreement(fit), overlap, 100 * np.mean(jacobian[inside > 0] <= 0), distortion)
    coverage = round(float(is_tissue.sum() / (inside > 0.5).sum()), 3)
    return replace(Quality(*np.array(figures).round(3).tolist()), coverage=coverage)


def estimate_variance(fit: Fit) -> Floats:
    """Estimate how uncertain the fit is in each of the posterior's cells, in µm²."""
    draws = map_parallel(fit.posterior.draw_sample, np.random.default_rng(0).spawn(_POSTERIOR_DRAWS))
    variance = np.mean([(draw**2).sum(axis=0) for draw in draws], axis=0)
    cell, sigmas = len(fit.warped) // len(variance), np.full(3, 1.0)
    variance = blur_gaussian(variance, sigmas) / blur_gaussian(np.ones_like(variance), sigmas)
    tissue = fit.comparison.present * block_mean(fit.level.inside, [fit.cell_voxels] * 3)
    is_tissue = block_mean(tissue, [cell // fit.cell_voxels] * 3) > 0.5
    if is_tissue.any():
        variance *= np.clip(variance / np.median(variance[is_tissue]), *_CONTRAST_RANGE) ** _CONTRAST_POWER
    return np.asarray(variance)


def estimate_error_map(fit: Fit, variance: Floats, quality: Quality) -> ErrorMap:
    cell = len(fit.warped) // len(variance)
    floor = fit.deformation.basis.unit_um * (_FLOOR_UNITS + _DISAGREEMENT_UNITS * (1 - max(quality.agreement, 0)))
    looseness = max(_FIRM_COVERAGE / max(quality.coverage, 0.01), 1)
    radii = np.sqrt((_SPREAD_TO_RADIUS**2 * variance + floor**2) * looseness + quality.rival_um**2).astype(np.float32)
    origin_um = [centres[0] for centres in list_cell_centres(fit.level, cell)]
    return ErrorMap(radii, affine.scaling(cell * fit.level.voxel_um, origin_um))


def judge_part(quality: Quality, radii_um: Floats, unit_um: float) -> Quality:
    """Record it if the radii over the tissue of a part of a brain are too large to rely on."""
    radius_um = float(np.median(radii_um)) if quality.is_part and len(radii_um) else 0.0
    return (
        replace(quality, loose_radius_um=round(radius_um, -1))
        if radius_um > _MAX_PART_RADIUS_UNITS * unit_um
        else quality
    )
