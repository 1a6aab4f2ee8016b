"""The first placing of a series: every section against atlas planes at many depths and tilts.

Both are brought to one frame by their outline's centre and spread, so that one product compares them all.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ..geometry import affine
from ..geometry.planes import Plane
from ..support.parallel import each
from ..support.progress import Report
from .cutting import AtlasBlock
from .features import edges
from .filtering import blur, transformed
from .levelling import Axis, cut_edge, long_axis, symmetry_axis
from .tissue import Tissue

_FRAME = (44, 60)
_REACH = 2.3  # the frame's half width, in standard deviations of the outline
_FRAME_POINTS = np.moveaxis((affine.grid_points(_FRAME) + 0.5) / _FRAME * 2 - 1, -1, 0) * _REACH
_USUAL_SCALE = 1.07  # sections shrink
TILTS_DEG = list(itertools.product([-12, -8, -4, 0, 4, 8, 12], [-8, -4, 0, 4, 8]))


@dataclass(frozen=True, eq=False)
class Guess:
    """One way up of a section. `to_own` takes the frame, in standard deviations, to its `Tissue` indices."""

    to_own: np.ndarray
    descriptor: np.ndarray
    spread_um: np.ndarray
    handicap: float


@dataclass(frozen=True, eq=False)
class Scan:
    """At one tilt: for each section and depth the best score and guess, and each plane's centre and spread."""

    slopes: np.ndarray
    scores: np.ndarray
    choices: np.ndarray
    centres_um: np.ndarray
    spreads_um: np.ndarray

    def to_flat(self, guess: Guess, plane: int) -> np.ndarray:
        """From a section's `Tissue` indices to (down, right) in the stack."""
        return affine.scaling(self.spreads_um[plane], self.centres_um[plane]) @ np.linalg.inv(guess.to_own)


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
    values = transformed(blur(tissue.values, 1.1), grid, _FRAME)
    mask = transformed(tissue.mask, grid, _FRAME)
    if symmetric:
        lost = blur(np.maximum(mask[:, ::-1] - mask, 0), 1.0) > 0.3
        values, mask = np.where(lost, np.maximum(values, values[:, ::-1]), values), np.maximum(mask, mask[:, ::-1])
    return Guess(to_own, _describe(values, mask), spread * tissue.step_um, handicap)


def _describe(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    channels = edges(values, mask > 0.5, 0.6)
    channels[..., 2, :, :] *= blur(mask, 1.0)
    flat = channels.reshape(*values.shape[:-2], -1)
    return flat / (np.linalg.norm(flat, axis=-1, keepdims=True) + 1e-6)


def scan(block: AtlasBlock, guesses: list[list[Guess]], tilts: list[np.ndarray], report: Report) -> list[Scan]:
    every = [guess for of_section in guesses for guess in of_section]
    descriptors, spreads = np.array([g.descriptor for g in every]), np.array([g.spread_um for g in every])
    handicaps, ends = np.array([[g.handicap] for g in every]), np.cumsum([len(guess) for guess in guesses])
    depths = plane_depths(block)[:, None, None]
    coarse = np.moveaxis(affine.grid_points(block.size_um[1:] // (4 * block.unit_um) + 1), -1, 0) * 4 * block.unit_um
    soft = block.soft

    def at_tilt(slopes: np.ndarray) -> Scan:
        brain = block.cut(block.brain, depths, slopes, coarse[:, None]).reshape(len(depths), -1)
        area, points = brain.sum(axis=1, keepdims=True) + 1e-6, coarse.reshape(2, -1).T
        centres = brain @ points / area
        plane_spreads = np.sqrt(np.maximum(brain @ points**2 / area - centres**2, block.unit_um**2))
        flat = centres.T[..., None, None] + plane_spreads.T[..., None, None] * _FRAME_POINTS[:, None]
        planes = _describe(block.cut(soft, depths, slopes, flat), block.cut(block.brain, depths, slopes, flat))
        misfit = np.maximum(np.abs(np.log(plane_spreads / (_USUAL_SCALE * spreads[:, None]))) - 0.1, 0)
        scores = np.split(descriptors @ planes.T - np.minimum(1.5 * misfit**2, 0.3).sum(axis=-1) - handicaps, ends[:-1])
        best, choices = np.array([s.max(axis=0) for s in scores]), np.array([s.argmax(axis=0) for s in scores])
        return Scan(slopes, best, choices, centres, plane_spreads)

    return each(at_tilt, tilts, report)
