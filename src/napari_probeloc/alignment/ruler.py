"""Converts distances along a track between the atlas and an in-vivo space, by comparing arc lengths.

The atlas is larger than the brain was in vivo, so Liu et al. 2021 (eNeuro 8:0241-21) space the sites in vivo.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..atlas.in_vivo import ATLAS_SPACE, InVivoSpace
from ..geometry import polyline
from ..support import Floats
from ..tracks.trajectory import Trajectory
from .anchors import Anchor, DepthMap, interpolate_linearly

# How finely the track is sampled, and how far beyond its ends. Chosen by hand; the outer segments are extrapolated.
_STEP_UM, _MARGIN_UM = 25.0, 3000.0


@dataclass(frozen=True, eq=False)
class InVivoRuler:
    """Matching distances along a track in the atlas and in vivo. Both are 0 at the track's deep end.

    Anchors are saved as distances in the atlas, so choosing another in-vivo space does not move them.
    """

    in_atlas_um: Floats
    in_vivo_um: Floats

    @classmethod
    def along(cls, trajectory: Trajectory, space: InVivoSpace) -> "InVivoRuler":
        if space is ATLAS_SPACE:
            return cls(np.array([0.0, 1.0]), np.array([0.0, 1.0]))
        distances = np.arange(-_MARGIN_UM, trajectory.length_um + _MARGIN_UM, _STEP_UM)
        lengths = polyline.arc_lengths(space.from_atlas(trajectory.at(distances)))
        return cls(distances, lengths - np.interp(0, distances, lengths))

    def to_in_vivo_um(self, along_track_um: ArrayLike) -> Floats:
        return interpolate_linearly(along_track_um, self.in_atlas_um, self.in_vivo_um)

    def along_track_um(self, in_vivo_um: ArrayLike) -> Floats:
        return interpolate_linearly(in_vivo_um, self.in_vivo_um, self.in_atlas_um)

    def anchors_to_in_vivo(self, anchors: Iterable[Anchor]) -> list[Anchor]:
        return [Anchor(anchor.y_um, float(self.to_in_vivo_um(anchor.along_track_um))) for anchor in anchors]

    def depths_to_atlas(self, in_vivo: DepthMap) -> DepthMap:
        """Convert a depth map that is linear in vivo to one that gives distances in the atlas."""
        if len(self.in_vivo_um) == 2:
            return in_vivo
        y_um = np.unique(np.r_[in_vivo.knots_y_um, in_vivo.y_um(self.in_vivo_um)].round(3))
        return DepthMap(y_um, self.along_track_um(in_vivo.along_track_um(y_um)))
