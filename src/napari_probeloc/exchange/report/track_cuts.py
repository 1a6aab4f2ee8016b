"""A surface that is cut along a track, so that the track runs straight down its middle."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...atlas.working import unit_um
from ...geometry.plane_cuts import cut_plane
from ...project.reslice.along_track import nodes_along
from ...project.state.brain import Brain
from ...project.state.histology import Histology
from ...support.plotting import draw_outlines
from ...tracks.trajectory import Trajectory

HALF_WIDTH = 22  # in units, which are 50 µm in the mouse
_ROWS = 420
_DYES = {"dye": (1.0, 0.0, 1.0)}
_SIDES = ("← anterior    posterior →", "← dorsal    ventral →", "← left    right →")


@dataclass(frozen=True, eq=False)
class TrackCut:
    """`extent` is in micrometres: across the track, and then along it from its deep end."""

    brain: Brain
    nodes: np.ndarray
    shape: tuple[int, int]
    extent: tuple[float, float, float, float]
    sides: str

    @staticmethod
    def directions(course: Trajectory) -> list[int]:
        """The two axes of the atlas that lie most across a track, with left to right first."""
        return sorted(np.argsort(np.abs(course.direction))[:2].tolist(), reverse=True)

    @classmethod
    def of(cls, brain: Brain, course: Trajectory, span_um: tuple[float, float], across: int) -> "TrackCut":
        half_um, step_um = HALF_WIDTH * unit_um(brain.atlas), (span_um[1] - span_um[0]) / _ROWS
        shape = (_ROWS, max(round(2 * half_um / step_um), 2))
        nodes = nodes_along(course, across, span_um[1], step_um, shape)
        return cls(brain, nodes, shape, (-half_um, half_um, *span_um), _SIDES[across])

    @property
    def region_ids(self) -> np.ndarray:
        atlas = self.brain.atlas
        return cut_plane(atlas.labels, self.nodes / atlas.voxel_um, self.shape, smooth=False).astype(np.int64)

    def draw_histology(self, axes: Any, histology: Histology) -> None:
        """With the atlas's borders."""
        picture = np.zeros((*self.shape, 3))
        for name, greys, limits in histology.cut(self.nodes, self.shape):
            color = (0.85,) * 3 if name == "anatomy" else _DYES.get(name, (0, 1, 0))
            picture += np.interp(greys, limits, (0, 1))[..., None] * color
        axes.imshow(picture.clip(0, 1), extent=self.extent, aspect="auto")
        draw_outlines(axes, self.region_ids, self.extent, (0, 0.88, 1, 0.3), aspect="auto")
