"""The search for a brain's pose, by multi-start optimisation.

A few affine starts are each refined at the coarse levels, and the best is kept. For a brain that fits badly, tilted,
flipped and all axis-aligned starts can be tried too. The score is our own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import affine
from ..geometry.orientation import Orientation
from ..images.downsampling import block_mean
from ..support import Floats, Progress, Report
from .initialization import fit_outlines
from .optimization import Deformation, Fit, refine_fit
from .preprocessing import Sample
from .quality import measure_agreement
from .reference import Reference
from .schedule import COARSE

# The 24 rotations that exchange axes, the half turns about each axis, and tilts by 35°, an angle chosen by hand.
CUBE_ROTATIONS = Rotation.create_group("O").as_matrix().round()
_FLIPS = np.array([np.diag(2 * axis - 1) for axis in np.eye(3)])
TILTS = Rotation.from_rotvec(35 * np.vstack([np.eye(3), -np.eye(3)]), degrees=True).as_matrix()
# Limits on the pose score, whose best is 1, chosen by hand. Below the first, the brain may be tilted or rotated.
CONFIDENT_SCORE = 0.76
# Above the first, no other orientation is tried. Another is reported if it scores better by the second.
_NEAR_PERFECT_SCORE, _FAR_BETTER_MARGIN = 0.96, 0.12
_Scored = list[tuple[float, Deformation]]  # starts with their overlap scores, the best first
POSE_STEP = "Finding the brain's pose"


@dataclass(frozen=True, eq=False)
class Pose:
    """A coarse fit of a sample, which holds the cuts that were found.

    `better_orientation` has the letters of another orientation if that one fits far better, and `score` is then that
    one's. `rival_um` is the distance to another place that fits a part of a brain nearly as well, or 0.
    """

    sample: Sample
    deformation: Deformation
    score: float
    better_orientation: str | None = None
    rival_um: float = 0.0


def fit_upright(sample: Sample, reference: Reference, guided: Deformation | None, report: Report) -> tuple[float, Fit]:
    """Return the best score and coarse fit of a brain that lies as its orientation says, or as `guided` does."""
    starts = propose_upright(sample, reference)
    if guided is not None:  # a start that contradicts the landmarks must not compete with them
        near = [start for start in starts if _measure_distance_um(start, guided, reference) < 20 * reference.unit_um]
        starts = [guided, *near]
    return fit_best_start(sample, reference, starts, report)


def try_other_poses(
    sample: Sample, orientation: Orientation, reference: Reference, upright: tuple[float, Fit], progress: Progress
) -> Pose:
    """Try tilts and other orientations, the more of them the worse the upright fit is."""
    (score, fit), report = upright, partial(progress, POSE_STEP)
    if score >= _NEAR_PERFECT_SCORE:
        return Pose(sample, fit.deformation, score)
    if score < CONFIDENT_SCORE:
        tilted = _keep_distinct(_fit_rotations(sample, reference, TILTS, report), reference)
        score, fit = max((score, fit), fit_best_start(sample, reference, tilted, report), key=lambda scored: scored[0])
    if score < CONFIDENT_SCORE:
        other_score, other = try_all_orientations(sample, reference, progress)
    else:  # a smooth brain can fit tolerably even upside down
        flipped = _keep_distinct(_fit_rotations(sample, reference, _FLIPS, lambda _: None), reference)
        other_score, other = fit_best_start(sample, reference, flipped, report)
    letters = infer_orientation(other.deformation, orientation)
    if letters == orientation.letters:
        return Pose(sample, (other if other_score > score else fit).deformation, max(score, other_score))
    is_far_better = other_score > score + min(_FAR_BETTER_MARGIN, (1 - score) / 2)
    return Pose(
        sample, fit.deformation, max(score, other_score) if is_far_better else score, letters if is_far_better else None
    )


def try_all_orientations(sample: Sample, reference: Reference, progress: Progress) -> tuple[float, Fit]:
    """Try every axis-aligned rotation. Mirror images are left out, since they fit equally well."""
    step = "Trying other orientations"
    starts = _fit_rotations(sample, reference, CUBE_ROTATIONS, lambda done: progress(step, done / 2))
    distinct = _keep_distinct(starts, reference, count=8, within=0.2)
    return fit_best_start(sample, reference, distinct, lambda done: progress(step, 0.5 + done / 2))


def fit_best_start(
    sample: Sample, reference: Reference, starts: Sequence[Deformation], report: Report
) -> tuple[float, Fit]:
    """Refine each start a little, and return the best score with its fit."""
    fits = []
    for done, start in enumerate(starts):
        report(done / len(starts))
        fit = refine_fit(sample, reference, start, COARSE, lambda _: None)
        fits.append((score_fit(sample, fit), fit))
    return max(fits, key=lambda scored: scored[0])


def score_fit(sample: Sample, fit: Fit) -> float:
    """Multiply the agreement by the fraction of the tissue that is covered, so that half a brain cannot win."""
    cell, cells = fit.cell_voxels, np.ones(fit.comparison.present.shape, bool)
    tissue = fit.deformation.resample_sample(sample, fit.level, cells, sample.downsample_tissue(fit.level.voxel_um))
    is_brain = block_mean(fit.level.inside, [cell] * 3) > 0.02
    covered = (block_mean(np.maximum(tissue, 0), [cell] * 3) * is_brain * fit.jacobian_determinant).sum()
    covered *= abs(np.linalg.det(fit.deformation.matrix)) * np.prod(cell * fit.level.voxel_um)
    return measure_agreement(fit) * min(1.0, float(covered) / sample.tissue_um3 + 0.05)


def propose_upright(sample: Sample, reference: Reference) -> list[Deformation]:
    """Propose starts for a brain that lies as its orientation says."""
    return _keep_distinct(fit_outlines(sample, reference, np.eye(3)), reference, within=0.06)


def infer_orientation(deformation: Deformation, given: Orientation) -> str:
    """Find the letters under which this deformation would have needed the least rotation."""
    rotation = CUBE_ROTATIONS[np.einsum("nij,ij->n", CUBE_ROTATIONS, deformation.matrix[:3, :3]).argmax()]
    letters = [""] * 3
    for row, (axis, flipped) in enumerate(zip(given.axes, given.flipped)):
        column = int(np.abs(rotation[row]).argmax())
        letters[axis] = ("ap", "si", "lr")[column][int(flipped != (rotation[row, column] < 0))]
    return "".join(letters)


def _fit_rotations(sample: Sample, reference: Reference, rotations: Floats, report: Report) -> _Scored:
    starts = []
    for done, rotation in enumerate(rotations):
        report(done / len(rotations))
        starts += fit_outlines(sample, reference, rotation, few=True)
    return sorted(starts, key=lambda start: -start[0])


def _measure_distance_um(first: Deformation, second: Deformation, reference: Reference) -> float:
    """Measure the mean distance, over the brain, between the affine parts of two deformations."""
    level = reference.levels[-1]
    points = np.argwhere(level.inside > 0.5)[::20] * level.voxel_um + level.origin_um
    return float(np.linalg.norm(affine.apply(first.matrix - second.matrix, points), axis=1).mean())


def _keep_distinct(starts: _Scored, reference: Reference, count: int = 3, within: float = 1) -> list[Deformation]:
    """Keep up to `count` of the sorted starts that lie apart, and whose overlap is `within` that of the best."""
    kept: list[Deformation] = []
    for overlap, start in starts:
        nearest_um = min((_measure_distance_um(start, other, reference) for other in kept), default=np.inf)
        if len(kept) < count and overlap >= starts[0][0] - within and nearest_um > 10 * reference.unit_um:
            kept.append(start)
    return kept
