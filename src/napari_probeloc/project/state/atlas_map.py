"""This module defines the map for points that were given as atlas positions, with no image behind them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...atlas.atlas import Atlas
from ...support import Floats, problem
from ...tracks.trajectory import Trajectory
from ..saved import ATLAS
from .image_map import ImageMap


@dataclass(frozen=True, eq=False)
class AtlasMap(ImageMap):
    """The identity map. Whatever registration gave the positions, its error is unknown here."""

    space = ATLAS
    marking_spread_units = 0.2
    knows_its_error = False

    _atlas: Atlas

    @property
    def atlas(self) -> Atlas:
        return self._atlas

    @property
    def record(self) -> None:
        return None

    @property
    def is_ready(self) -> bool:
        return True

    def to_atlas(self, points: Floats) -> Floats:
        return points

    def radius90_um(self, points: Floats, positions: Floats) -> Floats:
        return np.full(len(points), np.nan)

    def parse_points(self, where: str, given: Any) -> Floats:
        check_in_atlas(where, positions := super().parse_points(where, given), self.atlas)
        return positions

    def track_errors_um(self, points: Floats, trajectory: Trajectory, positions: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(positions)), self.marking_spread_um(len(positions))

    def histology_key(self, around: Floats) -> object:
        return None


def check_in_atlas(where: object, positions: Floats, atlas: Atlas) -> None:
    """Catch positions in millimetres or voxels, or measured from bregma."""
    outside = (np.abs(positions / atlas.size_um - 0.5) > 0.6).any(axis=1)
    if len(positions) and (outside.all() or (np.abs(positions) < 0.11 * atlas.size_um).all()):
        cause = f"has no point near the brain of {atlas.name}; the first is {positions[0].round(1).tolist()}."
        raise problem(where, cause, "Give (ap, dv, ml) in micrometres from the atlas's front, top, left corner.")
