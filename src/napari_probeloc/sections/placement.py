"""Where a section lies: its levelling, and its place in the atlas.

    pixels ──levelling──> upright micrometres (down, right) ──placement──> the atlas

"Stack" coordinates are the atlas's, reordered as (depth, down, right) of an upright section of the plane.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation, Slerp

from ..geometry.planes import PLANE_AXES, Plane

_ANGLE_ORDER = "ZYX"  # intrinsic: about the section's right, then its down, then its normal


def turn(degrees: float) -> np.ndarray:
    """Turns (down, right) vectors anticlockwise, as seen on the screen."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


@dataclass(frozen=True)
class Levelling:
    """Turn the image anticlockwise about `pivot` (row, column) by `angle_deg`, then mirror it if `mirrored`."""

    pivot: tuple[float, float]
    angle_deg: float = 0.0
    mirrored: bool = False

    def matrix(self, pixel_um: float) -> np.ndarray:
        """3 x 3, from pixels to upright micrometres."""
        matrix = np.eye(3)
        matrix[:2, :2] = np.diag([1, -1 if self.mirrored else 1]) @ turn(self.angle_deg) * pixel_um
        matrix[:2, 2] = -matrix[:2, :2] @ self.pivot
        return matrix

    def along_midline(self, top: np.ndarray, below: np.ndarray) -> "Levelling":
        """With the line from `top` to `below` (pixels) upright, and the pivot moved onto it."""
        down = (below - top) / np.linalg.norm(below - top)
        row, column = top + down * ((self.pivot - top) @ down)
        return replace(
            self, pivot=(float(row), float(column)), angle_deg=-float(np.degrees(np.arctan2(down[1], down[0])))
        )


@dataclass(frozen=True)
class SectionPlacement:
    """Where an upright section lies in the atlas.

    `centre_um` is the (ap, dv, ml) of its pivot. `angles_deg` turn it about its own horizontal axis, its vertical
    axis and its normal. `scale` is atlas micrometres for each of its own, down and across.
    """

    centre_um: tuple[float, float, float]
    angles_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    scale: tuple[float, float] = (1.0, 1.0)
    shear: float = 0.0


def rotation_of(placement: SectionPlacement) -> Rotation:
    return Rotation.from_euler(_ANGLE_ORDER, placement.angles_deg, degrees=True)


def placement_matrix(placement: SectionPlacement, plane: Plane) -> np.ndarray:
    """4 x 3, from upright micrometres to the atlas."""
    stretch = np.array([[placement.scale[0], placement.shear], [0, placement.scale[1]]])
    matrix = np.zeros((4, 3))
    matrix[PLANE_AXES[plane], :2] = rotation_of(placement).as_matrix()[:, 1:] @ stretch
    matrix[:, 2] = (*placement.centre_um, 1)
    return matrix


def placement_from(matrix: np.ndarray, plane: Plane) -> SectionPlacement:
    """The inverse of `placement_matrix`."""
    axes, stretch = np.linalg.qr(matrix[PLANE_AXES[plane], :2])
    signs = np.sign(np.diag(stretch))
    axes, stretch = axes * signs, stretch * signs[:, None]
    angles = Rotation.from_matrix(np.c_[np.cross(*axes.T), axes]).as_euler(_ANGLE_ORDER, degrees=True)
    centre, scale = tuple(matrix[:3, 2].tolist()), tuple(np.diag(stretch).tolist())
    return SectionPlacement(centre, tuple(angles.tolist()), scale, float(stretch[0, 1]))


def mirror_matrix(midline_um: float) -> np.ndarray:
    matrix = np.diag([1.0, 1.0, -1.0, 1.0])
    matrix[2, 3] = 2 * midline_um
    return matrix


def between(first: SectionPlacement, second: SectionPlacement, share: float) -> SectionPlacement:
    """A share of the way from one placement to another, turning by the shortest rotation."""

    def mix(a: object, b: object) -> list[float]:
        return np.atleast_1d((1 - share) * np.asarray(a) + share * np.asarray(b)).tolist()

    turned = Slerp([0, 1], Rotation.concatenate([rotation_of(first), rotation_of(second)]))(share)
    (ap, dv, ml), (down, across) = mix(first.centre_um, second.centre_um), mix(first.scale, second.scale)
    angles = tuple(turned.as_euler(_ANGLE_ORDER, degrees=True).tolist())
    return SectionPlacement((ap, dv, ml), angles, (down, across), mix(first.shear, second.shear)[0])


def nudged(
    placement: SectionPlacement,
    plane: Plane,
    *,
    shift_um: ArrayLike = (0, 0),
    turn_deg: float = 0,
    zoom: ArrayLike = (1, 1),
    depth_um: float = 0,
    tilt_deg: ArrayLike = (0, 0),
) -> SectionPlacement:
    """After the atlas, as seen over the upright section, is moved (down, right), turned anticlockwise or zoomed."""
    angles = np.add(placement.angles_deg, np.append(tilt_deg, 0))
    on_screen = np.eye(3)
    on_screen[:2, :2], on_screen[:2, 2] = turn(turn_deg) * np.asarray(zoom), shift_um
    matrix = placement_matrix(replace(placement, angles_deg=tuple(angles.tolist())), plane) @ np.linalg.inv(on_screen)
    matrix[PLANE_AXES[plane][0], 2] += depth_um
    return placement_from(matrix, plane)
