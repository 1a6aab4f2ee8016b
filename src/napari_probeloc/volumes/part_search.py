"""The search for the pose of a part of a brain, such as a half, a slab or one hemisphere.

`sliding` proposes places, each is refined at the coarse levels, and the best is kept. A part has less anatomy to go by
than a whole brain, so the runner-up is kept in view: if it fits nearly as well, the place is in doubt.
"""

from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import affine
from ..geometry.orientation import Orientation
from ..geometry.resample import sample_volume
from ..images.downsampling import block_mean
from ..support import Floats, Progress, Report
from .optimization import Deformation, Fit, list_cell_centres, refine_fit
from .pose_search import CUBE_ROTATIONS, POSE_STEP, TILTS, Pose, infer_orientation, score_fit
from .preprocessing import Sample
from .quality import WHOLE_COVERAGE
from .reference import Reference
from .schedule import COARSE
from .sliding import SCALES, Place, keep_distinct_places, slide_part

# All these constants were chosen by hand. docs/accuracy.md has the errors that they give.
_UPRIGHT = np.eye(3)[None]
_TILTS = np.vstack([TILTS, Rotation.from_rotvec(Rotation.from_matrix(TILTS).as_rotvec() / 2).as_matrix()])
_TURNS = CUBE_ROTATIONS[np.trace(CUBE_ROTATIONS, axis1=1, axis2=2) < 3]
_FEW_SCALES = SCALES[2:-2:2]  # for the many rotations other than the given one
_UPRIGHT_PLACES, _TURNED_PLACES = 6, 3  # how many are refined
_BEYOND_CUT_UNITS = 14.0  # a face is a cut if the reference's brain goes on this far beyond it
_SAME_PLACE_UNITS = 10.0  # fits that are nearer than this are one answer
# On the pose score: a rival is at most the first worse, and another orientation is reported if it is the second better.
_RIVAL_MARGIN, _BETTER_MARGIN = 0.05, 0.05
_SETTLED_SCORE = 0.5  # below this, the sample is tried as a whole brain too


def is_cut(sample: Sample) -> bool:
    """Tell whether the tissue has a flat face that no whole brain has."""
    return any(face.is_certain for face in sample.flat_faces)


def seems_part(sample: Sample, reference: Reference) -> bool:
    """Tell whether the sample's best place leaves much of the reference empty, as that of a raggedly cut part does."""
    places = keep_distinct_places(sample, reference, slide_part(sample, reference, _UPRIGHT), 1)
    return bool(places) and _estimate_coverage(sample, reference, places[0].matrix) < WHOLE_COVERAGE


def is_settled(pose: Pose, reference: Reference) -> bool:
    """Tell whether a pose fits well, and shows that the sample is only a part."""
    coverage = _estimate_coverage(pose.sample, reference, pose.deformation.matrix)
    return pose.score > _SETTLED_SCORE and coverage < WHOLE_COVERAGE


def find_part_pose(sample: Sample, orientation: Orientation, reference: Reference, progress: Progress) -> list[Pose]:
    """Return the best pose in the given orientation, or none if the sample fits into the reference at no scale."""
    sliding = _with_certain_cuts(sample)
    places = slide_part(sliding, reference, _UPRIGHT) + slide_part(sliding, reference, _TILTS, _FEW_SCALES)
    places = keep_distinct_places(sample, reference, places, _UPRIGHT_PLACES)
    if not (fits := _refine_places(sample, reference, places, partial(progress, POSE_STEP))):
        return []
    (score, best), others = fits[0], fits[1:]
    apart_um = [_measure_distance_um(best, other) for value, other in others if value > score - _RIVAL_MARGIN]
    rival_um = max((um for um in apart_um if um > _SAME_PLACE_UNITS * reference.unit_um), default=0.0)
    letters = None
    for other_score, other in _fit_rotations(sample, reference, _TURNS, progress)[:1]:
        turned = infer_orientation(other.deformation, orientation)
        if other_score > score + _BETTER_MARGIN and turned != orientation.letters:
            score, letters = other_score, turned
    return [Pose(confirm_cuts(sample, reference, best.deformation.matrix), best.deformation, score, letters, rival_um)]


def fit_part_in_all_orientations(sample: Sample, reference: Reference, progress: Progress) -> list[tuple[float, Fit]]:
    """Return the best few fits over every axis-aligned rotation, with their scores."""
    return _fit_rotations(sample, reference, CUBE_ROTATIONS, progress)


def confirm_cuts(sample: Sample, reference: Reference, matrix: Floats) -> Sample:
    """Give the sample as cuts those flat faces beyond which the reference goes on. `matrix` takes it to the sample."""
    level, to_reference, cuts = reference.levels[-1], np.linalg.inv(matrix), []
    for face in sample.flat_faces:
        beyond = affine.apply(to_reference, face.points_um + _BEYOND_CUT_UNITS * reference.unit_um * face.normal)
        if sample_volume(level.inside, (beyond - level.origin_um) / level.voxel_um).mean() > 0.5:
            cuts.append(face)
    return sample.with_cuts(cuts)


def _with_certain_cuts(sample: Sample) -> Sample:
    return sample.with_cuts(face for face in sample.flat_faces if face.is_certain)


def _fit_rotations(
    sample: Sample, reference: Reference, rotations: Floats, progress: Progress
) -> list[tuple[float, Fit]]:
    step, sliding, places = "Trying other orientations", _with_certain_cuts(sample), []
    for done, rotation in enumerate(rotations):
        progress(step, done / len(rotations) / 2)
        places += slide_part(sliding, reference, rotation[None], _FEW_SCALES)
    places = keep_distinct_places(sample, reference, places, _TURNED_PLACES)
    return _refine_places(sample, reference, places, lambda done: progress(step, 0.5 + done / 2))


def _refine_places(
    sample: Sample, reference: Reference, places: list[Place], report: Report
) -> list[tuple[float, Fit]]:
    """Refine each place a little, and return the fits with their scores, the best first."""
    fits, finest_level = [], min(stage.level for stage in COARSE)
    for done, place in enumerate(places):
        report(done / len(places))
        around = reference.crop_around(affine.apply(np.linalg.inv(place.matrix), sample.tissue_points_um), finest_level)
        cut, start = confirm_cuts(sample, reference, place.matrix), Deformation.from_affine(place.matrix, reference)
        fit = refine_fit(cut, around, start, COARSE, lambda _: None)
        fits.append((score_fit(cut, fit), fit))
    return sorted(fits, key=lambda scored: -scored[0])


def _estimate_coverage(sample: Sample, reference: Reference, matrix: Floats) -> float:
    """Estimate the fraction of the reference's brain that the tissue fills at the matrix's scale."""
    level = reference.levels[-1]
    return float(sample.tissue_um3 / (level.inside.sum() * np.prod(level.voxel_um) * abs(np.linalg.det(matrix))))


def _measure_distance_um(first: Fit, second: Fit) -> float:
    """Measure the median distance between two fits, over the tissue that the first one found."""
    cell, level = first.cell_voxels, first.level
    is_tissue = (block_mean(level.inside, [cell] * 3) > 0.5) & (first.comparison.present > 0.5)
    here, there = (fit.deformation.map_grid(list_cell_centres(level, cell))[is_tissue] for fit in (first, second))
    return float(np.median(np.linalg.norm(here - there, axis=1))) if is_tissue.any() else 0.0
