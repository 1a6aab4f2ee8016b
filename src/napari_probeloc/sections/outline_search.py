"""The first placing of whole sections: each against atlas planes at many depths.

Both are brought to one frame by their outline's centre and spread, so that one product compares them all.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry import affine
from ..geometry.planes import Plane
from .cutting import AtlasBlock
from .features import STRENGTH, features, pooled
from .filtering import blur, transformed
from .levelling import Axis, cut_edge, long_axis, symmetry_axis
from .references import Reference
from .tissue import Tissue

USUAL_SCALE = 1.07  # sections shrink
TILT_COST = 0.5  # the score given up for each squared slope: most blocks are cut within 6° of square
_FRAME = (64, 88)
_REACH = 2.3  # the frame's half width, in standard deviations of the outline
_FRAME_POINTS = (np.moveaxis((affine.grid_points(_FRAME) + 0.5) / _FRAME * 2 - 1, -1, 0) * _REACH).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Guess:
    """One way up of a section. `to_own` takes the frame, in standard deviations, to its `Tissue` indices."""

    to_own: np.ndarray
    descriptor: np.ndarray
    spread_um: np.ndarray
    handicap: float


@dataclass(frozen=True, eq=False)
class Scan:
    """One section against the planes of one tilt. Rows are ways up, and columns are `plane_depths`.

    `to_flats` take the section's `Tissue` indices to (down, right) in the stack.
    """

    slopes: np.ndarray
    scores: np.ndarray
    to_flats: np.ndarray
    by_outline: bool


def plane_depths(block: AtlasBlock) -> np.ndarray:
    return np.arange(0, block.size_um[0], 2 * block.unit_um)


def guesses_for(tissue: Tissue, plane: Plane, mirrored: bool | None, given: Axis | None) -> list[Guess]:
    """`given` is the user's levelling. `mirrored` is None where the anatomy can show it."""
    symmetric = plane != "sagittal"
    if given is not None:
        axes = [(given, 0.0)]
    else:
        axes = [(symmetry_axis(tissue), 0.0), (cut_edge(tissue), 0.03)] if symmetric else [(long_axis(tissue), 0.0)]
        axes += [(axis.reversed(), handicap) for axis, handicap in axes]
    # Most sections are scanned roughly upright, which settles a tie.
    return [
        _guess(tissue, axis, mirror, symmetric, handicap + 0.01 * (axis.down[0] < 0))
        for axis, handicap in axes
        for mirror in ([False, True] if mirrored is None else [mirrored])
    ]


def _guess(tissue: Tissue, axis: Axis, mirrored: bool, symmetric: bool, handicap: float) -> Guess:
    right = np.array([-axis.down[1], axis.down[0]]) * (-1 if mirrored else 1)
    axes = np.c_[axis.down, right]
    side = int(np.hypot(*tissue.mask.shape))
    points = np.rint((np.argwhere(tissue.mask) - axis.point) @ axes / 2).astype(int)
    if symmetric:  # what is missing on one side is filled in from the other
        points = np.vstack([points, points * [1, -1]])
    points = (
        2.0 * np.c_[np.divmod(np.unique((points[:, 0] + side) * 4 * side + points[:, 1] + side), 4 * side)] - 2 * side
    )
    centre, spread = points.mean(axis=0), np.maximum(points.std(axis=0), 1)
    to_own = np.vstack([np.c_[axes * spread, axis.point + axes @ centre], [0, 0, 1]])
    grid = to_own @ affine.scaling(2 * _REACH / np.array(_FRAME), _FRAME_POINTS[:, 0, 0])
    values = transformed(blur(tissue.values, 0.9), grid, _FRAME)
    mask = transformed(tissue.mask, grid, _FRAME)
    if symmetric:
        lost = blur(np.maximum(mask[:, ::-1] - mask, 0), 1.0) > 0.3
        values, mask = np.where(lost, np.maximum(values, values[:, ::-1]), values), np.maximum(mask, mask[:, ::-1])
    return Guess(to_own, _describe(values, mask), spread * tissue.step_um, handicap)


def _describe(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    channels = pooled(features(values, mask > 0.5))
    channels[..., STRENGTH, :, :] *= mask[..., ::2, ::2]
    flat = blur(channels, 0.6).reshape(*values.shape[:-2], -1)
    return flat / (np.sqrt(np.einsum("...i,...i", flat, flat))[..., None] + 1e-6)


def scan_outlines(reference: Reference, guesses: list[list[Guess]], slopes: np.ndarray, stride: int = 1) -> list[Scan]:
    """A scan for each section's guesses. With a `stride`, only every so many planes are scored."""
    block, every = reference.block, plane_depths(reference.block)
    depths = every[::stride, None, None].astype(np.float32)
    coarse = np.moveaxis(affine.grid_points(block.size_um[1:] // (4 * block.unit_um) + 1), -1, 0) * 4 * block.unit_um
    brain = block.cut(block.brain, depths, slopes, coarse[:, None]).reshape(len(depths), -1)
    area, points = brain.sum(axis=1, keepdims=True) + 1e-6, coarse.reshape(2, -1).T
    centres = brain @ points / area
    spreads = np.sqrt(np.maximum(brain @ points**2 / area - centres**2, block.unit_um**2))
    flat = centres.T[..., None, None] + spreads.T[..., None, None] * _FRAME_POINTS[:, None]
    inside = block.cut(block.brain, depths, slopes, flat[..., ::2, ::2]).repeat(2, axis=1).repeat(2, axis=2)
    planes = _describe(block.cut(reference.soft, depths, slopes, flat), inside)
    from_frame, nearest = np.array([*map(affine.scaling, spreads, centres)]), np.arange(len(every)) // stride

    def scan(own: list[Guess]) -> Scan:
        misfit = np.abs(np.log(spreads / (USUAL_SCALE * np.array([guess.spread_um for guess in own])[:, None])))
        scores = np.array([planes @ guess.descriptor - guess.handicap for guess in own])
        scores -= np.minimum(1.5 * np.maximum(misfit - 0.1, 0) ** 2, 0.3).sum(axis=-1)
        to_flats = from_frame @ np.linalg.inv([guess.to_own for guess in own])[:, None]
        return Scan(slopes, scores[:, nearest], to_flats[:, nearest], by_outline=True)

    return [scan(own) for own in guesses]
