"""The pictures of a whole brain."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...atlas.atlas import Atlas
from ...geometry import affine
from ...geometry.orientation import Orientation
from ...geometry.plane_cuts import cut_plane
from ...geometry.planes import PLANE_AXES, PLANE_SIDES
from ...images.pyramid import level_for
from ...project.brain import Brain
from ...project.ct_plane import CtPlane
from ...project.reslicing import Block
from ...project.results import POSITION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CUTS = [(0.35, 0.55, 0.75), (0.3, 0.45, 0.6), (0.3, 0.47, 0.7)]


def styled() -> AbstractContextManager[None]:
    """Users' names are never read as mathematics, and text stays text in SVG and PDF."""
    import matplotlib

    sizes = {
        "font.size": 8,
        "axes.titlesize": 9,
        "axes.linewidth": 0.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    return matplotlib.rc_context(sizes | {"text.parse_math": False, "svg.fonttype": "none", "pdf.fonttype": 42})


def blank_figure(width: float, height: float, layout: Any = None) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout=layout)


def new_figure(rows: int, columns: int, height: float, width: float = 3.2) -> tuple["Figure", Any]:
    figure = blank_figure(width * columns, height * rows, "constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def border_pixels(ids: np.ndarray) -> np.ndarray:
    return (np.diff(ids, axis=0, append=ids[-1:]) != 0) | (np.diff(ids, axis=1, append=ids[:, -1:]) != 0)


def draw_outlines(
    axes: Any, ids: np.ndarray, extent: Any, rgba: Any = (1, 0.75, 0, 0.75), aspect: str = "equal"
) -> None:
    edges = border_pixels(ids)
    picture = np.concatenate([np.broadcast_to(rgba[:3], (*ids.shape, 3)), rgba[3] * edges[..., None]], axis=-1)
    axes.imshow(picture, extent=extent, interpolation="antialiased", aspect=aspect)


def _skull_figure(brain: Brain) -> "Figure":
    """A head may lie at any angle, so it is cut in the atlas's planes."""
    figure, grid = new_figure(3, 3, 2.6)
    block = Block.read(brain.levels(brain.volume.anatomy), None, 3e7, brain.volume.shown_percentiles, lambda _: None)
    for row, name in zip(grid, PLANE_AXES):
        middle = CtPlane.upright(brain, name, (0, 0), None)
        for axes, share in zip(row, (-0.3, 0.05, 0.3) if name != "horizontal" else (-0.2, 0, 0.2)):
            plane = replace(middle, level_um=share * middle.brain_um)
            extent = (0, plane.size_um[1], plane.size_um[0], 0)
            axes.imshow(block.cut(plane.nodes, plane.shape), "gray", extent=extent, clim=block.limits)
            index = brain.warp.forward(plane.nodes) / brain.atlas.voxel_um
            draw_outlines(axes, cut_plane(brain.atlas.labels, index, plane.shape, smooth=False), extent)
            axes.set(title=name, xticks=[], yticks=[], xlabel="← {}    {} →".format(*PLANE_SIDES[name]))
    return figure


def overlay_figure(brain: Brain) -> "Figure":
    """The atlas's borders on the volume, at three cuts in each plane."""
    if brain.has_ct:
        return _skull_figure(brain)
    volume, orientation = brain.volume, Orientation(brain.volume.orientation)
    level = level_for(brain.levels(volume.anatomy), volume.voxel_um, brain.atlas.size_um.max() / 300)
    to_upright = orientation.matrix(level.array.shape, np.ones(3))
    to_voxels = level.to_full @ np.linalg.inv(to_upright)
    shape, step_um = orientation.reorder(level.array.shape), orientation.reorder(level.factors * volume.voxel_um)
    figure, grid = new_figure(3, 3, 2.7)
    for row, (name, (cut, down, across)) in zip(grid, PLANE_AXES.items()):
        left, right = PLANE_SIDES[name]
        for axes, share in zip(row, _CUTS[cut]):
            index = int(share * shape[cut])
            stored = shape[cut] - 1 - index if orientation.flipped[cut] else index
            slab = level.array[(slice(None),) * orientation.axes[cut] + (slice(stored, stored + 1),)]
            plane = orientation.upright(slab).transpose(cut, down, across)[0]
            where = np.full((2 * shape[down], 2 * shape[across], 3), float(index))
            where[..., [down, across]] = affine.grid_points(where.shape[:2]) / 2 - 0.25
            extent = (0, shape[across] * step_um[across], shape[down] * step_um[down], 0)
            axes.imshow(plane, cmap="gray", extent=extent, vmax=max(np.percentile(plane, 99.5), plane.min() + 1e-6))
            draw_outlines(axes, brain.atlas.region_ids(brain.warp.forward(affine.apply(to_voxels, where))), extent)
            axes.set(title=name, xticks=[], yticks=[], xlabel=f"← {left}    {right} →")
    return figure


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
