"""Converts between an insertion's angles, its direction, and the axis along which its shanks lie side by side."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..support import Floats


def direction_to_angles(direction: Floats) -> tuple[float, float]:
    """Return the angles a and m, in degrees, that send the tip anterior and right, as in Universal Probe Finder.

    The unit vector from entry to tip is (-cos m sin a, cos m cos a, sin m).
    """
    ap, dv, ml = direction / np.linalg.norm(direction)
    return float(np.degrees(np.arctan2(-ap, dv))), float(np.degrees(np.arcsin(ml)))


def angles_to_direction(ap_deg: float, ml_deg: float) -> Floats:
    """Return the unit vector from entry to tip. This inverts `direction_to_angles`."""
    ap, ml = np.radians([ap_deg, ml_deg])
    return np.array([-np.cos(ml) * np.sin(ap), np.cos(ml) * np.cos(ap), np.sin(ml)])


def compute_shank_axis(direction: Floats, roll_deg: float) -> Floats:
    """Return the unit vector along which a probe's x and its shank numbers grow.

    On an upright probe it points to the animal's right at a roll of 0°, and anterior at 90°. The probe is then tilted
    to `direction` by the shortest rotation.
    """
    roll = np.radians(roll_deg)
    tilt = Rotation.align_vectors([direction], [[0.0, 1.0, 0.0]])[0]
    return tilt.apply([-np.sin(roll), 0.0, np.cos(roll)])
