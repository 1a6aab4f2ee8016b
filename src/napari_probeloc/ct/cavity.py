"""Detection of the cranial cavity, and of the atlas's rough pose in it, with the head lying in any way.

The cavity is found by ray casting from within, which is our own method: a hole in the skull loses a few rays, where a
flood fill would leak. The brain's surface is fitted to the rays' ends from many starts, by robust point-to-plane ICP
(Chen and Medioni 1992, "Object modelling by registration of multiple range images").
"""

from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..geometry import affine
from ..support import Floats, Report
from .envelope import Envelope
from .materials import BONE_LEVEL, Head
from .pose import Pose

# Chosen by hand: how many random rotations are scored, how many of them are fitted, and how many cavities are tried.
_ROTATIONS, _MAX_STARTS, _MAX_CAVITIES = 3000, 14, 3
# Chosen by hand: the fraction of rays that must meet bone, and the length of a ray.
_MIN_ENCLOSED, _RAY_LENGTH_SIZES = 0.45, 1.15


@cache
def spread_directions(count: int) -> Floats:
    """Spread unit vectors evenly over the sphere, as a Fibonacci lattice."""
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.asarray(np.c_[height, np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle)])


def _cast_rays(head: Head, start: Floats, count: int) -> Floats:
    """Measure the distance to bone in each direction, or NaN if there is none.

    Rays skip their first stretch, where bright specks are only streak artefacts.
    """
    steps = np.arange(0.18, _RAY_LENGTH_SIZES, 0.01) * head.size_um
    points = start + spread_directions(count)[:, None] * steps[:, None]
    is_bone = (head.at(head.smooth, points) > 0.8 * BONE_LEVEL) & head.contains(points)
    return np.where(is_bone.any(axis=1), steps[is_bone.argmax(axis=1)], np.nan)


def find_cavities(head: Head) -> list[Floats]:
    """Find the centres of hollows as large as a brain, the best enclosed first."""
    stride = np.maximum(np.round(head.size_um / 28 / head.voxel_um), 1).astype(int)
    coarse = tuple(slice(None, None, step) for step in stride)
    bone, step_um = ndimage.maximum_filter(head.smooth > BONE_LEVEL, tuple(stride))[coarse], stride * head.voxel_um
    labels = ndimage.label(bone)[0]
    bone &= (np.bincount(labels.ravel()) * np.prod(step_um) > (0.25 * head.size_um) ** 3)[labels]
    room = ndimage.distance_transform_edt(~bone, step_um) / head.size_um
    seeds = np.argwhere((room > 0.16) & (room < 0.55) & (room >= ndimage.maximum_filter(room, 3) - 0.012)) * step_um
    seeds = seeds[np.unique((seeds // (0.12 * head.size_um)).astype(int), axis=0, return_index=True)[1]]
    enclosed = np.array([np.isfinite(_cast_rays(head, seed, 60)).mean() for seed in seeds])
    found: list[Floats] = []
    for number in np.argsort(-enclosed)[:40]:
        is_new = all(np.linalg.norm(seeds[number] - centre) > 0.7 * head.size_um for centre in found)
        if enclosed[number] > _MIN_ENCLOSED and is_new:
            found.append(_find_centre(head, seeds[number]))
    return found[:_MAX_CAVITIES]


def _find_centre(head: Head, start: Floats) -> Floats:
    """Move a point to the centroid of the volume that its rays sweep."""
    for _ in range(6):
        lengths = _cast_rays(head, start, 300)
        lengths = np.nan_to_num(lengths, nan=np.nanmedian(np.append(lengths, 0.6 * head.size_um)))
        start = start + 0.75 * (lengths**4 @ spread_directions(300)) / np.sum(lengths**3)
    return start


def propose_poses(head: Head, envelope: Envelope, centre: Floats, report: Report) -> list[Pose]:
    """Propose distinct poses of the atlas in the cavity around `centre`, the best first."""
    lengths = _cast_rays(head, centre, 700)
    ray_ends = (lengths[:, None] * spread_directions(700))[np.isfinite(lengths)]
    rotations = Rotation.random(_ROTATIONS, np.random.default_rng(0)).as_matrix()
    residuals = envelope.outside_um(envelope.centre + ray_ends[::3] @ rotations)
    residuals -= np.median(residuals, axis=1, keepdims=True)
    best = rotations[np.argsort(np.minimum(np.abs(residuals), 0.1 * head.size_um).mean(axis=1))[:400]]
    starts = _keep_distinct([Pose(envelope.centre, centre, each, np.ones(3)) for each in best], 35)[:_MAX_STARTS]
    fitted = []
    for number, start in enumerate(starts if len(ray_ends) > 50 else []):
        report(number / len(starts))
        fitted.append(_fit_to_ray_ends(start, centre + ray_ends, envelope))
    return _keep_distinct([pose for _, pose in sorted(fitted, key=lambda scored: scored[0])], 20)


def _keep_distinct(poses: list[Pose], degrees: float) -> list[Pose]:
    """Keep each pose that is rotated by more than `degrees` from all that were kept before it."""
    kept: list[Pose] = []
    for pose in poses:
        if all(other.degrees_from(pose.rotation) > degrees for other in kept):
            kept.append(pose)
    return kept


def _fit_to_ray_ends(pose: Pose, ray_ends: Floats, envelope: Envelope) -> tuple[float, Pose]:
    """Fit a similarity transform with a shrinking tolerance. Return the mean truncated gap and the pose."""
    for tolerance_um in np.geomspace(0.12, 0.035, 20) * envelope.size_um:
        positions = affine.apply(np.linalg.inv(pose.matrix), ray_ends)
        gaps_um = envelope.outside_um(positions)
        weights = 1 / (1 + (gaps_um / tolerance_um) ** 2)
        pose = pose.step_along_normals(positions, envelope.normals(positions), gaps_um, weights, 7)
        pose = Pose(pose.centre, pose.centre_in_scan, pose.rotation, pose.scales.clip(0.7, 1.35))
    return float(np.minimum(np.abs(gaps_um), 0.08 * envelope.size_um).mean()), pose
