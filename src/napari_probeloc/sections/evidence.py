"""What a section's fit says of its own error."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

FAR_UNITS = 9.0  # a plane this far off is another plane: 0.45 mm in the mouse
# From crops of real sections: under 9 mm² of mouse, wrong places win by three times what they do over 16 mm².
_SMALL_AREAS, _LEAST_CREDIT = (3600, 6400), 0.33
_TEMPERATURE = 0.012  # the shortfall in score that makes a depth e times less likely


@dataclass(frozen=True)
class Evidence:
    """Of a section that was placed automatically.

    Nine in ten of its points lie within `radius90_um` of their true place. `margin` is the score by which its plane
    beats the best far one, which lies `rival_um` deeper in the stack. `order` is "moved" if it was put `own_um` from
    its place in the series, where it matches clearly better, and "doubtful" if it was left although it matches better
    there. `face_down` names what shows it to be turned over. `outside` is the share of its tissue for which the atlas
    has no brain. `side_margin` is as `margin`, for a partial field against the other hemisphere.
    """

    radius90_um: float
    margin: float = 1.0
    rival_um: float = 0.0
    order: Literal["kept", "moved", "doubtful"] = "kept"
    own_um: float = 0.0
    face_down: tuple[str, ...] = ()
    is_partial: bool = False
    outside: float = 0.0
    side_margin: float = 1.0


def credit_for_area(area_units: float) -> float:
    """What a difference in score is worth. Over a small field, tissue matches a wrong place well by chance."""
    return float(np.interp(area_units, _SMALL_AREAS, [_LEAST_CREDIT, 1]))


def margin_and_spread(shortfalls: np.ndarray, offsets_um: np.ndarray, unit_um: float) -> tuple[float, float, float]:
    """From the score lost at each offset from a section: its margin, its rival's offset and its depth's spread."""
    far = np.abs(offsets_um) >= FAR_UNITS * unit_um
    rival = int(np.where(far, shortfalls, np.inf).argmin())
    chances = np.exp((shortfalls.min() - shortfalls) / _TEMPERATURE)
    reach_um = np.percentile(np.abs(offsets_um), 90, weights=chances, method="inverted_cdf")
    return float(min(shortfalls[rival], 1.0)), float(offsets_um[rival]), float(reach_um / 1.645)


def radius90_um(quality: float, depth_spread_um: float, tilt_spread_um: float, unit_um: float) -> float:
    """The error within the plane, which grows as the match gets worse, joined with those of its depth and its tilt."""
    in_plane_um = unit_um * np.interp(quality, [0.15, 0.35, 0.6, 0.8], [6.5, 4.2, 3.0, 2.4])
    return float(np.linalg.norm([in_plane_um, 1.645 * depth_spread_um, 1.645 * tilt_spread_um]))
