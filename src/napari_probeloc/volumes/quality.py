"""How well a brain fits the atlas, and how far off the map may be at each place, judged without a known answer."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry import affine
from ..geometry.orientation import Orientation
from ..images.downsampling import block_mean
from ..support.parallel import each
from .optimization import Fit, list_cell_centres
from .similarity import blur_gaussian

_MIN_AGREEMENT = 0.4
_MIN_OVERLAP = 0.8
_USUAL_DISTORTION = 0.3
_POSTERIOR_DRAWS = 6
# The radius is the posterior's spread times this, joined with a floor in units that grows as agreement falls.
_SPREAD_TO_RADIUS, _FLOOR_UNITS, _DISAGREEMENT_UNITS = 2.0, 0.35, 2.6


@dataclass(frozen=True)
class Quality:
    """`agreement` is the correlation of fine detail with the painted atlas, and `overlap` the share of the tissue
    that lands in the atlas's brain. `distortion` is the standard deviation of the log of the local change in volume.
    """

    agreement: float
    overlap: float
    folded_percent: float
    distortion: float
    better_orientation: str | None = None

    @property
    def summary(self) -> str:
        return f"agreement {self.agreement:.2f}"

    @property
    def doubts(self) -> list[str]:
        found = []
        if self.agreement < _MIN_AGREEMENT:
            found.append(f"the brain's inner detail matches the atlas poorly (agreement {self.agreement:.2f})")
        elif self.agreement < 1.5 * _MIN_AGREEMENT and self.distortion > _USUAL_DISTORTION:
            found.append(f"the brain was bent far (distortion {self.distortion:.2f}) for only a middling match")
        if self.overlap < _MIN_OVERLAP:
            found.append(f"the brain's outline matches the atlas poorly (overlap {self.overlap:.2f})")
        if self.folded_percent > 0.1:
            found.append(f"the map to the atlas folds in {self.folded_percent:.1f}% of the brain")
        if self.better_orientation:
            found.append(f"another orientation fits far better: {Orientation(self.better_orientation).either_side}")
        return found


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """The radius within which the true position lies nine times in ten, on a coarse grid in the atlas."""

    radius_um: np.ndarray
    to_atlas: np.ndarray

    @classmethod
    def everywhere(cls, radius_um: float) -> "ErrorMap":
        return cls(np.full((1, 1, 1), radius_um), np.eye(4))

    def at(self, positions_um: np.ndarray) -> np.ndarray:
        index = affine.apply(np.linalg.inv(self.to_atlas), positions_um).reshape(-1, 3)
        radii = ndimage.map_coordinates(self.radius_um, index.T, np.float64, order=1, mode="nearest")
        return radii.reshape(np.shape(positions_um)[:-1])


def measure_agreement(fit: Fit) -> float:
    """Away from the outline, which any fit matches. Uneven light is divided out."""
    factors = [2 if len(fit.seen) > 200 else 1] * 3
    seen, painted, inside = (block_mean(image, factors) for image in (fit.seen, fit.painted, fit.level.inside))
    cell = len(seen) // len(fit.comparison.present)
    present, gains = (
        v.repeat(cell, 0).repeat(cell, 1).repeat(cell, 2) for v in (fit.comparison.present, fit.comparison.gains)
    )
    inner = ndimage.minimum_filter((inside > 0.7) & (present > 0.3) & (seen > -0.2), 5 if len(seen) > 100 else 3)
    if inner.sum() < 100:
        return 0.0
    details = [
        (image - blur_gaussian(image, np.full(3, 2.0)))[inner] for image in (np.maximum(seen, 0), painted * gains)
    ]
    return float(np.nan_to_num(np.corrcoef(details)[0, 1]))


def assess_fit(fit: Fit, positions_um: np.ndarray, tissue: np.ndarray) -> Quality:
    """`positions_um` are where the map takes some places of the sample, and `tissue` says which are tissue."""
    level, present = fit.level, fit.comparison.present
    index = (positions_um[tissue] - level.origin_um) / level.voxel_um
    cell = len(level.regions) // len(present)
    share = block_mean(level.inside, [cell] * 3)
    overlap = np.mean(ndimage.map_coordinates(share, ((index + 0.5) / cell - 0.5).T, order=1) > 0.05)
    change, held = fit.volume_change, (share > 0.5) & (present > 0.5)
    distortion = np.log(np.maximum(change[held], 0.05)).std() if held.any() else 0.0
    figures = (measure_agreement(fit), overlap, 100 * np.mean(change[share > 0] <= 0), distortion)
    return Quality(*np.round(figures, 3).tolist())


def estimate_error_map(fit: Fit, quality: Quality) -> ErrorMap:
    draws, unit = each(fit.posterior.draw, np.random.default_rng(0).spawn(_POSTERIOR_DRAWS)), fit.bent.modes.unit_um
    squares = np.mean([(draw**2).sum(axis=0) for draw in draws], axis=0)
    cell = len(fit.level.regions) // len(squares)
    step_um, sigmas = cell * fit.level.voxel_um, np.full(3, 1.5)
    squares = blur_gaussian(squares, sigmas) / blur_gaussian(np.ones_like(squares), sigmas)
    floor = unit * (_FLOOR_UNITS + _DISAGREEMENT_UNITS * (1 - max(quality.agreement, 0)))
    radii = np.sqrt(_SPREAD_TO_RADIUS**2 * squares + floor**2).astype(np.float32)
    return ErrorMap(radii, affine.scaling(step_um, [centres[0] for centres in list_cell_centres(fit.level, cell)]))
