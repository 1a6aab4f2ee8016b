"""Estimates where a track's dye ends, allowing for how far dye spreads beyond the tip.

The end is the half-maximum point of the brightness along the track, which is the usual estimate of a blurred edge. The
allowance for spread and the error estimate are our own.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry import polyline
from ..support import Floats
from .linking import DyeLine
from .spots import DyeImage

# These values were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# The step of the brightness profile, and its reach on either side of the line's last point.
_STEP_UNITS, _BEHIND_UNITS, _AHEAD_UNITS = 0.25, 14.0, 10.0
_FOOT_SHARE = 0.03  # The dye has run out where it falls to this share of the brightness near its end.
# A line source falls to half at its end. A saturated one does so further on, by this share of the dye's width.
BEYOND_TIP_SHARE = 0.25
_UNSEEN_UNITS = 16  # With no image for this far, the end is open.


@dataclass(frozen=True)
class DyeEnd:
    """The end of the dye. `spread_um` is its standard deviation along the track.

    If it `is_open`, the dye may continue where nothing was imaged.
    """

    position: Floats
    spread_um: float
    is_open: bool


def find_dye_end(dye: DyeImage, line: DyeLine, unit_um: float) -> DyeEnd:
    """Find the end of the dye near the last point of the line's curve."""
    distances = (
        line.length_um + np.arange(-min(_BEHIND_UNITS, line.length_um / unit_um), _AHEAD_UNITS, _STEP_UNITS) * unit_um
    )
    centres = polyline.interpolate(line.curve, distances)
    sideways = np.linalg.svd(line.direction[None])[2][1:]
    # The curve may lie a little off the dye.
    ring = unit_um * np.vstack([0 * sideways[:1], sideways, -sideways])
    profile = np.fmax.reduce(dye.brightness_at(centres[:, None] + ring), axis=1)
    known, inliers = np.nan_to_num(profile), dye.spots.select(line.inliers)
    is_last = np.linalg.norm(inliers.positions - line.curve[-1], axis=1) < _BEHIND_UNITS * unit_um
    width_um = float(np.median(inliers.widths_um[is_last])) if is_last.any() else 2 * unit_um
    # Dye fades along a track, so its end is judged only against the stretch just before its foot.
    near = known[: np.searchsorted(distances, line.length_um + 4 * unit_um)]
    foot = int(np.flatnonzero(near >= min(max(1.5 * dye.threshold, _FOOT_SHARE * near.max()), near.max()))[-1])
    level = near[max(foot - int((0.6 * width_um / unit_um + 1) / _STEP_UNITS), 0) : foot + 1].max()
    last = int(np.flatnonzero(near[: foot + 1] >= min(level / 2, level))[-1])
    fading_um = _STEP_UNITS * unit_um * np.sum(near[:last] < 0.25 * line.median_amount) / 2
    # The dye may go on where no section was imaged: straight on, or out of the plane of the series' last section.
    onward = polyline.interpolate(line.curve, distances[last] + np.arange(1, _UNSEEN_UNITS) * unit_um)
    unseen_um = unit_um * float(np.cumprod(~dye.is_imaged(onward[2:])).sum())
    around = centres[last] + np.arange(2, _UNSEEN_UNITS)[:, None, None] * ring[1:]
    is_open = unseen_um > 0.8 * _UNSEEN_UNITS * unit_um or not dye.is_imaged(around).any(axis=0).all()
    unseen_um = _UNSEEN_UNITS * unit_um if is_open else unseen_um
    end_um = max(distances[last] - BEYOND_TIP_SHARE * width_um, 0.5 * line.length_um)
    spread_um = float(np.linalg.norm([0.3 * width_um, 0.5 * fading_um, 0.6 * unit_um, 0.6 * unseen_um]))
    return DyeEnd(polyline.interpolate(line.curve, end_um), spread_um, bool(is_open))
