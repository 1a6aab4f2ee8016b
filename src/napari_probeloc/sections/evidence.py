"""Estimates the error of a section's fit from the fit itself.

The method is our own. Scores over depth are turned into probabilities by a softmax, much as a profile likelihood is
turned into an interval, and independent errors are added in quadrature. docs/accuracy.md gives the measured coverage.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..support import Floats

FAR_UNITS = 9.0  # A plane this far off, 0.45 mm in the mouse, counts as another plane. Chosen by hand.
# From crops of real mouse sections: under 9 mm², wrong planes win by three times as much as over 16 mm².
_SMALL_AREAS_SQUARE_UNITS, _MIN_AREA_WEIGHT = (3600, 6400), 0.33
_TEMPERATURE = 0.012  # The loss of score that makes a depth e times less likely. Chosen by hand.


@dataclass(frozen=True)
class Evidence:
    """What the automatic fit says about one section's reliability. Its fields are saved in project.json.

    Attributes
    ----------
    radius90_um : float
        Nine in ten of the section's points are expected within this distance of their true position.
    margin, rival_um : float
        The score by which its plane beats the best distant plane, and how much deeper in the stack that one lies.
    order : {"kept", "moved", "doubtful"}
        It is "moved" if the section was taken out of the series' order because it matches clearly better elsewhere,
        and "doubtful" if it was left in order although it matches better elsewhere.
    own_um : float
        How much deeper its own best match lies than its place in the series.
    face_down : tuple of str
        The cues that show it to be mounted face down, if any.
    is_partial : bool
        Whether the image shows only part of the section.
    outside : float
        The share of its tissue that lies outside the atlas's brain.
    side_margin : float
        The score by which a partial field beats its best position in the other hemisphere.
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


def compute_area_weight(area_units: float) -> float:
    """Return the weight of a difference in score. A small field can match a wrong plane well by chance."""
    return float(np.interp(area_units, _SMALL_AREAS_SQUARE_UNITS, [_MIN_AREA_WEIGHT, 1]))


def summarise_depth_losses(losses: Floats, offsets_um: Floats, unit_um: float) -> tuple[float, float, float]:
    """Return a section's margin, its rival's offset and its depth's standard deviation.

    `losses` holds the score that is lost by moving the section by each of `offsets_um`.
    """
    far = np.abs(offsets_um) >= FAR_UNITS * unit_um
    rival = int(np.where(far, losses, np.inf).argmin())
    likelihoods = np.exp((losses.min() - losses) / _TEMPERATURE)
    reach_um = np.percentile(np.abs(offsets_um), 90, weights=likelihoods, method="inverted_cdf")
    return float(min(losses[rival], 1.0)), float(offsets_um[rival]), float(reach_um / 1.645)


def estimate_radius90_um(quality: float, depth_spread_um: float, tilt_spread_um: float, unit_um: float) -> float:
    """Combine the error within the plane, which grows as the quality falls, with the errors of depth and tilt."""
    in_plane_um = unit_um * np.interp(quality, [0.15, 0.35, 0.6, 0.8], [6.5, 4.2, 3.0, 2.4])
    return float(np.linalg.norm([in_plane_um, 1.645 * depth_spread_um, 1.645 * tilt_spread_um]))
