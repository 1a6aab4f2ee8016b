"""A flat probe's place in the atlas, as set by hand or kept in NeuroCarto's config."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..atlas.atlas import Atlas
from ..geometry import affine
from ..tracks.angles import across_shanks, direction_of
from .layout import Layout

# For each of NeuroCarto's views, the atlas axes through its picture, across it and down it.
_VIEWS = {"coronal": [0, 2, 1], "sagittal": [2, 0, 1], "transverse": [1, 2, 0]}


@dataclass(frozen=True, eq=False)
class Pose:
    """The site at (x, y) on the probe lies at `origin + x * across + y * up`."""

    origin: np.ndarray
    across: np.ndarray
    up: np.ndarray

    @classmethod
    def aimed(
        cls, layout: Layout, tip_um: np.ndarray, ap_angle_deg: float, ml_angle_deg: float, roll_deg: float
    ) -> "Pose":
        """By the tip of shank 0, and the angles of insertions.csv."""
        down = direction_of(ap_angle_deg, ml_angle_deg)
        across = across_shanks(down, roll_deg)
        return cls(tip_um - layout.part.tip_um * down - layout.part.shank_x_um[0] * across, across, -down)

    @classmethod
    def nearest_to(cls, surface: Callable[[np.ndarray, np.ndarray], np.ndarray], layout: Layout) -> "Pose":
        """The plane that lies nearest the lowest bank of a probe that may be bent."""
        flat = affine.grid_points((4, 8)).reshape(-1, 2) / (3, 7) * (layout.x_um.max(), 3000)
        across, up, origin = affine.fit_affine(flat, surface(*flat.T))[:3].T
        return cls(origin, across, up)

    def positions(self, x_um: np.ndarray, y_um: np.ndarray) -> np.ndarray:
        return self.origin + np.multiply.outer(x_um, self.across) + np.multiply.outer(y_um, self.up)


def _to_atlas(view: dict[str, Any], atlas: Atlas, mirrored: bool) -> np.ndarray:
    """3 x 3, from (right, up, 1) in µm from the picture's centre. The plane's tilt is in voxels at its edges."""
    through, across, down = _VIEWS[view.get("brain_slice", "coronal")]
    matrix, half = np.zeros((3, 3)), atlas.size_um / 2
    matrix[across], matrix[down] = (1, 0, half[across]), (0, -1, half[down])
    tilts = view.get("slice_rot_w", 0) / half[across], -view.get("slice_rot_h", 0) / half[down]
    matrix[through] = np.multiply((*tilts, view["slice_plane"]), atlas.voxel_um[through])
    if mirrored:
        matrix[2] = np.array([0, 0, atlas.size_um[2]]) - matrix[2]
    return matrix


def _to_picture(angle_deg: float, scales: np.ndarray) -> np.ndarray:
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.array([[cos, sin], [-sin, cos]]) / scales[:, None]


def pose_from_view(view: dict[str, Any], layout: Layout, atlas: Atlas, mirrored: bool) -> Pose:
    """NeuroCarto centres its picture at (dx, dy) on the probe, turned anticlockwise. Its x is 0 at the first column.

    `mirrored` says that the picture's own ml axis grows to the animal's left.
    """
    linear = _to_picture(view.get("image_rt", 0), np.array([view.get("image_sx", 1), view.get("image_sy", 1)]))
    centre = np.array([view.get("image_dx", 0) + layout.x_um.min(), view.get("image_dy", 0)])
    across, up, origin = (_to_atlas(view, atlas, mirrored) @ np.vstack([np.c_[linear, -linear @ centre], [0, 0, 1]])).T
    return Pose(origin, across, up)


def view_from_pose(pose: Pose, layout: Layout, atlas: Atlas) -> tuple[dict[str, Any], bool] | None:
    """The inverse of `pose_from_view`. None for shanks that count forwards, which its sagittal view cannot show."""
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
    # Its picture cannot shear. What is kept exactly is the probe's origin and the direction of its shanks.
    scales = 1 / np.linalg.norm(flat[:2, :2], axis=1)
    angle_deg = float(np.degrees(np.arctan2(*(flat[:2, 1] * scales))))
    dx, dy = -np.linalg.solve(_to_picture(angle_deg, scales), flat[:2, 2])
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
