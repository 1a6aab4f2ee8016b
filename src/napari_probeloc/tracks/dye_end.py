"""Where a track's dye ends, allowing for how far dye spreads beyond the tip."""

from dataclasses import dataclass

import numpy as np

from ..geometry import polyline
from .linking import Line
from .spots import DyeImage

_STEP, _LOOK_BACK, _LOOK_AHEAD = 0.25, 14.0, 10.0  # in units, which are 50 µm in the mouse
_FOOT = 0.03  # of the brightness near its end: where the dye has run out
# A line source's glow falls to half at its end, and a saturated one's further on: by this share of the dye's width.
_BEYOND_TIP = 0.25
_UNSEEN = 16  # in units: with no image for so far, the end is open


@dataclass(frozen=True)
class DyeEnd:
    """`spread_um` is the standard deviation of its place along the track. If it `is_open`, the dye may go on unseen."""

    place: np.ndarray
    spread_um: float
    is_open: bool


def dye_end(dye: DyeImage, line: Line, unit_um: float) -> DyeEnd:
    """At the last point of the line's curve."""
    distances = line.length_um + np.arange(-min(_LOOK_BACK, line.length_um / unit_um), _LOOK_AHEAD, _STEP) * unit_um
    centres = polyline.along(line.curve, distances)
    sideways = np.linalg.svd(polyline.unit(line.curve[-1] - line.curve[0])[None])[2][1:]
    ring = unit_um * np.vstack([0 * sideways[:1], sideways, -sideways])  # the curve may lie a little off the dye
    profile = np.fmax.reduce(dye.brightness_at(centres[:, None] + ring), axis=1)
    known, members = np.nan_to_num(profile), dye.spots.only(line.members)
    is_last = np.linalg.norm(members.places - line.curve[-1], axis=1) < _LOOK_BACK * unit_um
    width_um = float(np.median(members.widths_um[is_last])) if is_last.any() else 2 * unit_um
    # Dye fades along a track, so its end is judged only against the stretch just before its foot.
    near = known[: np.searchsorted(distances, line.length_um + 4 * unit_um)]
    foot = int(np.flatnonzero(near >= min(max(1.5 * dye.faintest, _FOOT * near.max()), near.max()))[-1])
    level = near[max(foot - int((0.6 * width_um / unit_um + 1) / _STEP), 0) : foot + 1].max()
    last = int(np.flatnonzero(near[: foot + 1] >= min(level / 2, level))[-1])
    fading_um = _STEP * unit_um * np.sum(near[:last] < 0.25 * line.level) / 2
    # The dye may go on where no section was imaged: straight on, or out of the plane of the series' last section.
    onward = polyline.along(line.curve, distances[last] + np.arange(1, _UNSEEN) * unit_um)
    unseen_um = unit_um * float(np.cumprod(~dye.is_imaged(onward[2:])).sum())
    round_it = centres[last] + np.arange(2, _UNSEEN)[:, None, None] * ring[1:]
    is_open = unseen_um > 0.8 * _UNSEEN * unit_um or not dye.is_imaged(round_it).any(axis=0).all()
    unseen_um = _UNSEEN * unit_um if is_open else unseen_um
    end_um = max(distances[last] - _BEYOND_TIP * width_um, 0.5 * line.length_um)
    spread_um = float(np.linalg.norm([0.3 * width_um, 0.5 * fading_um, 0.6 * unit_um, 0.6 * unseen_um]))
    return DyeEnd(polyline.along(line.curve, end_um), spread_um, bool(is_open))
