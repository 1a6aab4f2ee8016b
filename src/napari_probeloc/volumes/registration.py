"""This module registers a brain to the atlas, or to a lab's template that lies in the atlas's space.

It runs the steps in order: `pose_search` finds a coarse fit, or `part_search` does for a part of a brain. Then
`optimization` refines the fit, and `quality` assesses it.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ..atlas.atlas import Atlas
from ..geometry import affine
from ..geometry.orientation import Orientation
from ..geometry.warp import Warp
from ..geometry.warp_inversion import invert_on_grid
from ..support import Floats, Progress, problem
from .initialization import approximate_map
from .optimization import refine_fit
from .part_search import confirm_cuts, find_part_pose, fit_part_in_all_orientations, is_cut, is_settled, seems_part
from .pose_search import (
    CONFIDENT_SCORE,
    POSE_STEP,
    Pose,
    fit_upright,
    infer_orientation,
    try_all_orientations,
    try_other_poses,
)
from .preprocessing import Sample
from .quality import ErrorMap, Quality, assess_fit, estimate_error_map, estimate_variance, judge_part
from .reference import Reference, ReferenceLevel
from .schedule import COARSE, Stage, choose_fine_stages

METHOD = "contrast synthesis with a Gaussian-process warp"
# The step between the nodes of the saved warp. Chosen by hand.
_STRIDE_VOXELS = 3


@dataclass(frozen=True)
class Registration:
    """The result of a registration. `warp` takes the scan's voxel indices to atlas positions."""

    warp: Warp
    quality: Quality
    errors: ErrorMap
    stages: tuple[Stage, ...]

    @property
    def settings(self) -> list[dict[str, object]]:
        """The schedule, as it is recorded with a saved fit."""
        return [asdict(stage) for stage in self.stages]


def check_size(where: object, size_um: Floats, atlas: Atlas, *, is_head: bool) -> None:
    """Catch a voxel size in the wrong unit, or of the wrong pyramid level, before any long work."""
    ratio = float(np.cbrt(np.prod(size_um / atlas.size_um)))
    # A slab of a brain has little volume, but is still wide in two directions.
    width = 0.0 if is_head else float(np.median(size_um) / np.median(atlas.size_um))
    if not (max(ratio, width) > 0.35 and ratio < (12 if is_head else 2.5)):
        image, whole = (" × ".join(f"{side / 1000:.3g}" for side in size) for size in (size_um, atlas.size_um))
        cause = f"would measure {image} mm, but the atlas {atlas.name} measures {whole} mm."
        raise problem(where, cause, "Check that voxel_um is in micrometres and is this file's, and check the atlas.")


def register(
    sample: Sample,
    orientation: Orientation,
    reference: Reference,
    guide: Warp | None,
    progress: Progress,
    *,
    is_same_contrast: bool = False,
) -> Registration:
    """Register the sample to the reference. `guide` is a warp to start from, such as one through landmarks.

    `is_same_contrast` says that both were imaged by the same kind of microscope.
    """
    stages = choose_fine_stages(sample, reference, is_same_contrast=is_same_contrast)
    # The matrices are small, and the loops between them have threads of their own.
    with threadpool_limits(1), ThreadPoolExecutor(1) as background:
        prepared = background.submit(_prepare_levels, sample, [reference.levels[stage.level] for stage in stages[1:]])
        pose = find_pose(sample, orientation, reference, guide, progress)
        prepared.result()
        fit = refine_fit(pose.sample, reference, pose.deformation, stages, partial(progress, "Registering the brain"))
        progress("Checking the registration", 0.0)
        variance = background.submit(estimate_variance, fit)
        shape = -(-np.array(sample.tissue.shape) // _STRIDE_VOXELS) + 1
        to_sample = fit.deformation.to_warp(3 * reference.unit_um)
        positions = invert_on_grid(to_sample, affine.scaling(_STRIDE_VOXELS * sample.image.voxel_um), shape)
        tissue = sample.tissue[::_STRIDE_VOXELS, ::_STRIDE_VOXELS, ::_STRIDE_VOXELS]
        on_sample = positions[tuple(map(slice, tissue.shape))]
        quality = assess_fit(fit, on_sample, tissue)
        quality = replace(quality, better_orientation=pose.better_orientation, rival_um=round(pose.rival_um, -1))
        errors = estimate_error_map(fit, variance.result(), quality)
        quality = judge_part(quality, errors.at(on_sample[tissue]), reference.unit_um)
        return Registration(_make_scan_warp(positions, sample, orientation), quality, errors, (*COARSE, *stages))


def _prepare_levels(sample: Sample, levels: list[ReferenceLevel]) -> None:
    """Fill the caches of the fine levels, while the search for the pose leaves a core free."""
    for level in levels:
        sample.downsample(level.voxel_um)
        _ = level.inside


def find_pose(
    sample: Sample, orientation: Orientation, reference: Reference, guide: Warp | None, progress: Progress
) -> Pose:
    """Find the best coarse fit. A sample that may be either a whole brain or a part is tried as both."""
    report = partial(progress, POSE_STEP)
    report(0.0)
    if guide is not None:
        to_sample = np.linalg.inv(sample.to_scan)
        guided = approximate_map(reference, lambda points: affine.apply(to_sample, guide.inverse(points)))
        sample = confirm_cuts(sample, reference, guided.matrix)
        score, fit = fit_upright(sample, reference, guided, report)
        return Pose(sample, fit.deformation, score)
    if not is_cut(sample):
        upright = fit_upright(sample, reference, None, report)
        poses = [try_other_poses(sample, orientation, reference, upright, progress)]
        if upright[0] < CONFIDENT_SCORE and seems_part(sample, reference):
            poses += find_part_pose(sample, orientation, reference, progress)
        return max(poses, key=lambda pose: pose.score)
    poses = find_part_pose(sample, orientation, reference, progress)
    if not poses or not is_settled(poses[0], reference):
        whole = try_other_poses(sample, orientation, reference, fit_upright(sample, reference, None, report), progress)
        poses.append(replace(whole, sample=confirm_cuts(sample, reference, whole.deformation.matrix)))
    return max(poses, key=lambda pose: pose.score)


def suggest_orientation(sample: Sample, given: Orientation, reference: Reference, progress: Progress) -> str:
    """Find the orientation that fits best. It has the given one's handedness, since no image tells left from right."""
    with threadpool_limits(1):
        fits = [try_all_orientations(sample, reference, progress)]
        if is_cut(sample) or seems_part(sample, reference):
            fits += fit_part_in_all_orientations(sample, reference, progress)
        return infer_orientation(max(fits, key=lambda scored: scored[0])[1].deformation, given)


def _make_scan_warp(positions: Floats, sample: Sample, orientation: Orientation) -> Warp:
    """Make a warp from the same nodes, with its axes in the scan's order. A flipped axis gets a negative step."""
    to_scan = sample.image.to_source @ affine.scaling(np.full(3, _STRIDE_VOXELS))
    targets = positions.transpose(*np.argsort(orientation.axes), 3)
    return Warp.from_targets(targets, to_scan[:3, 3], to_scan[:3, :3].sum(axis=1))
