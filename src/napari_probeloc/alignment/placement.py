"""A shank laid along its track."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..atlas.atlas import Atlas
from ..atlas.living import ATLAS_SPACE, LivingSpace
from ..tracks.course import Course
from .anchors import Anchor, Depths
from .ruler import Ruler


@dataclass(frozen=True, eq=False)
class Placement:
    """`course` is the shank's centre line, at `x_um` on the probe. `across` is zero where the roll is not known.

    `spaced` and `across` are in the space `spacing`. Depth and stretch are reported in `space`.
    """

    course: Course
    spaced: Depths
    depth_from: str
    tip_um: float
    surface_um: float | None
    x_um: float
    across: np.ndarray
    spacing: LivingSpace = ATLAS_SPACE
    space: LivingSpace = ATLAS_SPACE

    @cached_property
    def depths(self) -> Depths:
        """Along the course, in the atlas."""
        return Ruler.along(self.course, self.spacing).in_atlas(self.spaced)

    def beside(self, x_um: float, atlas: Atlas) -> "Placement":
        """The shank that runs parallel to this one at another place on the probe."""
        offset, guide = (x_um - self.x_um) * self.across, self.course
        marked, below, above = (self.spacing.moved(part, offset) for part in (guide.marked, guide.below, guide.above))
        course = Course(marked, below, above, guide.doubts)
        return replace(self, course=course, x_um=x_um, surface_um=course.surface_um(atlas))

    def stretch(self, top_y_um: float) -> float:
        """Micrometres of track for each micrometre of probe, from the lowest site row up."""
        top_y_um = max(top_y_um, 1)
        return self._length_um(*self.depths.along_track_um([0, top_y_um])) / top_y_um

    def _length_um(self, lower: float, upper: float) -> float:
        return float(np.diff(self._ruler.living([lower, upper]))[0])

    @cached_property
    def _ruler(self) -> Ruler:
        return Ruler.along(self.course, self.space)

    def positions(self, y_um: ArrayLike, x_um: ArrayLike | None = None) -> np.ndarray:
        centre = self.course.at(self.depths.along_track_um(y_um))
        if x_um is None:
            return centre
        return self.spacing.moved(centre, np.multiply.outer(np.subtract(x_um, self.x_um), self.across))

    @property
    def tip(self) -> np.ndarray:
        return self.positions(-self.tip_um)

    @property
    def entry(self) -> np.ndarray:
        return np.full(3, np.nan) if self.surface_um is None else self.course.at(self.surface_um)

    @property
    def depth_um(self) -> float:
        """From the brain's surface to the tip, along the track."""
        if self.surface_um is None:
            return np.nan
        return self._length_um(float(self.depths.along_track_um(-self.tip_um)), self.surface_um)

    def spans(self, atlas: Atlas) -> list[tuple[int, float, float]]:
        """Region id, lower y and upper y of each region from the tip up to the surface, to a micrometre."""
        if not self.depth_um > 0 or self.surface_um is None:
            return []
        top = min(float(self.depths.y_um(self.surface_um + 2)), 500_000)
        y_um = np.arange(np.ceil(-self.tip_um), np.ceil(top) + 1)
        ids = atlas.region_ids(self.positions(y_um))
        starts = np.flatnonzero(np.r_[True, ids[1:] != ids[:-1]])
        edges = np.r_[-self.tip_um, y_um[starts[1:]] - 0.5, y_um[-1]].tolist()
        return [span for span in zip(ids[starts].tolist(), edges, edges[1:]) if span[0] != 0]


def choose_depths(
    anchors: Sequence[Anchor],
    tip_um: float,
    brain_stretch: float,
    surface_um: float | None,
    manipulator_um: float | None,
) -> tuple[Depths, str]:
    """The depths by the best evidence at hand, and the name of that evidence."""
    if anchors:
        return Depths.through(anchors, brain_stretch), "anchors" if len(anchors) > 1 else "one anchor"
    if manipulator_um is not None and surface_um is not None:
        return Depths.through([Anchor(-tip_um, surface_um - manipulator_um)]), "manipulator"
    return Depths.through([Anchor(-tip_um, 0.0)]), "track end"
