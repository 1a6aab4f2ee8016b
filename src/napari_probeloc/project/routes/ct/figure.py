"""This module draws the figure by which a reader can judge the fit of a skull."""

from dataclasses import replace

from ....geometry.plane_cuts import cut_plane
from ....geometry.planes import PLANE_AXES, PLANE_SIDES
from ....support.drawing.sketch import Sketch
from ....support.plotting import convert_to_greys, draw_outlines, make_figure_grid
from ...state.brain import Brain
from ...state.histology import ImageBlock
from ..volume.volume_map import get_volume, get_volume_warp, open_levels
from .plane import CtPlane


def draw_skull_fit(brain: Brain) -> Sketch:
    """Draw the atlas's borders on the scan. A head may lie at any angle, so it is cut in the atlas's planes."""
    volume, (figure, grid) = get_volume(brain), make_figure_grid(3, 3, 2.6)
    block = ImageBlock.from_pyramid(
        open_levels(brain, volume.anatomy), None, 3e7, volume.shown_percentiles, lambda _: None
    )
    for row, name in zip(grid, PLANE_AXES):
        middle = CtPlane.from_plane_name(brain, name, (0, 0), None)
        for panel, share in zip(row, (-0.3, 0.05, 0.3) if name != "horizontal" else (-0.2, 0, 0.2)):
            plane = replace(middle, level_um=share * middle.brain_um)
            panel.set_extent((0, plane.size_um[1], plane.size_um[0], 0), to_scale=True)
            panel.draw_image(convert_to_greys(block.cut(plane.nodes, plane.shape), *block.limits))
            index = get_volume_warp(brain).forward(plane.nodes) / brain.atlas.voxel_um
            draw_outlines(panel, cut_plane(brain.atlas.labels, index, plane.shape, smooth=False))
            panel.write_title(name)
            panel.write_below("← {}    {} →".format(*PLANE_SIDES[name]))
    return figure
