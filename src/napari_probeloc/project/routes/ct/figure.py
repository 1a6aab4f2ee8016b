"""The picture by which a reader can judge a skull's fit."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ....geometry.plane_cuts import cut_plane
from ....geometry.planes import PLANE_AXES, PLANE_SIDES
from ....support.plotting import draw_outlines, new_figure
from ...state.brain import Brain
from ...state.histology import ImageBlock
from ..volume.volume_map import open_levels, saved_volume, volume_warp
from .plane import CtPlane

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def skull_figure(brain: Brain) -> "Figure":
    """A head may lie at any angle, so it is cut in the atlas's planes."""
    figure, grid = new_figure(3, 3, 2.6)
    block = ImageBlock.read(
        open_levels(brain, saved_volume(brain).anatomy),
        None,
        3e7,
        saved_volume(brain).shown_percentiles,
        lambda _: None,
    )
    for row, name in zip(grid, PLANE_AXES):
        middle = CtPlane.upright(brain, name, (0, 0), None)
        for axes, share in zip(row, (-0.3, 0.05, 0.3) if name != "horizontal" else (-0.2, 0, 0.2)):
            plane = replace(middle, level_um=share * middle.brain_um)
            extent = (0, plane.size_um[1], plane.size_um[0], 0)
            axes.imshow(block.cut(plane.nodes, plane.shape), "gray", extent=extent, clim=block.limits)
            index = volume_warp(brain).forward(plane.nodes) / brain.atlas.voxel_um
            draw_outlines(axes, cut_plane(brain.atlas.labels, index, plane.shape, smooth=False), extent)
            axes.set(title=name, xticks=[], yticks=[], xlabel="← {}    {} →".format(*PLANE_SIDES[name]))
    return figure
