"""Builds tracks from numbers: a planned one, or a measured one that is shifted and tilted."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..atlas.atlas import Atlas
from ..atlas.in_vivo import InVivoSpace
from ..support import Floats, ProbelocError
from .angles import angles_to_direction, direction_to_angles
from .trajectory import Trajectory, build_trajectory

# These convert between (anterior, ventral, right) and the atlas's directions.
_STEREOTAXIC_SIGNS = np.array([-1, 1, 1])
# The step at which a line is sampled. It was chosen by hand, to be finer than an atlas's voxels.
_STEP_UM = 5.0


def adjust_trajectory(
    trajectory: Trajectory,
    atlas: Atlas,
    space: InVivoSpace,
    move_um: tuple[float, float],
    tilt_deg: tuple[float, float],
) -> Trajectory:
    """Tilt a trajectory about its entry, then move it anterior and right by `move_um`, in the in-vivo space."""
    pivot = space.from_atlas(trajectory.at(trajectory.surface_um(atlas) or trajectory.length_um))
    before = space.direction_between(trajectory.vertices[0], trajectory.vertices[-1])
    rotation = Rotation.align_vectors([angles_to_direction(*np.add(direction_to_angles(before), tilt_deg))], [before])[
        0
    ]
    vertices, below, above = (
        space.to_atlas(rotation.apply(space.from_atlas(part) - pivot) + pivot + [-move_um[0], 0, move_um[1]])
        for part in (trajectory.vertices, trajectory.below, trajectory.above)
    )
    return Trajectory(vertices, below, above, trajectory.doubts)


def locate_from_bregma(atlas: Atlas, space: InVivoSpace, offsets_um: Floats) -> Floats:
    """Return the in-vivo position that lies anterior of, below and to the right of bregma by these offsets."""
    return np.asarray(
        space.from_atlas(np.zeros(3)) + (offsets_um - space.from_bregma(atlas, np.zeros(3))) * _STEREOTAXIC_SIGNS
    )


def find_brain_entry(atlas: Atlas, space: InVivoSpace, position: Floats, direction: Floats) -> Floats | None:
    """Return where a line through a position first meets the brain, or None. Everything is in the in-vivo space."""
    reach = 1.2 * float(atlas.size_um.max())
    line = position + np.outer(np.arange(-reach, reach, _STEP_UM), direction)
    inside = np.flatnonzero(atlas.region_ids(space.to_atlas(line)))
    return line[inside[0]] - direction * _STEP_UM / 2 if len(inside) else None


def build_straight_trajectory(
    atlas: Atlas, space: InVivoSpace, entry: Floats, direction: Floats, depth_um: float
) -> Trajectory:
    """Return the trajectory that is straight in the in-vivo space, from `entry` along a unit vector."""
    vertices = space.line_in_atlas(np.array([entry, entry + depth_um * direction]))
    longest = int(np.abs(direction).argmax())
    sides = (("anterior", "posterior"), ("dorsal", "ventral"), ("left", "right"))
    return build_trajectory(vertices, atlas, sides[longest][int(direction[longest] < 0)])  # type: ignore[arg-type]


def find_region_centre(atlas: Atlas, region_ids: list[int], side: str) -> Floats:
    """Return a position well inside some regions on one side: of their deep voxels, the nearest to their centroid."""
    for stride in (max(1, max(atlas.labels.shape) // 130), 1):
        voxels = np.argwhere(np.isin(atlas.labels[::stride, ::stride, ::stride], region_ids))
        step_um = stride * atlas.voxel_um
        voxels = voxels[atlas.hemispheres(voxels * step_um) == side]
        if len(voxels) > 30:
            break
    if not len(voxels):
        raise ProbelocError(f"That region has no voxel on the {side} in {atlas.name}.\nChoose its parent, or another.")
    inside, index = np.zeros(np.ptp(voxels, axis=0) + 3, bool), tuple((voxels - voxels.min(axis=0) + 1).T)
    inside[index] = True
    margins = ndimage.distance_transform_edt(inside, step_um)[index]
    deep = voxels[margins >= 0.7 * margins.max()]
    return np.asarray(deep[np.linalg.norm((deep - voxels.mean(axis=0)) * step_um, axis=1).argmin()] * step_um)
