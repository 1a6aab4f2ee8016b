"""Tracks that are set by numbers: a planned one, and a measured one that is moved and tilted."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..atlas.atlas import Atlas
from ..atlas.living import LivingSpace
from ..support.errors import ProbelocError
from .angles import direction_of, insertion_angles
from .course import Course, course_through

_FORWARD = np.array([-1, 1, 1])  # between (anterior, ventral, right) and the atlas's directions
_STEP_UM = 5.0


def adjusted(
    course: Course, atlas: Atlas, space: LivingSpace, move_um: tuple[float, float], tilt_deg: tuple[float, float]
) -> Course:
    """Tilted about its entry, then moved anterior and right."""
    pivot = space.from_atlas(course.at(course.surface_um(atlas) or course.length_um))
    before = space.direction(course.marked[0], course.marked[-1])
    turn = Rotation.align_vectors([direction_of(*np.add(insertion_angles(before), tilt_deg))], [before])[0]
    marked, below, above = (
        space.to_atlas(turn.apply(space.from_atlas(part) - pivot) + pivot + [-move_um[0], 0, move_um[1]])
        for part in (course.marked, course.below, course.above)
    )
    return Course(marked, below, above, course.doubts)


def place_from_bregma(atlas: Atlas, space: LivingSpace, offsets_um: np.ndarray) -> np.ndarray:
    """The place in the living space that lies anterior of, below and to the right of bregma by these offsets."""
    return space.from_atlas(np.zeros(3)) + (offsets_um - space.from_bregma(atlas, np.zeros(3))) * _FORWARD


def first_in_brain(atlas: Atlas, space: LivingSpace, place: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
    """Where a line through a place first meets the brain, in the living space."""
    reach = 1.2 * float(atlas.size_um.max())
    line = place + np.outer(np.arange(-reach, reach, _STEP_UM), direction)
    inside = np.flatnonzero(atlas.region_ids(space.to_atlas(line)))
    return line[inside[0]] - direction * _STEP_UM / 2 if len(inside) else None


def straight_course(
    atlas: Atlas, space: LivingSpace, entry: np.ndarray, direction: np.ndarray, depth_um: float
) -> Course:
    vertices = space.line_in_atlas(np.array([entry, entry + depth_um * direction]))
    longest = int(np.abs(direction).argmax())
    sides = (("anterior", "posterior"), ("dorsal", "ventral"), ("left", "right"))
    return course_through(vertices, atlas, sides[longest][int(direction[longest] < 0)])  # type: ignore[arg-type]


def heart_of(atlas: Atlas, region_ids: list[int], side: str) -> np.ndarray:
    """A position well inside some regions on one side: of those deep in them, the nearest to their centre."""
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
    return deep[np.linalg.norm((deep - voxels.mean(axis=0)) * step_um, axis=1).argmin()] * step_um
