"""This module draws the figure by which a reader can judge the registration of a whole brain."""

import numpy as np

from ....geometry import affine
from ....geometry.orientation import Orientation
from ....geometry.plane_cuts import STRIDE, cut_plane, node_shape
from ....geometry.planes import PLANE_AXES, PLANE_SIDES
from ....images.pyramid import choose_level
from ....support.drawing.sketch import Sketch
from ....support.plotting import convert_to_greys, draw_outlines, make_figure_grid
from ...state.brain import Brain
from .volume_map import get_volume, get_volume_warp, open_levels

# For each of the axes ap, dv and ml, the three cuts as shares of the image's length. Chosen by eye.
_CUTS = [(0.35, 0.55, 0.75), (0.3, 0.45, 0.6), (0.3, 0.47, 0.7)]


def draw_overlay(brain: Brain) -> Sketch:
    """Draw the atlas's borders on the volume, at three cuts in each plane."""
    volume, orientation = get_volume(brain), Orientation(get_volume(brain).orientation)
    level = choose_level(open_levels(brain, volume.anatomy), volume.voxel_um, brain.atlas.size_um.max() / 300)
    to_voxels = level.to_full @ np.linalg.inv(orientation.matrix(level.array.shape, np.ones(3)))
    shape, step_um = orientation.reorder(level.array.shape), orientation.reorder(level.factors * volume.voxel_um)
    figure, grid = make_figure_grid(3, 3, 2.7)
    for row, (name, (cut, down, across)) in zip(grid, PLANE_AXES.items()):
        for panel, share in zip(row, _CUTS[cut]):
            index = int(share * shape[cut])
            array_index = shape[cut] - 1 - index if orientation.flipped[cut] else index
            slab = level.array[(slice(None),) * orientation.axes[cut] + (slice(array_index, array_index + 1),)]
            plane = orientation.upright(slab).transpose(cut, down, across)[0]
            fine = (2 * shape[down], 2 * shape[across])  # the borders are drawn twice as finely as the image
            where = np.full((*node_shape(fine), 3), float(index))
            where[..., [down, across]] = affine.grid_points(where.shape[:2]) * STRIDE / 2 - 0.25
            panel.set_extent((0, shape[across] * step_um[across], shape[down] * step_um[down], 0), to_scale=True)
            black, white = float(plane.min()), float(np.percentile(plane, 99.5))
            panel.draw_image(convert_to_greys(plane, black, max(white, black + 1e-6)))
            nodes = get_volume_warp(brain).forward(affine.apply(to_voxels, where)) / brain.atlas.voxel_um
            draw_outlines(panel, cut_plane(brain.atlas.labels, nodes, fine, smooth=False))
            panel.write_title(name)
            panel.write_below("← {}    {} →".format(*PLANE_SIDES[name]))
    return figure
