"""This module registers a whole brain to the atlas, or to a lab's template that lies in the atlas's space.

It runs the steps in order: `pose_search` finds a coarse fit, `optimization` refines it, and `quality` assesses it.
"""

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
from .optimization import COARSE, FINE, refine_fit
from .pose_search import find_pose, infer_orientation, try_all_orientations
from .preprocessing import Sample
from .quality import ErrorMap, Quality, assess_fit, estimate_error_map
from .reference import Reference

METHOD = "contrast synthesis with a Gaussian-process warp"
SETTINGS = [asdict(stage) for stage in (*COARSE, *FINE)]
# The step between the nodes of the saved warp. Chosen by hand.
_STRIDE_VOXELS = 3


@dataclass(frozen=True)
class Registration:
    """The result of a registration. `warp` takes the scan's voxel indices to atlas positions."""

    warp: Warp
    quality: Quality
    errors: ErrorMap


def check_size(where: object, size_um: Floats, atlas: Atlas, *, is_head: bool) -> None:
    """Catch a voxel size in the wrong unit, or of the wrong pyramid level, before any long work."""
    ratio = float(np.cbrt(np.prod(size_um / atlas.size_um)))
    if not 0.35 < ratio < (12 if is_head else 2.5):
        image, whole = (" × ".join(f"{side / 1000:.3g}" for side in size) for size in (size_um, atlas.size_um))
        cause = f"would measure {image} mm, but the atlas {atlas.name} measures {whole} mm."
        raise problem(where, cause, "Check that voxel_um is in micrometres and is this file's, and check the atlas.")


def register(
    sample: Sample, orientation: Orientation, reference: Reference, guide: Warp | None, progress: Progress
) -> Registration:
    """Register the sample to the reference. `guide` is a warp to start from, such as one through landmarks."""
    with threadpool_limits(1):  # the matrices are small, and the loops between them have threads of their own
        rough, better = find_pose(sample, orientation, reference, guide, progress)
        fit = refine_fit(sample, reference, rough.deformation, FINE, partial(progress, "Registering the brain"))
        progress("Checking the registration", 0.0)
        shape = -(-np.array(sample.tissue.shape) // _STRIDE_VOXELS) + 1
        to_sample = fit.deformation.to_warp(3 * reference.unit_um)
        positions = invert_on_grid(to_sample, affine.scaling(_STRIDE_VOXELS * sample.image.voxel_um), shape)
        tissue = sample.tissue[::_STRIDE_VOXELS, ::_STRIDE_VOXELS, ::_STRIDE_VOXELS]
        quality = assess_fit(fit, positions[tuple(map(slice, tissue.shape))], tissue)
        quality = replace(quality, better_orientation=better)
        return Registration(_make_scan_warp(positions, sample, orientation), quality, estimate_error_map(fit, quality))


def suggest_orientation(sample: Sample, given: Orientation, reference: Reference, progress: Progress) -> str:
    """Find the orientation that fits best. It has the given one's handedness, since no image tells left from right."""
    with threadpool_limits(1):
        return infer_orientation(try_all_orientations(sample, reference, progress)[1].deformation, given)


def _make_scan_warp(positions: Floats, sample: Sample, orientation: Orientation) -> Warp:
    """Make a warp from the same nodes, with its axes in the scan's order. A flipped axis gets a negative step."""
    to_scan = sample.image.to_source @ affine.scaling(np.full(3, _STRIDE_VOXELS))
    targets = positions.transpose(*np.argsort(orientation.axes), 3)
    return Warp.from_targets(targets, to_scan[:3, 3], to_scan[:3, :3].sum(axis=1))
