"""Distances along a track as they were in the living brain."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..atlas.living import ATLAS_SPACE, LivingSpace
from ..geometry import polyline
from ..tracks.course import Course
from .anchors import Anchor, Depths, continue_linearly

_STEP_UM, _BEYOND_UM = 25.0, 3000.0


@dataclass(frozen=True, eq=False)
class Ruler:
    """Both distances are 0 at the track's deep end. Anchors are kept in the atlas's, so no space moves them."""

    in_atlas_um: np.ndarray
    living_um: np.ndarray

    @classmethod
    def along(cls, course: Course, space: LivingSpace) -> "Ruler":
        if space is ATLAS_SPACE:
            return cls(np.array([0.0, 1.0]), np.array([0.0, 1.0]))
        distances = np.arange(-_BEYOND_UM, course.length_um + _BEYOND_UM, _STEP_UM)
        lengths = polyline.arc_lengths(space.from_atlas(course.at(distances)))
        return cls(distances, lengths - np.interp(0, distances, lengths))

    def living(self, along_track_um: ArrayLike) -> np.ndarray:
        return continue_linearly(along_track_um, self.in_atlas_um, self.living_um)

    def along_track_um(self, living_um: ArrayLike) -> np.ndarray:
        return continue_linearly(living_um, self.living_um, self.in_atlas_um)

    def living_anchors(self, anchors: Iterable[Anchor]) -> list[Anchor]:
        return [Anchor(anchor.y_um, float(self.living(anchor.along_track_um))) for anchor in anchors]

    def in_atlas(self, living: Depths) -> Depths:
        """Depths that are spaced in the living brain, as places on the track."""
        if len(self.living_um) == 2:
            return living
        y_um = np.unique(np.r_[living.knots_y_um, living.y_um(self.living_um)].round(3))
        return Depths(y_um, self.along_track_um(living.along_track_um(y_um)))
