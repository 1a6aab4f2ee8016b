"""The picture of all the tracks and sites in the brain's outline."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...atlas.atlas import Atlas
from ...geometry.planes import PLANE_AXES, PLANE_SIDES
from ...project.results.tables import POSITION
from ...support.plotting import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def probes_figure(atlas: Atlas, tracks: pd.DataFrame, sites: pd.DataFrame) -> "Figure":
    """Tracks, and sites in their regions' colours, in the brain's outline from three sides."""
    stride = max(1, max(atlas.labels.shape) // 200)
    inside = atlas.labels[::stride, ::stride, ::stride] != 0
    figure, grid = new_figure(1, 3, 3.2)
    for axes, (name, (cut, down, across)) in zip(grid[0], PLANE_AXES.items()):
        left, right = PLANE_SIDES[name]
        thickness = inside.transpose(cut, down, across).sum(axis=0)
        extent = (0, atlas.size_um[across], atlas.size_um[down], 0)
        axes.imshow(thickness, cmap="Greys", extent=extent, vmax=3 * thickness.max())
        for _, points in tracks.groupby("track"):
            axes.plot(points[POSITION[across]], points[POSITION[down]], color="black", linewidth=0.6)
        colors = atlas.regions.colors(sites["region_id"].to_numpy(np.int64)) / 255
        axes.scatter(sites[POSITION[across]], sites[POSITION[down]], s=6, c=colors, linewidths=0)
        axes.set(title=name, xlabel=f"← {left}    µm    {right} →")
    return figure
