"""Defines the trajectory: the line through the atlas that a shank followed."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..atlas.atlas import Atlas
from ..geometry import polyline
from ..support import Floats, Integers, ProbelocError

Side = Literal["dorsal", "ventral", "anterior", "posterior", "left", "right"]
SIDE_DIRECTIONS: dict[Side, tuple[int, int, int]] = {
    "dorsal": (0, -1, 0),
    "ventral": (0, 1, 0),
    "anterior": (-1, 0, 0),
    "posterior": (1, 0, 0),
    "left": (0, 0, -1),
    "right": (0, 0, 1),
}
# On a flatter track, the higher end need not be the entry. Chosen by hand.
MIN_STEEPNESS = np.sin(np.radians(15))
_END_FIT_UM = 500.0  # The least length to which an end's direction is fitted. Chosen by hand.


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A track as a polyline of atlas positions, continued in a straight line beyond both ends.

    `vertices` run from the entry to the deep end. `below` is a point on the continuation past the deep end, and `above`
    is one past the entry. `doubts` are messages for the user. A distance `along_track_um` is 0 at the deep end, and
    grows towards the entry.
    """

    vertices: Floats
    below: Floats
    above: Floats
    doubts: tuple[str, ...] = ()

    @property
    def length_um(self) -> float:
        return float(polyline.arc_lengths(self.vertices)[-1])

    @property
    def direction(self) -> Floats:
        """The unit vector from the entry to the deep end."""
        return polyline.normalize(self.vertices[-1] - self.vertices[0])

    def at(self, along_track_um: ArrayLike) -> Floats:
        """Return the atlas positions at distances from the deep end."""
        return polyline.interpolate(self._upward, np.asarray(along_track_um) + self._start_um)

    def along_track_um(self, position: Floats) -> float:
        """Return the distance from the deep end of the point on the trajectory that is nearest to a position."""
        return polyline.project_point(self._upward, position) - self._start_um

    def surface_um(self, atlas: Atlas) -> float | None:
        """Return the distance from the deep end at which the trajectory enters the brain, or None if it never does."""
        reach = float(atlas.size_um.max())
        distances = np.arange(-reach / 4, self.length_um + reach, 2.0)
        inside = np.flatnonzero(atlas.region_ids(self.at(distances)))
        if not len(inside):
            return None
        # Above the track's top, a gap that is wider than a fissure ends the brain.
        gaps = (np.diff(distances[inside]) > 0.05 * reach) & (distances[inside[1:]] > self.length_um)
        return float(distances[inside[np.argmax(gaps) if gaps.any() else -1]]) + 1.0

    @property
    def _upward(self) -> Floats:
        return polyline.drop_repeats(np.vstack([self.below, self.vertices[::-1], self.above]))

    @property
    def _start_um(self) -> float:
        return float(np.linalg.norm(self.below - self.vertices[-1]))


def check_track_points(points: Floats) -> None:
    """Raise an error unless the points can define a track."""
    if len(points) < 2 or not np.ptp(points, axis=0).any():
        raise ProbelocError("A track needs two points or more, at different places.\nMark its entry and its deep end.")


def argsort_along_line(points: Floats) -> Integers:
    """Return the order of points along their best-fit line, in either direction."""
    centre, direction = polyline.fit_line(points)
    return np.argsort((points - centre) @ direction, kind="stable")


def fit_line_ends(points: Floats) -> Floats:
    """Return the two outermost points, projected onto the best-fit line."""
    centre, direction = polyline.fit_line(points)
    distances = (points - centre) @ direction
    return np.asarray(centre + np.outer([distances.min(), distances.max()], direction))


def build_trajectory(vertices: Floats, atlas: Atlas, enters_from: Side | None = None) -> Trajectory:
    """Return the trajectory through ordered atlas positions, whichever end comes first.

    The entry is the end towards `enters_from`, which is dorsal by default.
    """
    vertices = polyline.drop_repeats(vertices)
    check_track_points(vertices)
    chord = vertices[-1] - vertices[0]
    upward = float(polyline.normalize(chord) @ SIDE_DIRECTIONS[enters_from or "dorsal"])
    doubts = []
    if abs(upward) < MIN_STEEPNESS:
        forward, backward = _extrapolate_ends(vertices), _extrapolate_ends(vertices[::-1])
        unmarked_um = [(candidate.surface_um(atlas) or 0) - candidate.length_um for candidate in (forward, backward)]
        upward = -1 if unmarked_um[0] <= unmarked_um[1] else 1
        doubts.append(
            f"the track does not run from {enters_from or 'dorsal'}, so the end nearer the surface is its entry "
            "(set enters_from to be sure)"
        )
    if polyline.arc_lengths(vertices)[-1] > 1.15 * np.linalg.norm(chord):
        doubts.append("the track zigzags, which makes it too long (move its points, or use a best-fit line)")
    return replace(_extrapolate_ends(vertices[::-1] if upward > 0 else vertices), doubts=tuple(doubts))


def _extrapolate_ends(vertices: Floats) -> Trajectory:
    """Continue each end in the direction of its outer quarter, so that one stray point cannot swing it."""
    length = polyline.arc_lengths(vertices)[-1]
    span = min(length, max(length / 4, _END_FIT_UM))
    beyond = []
    for line in (vertices[::-1], vertices):
        outer = polyline.interpolate(line, np.linspace(0, span, 50))
        direction = polyline.fit_line(outer)[1]
        beyond.append(line[0] + 1000 * direction * (1 if direction @ (outer[0] - outer[-1]) >= 0 else -1))
    return Trajectory(vertices, below=beyond[0], above=beyond[1])
