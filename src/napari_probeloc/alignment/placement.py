"""This module lays a shank along its trajectory, which gives the atlas position of every point on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..atlas.atlas import Atlas
from ..atlas.in_vivo import ATLAS_SPACE, InVivoSpace
from ..support import Floats
from ..tracks.trajectory import Trajectory
from .anchors import Anchor, DepthMap
from .ruler import InVivoRuler


@dataclass(frozen=True, eq=False)
class Placement:
    """A shank in the atlas.

    `trajectory` is the shank's centre line, which lies at `x_um` on the probe. `surface_um` is where it enters the
    brain, measured along the track. `across` is the direction in which the probe's x grows, and is zero where the roll
    is not known. `depth_from` names the evidence for the depth.

    Sites are spaced in the in-vivo space `spacing`, which is therefore the space of `spaced_depths` and `across`. Depth
    and stretch are reported in `space`.
    """

    trajectory: Trajectory
    spaced_depths: DepthMap
    depth_from: str
    tip_um: float
    surface_um: float | None
    x_um: float
    across: Floats
    spacing: InVivoSpace = ATLAS_SPACE
    space: InVivoSpace = ATLAS_SPACE

    @cached_property
    def depths(self) -> DepthMap:
        """The map from heights on the probe to positions along the trajectory, in µm of the atlas."""
        return InVivoRuler.along(self.trajectory, self.spacing).depths_to_atlas(self.spaced_depths)

    def shift_to_shank(self, x_um: float, atlas: Atlas) -> "Placement":
        """Return the shank that runs parallel to this one, at another x on the probe."""
        offset, guide = (x_um - self.x_um) * self.across, self.trajectory
        marked, below, above = (
            self.spacing.move_positions(part, offset) for part in (guide.vertices, guide.below, guide.above)
        )
        trajectory = Trajectory(marked, below, above, guide.doubts)
        return replace(self, trajectory=trajectory, x_um=x_um, surface_um=trajectory.surface_um(atlas))

    def stretch(self, top_y_um: float) -> float:
        """Return the micrometres of track for each micrometre of probe, from the lowest site row up to `top_y_um`."""
        top_y_um = max(top_y_um, 1)
        return self._measure_length_um(*self.depths.along_track_um([0, top_y_um])) / top_y_um

    def _measure_length_um(self, lower: float, upper: float) -> float:
        return float(np.diff(self._ruler.to_in_vivo_um([lower, upper]))[0])

    @cached_property
    def _ruler(self) -> InVivoRuler:
        return InVivoRuler.along(self.trajectory, self.space)

    def positions(self, y_um: ArrayLike, x_um: ArrayLike | None = None) -> Floats:
        """Return the atlas positions of points on the shank. Without `x_um`, they lie on its centre line."""
        centre = self.trajectory.at(self.depths.along_track_um(y_um))
        if x_um is None:
            return centre
        return self.spacing.move_positions(centre, np.multiply.outer(np.subtract(x_um, self.x_um), self.across))

    @property
    def tip(self) -> Floats:
        return self.positions(-self.tip_um)

    @property
    def entry(self) -> Floats:
        return np.full(3, np.nan) if self.surface_um is None else self.trajectory.at(self.surface_um)

    @property
    def depth_um(self) -> float:
        """The distance along the track from the brain's surface to the tip, or NaN if the track misses the brain."""
        if self.surface_um is None:
            return np.nan
        return self._measure_length_um(float(self.depths.along_track_um(-self.tip_um)), self.surface_um)

    def list_region_spans(self, atlas: Atlas) -> list[tuple[int, float, float]]:
        """List each region's id, lower y and upper y, from the tip up to the surface, to the nearest micrometre."""
        if not self.depth_um > 0 or self.surface_um is None:
            return []
        top = min(float(self.depths.y_um(self.surface_um + 2)), 500_000)
        y_um = np.arange(np.ceil(-self.tip_um), np.ceil(top) + 1)
        ids = atlas.region_ids(self.positions(y_um))
        starts = np.flatnonzero(np.r_[True, ids[1:] != ids[:-1]])
        edges = np.r_[-self.tip_um, y_um[starts[1:]] - 0.5, y_um[-1]].tolist()
        return [span for span in zip(ids[starts].tolist(), edges, edges[1:]) if span[0] != 0]


def choose_depths(
    anchors: Sequence[Anchor], tip_um: float, stretch: float, surface_um: float | None, manipulator_um: float | None
) -> tuple[DepthMap, str]:
    """Return the depth map that the best evidence at hand gives, and its name. `stretch` serves a single anchor."""
    if anchors:
        return DepthMap.from_anchors(anchors, stretch), "anchors" if len(anchors) > 1 else "one anchor"
    if manipulator_um is not None and surface_um is not None:
        return DepthMap.from_anchors([Anchor(-tip_um, surface_um - manipulator_um)]), "manipulator"
    return DepthMap.from_anchors([Anchor(-tip_um, 0.0)]), "track end"
