"""The histology and the atlas, cut along a probe. The world is micrometres down the track and across it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..alignment.placement import Placement
from ..atlas.working import unit_um
from ..geometry import affine, polyline
from ..project.brain import Brain
from ..project.track_intensity import volume_channels
from ..sections.drawing import STRIDE, node_shape
from ..tracks.course import Course
from .picture_canvas import Mark, PictureCanvas
from .reslicing import Block
from .section_overlay import AtlasPainter
from .section_stack import stacked_sections

CUTS = {"Left to right": (2, "L", "R"), "Front to back": (0, "A", "P")}
_WIDTH, _BEYOND = 72.0, 14.0  # in units, which are 50 µm in the mouse
_ROWS, _MOST_VOXELS, _MOST_TICKS = 700, 6e7, 64
_LOOKS = {"anatomy": {}, "dye": {"colormap": "magenta", "blending": "additive"}}


def read_histology(brain: Brain, course: Course, report: Callable[[float], None]) -> dict[str, Block]:
    """By channel. A volume's blocks take its voxels, and those of sections take atlas positions."""
    percentiles = {"anatomy": brain.state.volume.shown_percentiles if brain.state.volume else (1.0, 99.7)}
    if brain.is_mapped("volume"):
        voxels = brain.warp.inverse(course.marked)
        margin = _WIDTH / 2 * unit_um(brain.atlas) / np.array(brain.volume.voxel_um)
        box = np.array([voxels.min(axis=0) - margin, voxels.max(axis=0) + margin])
        return {
            name: Block.read(brain.levels(own), box, _MOST_VOXELS, percentiles.get(name, (95, 99.97)), report)
            for name, own in volume_channels(brain).items()
        }
    stacks, step_um = stacked_sections(brain.slides) if brain.is_mapped("sections") else ({}, 1.0)
    blocks = {}
    for name, values in stacks.items():
        low, high = np.percentile(np.append(values[values > 0][::11], 0), percentiles.get(name, (95, 99.99))).tolist()
        blocks[name] = Block(np.ascontiguousarray(values), affine.scaling([1 / step_um] * 3), (low, high + 1e-3))
    return blocks


@dataclass(frozen=True, eq=False)
class ProbeSlice:
    brain: Brain
    course: Course
    cut: str
    painter: AtlasPainter
    histology: dict[str, Block]

    @property
    def _top_um(self) -> float:
        return self.course.length_um + _BEYOND * unit_um(self.brain.atlas)

    @property
    def size_um(self) -> np.ndarray:
        unit = unit_um(self.brain.atlas)
        return np.array([self._top_um + _BEYOND * unit, _WIDTH * unit])

    @property
    def _middles_um(self) -> list[float]:
        return (self.size_um[1] * np.array([0.25, 0.75] if self.histology else [0.5])).tolist()

    def along_track_um(self, world: np.ndarray) -> float:
        return self._top_um - float(world[0])

    def draw_pictures(self, canvas: PictureCanvas) -> None:
        step_um, down, axis = self.size_um[0] / _ROWS, self.course.direction, np.eye(3)[CUTS[self.cut][0]]
        shape = (_ROWS, round(2 * self._middles_um[0] / step_um))
        across = polyline.unit(axis - (axis @ down) * down + 1e-9)
        rows, columns = np.moveaxis(affine.grid_points(node_shape(shape)) * STRIDE * step_um, -1, 0)
        nodes = self.course.at(self._top_um - rows) + (columns - self._middles_um[0])[..., None] * across
        atlas = self.painter.paint(nodes, shape, "side by side")
        if self.histology:
            borders = self.painter.paint(nodes, shape, "outlines")
            borders[..., 3] //= 3
            atlas = np.hstack([borders, atlas])
            own = self.brain.warp.inverse(nodes) if self.brain.is_mapped("volume") else nodes
            for name, block in self.histology.items():
                look = _LOOKS.get(name, {"colormap": "green", "blending": "additive"})
                canvas.show_picture(name, block.cut(own, shape), (0, 0), step_um, contrast_limits=block.limits, **look)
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
