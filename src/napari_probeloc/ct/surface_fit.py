"""Surface registration: fitting the brain's envelope to the inner face of the skull.

Edges are sought in intensity profiles along the surface's normals, as in active shape models (Cootes et al. 1995,
"Active shape models: their training and application"). The pose follows them by robust point-to-plane steps.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry import affine
from ..support import Floats, Mask
from .envelope import Envelope
from .materials import BONE_LEVEL, Head
from .pose import Pose

# All these constants were chosen by hand. These three are where a profile is sampled, the radius of the patch over
# which it is averaged, and the gap within which bone counts as close.
_OFFSETS_SIZES, _PATCH_SIZES, _NEAR_SIZES = np.arange(-0.16, 0.1601, 0.008), 0.022, 0.05
# In sigmas of the blur. A plate that is thinner than its image rises most steeply this far before its true face.
_EDGE_BIAS = 0.7
# The patch's centre, and four points on its unit circle.
_PATCH_POINTS = np.array([(0, 0), *((np.cos(angle), np.sin(angle)) for angle in np.arange(4) * np.pi / 2 + 0.4)])


@dataclass(frozen=True, eq=False)
class BoneEdges:
    """For each point of the brain's surface: how far out the bone starts, and how clear its edge is, from 0 to 1.

    A point is visible if it lies in the scan, and no metal or excluded voxel hides it.
    """

    gaps_um: Floats
    clarity: Floats
    is_visible: Mask
    is_in_scan: Mask

    def measure_support(self, size_um: float) -> float:
        """Measure the fraction of the visible surface that has bone close by."""
        is_close = np.abs(self.gaps_um) < _NEAR_SIZES * size_um
        return float(np.sum(self.clarity * is_close) / max(self.is_visible.sum(), 1))

    @property
    def spread_um(self) -> float:
        """A robust standard deviation of the gaps, from their median absolute value."""
        return 1.48 * float(np.median(np.abs(self.gaps_um[self.clarity > 0.5]))) if (self.clarity > 0.5).any() else 0.0


def find_bone_edges(head: Head, envelope: Envelope, pose: Pose, stride: int = 1) -> BoneEdges:
    """Find the skull's inner face along every `stride`th normal.

    Each profile is the mean over a small patch, which cancels most of the metal's streak artefacts.
    """
    points, offsets_um = envelope.surface[::stride], _OFFSETS_SIZES * envelope.size_um
    normals = envelope.normals(points) @ pose.rotation.T
    sideways = np.cross(normals, [0.27, 0.53, 0.8])
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True) + 1e-9
    in_scan, tangents = affine.apply(pose.matrix, points), np.stack([sideways, np.cross(normals, sideways)], axis=1)
    line = in_scan[:, None] + normals[:, None] * offsets_um[:, None]
    patch = _PATCH_SIZES * envelope.size_um * _PATCH_POINTS @ tangents
    profiles = np.mean([head.at(head.smooth, line + patch[:, None, n]) for n in range(len(_PATCH_POINTS))], axis=0)
    gradient = np.gradient(profiles, axis=1)
    bone_passed = np.cumsum(np.maximum(profiles - 1.2 * BONE_LEVEL, 0), axis=1)
    edge_score = np.maximum(gradient, 0) * np.exp(-0.5 * (_OFFSETS_SIZES / 0.09) ** 2 - bone_passed / 3)
    best, rows = edge_score[:, 1:-1].argmax(axis=1) + 1, np.arange(len(points))
    before, at, after = (gradient[rows, best + offset] for offset in (-1, 0, 1))
    subsample = np.clip((before - after) / np.minimum(2 * (before - 2 * at + after), -1e-9), -0.5, 0.5)
    contrast = profiles[rows, np.minimum(best + 2, len(_OFFSETS_SIZES) - 1)] - profiles[rows, np.maximum(best - 3, 0)]
    gaps_um = offsets_um[best] + subsample * (offsets_um[1] - offsets_um[0]) + _EDGE_BIAS * head.blur_um
    is_in_scan = head.contains(in_scan)
    is_visible = is_in_scan & (head.at(head.masked, line[:, 14:27:3]).max(axis=1) < 0.3)
    return BoneEdges(gaps_um, np.clip(contrast / BONE_LEVEL * 3 - 0.75, 0, 1) * is_visible, is_visible, is_in_scan)


def fit_to_bone(head: Head, envelope: Envelope, pose: Pose, parameters: int, steps: int, stride: int = 1) -> Pose:
    """Alternate between finding the edges and fitting a pose of 6, 7 or 9 parameters to them, `steps` times."""
    points = envelope.surface[::stride]
    for _ in range(steps):
        edges, before, normals = find_bone_edges(head, envelope, pose, stride), pose, envelope.normals(points)
        for _ in range(5):
            moved = affine.apply(pose.matrix - before.matrix + np.eye(4), points) - points
            gaps_um = edges.gaps_um - np.sum(moved * (normals @ before.rotation.T), axis=1)
            weights = edges.clarity / (1 + (gaps_um / (_NEAR_SIZES * envelope.size_um)) ** 2)
            pose = pose.step_along_normals(points, normals, gaps_um, weights, parameters)
    return pose
