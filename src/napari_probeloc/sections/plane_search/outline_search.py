"""Finds a first position for whole sections, by comparing each with atlas planes at many depths.

Section and plane are brought to one frame by the centroid and the standard deviations of their masks, so that one
matrix product compares them all. This is alignment by image moments (compare Alpert et al. 1990, "The principal axes
transformation", Journal of Nuclear Medicine).
"""

from dataclasses import dataclass

import numpy as np

from ...geometry import affine
from ...geometry.planes import Plane
from ...support import Floats, Floats32, map_slabs
from ..deformation.matching import USUAL_SCALE
from ..features import STRENGTH_CHANNEL, compute_features, sum_pool
from ..filtering import blur, resample_affine
from ..preprocessing.levelling import Axis, find_cut_edge, find_sagittal_axis, find_symmetry_axis
from ..preprocessing.tissue import Tissue
from ..reference.atlas_block import AtlasBlock
from ..reference.contrasts import Reference

# These values were chosen by hand.
_FRAME_SHAPE = (64, 88)  # The rows and columns of the common frame.
_PLANES_AT_ONCE = 12  # So few that their features stay in the processor's cache.
_HALF_WIDTH = 2.3  # The frame's half width, in standard deviations of the mask.
_FRAME_POINTS = (
    np.moveaxis((affine.grid_points(_FRAME_SHAPE) + 0.5) / _FRAME_SHAPE * 2 - 1, -1, 0) * _HALF_WIDTH
).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Pose:
    """One candidate orientation of a section, with its features in the common frame and a penalty on its score.

    `to_tissue` takes the frame, in standard deviations, to the indices of the section's `Tissue`.
    """

    to_tissue: Floats
    descriptor: Floats32
    spread_um: Floats
    penalty: float


@dataclass(frozen=True, eq=False)
class Scan:
    """One section's scores against the planes of one tilt, with a row for each orientation and a column for each depth.

    `to_planes` are the affine maps that gave those scores, from `Tissue` indices to (down, right) in the stack.
    """

    slopes: Floats
    scores: Floats
    to_planes: Floats
    by_outline: bool


def list_plane_depths(block: AtlasBlock) -> Floats:
    """Return the depths, in µm, of the atlas planes that are searched."""
    return np.arange(0, block.size_um[0], 2 * block.unit_um)


def propose_poses(tissue: Tissue, plane: Plane, mirrored: bool | None, given: Axis | None) -> list[Pose]:
    """List the orientations to try. `mirrored` is None to try both faces, and `given` is the user's levelling."""
    symmetric = plane != "sagittal"
    if given is not None:
        axes = [(given, 0.0)]
    else:
        axes = [(find_symmetry_axis(tissue) if symmetric else find_sagittal_axis(tissue), 0.0)]
        axes += [(find_cut_edge(tissue), 0.03)] if symmetric else []
        axes += [(axis.reversed(), penalty) for axis, penalty in axes]
    # Most sections are scanned roughly upright, which breaks a tie.
    return [
        _normalise_pose(tissue, axis, mirror, symmetric, penalty + 0.01 * (axis.down[0] < 0))
        for axis, penalty in axes
        for mirror in ([False, True] if mirrored is None else [mirrored])
    ]


def _normalise_pose(tissue: Tissue, axis: Axis, mirrored: bool, symmetric: bool, penalty: float) -> Pose:
    right = np.array([-axis.down[1], axis.down[0]]) * (-1 if mirrored else 1)
    axes = np.c_[axis.down, right]
    down, across = np.rint(axes.T @ (tissue.pixels - axis.point).T / 2).astype(int)
    top, reach = down.min(), np.abs(across).max()
    covered = np.zeros((down.max() - top + 1, 2 * reach + 1), bool)
    covered[down - top, across + reach] = True
    if symmetric:  # What is missing on one side is filled in from the other.
        covered = covered | covered[:, ::-1]
    points = 2.0 * (np.argwhere(covered) + np.array([top, -reach]))
    centre, spread = points.mean(axis=0), np.maximum(points.std(axis=0), 1)
    to_tissue = np.vstack([np.c_[axes * spread, axis.point + axes @ centre], [0, 0, 1]])
    grid = to_tissue @ affine.scaling(2 * _HALF_WIDTH / np.array(_FRAME_SHAPE), _FRAME_POINTS[:, 0, 0])
    values = resample_affine(blur(tissue.values, 0.9), grid, _FRAME_SHAPE)
    mask = resample_affine(tissue.mask, grid, _FRAME_SHAPE)
    if symmetric:
        lost = blur(np.maximum(mask[:, ::-1] - mask, 0), 1.0) > 0.3
        values, mask = np.where(lost, np.maximum(values, values[:, ::-1]), values), np.maximum(mask, mask[:, ::-1])
    return Pose(to_tissue, _compute_descriptors(values, mask), spread * tissue.step_um, penalty)


def _compute_descriptors(values: Floats32, mask: Floats32) -> Floats32:
    """Return each image's pooled features as one vector of length 1."""
    channels = sum_pool(compute_features(values, mask > 0.5))
    channels[..., STRENGTH_CHANNEL, :, :] *= mask[..., ::2, ::2]
    flat = blur(channels, 0.6).reshape(*values.shape[:-2], -1)
    return np.asarray(flat / (np.sqrt(np.einsum("...i,...i", flat, flat))[..., None] + 1e-6))


def scan_outlines(reference: Reference, poses: list[list[Pose]], slopes: Floats, stride: int = 1) -> list[Scan]:
    """Score each section's poses against the planes of one tilt. Only every `stride`-th plane is computed."""
    block, every = reference.block, list_plane_depths(reference.block)
    depths = every[::stride, None, None].astype(np.float32)
    coarse = np.moveaxis(affine.grid_points(block.size_um[1:] // (4 * block.unit_um) + 1), -1, 0) * 4 * block.unit_um
    brain = block.cut(block.brain, depths, slopes, coarse[:, None]).reshape(len(depths), -1)
    area, points = brain.sum(axis=1, keepdims=True) + 1e-6, coarse.reshape(2, -1).T
    centres = brain @ points / area
    spreads = np.sqrt(np.maximum(brain @ points**2 / area - centres**2, block.unit_um**2))
    planes = np.empty((len(depths), len(poses[0][0].descriptor)), np.float32)

    def describe_planes(start: int, stop: int) -> None:
        for first in range(start, stop, _PLANES_AT_ONCE):
            some = slice(first, min(first + _PLANES_AT_ONCE, stop))
            in_plane = centres.T[:, some, None, None] + spreads.T[:, some, None, None] * _FRAME_POINTS[:, None]
            inside = block.cut(block.brain, depths[some], slopes, in_plane[..., ::2, ::2])
            values = block.cut(reference.smoothed, depths[some], slopes, in_plane)
            planes[some] = _compute_descriptors(values, inside.repeat(2, axis=1).repeat(2, axis=2))

    map_slabs(describe_planes, len(depths))
    from_frame, nearest = np.array([*map(affine.scaling, spreads, centres)]), np.arange(len(every)) // stride

    def score_section(candidates: list[Pose]) -> Scan:
        misfit = np.abs(np.log(spreads / (USUAL_SCALE * np.array([pose.spread_um for pose in candidates])[:, None])))
        scores = np.array([planes @ pose.descriptor - pose.penalty for pose in candidates])
        scores -= np.minimum(1.5 * np.maximum(misfit - 0.1, 0) ** 2, 0.3).sum(axis=-1)
        to_planes = from_frame @ np.linalg.inv([pose.to_tissue for pose in candidates])[:, None]
        return Scan(slopes, scores[:, nearest], to_planes[:, nearest], by_outline=True)

    return [score_section(candidates) for candidates in poses]
