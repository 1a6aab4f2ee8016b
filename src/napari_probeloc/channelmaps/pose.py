"""This module places a flat probe in the atlas, and converts that pose to and from NeuroCarto's atlas view.

A view is the `AtlasBrainView` object in NeuroCarto's .config.json file.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..atlas.atlas import Atlas
from ..geometry import affine
from ..support import Floats
from ..tracks.angles import angles_to_direction, compute_shank_axis
from .layout import SiteLayout

# For each of NeuroCarto's views, these are the atlas axes that run through its picture, across it and down it.
_VIEWS = {"coronal": [0, 2, 1], "sagittal": [2, 0, 1], "transverse": [1, 2, 0]}


@dataclass(frozen=True, eq=False)
class ProbePose:
    """A flat probe in the atlas. The site at (x, y) µm on the probe lies at `origin + x * across + y * up`."""

    origin: Floats
    across: Floats
    up: Floats

    @classmethod
    def from_tip(
        cls, layout: SiteLayout, tip_um: Floats, ap_angle_deg: float, ml_angle_deg: float, roll_deg: float
    ) -> "ProbePose":
        """Place a probe by the atlas position of the tip of shank 0, and the angles that insertions.csv uses."""
        down = angles_to_direction(ap_angle_deg, ml_angle_deg)
        across = compute_shank_axis(down, roll_deg)
        return cls(tip_um - layout.part.tip_um * down - layout.part.shank_x_um[0] * across, across, -down)

    @classmethod
    def fit_to_surface(cls, surface: Callable[[Floats, Floats], Floats], layout: SiteLayout) -> "ProbePose":
        """Fit a plane by least squares to the lowest 3 mm of a bent probe. `surface(x_um, y_um)` gives positions."""
        flat = affine.grid_points((4, 8)).reshape(-1, 2) / (3, 7) * (layout.x_um.max(), 3000)
        across, up, origin = affine.fit_affine(flat, surface(*flat.T))[:3].T
        return cls(origin, across, up)

    def positions(self, x_um: Floats, y_um: Floats) -> Floats:
        return np.asarray(self.origin + np.multiply.outer(x_um, self.across) + np.multiply.outer(y_um, self.up))


def _make_view_matrix(view: dict[str, Any], atlas: Atlas, mirrored: bool) -> Floats:
    """Make the 3 x 3 matrix from (right, up, 1), in µm from the centre of the picture, to atlas positions.

    NeuroCarto gives the plane's tilt as its offset, in voxels, at the edges of the picture.
    """
    through, across, down = _VIEWS[view.get("brain_slice", "coronal")]
    matrix, half = np.zeros((3, 3)), atlas.size_um / 2
    matrix[across], matrix[down] = (1, 0, half[across]), (0, -1, half[down])
    tilts = view.get("slice_rot_w", 0) / half[across], -view.get("slice_rot_h", 0) / half[down]
    matrix[through] = np.multiply((*tilts, view["slice_plane"]), atlas.voxel_um[through])
    if mirrored:
        matrix[2] = np.array([0, 0, atlas.size_um[2]]) - matrix[2]
    return matrix


def _make_picture_matrix(angle_deg: float, scales: Floats) -> Floats:
    """Make the 2 x 2 matrix from offsets on the probe to offsets in the picture."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.asarray(np.array([[cos, sin], [-sin, cos]]) / scales[:, None])


def convert_view_to_pose(view: dict[str, Any], layout: SiteLayout, atlas: Atlas, mirrored: bool) -> ProbePose:
    """Find the pose that a view describes. `mirrored` says that the picture's ml axis grows to the animal's left.

    NeuroCarto centres its picture at (dx, dy) on the probe, turned anticlockwise. Its x is 0 at the first column.
    """
    linear = _make_picture_matrix(view.get("image_rt", 0), np.array([view.get("image_sx", 1), view.get("image_sy", 1)]))
    centre = np.array([view.get("image_dx", 0) + layout.x_um.min(), view.get("image_dy", 0)])
    across, up, origin = (
        _make_view_matrix(view, atlas, mirrored) @ np.vstack([np.c_[linear, -linear @ centre], [0, 0, 1]])
    ).T
    return ProbePose(origin, across, up)


def convert_pose_to_view(pose: ProbePose, layout: SiteLayout, atlas: Atlas) -> tuple[dict[str, Any], bool] | None:
    """Return the view of a pose, and whether it is mirrored.

    Return None if no view can show it, as when the shank numbers grow anteriorly.
    """
    name = "coronal" if abs(pose.across[2]) >= abs(pose.across[0]) else "sagittal"
    mirrored = name == "coronal" and bool(pose.across[2] < 0)
    vectors = np.column_stack([pose.across, pose.up, pose.origin])
    if mirrored:
        vectors[2] = np.array([0, 0, atlas.size_um[2]]) - vectors[2]
    (through, across, down), half = _VIEWS[name], atlas.size_um / 2
    flat = np.array([vectors[across] - (0, 0, half[across]), (0, 0, half[down]) - vectors[down], (0, 0, 1)])
    if np.linalg.det(flat) < 0.05:
        return None
    right, upward, plane = vectors[through] @ np.linalg.inv(flat) / atlas.voxel_um[through]
    # NeuroCarto cannot shear its picture, so only the probe's origin and the direction of its shanks are kept exactly.
    scales = 1 / np.linalg.norm(flat[:2, :2], axis=1)
    angle_deg = float(np.degrees(np.arctan2(*(flat[:2, 1] * scales))))
    dx, dy = -np.linalg.solve(_make_picture_matrix(angle_deg, scales), flat[:2, 2])
    view = {
        "atlas_brain": atlas.name,
        "brain_slice": name,
        "slice_plane": round(plane),
        "slice_rot_w": round(right * half[across]),
        "slice_rot_h": round(-upward * half[down]),
        "image_dx": float(dx - layout.x_um.min()),
        "image_dy": float(dy),
        "image_sx": float(scales[0]),
        "image_sy": float(scales[1]),
        "image_rt": angle_deg,
        "regions": [],
        "labels": [],
    }
    return view, mirrored
