"""The angles of an insertion, and the direction in which its shanks lie side by side."""

import numpy as np
from scipy.spatial.transform import Rotation


def insertion_angles(direction: np.ndarray) -> tuple[float, float]:
    """Degrees that send the tip anterior, and degrees that send it to the right, as in Universal Probe Finder.

    The unit vector from entry to tip is (-cos m sin a, cos m cos a, sin m).
    """
    ap, dv, ml = direction / np.linalg.norm(direction)
    return float(np.degrees(np.arctan2(-ap, dv))), float(np.degrees(np.arcsin(ml)))


def direction_of(ap_deg: float, ml_deg: float) -> np.ndarray:
    ap, ml = np.radians([ap_deg, ml_deg])
    return np.array([-np.cos(ml) * np.sin(ap), np.cos(ml) * np.cos(ap), np.sin(ml)])


def across_shanks(direction: np.ndarray, roll_deg: float) -> np.ndarray:
    """The unit vector along which a probe's x and its shank numbers grow.

    On an upright probe it points to the animal's right at 0° and anterior at 90°. The probe is then tilted
    to `direction` by the shortest turn.
    """
    roll = np.radians(roll_deg)
    tilt = Rotation.align_vectors([direction], [[0.0, 1.0, 0.0]])[0]
    return tilt.apply([-np.sin(roll), 0.0, np.cos(roll)])
