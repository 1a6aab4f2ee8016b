"""Find the cranial cavity, and the atlas's rough pose in it, with the head lying in any way.

The cavity is seen by rays from within, which end at bone. A hole loses a few rays, where a flood would leak.
"""

from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..geometry import affine
from ..support.progress import Report
from .envelope import Envelope
from .materials import BONE_LEVEL, Head
from .pose import Pose

_ROTATIONS, _MAX_STARTS, _MAX_CAVITIES = 3000, 14, 3
_MIN_ENCLOSED, _RAY_LENGTH_SIZES = 0.45, 1.15  # the latter is a share of the brain's size


@cache
def spread_directions(count: int) -> np.ndarray:
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.c_[height, np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle)]


def _cast_rays(head: Head, start: np.ndarray, count: int) -> np.ndarray:
    """NaN for a ray that meets no bone. Near its start, bright specks are only streaks."""
    steps = np.arange(0.18, _RAY_LENGTH_SIZES, 0.01) * head.size_um
    places = start + spread_directions(count)[:, None] * steps[:, None]
    is_bone = (head.at(head.smooth, places) > 0.8 * BONE_LEVEL) & head.holds(places)
    return np.where(is_bone.any(axis=1), steps[is_bone.argmax(axis=1)], np.nan)


def find_cavities(head: Head) -> list[np.ndarray]:
    """The middles of hollows as large as a brain, the best enclosed first."""
    stride = np.maximum(np.round(head.size_um / 28 / head.voxel_um), 1).astype(int)
    coarse = tuple(slice(None, None, step) for step in stride)
    bone, step_um = ndimage.maximum_filter(head.smooth > BONE_LEVEL, tuple(stride))[coarse], stride * head.voxel_um
    pieces = ndimage.label(bone)[0]
    bone &= (np.bincount(pieces.ravel()) * np.prod(step_um) > (0.25 * head.size_um) ** 3)[pieces]
    room = ndimage.distance_transform_edt(~bone, step_um) / head.size_um
    spots = np.argwhere((room > 0.16) & (room < 0.55) & (room >= ndimage.maximum_filter(room, 3) - 0.012)) * step_um
    spots = spots[np.unique((spots // (0.12 * head.size_um)).astype(int), axis=0, return_index=True)[1]]
    enclosed = np.array([np.isfinite(_cast_rays(head, spot, 60)).mean() for spot in spots])
    found: list[np.ndarray] = []
    for number in np.argsort(-enclosed)[:40]:
        is_new = all(np.linalg.norm(spots[number] - middle) > 0.7 * head.size_um for middle in found)
        if enclosed[number] > _MIN_ENCLOSED and is_new:
            found.append(_find_centre(head, spots[number]))
    return found[:_MAX_CAVITIES]


def _find_centre(head: Head, start: np.ndarray) -> np.ndarray:
    for _ in range(6):
        lengths = _cast_rays(head, start, 300)
        lengths = np.nan_to_num(lengths, nan=np.nanmedian(np.append(lengths, 0.6 * head.size_um)))
        start = start + 0.75 * (lengths**4 @ spread_directions(300)) / np.sum(lengths**3)
    return start


def propose_poses(head: Head, envelope: Envelope, middle: np.ndarray, report: Report) -> list[Pose]:
    """The best first, all different."""
    lengths = _cast_rays(head, middle, 700)
    wall = (lengths[:, None] * spread_directions(700))[np.isfinite(lengths)]
    turns = Rotation.random(_ROTATIONS, np.random.default_rng(0)).as_matrix()
    misses = envelope.outside_um(envelope.centre + wall[::3] @ turns)
    misses -= np.median(misses, axis=1, keepdims=True)
    starts: list[Pose] = []
    for turn in turns[np.argsort(np.minimum(np.abs(misses), 0.1 * head.size_um).mean(axis=1))[:400]]:
        if len(starts) < _MAX_STARTS and all(start.degrees_from(turn) > 35 for start in starts):
            starts.append(Pose(envelope.centre, middle, turn, np.ones(3)))
    fitted = []
    for number, start in enumerate(starts if len(wall) > 50 else []):
        report(number / len(starts))
        fitted.append(_fit_to_ray_ends(start, middle + wall, envelope))
    poses: list[Pose] = []
    for _, pose in sorted(fitted, key=lambda scored: scored[0]):
        if all(other.degrees_from(pose.turn) > 20 for other in poses):
            poses.append(pose)
    return poses


def _fit_to_ray_ends(pose: Pose, wall: np.ndarray, envelope: Envelope) -> tuple[float, Pose]:
    for tolerance_um in np.geomspace(0.12, 0.035, 20) * envelope.size_um:
        positions = affine.apply(np.linalg.inv(pose.matrix), wall)
        gaps_um = envelope.outside_um(positions)
        pose = pose.towards(positions, envelope.normals(positions), gaps_um, 1 / (1 + (gaps_um / tolerance_um) ** 2), 7)
        pose = Pose(pose.centre, pose.place, pose.turn, pose.scales.clip(0.7, 1.35))
    return float(np.minimum(np.abs(gaps_um), 0.08 * envelope.size_um).mean()), pose
