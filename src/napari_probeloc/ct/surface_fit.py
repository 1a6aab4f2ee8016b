"""Fit the brain's surface to the inner face of the skull."""

from dataclasses import dataclass

import numpy as np

from ..geometry import affine
from .envelope import Envelope
from .materials import BONE_LEVEL, Head
from .pose import Pose

# Shares of the brain's size.
_OFFSETS_SIZES, _PATCH_SIZES, _NEAR_SIZES = np.arange(-0.16, 0.1601, 0.008), 0.022, 0.05
_EDGE_BIAS = 0.7  # of the blur: a plate that is thinner than its image rises most steeply before its true face
_PATCH_POINTS = np.array([(0, 0), *((np.cos(angle), np.sin(angle)) for angle in np.arange(4) * np.pi / 2 + 0.4)])


@dataclass(frozen=True, eq=False)
class BoneEdges:
    """For each point of the brain's surface: how far out the bone starts, how clearly, and whether it can be seen."""

    gaps_um: np.ndarray
    clarity: np.ndarray
    is_seen: np.ndarray
    is_in_scan: np.ndarray

    def support(self, size_um: float) -> float:
        """The share of the visible surface that has bone close by."""
        return float(np.sum(self.clarity * (np.abs(self.gaps_um) < _NEAR_SIZES * size_um)) / max(self.is_seen.sum(), 1))

    @property
    def spread_um(self) -> float:
        return 1.48 * float(np.median(np.abs(self.gaps_um[self.clarity > 0.5]))) if (self.clarity > 0.5).any() else 0.0


def find_bone_edges(head: Head, envelope: Envelope, pose: Pose, every: int = 1) -> BoneEdges:
    """Each profile across the skull is the mean over a small patch, which cancels most of the metal's streaks."""
    points, offsets_um = envelope.surface[::every], _OFFSETS_SIZES * envelope.size_um
    normals = envelope.normals(points) @ pose.turn.T
    sideways = np.cross(normals, [0.27, 0.53, 0.8])
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True) + 1e-9
    places, tangents = affine.apply(pose.matrix, points), np.stack([sideways, np.cross(normals, sideways)], axis=1)
    line = places[:, None] + normals[:, None] * offsets_um[:, None]
    patch = _PATCH_SIZES * envelope.size_um * _PATCH_POINTS @ tangents
    profiles = np.mean([head.at(head.smooth, line + patch[:, None, n]) for n in range(len(_PATCH_POINTS))], axis=0)
    rise = np.gradient(profiles, axis=1)
    bone_passed = np.cumsum(np.maximum(profiles - 1.2 * BONE_LEVEL, 0), axis=1)
    appeal = np.maximum(rise, 0) * np.exp(-0.5 * (_OFFSETS_SIZES / 0.09) ** 2 - bone_passed / 3)
    best, rows = appeal[:, 1:-1].argmax(axis=1) + 1, np.arange(len(points))
    before, at, after = (rise[rows, best + offset] for offset in (-1, 0, 1))
    between = np.clip((before - after) / np.minimum(2 * (before - 2 * at + after), -1e-9), -0.5, 0.5)
    climb = profiles[rows, np.minimum(best + 2, len(_OFFSETS_SIZES) - 1)] - profiles[rows, np.maximum(best - 3, 0)]
    gaps_um = offsets_um[best] + between * (offsets_um[1] - offsets_um[0]) + _EDGE_BIAS * head.blur_um
    is_in_scan = head.holds(places)
    is_seen = is_in_scan & (head.at(head.unknown, line[:, 14:27:3]).max(axis=1) < 0.3)
    return BoneEdges(gaps_um, np.clip(climb / BONE_LEVEL * 3 - 0.75, 0, 1) * is_seen, is_seen, is_in_scan)


def fit_to_bone(head: Head, envelope: Envelope, pose: Pose, count: int, steps: int, every: int = 1) -> Pose:
    points = envelope.surface[::every]
    for _ in range(steps):
        walls, before, normals = find_bone_edges(head, envelope, pose, every), pose, envelope.normals(points)
        for _ in range(5):
            moved = affine.apply(pose.matrix - before.matrix + np.eye(4), points) - points
            gaps_um = walls.gaps_um - np.sum(moved * (normals @ before.turn.T), axis=1)
            weights = walls.clarity / (1 + (gaps_um / (_NEAR_SIZES * envelope.size_um)) ** 2)
            pose = pose.towards(points, normals, gaps_um, weights, count)
    return pose
