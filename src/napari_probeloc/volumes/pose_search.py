"""The search for a brain's pose, by multi-start optimisation.

A few affine starts are each refined at the coarse levels, and the best is kept. For a brain that fits badly, tilted,
flipped and all axis-aligned starts can be tried too. The score is our own.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import affine
from ..geometry.orientation import Orientation
from ..geometry.warp import Warp
from ..images.downsampling import block_mean
from ..support import Floats, Progress, Report
from .initialization import approximate_map, fit_outlines
from .optimization import COARSE, Deformation, Fit, refine_fit
from .preprocessing import Sample
from .quality import measure_agreement
from .reference import Reference

# The 24 rotations that exchange axes, the half turns about each axis, and tilts by 35°, an angle chosen by hand.
_CUBE_ROTATIONS = Rotation.create_group("O").as_matrix().round()
_FLIPS = np.array([np.diag(2 * axis - 1) for axis in np.eye(3)])
_TILTS = Rotation.from_rotvec(35 * np.vstack([np.eye(3), -np.eye(3)]), degrees=True).as_matrix()
# Limits on the pose score, whose best is 1, chosen by hand. Below the first, the brain may be tilted or rotated.
_CONFIDENT_SCORE = 0.76
# Above the first, no other orientation is tried. Another is reported if it scores better by the second.
_NEAR_PERFECT_SCORE, _FAR_BETTER_MARGIN = 0.96, 0.12
_Scored = list[tuple[float, Deformation]]  # starts with their overlap scores, the best first


def find_pose(
    sample: Sample, orientation: Orientation, reference: Reference, guide: Warp | None, progress: Progress
) -> tuple[Fit, str | None]:
    """Return the best coarse fit, and the letters of another orientation if that one fits far better."""
    report = partial(progress, "Finding the brain's pose")
    report(0.0)
    starts = propose_upright(sample, reference)
    if guide is not None:
        to_sample = np.linalg.inv(sample.to_scan)
        guided = approximate_map(reference, lambda points: affine.apply(to_sample, guide.inverse(points)))
        # A start that contradicts the landmarks must not compete with them.
        near = [start for start in starts if _measure_distance_um(start, guided, reference) < 20 * reference.unit_um]
        return fit_best_start(sample, reference, [guided, *near], report)[1], None
    score, fit = fit_best_start(sample, reference, starts, report)
    if score >= _NEAR_PERFECT_SCORE:
        return fit, None
    if score < _CONFIDENT_SCORE:
        tilted = _keep_distinct(_fit_rotations(sample, reference, _TILTS, report), reference)
        score, fit = max((score, fit), fit_best_start(sample, reference, tilted, report), key=lambda scored: scored[0])
    if score < _CONFIDENT_SCORE:
        other_score, other = try_all_orientations(sample, reference, progress)
    else:  # a smooth brain can fit tolerably even upside down
        flipped = _keep_distinct(_fit_rotations(sample, reference, _FLIPS, lambda _: None), reference)
        other_score, other = fit_best_start(sample, reference, flipped, report)
    letters = infer_orientation(other.deformation, orientation)
    if letters == orientation.letters:
        return other if other_score > score else fit, None
    return fit, letters if other_score > score + min(_FAR_BETTER_MARGIN, (1 - score) / 2) else None


def try_all_orientations(sample: Sample, reference: Reference, progress: Progress) -> tuple[float, Fit]:
    """Try every axis-aligned rotation. Mirror images are left out, since they fit equally well."""
    step = "Trying other orientations"
    starts = _fit_rotations(sample, reference, _CUBE_ROTATIONS, lambda done: progress(step, done / 2))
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
        fits.append((_score_fit(sample, fit), fit))
    return max(fits, key=lambda scored: scored[0])


def _score_fit(sample: Sample, fit: Fit) -> float:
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
    rotation = _CUBE_ROTATIONS[np.einsum("nij,ij->n", _CUBE_ROTATIONS, deformation.matrix[:3, :3]).argmax()]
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
