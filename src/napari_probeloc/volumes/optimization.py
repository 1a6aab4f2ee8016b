"""Deformable registration of a reference to a brain, from coarse to fine.

Two steps alternate. Contrast synthesis predicts the brain's intensities from the reference, and a Gauss-Newton step
moves the deformation towards its maximum a posteriori estimate. The scheme is our own; the nearest standard one is
Guimond et al. 2001, "Three-dimensional multimodal brain warping using the demons algorithm and adaptive intensity
corrections", IEEE Transactions on Medical Imaging.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..geometry.resample import resample
from ..geometry.warp import Warp
from ..images.downsampling import block_mean
from ..support import Floats, Floats32, Mask, Report
from .cell_sums import sum_by_cell
from .deformation import Basis, Posterior, expand_field
from .intensities import IntensityModel
from .preprocessing import Sample
from .reference import Reference, ReferenceLevel
from .schedule import Stage
from .similarity import OUTSIDE_IMAGE, Comparison, compare_details, compare_images
from .stepping import Stepper, compute_jacobian

# Both were chosen by hand.
_FINEST_REFITS = (0, 2)  # the steps at which the intensity model is fitted there; it is costly, and already good
_STEPS_PER_WEIGHING = 4  # which tissue is missing or matches badly changes slowly


@dataclass(frozen=True, eq=False)
class Deformation:
    """A map from the reference to the upright brain: a point `y` goes to `matrix` applied to `y` + displacement."""

    matrix: Floats
    basis: Basis
    weights: Floats32

    @classmethod
    def from_affine(cls, matrix: Floats, reference: Reference) -> "Deformation":
        level, unit = reference.levels[0], reference.unit_um
        basis = Basis.from_box(level.origin_um - level.voxel_um / 2, level.shape * level.voxel_um, np.inf, unit)
        return cls(matrix, basis, np.zeros((3, *basis.counts), np.float32))

    def with_resolution(self, finest_um: float) -> "Deformation":
        """Express the same deformation in a basis whose shortest half wave is `finest_um`."""
        basis = Basis.from_box(self.basis.low_um, self.basis.size_um, finest_um, self.basis.unit_um)
        return Deformation(self.matrix, basis, basis.resize_weights(self.weights))

    def map_grid(self, axes_um: Sequence[Floats]) -> Floats:
        """Map every point of the grid that has these coordinates along its three axes."""
        return self._map_grid(axes_um, self.matrix)

    def _map_grid(self, axes_um: Sequence[Floats], matrix: Floats) -> Floats:
        points = expand_field(self.weights, self.basis.evaluate(axes_um)).astype(float)
        for component, along in zip(points, np.ix_(*axes_um)):
            component += along
        mapped = points.reshape(3, -1).T @ matrix[:3, :3].T
        mapped += matrix[:3, 3]
        return np.asarray(mapped.reshape(*points.shape[1:], 3))

    def to_warp(self, step_um: float) -> Warp:
        axes_um = [np.arange(low, low + size, step_um) for low, size in zip(self.basis.low_um, self.basis.size_um)]
        return Warp.from_targets(self.map_grid(axes_um), self.basis.low_um, step_um)

    def resample_sample(
        self, sample: Sample, level: ReferenceLevel, cells: Mask, values: Floats32 | None = None
    ) -> Floats32:
        """Resample the brain onto the level's grid; or resample `values`, which lie on the brain's downsampled grid."""
        image, stride = sample.downsample(level.voxel_um), len(level.regions) // len(cells)
        axes_um = [o + np.arange(0, n + 1, stride) * v for o, n, v in zip(level.origin_um, level.shape, level.voxel_um)]
        index = self._map_grid(axes_um, np.linalg.inv(image.to_source) @ self.matrix)
        uncut = sample.downsample_uncut(level.voxel_um) if values is None else None
        values = image.values if values is None else values
        warped = resample(values, index, stride, level.shape, smooth=True, outside=OUTSIDE_IMAGE, cells=cells)
        if uncut is not None:
            warped[resample(uncut, index, stride, level.shape, smooth=False, cells=cells) == 0] = OUTSIDE_IMAGE
        return warped


@dataclass(frozen=True, eq=False)
class Fit:
    """A deformation, with the warped brain, the synthetic image and their comparison at its last step.

    `intensities` is the table of the intensity model. `posterior` may have larger cells than the comparison.
    """

    deformation: Deformation
    level: ReferenceLevel
    warped: Floats32
    synthetic: Floats32
    intensities: Floats
    comparison: Comparison
    posterior: Posterior

    @property
    def cell_voxels(self) -> int:
        """The side of a cell, in the level's voxels."""
        return len(self.warped) // len(self.comparison.present)

    @property
    def jacobian_determinant(self) -> Floats32:
        """The change of volume in each cell, relative to the affine part."""
        bases = self.deformation.basis.evaluate(list_cell_centres(self.level, self.cell_voxels))
        return compute_jacobian(expand_field(self.deformation.weights, bases), self.cell_voxels * self.level.voxel_um)


def list_cell_centres(level: ReferenceLevel, cell: int) -> list[Floats]:
    """List the coordinates of the cells' centres along each axis, in micrometres."""
    return [
        origin + (np.arange(0, size, cell) + (cell - 1) / 2) * voxel
        for origin, size, voxel in zip(level.origin_um, level.shape, level.voxel_um)
    ]


def refine_fit(
    sample: Sample, reference: Reference, current: Deformation, stages: Sequence[Stage], report: Report
) -> Fit:
    """Run the stages in order."""
    costs = np.array([stage.steps * 4.0**-stage.level for stage in stages])
    starts = np.cumsum(np.r_[0, costs]) / costs.sum()
    intensities = None
    for stage, start, stop in zip(stages, starts, starts[1:]):
        level = reference.levels[stage.level]
        # The middle level learns the regions afresh, or it would keep the shading that broad comparisons take for them.
        table = intensities if stage.level == 0 else None
        model = IntensityModel(level, table, reference.families if stage.is_supple else None)
        fit = _run_stage(sample, level, current, model, stage, lambda done, a=start, b=stop: report(a + done * (b - a)))  # type: ignore[misc]
        current, intensities = fit.deformation, fit.intensities
    return fit


def _run_stage(
    sample: Sample, level: ReferenceLevel, current: Deformation, model: IntensityModel, stage: Stage, report: Report
) -> Fit:
    """Alternate contrast synthesis and Gauss-Newton steps at one level of the pyramid."""
    unit, cell = current.basis.unit_um, 4 if stage.level < 2 else 2
    current = current.with_resolution(stage.finest * unit)
    cells = ndimage.maximum_filter(block_mean(level.inside, [cell] * 3) > 0.02, 3)
    stepper = Stepper(
        current.weights,
        current.basis,
        list_cell_centres(level, cell),
        cells,
        merged_cells=2 if stage.level == 0 else 1,
        is_supple=stage.is_supple,
    )
    for step in range(stage.steps):
        report(step / stage.steps)
        warped = current.resample_sample(sample, level, cells)
        if not model.table.any():  # the first fit knows neither the bias field nor what is missing
            model.weigh(warped, cells.astype(np.float32))
            model.refit(warped, np.ones(cells.shape, np.float32), 0 if stage.shading else stage.freedom)
        if not step:
            sums = sum_by_cell(warped, model.synthetic, cells)
            found = broad = compare_images(sums, cell, level.voxel_um, unit)
            if stage.shading:
                found = compare_details(sums, broad, level.voxel_um, stage.shading)
        if stage.level or step in _FINEST_REFITS:
            if step % _STEPS_PER_WEIGHING == 0:
                model.weigh(warped, found.present * found.robust_weights)
            model.refit(warped, found.shading / np.median(found.shading[cells]), stage.freedom, found.misfit)
        sums = sum_by_cell(warped, model.synthetic, cells)
        if not stage.shading or (stage.steps - 1 - step) % _STEPS_PER_WEIGHING == 0:
            found = broad = compare_images(sums, cell, level.voxel_um, unit)
        if stage.shading:
            found = compare_details(sums, broad, level.voxel_um, stage.shading)
        weights = stepper.take_step(found, stage.trust, keep_momentum=step < stage.steps - 2)
        current = replace(current, weights=weights)
    return Fit(current, level, warped, model.synthetic, model.table, found, stepper.posterior)
