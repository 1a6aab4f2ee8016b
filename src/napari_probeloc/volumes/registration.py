"""Register a whole brain to the atlas, or to a lab's template that lies in the atlas's space."""

from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ..atlas.atlas import Atlas
from ..geometry import affine
from ..geometry.orientation import Orientation
from ..geometry.warp import Warp
from ..geometry.warp_inversion import invert_on_grid
from ..support.errors import problem
from ..support.progress import Progress
from . import pose_search
from .initialization import approximate_map
from .optimization import COARSE, FINE, Deformation, Fit, refine_fit
from .preprocessing import Sample
from .quality import ErrorMap, Quality, assess_fit, estimate_error_map
from .reference import Reference

METHOD = "contrast synthesis with a Gaussian-process warp"
SETTINGS = [asdict(stage) for stage in (*COARSE, *FINE)]
_STRIDE_VOXELS = 3
_CONFIDENT_SCORE = 0.76  # a rough fit that scores less may be tilted or turned
_NEAR_PERFECT_SCORE, _FAR_BETTER_MARGIN = 0.96, 0.12


@dataclass(frozen=True)
class Registration:
    """`warp` takes the scan's voxel indices to atlas positions."""

    warp: Warp
    quality: Quality
    errors: ErrorMap


def check_size(where: object, size_um: np.ndarray, atlas: Atlas, *, is_head: bool) -> None:
    """Catch a voxel size in the wrong unit, or of the wrong pyramid level, before any long work."""
    ratio = float(np.cbrt(np.prod(size_um / atlas.size_um)))
    if not 0.35 < ratio < (12 if is_head else 2.5):
        image, whole = (" × ".join(f"{side / 1000:.3g}" for side in size) for size in (size_um, atlas.size_um))
        cause = f"would measure {image} mm, but the atlas {atlas.name} measures {whole} mm."
        raise problem(where, cause, "Check that voxel_um is in micrometres and is this file's, and check the atlas.")


def register(
    sample: Sample, orientation: Orientation, reference: Reference, guide: Warp | None, progress: Progress
) -> Registration:
    """`guide` is a map to start from, such as one through landmarks."""
    with threadpool_limits(1):  # the matrices are small, and the loops between them have threads of their own
        rough, better = _find_pose(sample, orientation, reference, guide, progress)
        fit = refine_fit(sample, reference, rough.bent, FINE, partial(progress, "Registering the brain"))
        progress("Checking the registration", 0.0)
        positions = _map_to_reference(sample, fit.bent, _STRIDE_VOXELS)
        tissue = sample.tissue[::_STRIDE_VOXELS, ::_STRIDE_VOXELS, ::_STRIDE_VOXELS]
        quality = assess_fit(fit, positions[tuple(map(slice, tissue.shape))], tissue)
        quality = replace(quality, better_orientation=better)
        return Registration(_make_scan_warp(positions, sample, orientation), quality, estimate_error_map(fit, quality))


def suggest_orientation(sample: Sample, given: Orientation, reference: Reference, progress: Progress) -> str:
    """It has the handedness of the one given, since no image tells left from right."""
    with threadpool_limits(1):
        return pose_search.infer_orientation(_try_all_orientations(sample, reference, progress)[1].bent, given)


def _map_to_reference(sample: Sample, bent: Deformation, stride: int) -> np.ndarray:
    """Where in the reference every `stride`th voxel of the sample lies."""
    shape = -(-np.array(sample.tissue.shape) // stride) + 1
    return invert_on_grid(bent.warp(3 * bent.modes.unit_um), affine.scaling(stride * sample.image.voxel_um), shape)


def _find_pose(
    sample: Sample, orientation: Orientation, reference: Reference, guide: Warp | None, progress: Progress
) -> tuple[Fit, str | None]:
    report = partial(progress, "Finding the brain's pose")
    report(0.0)
    starts = pose_search.propose_upright(sample, reference)
    if guide is not None:
        guided = approximate_map(
            reference, lambda places: affine.apply(np.linalg.inv(sample.to_scan), guide.inverse(places))
        )
        return pose_search.fit_best_start(sample, reference, [guided, *_near(starts, guided, reference)], report)[
            1
        ], None
    score, fit = pose_search.fit_best_start(sample, reference, starts, report)
    if score >= _NEAR_PERFECT_SCORE:
        return fit, None
    if score < _CONFIDENT_SCORE:
        tilted = pose_search.fit_best_start(
            sample, reference, pose_search.propose_tilted(sample, reference, report), report
        )
        score, fit = max((score, fit), tilted, key=lambda scored: scored[0])
    if score < _CONFIDENT_SCORE:
        other_score, other = _try_all_orientations(sample, reference, progress)
    else:  # a smooth brain can fit tolerably even upside down
        other_score, other = pose_search.fit_best_start(
            sample, reference, pose_search.propose_flipped(sample, reference), report
        )
    letters = pose_search.infer_orientation(other.bent, orientation)
    if letters == orientation.letters:
        return other if other_score > score else fit, None
    return fit, letters if other_score > score + min(_FAR_BETTER_MARGIN, (1 - score) / 2) else None


def _try_all_orientations(sample: Sample, reference: Reference, progress: Progress) -> tuple[float, Fit]:
    step = "Trying other orientations"
    starts = pose_search.propose_rotated(sample, reference, lambda done: progress(step, done / 2))
    return pose_search.fit_best_start(sample, reference, starts, lambda done: progress(step, 0.5 + done / 2))


def _near(starts: list[Deformation], guided: Deformation, reference: Reference) -> list[Deformation]:
    """A start that contradicts the landmarks is no rival of theirs."""
    return [
        start for start in starts if pose_search.measure_distance_um(start, guided, reference) < 20 * reference.unit_um
    ]


def _make_scan_warp(positions: np.ndarray, sample: Sample, orientation: Orientation) -> Warp:
    """The same nodes, with the grid's axes in the scan's order. A flipped axis gets a negative step."""
    to_scan = sample.image.to_source @ affine.scaling(np.full(3, _STRIDE_VOXELS))
    targets = positions.transpose(*np.argsort(orientation.axes), 3)
    return Warp.through(targets, to_scan[:3, 3], to_scan[:3, :3].sum(axis=1))
