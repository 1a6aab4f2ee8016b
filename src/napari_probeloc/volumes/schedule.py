"""The stages through which a whole-brain registration goes, from coarse to fine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .preprocessing import Sample
from .reference import Reference


@dataclass(frozen=True)
class Stage:
    """One stage of the schedule. Its fields are recorded by name with a saved fit.

    `level` is the pyramid level, with 0 the finest. `finest` is the basis's shortest half wave, in units. `steps`
    counts the iterations. `freedom` is the prior variance of each region's departure from the shared intensity model.
    `trust` is the weight of a voxel in the likelihood, which is far below 1 because neighbours share their errors.
    `shading` is the width, in cells, of the shading that is divided out; at 0 the images are only compared broadly.
    `is_supple` chooses the prior that allows more bending.
    """

    level: int
    finest: float
    steps: int
    freedom: float
    trust: float
    shading: float = 0.0
    is_supple: bool = False


# The stages were chosen by hand. docs/accuracy.md has the errors that they give.
COARSE = (Stage(3, 40, 8, 0.0, 0.1), Stage(2, 24, 8, 0.02, 0.05))
_FINEST = Stage(0, 11, 5, 0.1, 0.07, shading=0.7, is_supple=True)
_FINE = (Stage(2, 16, 8, 0.1, 0.04, is_supple=True), Stage(1, 13, 10, 0.1, 0.04, shading=0.5, is_supple=True), _FINEST)
# Where the reference's own contrast fits, freedom only lets the borders between cortical areas be drawn to seams.
_FINE_IN_SAME_CONTRAST = (
    Stage(2, 16, 8, 0.01, 0.04, is_supple=True),
    Stage(1, 13, 10, 0.01, 0.07, shading=0.5, is_supple=True),
    _FINEST,
)
# An image with large voxels has little fine detail, so its broad contrast must not be divided out.
_FINE_WITHOUT_DETAIL = (Stage(2, 16, 8, 0.1, 0.04, is_supple=True), Stage(1, 13, 12, 0.1, 0.02, is_supple=True))


def choose_fine_stages(sample: Sample, reference: Reference, *, is_same_contrast: bool = False) -> list[Stage]:
    """Choose the stages that follow the pose. Levels that are much finer than the brain's own voxels are left out."""
    sample_um = float(np.cbrt(np.prod(sample.image.voxel_um)))
    is_resolved = [level.voxel_um.mean() > 0.55 * sample_um for level in reference.levels]
    stages: Sequence[Stage] = _FINE_IN_SAME_CONTRAST if is_same_contrast else _FINE
    if not is_resolved[0]:
        stages = _FINE_WITHOUT_DETAIL
    return [stage for stage in stages if stage.level >= 2 or is_resolved[stage.level]]
