"""Describes where a section lies: its levelling, and its affine placement in the atlas.

    pixels ──levelling──> upright micrometres (down, right) ──placement──> the atlas

"Stack" coordinates are the atlas's, reordered as the (depth, down, right) of an upright section of the cutting plane.
"""

from dataclasses import dataclass, replace
from typing import Final

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation, Slerp

from ..geometry.planes import PLANE_AXES, Plane
from ..support import Floats

_ANGLE_ORDER: Final = "ZYX"  # Intrinsic rotations about the section's right, then its down, then its normal.


def make_rotation(degrees: float) -> Floats:
    """Return the 2 x 2 matrix that rotates (down, right) vectors anticlockwise, as seen on the screen."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


@dataclass(frozen=True)
class Levelling:
    """How to make an image upright: rotate it anticlockwise about `pivot` (row, column), then mirror it if need be."""

    pivot: tuple[float, float]
    angle_deg: float = 0.0
    mirrored: bool = False

    def matrix(self, pixel_um: float) -> Floats:
        """Return the 3 x 3 matrix from pixels to upright micrometres."""
        matrix = np.eye(3)
        matrix[:2, :2] = np.diag([1, -1 if self.mirrored else 1]) @ make_rotation(self.angle_deg) * pixel_um
        matrix[:2, 2] = -matrix[:2, :2] @ self.pivot
        return matrix

    def align_to_midline(self, top: Floats, below: Floats) -> "Levelling":
        """Return the levelling that makes the line from pixel `top` to pixel `below` upright, with its pivot on it."""
        down = (below - top) / np.linalg.norm(below - top)
        row, column = top + down * ((self.pivot - top) @ down)
        angle_deg = -float(np.degrees(np.arctan2(down[1], down[0])))
        return replace(self, pivot=(float(row), float(column)), angle_deg=angle_deg)


@dataclass(frozen=True)
class SectionPlacement:
    """Where an upright section lies in the atlas: a plane, and an affine map within it.

    A section is upright once it has been levelled, which rotates its image about a pivot and may mirror it. The
    placement does not include the section's warp, which is applied to its pixels first.

    Attributes
    ----------
    centre_um : tuple of float
        The atlas position (ap, dv, ml) of the section's pivot, in µm, growing posterior, ventral and to the animal's
        right. It is measured from the atlas's corner, and not from bregma.
    angles_deg : tuple of float, default (0.0, 0.0, 0.0)
        Rotations in degrees about the section's own horizontal axis, then its vertical axis, then its normal. The first
        two tilt the plane, and the third turns the section within it. The default is a cut exactly square to the atlas,
        whereas real blocks are usually a few degrees off.
    scale : tuple of float, default (1.0, 1.0)
        Atlas micrometres per micrometre of the section, down and across. Fixed tissue shrinks, so fitted values are
        usually a little over 1.
    shear : float, default 0.0
        Atlas micrometres down per micrometre across the section.

    Examples
    --------
    Place a coronal section by hand, tilted by 3° and enlarged by 7%:

    >>> placement = probeloc.SectionPlacement((7000, 4000, 5700), angles_deg=(3, 0, 0), scale=(1.07, 1.07))
    >>> project = probeloc.open_project("brain.probeloc")
    >>> project.sections.place("brain_s012.tif", placement)
    """

    centre_um: tuple[float, float, float]
    angles_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    scale: tuple[float, float] = (1.0, 1.0)
    shear: float = 0.0


def placement_to_rotation(placement: SectionPlacement) -> Rotation:
    """Return a placement's rotation, in stack coordinates."""
    return Rotation.from_euler(_ANGLE_ORDER, placement.angles_deg, degrees=True)


def placement_to_matrix(placement: SectionPlacement, plane: Plane) -> Floats:
    """Return the 4 x 3 matrix from upright micrometres to the atlas."""
    stretch = np.array([[placement.scale[0], placement.shear], [0, placement.scale[1]]])
    matrix = np.zeros((4, 3))
    matrix[PLANE_AXES[plane], :2] = placement_to_rotation(placement).as_matrix()[:, 1:] @ stretch
    matrix[:, 2] = (*placement.centre_um, 1)
    return matrix


def matrix_to_placement(matrix: Floats, plane: Plane) -> SectionPlacement:
    """Invert `placement_to_matrix`, by QR decomposition."""
    axes, stretch = np.linalg.qr(matrix[PLANE_AXES[plane], :2])
    signs = np.sign(np.diag(stretch))
    axes, stretch = axes * signs, stretch * signs[:, None]
    angles = Rotation.from_matrix(np.c_[np.cross(*axes.T), axes]).as_euler(_ANGLE_ORDER, degrees=True)
    centre, scale = tuple(matrix[:3, 2].tolist()), tuple(np.diag(stretch).tolist())
    return SectionPlacement(centre, tuple(angles.tolist()), scale, float(stretch[0, 1]))


def make_mirror_matrix(midline_um: float) -> Floats:
    """Return the 4 x 4 matrix that mirrors atlas positions about the midline."""
    matrix = np.diag([1.0, 1.0, -1.0, 1.0])
    matrix[2, 3] = 2 * midline_um
    return matrix


def interpolate_placements(first: SectionPlacement, second: SectionPlacement, share: float) -> SectionPlacement:
    """Return the placement a share of the way from one to another, along the shortest rotation."""

    def mix(a: ArrayLike, b: ArrayLike) -> list[float]:
        return [float(value) for value in np.atleast_1d((1 - share) * np.asarray(a) + share * np.asarray(b))]

    rotation = Slerp([0, 1], Rotation.concatenate([placement_to_rotation(first), placement_to_rotation(second)]))(share)
    (ap, dv, ml), (down, across) = mix(first.centre_um, second.centre_um), mix(first.scale, second.scale)
    pitch, yaw, roll = rotation.as_euler(_ANGLE_ORDER, degrees=True).tolist()
    return SectionPlacement((ap, dv, ml), (pitch, yaw, roll), (down, across), mix(first.shear, second.shear)[0])


def nudge_placement(
    placement: SectionPlacement,
    plane: Plane,
    *,
    shift_um: ArrayLike = (0, 0),
    turn_deg: float = 0,
    zoom: ArrayLike = (1, 1),
    depth_um: float = 0,
    tilt_deg: ArrayLike = (0, 0),
) -> SectionPlacement:
    """Return the placement after the atlas, as seen over the upright section, is shifted, rotated or zoomed.

    `shift_um` is (down, right), and `turn_deg` is anticlockwise. `depth_um` and `tilt_deg` move the plane itself.
    """
    tilted = replace(placement, angles_deg=tuple(np.add(placement.angles_deg, np.append(tilt_deg, 0)).tolist()))
    on_screen = np.eye(3)
    on_screen[:2, :2], on_screen[:2, 2] = make_rotation(turn_deg) * np.asarray(zoom), shift_um
    matrix = placement_to_matrix(tilted, plane) @ np.linalg.inv(on_screen)
    matrix[PLANE_AXES[plane][0], 2] += depth_um
    return matrix_to_placement(matrix, plane)
