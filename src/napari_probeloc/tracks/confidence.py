"""Scores whether a line of dye is a probe's track, by the features that a person would look at.

A track is far brighter than the rest of its channel, sharp, long and unbroken. It comes down from the surface, ignores
the anatomy and has no twin in the other hemisphere. Each feature adds to the log-odds, as in an additive logistic
model. The method is our own, and its weights were set by hand on the data in docs/accuracy.md. So the result ranks
lines, but is no calibrated probability.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..atlas.atlas import Atlas
from ..atlas.tissue import classify_tissue
from ..atlas.working import find_mirror_plane_um, unit_um
from ..geometry import polyline
from ..support import Floats, Mask
from .line_search import STEP_UNITS
from .linking import DyeLine
from .spots import DyeImage

# These values were chosen by hand.
# A line counts as a track from the first confidence, and is suggested to the user from the second.
SURE_CONFIDENCE, MIN_CONFIDENCE = 0.7, 0.2
_MAX_SIMILAR_LINES = 24  # At most this many similar lines are left out of a line's background.
_STENCIL = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])  # A point and its six neighbours.


@dataclass(frozen=True)
class LineFeatures:
    """What is measured on a line of dye. Lengths are in units, which are 50 µm in the mouse."""

    contrast: float  # Its amount over that of the brightest dye that belongs to no such line.
    signal_to_noise: float  # Its amount over the detection threshold.
    relative_amount: float  # Its amount over that of the brightest long line.
    length: float  # The length of the dye that no earlier line had claimed.
    unique_share: float  # That length over the length of all its dye.
    slenderness: float  # Its length over its width.
    curvature: float  # Its largest distance from a straight line, over its length.
    dyed_share: float  # The share of its imaged length that has dye.
    flank: float  # The amount that continues beside it, over its own.
    twin: float  # The amount at its mirror image, over its own.
    on_edge: float  # The share that lies at the brain's surface or its midline.
    shallow: float  # The share that lies just under the surface, as layers and the dura do.
    in_fibres: float  # The share that lies in white matter or a ventricle.
    undyed_length: float  # The length of imaged tissue without dye between its top and the surface.
    from_surface: float  # The distance from the surface to its top.
    steepness: float  # The cosine of its angle from the vertical.


def measure_line(
    line: DyeLine, others: list[DyeLine], dye: DyeImage, atlas: Atlas, specks: Mask | None = None
) -> LineFeatures:
    """Measure a line whose curve starts at its entry. `others` are all the lines of that dye.

    `specks` marks the spots that are known to lie on no line. A track need not outshine those.
    """
    unit, inliers, has_dye = unit_um(atlas), dye.spots.select(line.inliers), line.amounts > 0
    positions, direction = line.curve[has_dye], line.direction
    width_um = max(float(np.median(inliers.widths_um)), unit)
    mirrored = positions * [1, 1, -1] + [0, 0, 2 * find_mirror_plane_um(atlas)]
    twins = np.fmax.reduce(dye.amount_at(mirrored[:, None] + 2 * unit * _STENCIL), axis=1) / line.amounts[has_dye]
    is_central = np.abs(positions[:, 2] - find_mirror_plane_um(atlas)) < 2 * unit
    ids = atlas.region_ids(positions[:, None] + 2.5 * unit * _STENCIL)
    fibres = [i for i in np.unique(ids[:, 0]).tolist() if classify_tissue(atlas.regions, i) in ("white", "ventricle")]
    above = line.curve[0] - np.outer(np.arange(1, 120, 2) * unit, direction)
    above = above[atlas.region_ids(above) != 0]
    # At the edge of the images, the line may simply have left their plane.
    is_amid_images = dye.is_imaged(above[:, None] + 2 * unit * _STENCIL).all(axis=1)
    amount = line.median_amount
    return LineFeatures(
        contrast=amount / _measure_background(line, others, dye, specks),
        signal_to_noise=amount / dye.threshold,
        relative_amount=amount
        / max(other.median_amount for other in others if other is line or other.unique_um > 15 * unit),
        length=line.unique_um / unit,
        unique_share=line.unique_um / (STEP_UNITS * unit * has_dye.sum()),
        slenderness=line.length_um / width_um,
        curvature=measure_curvature(line.curve),
        dyed_share=float(np.sum(line.amounts > 0.15 * amount) / np.isfinite(line.amounts).sum()),
        flank=_measure_flank(positions, direction, width_um, dye, unit),
        twin=float(np.median(np.nan_to_num(twins * ~is_central))),
        on_edge=float(np.mean((ids == 0).any(axis=1) | is_central)),
        shallow=float((atlas.region_ids(positions[:, None] + 7 * unit * _STENCIL) == 0).any(axis=1).mean()),
        in_fibres=float(np.isin(ids[:, 0], fibres).mean()),
        undyed_length=2.0 * float(np.sum(is_amid_images & (dye.amount_at(above) < max(0.1 * amount, dye.threshold)))),
        from_surface=2.0 * len(above),
        steepness=float(abs(direction[1])),
    )


def measure_curvature(curve: Floats) -> float:
    """Return a curve's largest distance from the straight line between its ends, over its length."""
    offsets = polyline.measure_offsets(curve, curve[0], polyline.normalize(curve[-1] - curve[0]))
    return float(offsets.max() / polyline.arc_lengths(curve)[-1])


def compute_confidence(features: LineFeatures, prior: float = 0.0) -> float:
    """Return a confidence from 0 to 1. `prior` is the log-odds that the probes and their plans add."""

    def ramp(value: float, values: list[float], log_odds: list[float]) -> float:
        return float(np.interp(value, values, log_odds))

    dimness = ramp(features.length, [20, 60], [1, 0.65])  # Chance makes no long line, however dim.
    is_sharp_entry = ramp(features.from_surface, [4, 10], [1, 0]) * ramp(features.flank, [0.1, 0.2], [1, 0])
    terms = [
        ramp(np.log2(features.contrast), [-1, 0, 1, 3], [-5 * dimness, -1.5, 0.5, 3]),
        ramp(np.log2(features.signal_to_noise), [0, 1.5, 3], [-3, -1, 1]),
        ramp(np.log2(features.relative_amount), [-3.3, -2, -1], [-6, -2, 0]) * dimness,
        ramp(features.length, [5, 9, 16, 30, 60], [-4, -1.5, 0, 1, 2.5]),
        ramp(features.unique_share, [0.25, 0.6], [-5, 0]),
        ramp(features.slenderness, [1.5, 3, 6, 15], [-5, -1, 0, 0.5]),
        ramp(features.curvature, [0.035, 0.09], [0, -3]),
        ramp(features.dyed_share, [0.5, 0.8, 0.95], [-4, -0.5, 0.5]),
        ramp(features.flank, [0.08, 0.16, 0.3, 0.6], [0.5, -0.5, -3.5, -6]),
        # Two probes may be inserted symmetrically, so a bright twin costs nothing.
        ramp(features.twin, [0.15, 0.6, 1.5, 2.5], [0.5, -1.5, -1.5, 0]),
        ramp(features.on_edge, [0.3, 0.8], [0, -6]),
        ramp(features.shallow, [0.65, 0.95], [0, -4]),
        ramp(features.in_fibres, [0.35, 0.7], [0, -3.5]),
        ramp(features.undyed_length, [4, 20, 60], [0, -1.5, -4]),
        ramp(features.from_surface, [4, 10, 30], [1, 0, -0.7]),
        is_sharp_entry * ramp(np.log2(features.signal_to_noise), [3, 4.3], [0, 1.3]),
        ramp(features.steepness, [0.3, 0.7, 0.9], [-4, -1, 0]),
        prior,
    ]
    return float(special.expit(sum(terms)))


def _measure_flank(positions: Floats, direction: Floats, width_um: float, dye: DyeImage, unit: float) -> float:
    """Return the share of a line's brightness that continues sideways.

    A layer, a tract or a ventricle's wall continues to some side, without the valley that lies between shanks.
    """
    angles, across = np.linspace(0, 2 * np.pi, 12, endpoint=False), np.linalg.svd(direction[None])[2][1:]
    ring = np.c_[np.cos(angles), np.sin(angles)] @ across
    rays = np.linspace(0, 1.2 * width_um + 4 * unit, 6)[:, None, None] * ring
    amounts = dye.brightness_at(positions[:: len(positions) // 20 + 1, None, None] + rays)
    shares = np.nan_to_num(amounts[:, 1:].min(axis=1) / np.fmax(amounts[:, 0], dye.threshold))
    shares = np.clip(shares, 0, 1)
    return float(np.median((shares + np.roll(shares, len(angles) // 2, axis=1)).max(axis=1)) / 2)


def _measure_background(line: DyeLine, others: list[DyeLine], dye: DyeImage, specks: Mask | None) -> float:
    """Return the amount at about the top 2% of the spots that belong neither to the line nor to a similar one."""
    is_rest = np.ones(len(dye.spots), bool) if specks is None else ~specks
    similar = [other for other in others if other.median_amount > 0.4 * line.median_amount]
    for other in [line, *similar[:_MAX_SIMILAR_LINES]]:
        is_rest[other.claimed] = False
    amounts, rank = np.sort(dye.spots.amounts[is_rest])[::-1], 30 + len(dye.spots) // 50
    return max(float(amounts[rank]) if rank < len(amounts) else 0.0, dye.threshold)
