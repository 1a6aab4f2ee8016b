"""The histology and the atlas, cut along a probe. The world is micrometres down the track and across it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...alignment.placement import Placement
from ...atlas.working import unit_um
from ...project.reslice.along_track import nodes_along
from ...project.state.brain import Brain
from ...project.state.histology import HISTOLOGY_WIDTH_UNITS, Histology
from ...tracks.trajectory import Trajectory
from .atlas_renderer import AtlasPainter
from .canvas import Mark, PictureCanvas

CUTS = {"Left to right": (2, "L", "R"), "Front to back": (0, "A", "P")}
_BEYOND = 14.0  # in units, which are 50 µm in the mouse
_ROWS, _MOST_TICKS = 700, 64
_LOOKS = {"anatomy": {}, "dye": {"colormap": "magenta", "blending": "additive"}}


@dataclass(frozen=True, eq=False)
class ProbeSlice:
    brain: Brain
    course: Trajectory
    cut: str
    painter: AtlasPainter
    histology: Histology

    @property
    def _top_um(self) -> float:
        return self.course.length_um + _BEYOND * unit_um(self.brain.atlas)

    @property
    def size_um(self) -> np.ndarray:
        unit = unit_um(self.brain.atlas)
        return np.array([self._top_um + _BEYOND * unit, HISTOLOGY_WIDTH_UNITS * unit])

    @property
    def _middles_um(self) -> list[float]:
        return (self.size_um[1] * np.array([0.25, 0.75] if self.histology else [0.5])).tolist()

    def along_track_um(self, world: np.ndarray) -> float:
        return self._top_um - float(world[0])

    def draw_pictures(self, canvas: PictureCanvas) -> None:
        step_um = self.size_um[0] / _ROWS
        shape = (_ROWS, round(2 * self._middles_um[0] / step_um))
        nodes = nodes_along(self.course, CUTS[self.cut][0], self._top_um, step_um, shape)
        atlas = self.painter.paint(nodes, shape, "side by side")
        if self.histology:
            borders = self.painter.paint(nodes, shape, "outlines")
            borders[..., 3] //= 3
            atlas = np.hstack([borders, atlas])
            for name, greys, limits in self.histology.cut(nodes, shape):
                look = _LOOKS.get(name, {"colormap": "green", "blending": "additive"})
                canvas.show_picture(name, greys, (0, 0), step_um, contrast_limits=limits, **look)
        canvas.show_picture("atlas", atlas, (0, 0), step_um, rgb=True)
        ends = zip((0.04, 0.96), CUTS[self.cut][1:])
        canvas.show_marks([Mark(self.size_um * [0.02, share], label=side) for share, side in ends])

    def draw_probe(
        self, canvas: PictureCanvas, placement: Placement, sites_um: np.ndarray, marked: Sequence[tuple[float, str]]
    ) -> None:
        """`marked` are places along the track, with their colours."""
        atlas, unit, heights = self.brain.atlas, unit_um(self.brain.atlas), np.unique(sites_um)
        heights = heights[np.linspace(0, len(heights) - 1, min(len(heights), _MOST_TICKS)).round().astype(int)]
        colors = atlas.regions.colors(atlas.region_ids(placement.positions(heights)))
        along = placement.depths.along_track_um(heights)
        ticks = [(a, 2.0, (0, 0, 0)) for a in along] + [(a, 1.2, tuple(color)) for a, color in zip(along, colors)]
        ticks += [(along_um, 8.0, tuple(bytes.fromhex(color[1:]))) for along_um, color in marked]
        step_um, tip_um = self.size_um[0] / _ROWS, float(placement.depths.along_track_um(-placement.tip_um))
        picture = np.zeros((_ROWS, round(self.size_um[1] / step_um), 4), np.uint8)

        def rows(low_um: float, high_um: float) -> slice:
            return slice(*(max(round((self._top_um - um) / step_um + 0.5), 0) for um in (high_um, low_um)))

        for middle_um in self._middles_um:
            middle = round(middle_um / step_um)
            picture[rows(tip_um, self._top_um), middle - 1 : middle + 2] = 255, 255, 255, 112
            for along_um, reach, color in ticks:
                half = round(reach * unit / step_um)
                picture[rows(along_um - 1.5 * step_um, along_um + 1.5 * step_um), middle - half : middle + half + 1] = (
                    *color,
                    255,
                )
        canvas.show_quickly("probe", picture, step_um)
