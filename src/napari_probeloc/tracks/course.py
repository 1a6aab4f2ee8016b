"""The line through the atlas that a shank followed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..atlas.atlas import Atlas
from ..geometry import polyline
from ..support.errors import ProbelocError

Side = Literal["dorsal", "ventral", "anterior", "posterior", "left", "right"]
TOWARDS: dict[Side, tuple[int, int, int]] = {
    "dorsal": (0, -1, 0),
    "ventral": (0, 1, 0),
    "anterior": (-1, 0, 0),
    "posterior": (1, 0, 0),
    "left": (0, 0, -1),
    "right": (0, 0, 1),
}
_LEVEL = np.sin(np.radians(15))  # flatter than this, the higher end need not be the entry
_END_FIT_UM = 500.0


@dataclass(frozen=True, eq=False)
class Course:
    """A track, continued beyond both ends. `along_track_um` is 0 at its deep end and grows towards the entry."""

    marked: np.ndarray  # from the entry to the deep end
    below: np.ndarray  # a point on the way on from the deep end
    above: np.ndarray
    doubts: tuple[str, ...] = ()

    @property
    def length_um(self) -> float:
        return float(polyline.arc_lengths(self.marked)[-1])

    @property
    def direction(self) -> np.ndarray:
        """The unit vector from the entry to the deep end."""
        return polyline.unit(self.marked[-1] - self.marked[0])

    def at(self, along_track_um: ArrayLike) -> np.ndarray:
        return polyline.along(self._upward, np.asarray(along_track_um) + self._start_um)

    def along_track_um(self, position: np.ndarray) -> float:
        return polyline.nearest_distance(self._upward, position) - self._start_um

    def surface_um(self, atlas: Atlas) -> float | None:
        """Where the course enters the brain; None if it never does."""
        reach = float(atlas.size_um.max())
        distances = np.arange(-reach / 4, self.length_um + reach, 2.0)
        inside = np.flatnonzero(atlas.region_ids(self.at(distances)))
        if not len(inside):
            return None
        # Past the marked line, a gap wider than a fissure ends the brain.
        gaps = (np.diff(distances[inside]) > 0.05 * reach) & (distances[inside[1:]] > self.length_um)
        return float(distances[inside[np.argmax(gaps) if gaps.any() else -1]]) + 1.0

    @property
    def _upward(self) -> np.ndarray:
        return polyline.without_repeats(np.vstack([self.below, self.marked[::-1], self.above]))

    @property
    def _start_um(self) -> float:
        return float(np.linalg.norm(self.below - self.marked[-1]))


def check_points(points: np.ndarray) -> None:
    if len(points) < 2 or not np.ptp(points, axis=0).any():
        raise ProbelocError("A track needs two points or more, at different places.\nMark its entry and its deep end.")


def order_along(points: np.ndarray) -> np.ndarray:
    """The order of points along their best-fit line, in either direction."""
    centre, direction = polyline.principal_axis(points)
    return np.argsort((points - centre) @ direction, kind="stable")


def best_fit_ends(points: np.ndarray) -> np.ndarray:
    """The outermost points, moved onto the best-fit line."""
    centre, direction = polyline.principal_axis(points)
    distances = (points - centre) @ direction
    return centre + np.outer([distances.min(), distances.max()], direction)


def course_through(vertices: np.ndarray, atlas: Atlas, enters_from: Side | None = None) -> Course:
    """The course along ordered atlas positions, whichever end comes first."""
    vertices = polyline.without_repeats(vertices)
    check_points(vertices)
    chord = vertices[-1] - vertices[0]
    upward = polyline.unit(chord) @ TOWARDS[enters_from or "dorsal"]
    doubts = []
    if abs(upward) < _LEVEL:
        forward, backward = _continued(vertices), _continued(vertices[::-1])
        hidden = [(course.surface_um(atlas) or 0) - course.length_um for course in (forward, backward)]
        upward = -1 if hidden[0] <= hidden[1] else 1
        doubts.append(
            f"the track does not run from {enters_from or 'dorsal'}, so the end nearer the surface is its entry "
            "(set enters_from to be sure)"
        )
    if polyline.arc_lengths(vertices)[-1] > 1.15 * np.linalg.norm(chord):
        doubts.append("the track zigzags, which makes it too long (move its points, or use a best-fit line)")
    course = _continued(vertices[::-1] if upward > 0 else vertices)
    return Course(course.marked, course.below, course.above, tuple(doubts))


def _continued(marked: np.ndarray) -> Course:
    """Each end goes on in the direction of its outer quarter, so that one stray point cannot swing it."""
    length = polyline.arc_lengths(marked)[-1]
    span = min(length, max(length / 4, _END_FIT_UM))
    beyond = []
    for line in (marked[::-1], marked):
        outer = polyline.along(line, np.linspace(0, span, 50))
        direction = polyline.principal_axis(outer)[1]
        beyond.append(line[0] + 1000 * direction * (1 if direction @ (outer[0] - outer[-1]) >= 0 else -1))
    return Course(marked, below=beyond[0], above=beyond[1])
