"""This module draws the report's figures of probes: all of them in the brain, each shank, and the accuracy check."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...alignment.placement import Placement
from ...atlas.atlas import Atlas
from ...atlas.working import unit_um
from ...ephys.features import Feature
from ...geometry.planes import PLANE_AXES, PLANE_SIDES
from ...project.insertions.recordings import load_recorded_features
from ...project.results.accuracy_check import ShankPeaks
from ...project.results.tables import POSITION
from ...project.saved import Insertion
from ...project.state.brain import Brain
from ...project.state.histology import Histology
from ...support import Floats
from ...support.plotting import draw_outlines, make_figure_grid
from ...support.sketch import Sketch
from .track_figure import HALF_WIDTH_UNITS, MARGIN_UNITS, TrackCut

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The features of a recording that are drawn first, if it has them. There is room for three.
_PREFERRED_FEATURES = ("Firing rate", "Spike count", "Multi-unit rate", "AP RMS", "Cluster amplitude", "Unit density")
_PANEL_INCHES, _HEIGHT_INCHES, _BOTTOM_INCHES, _GAP_INCHES = 1.05, 4.3, 0.5, 0.22  # chosen by eye
_CERTAINTY_PANELS = {
    "region_probability": ("In that region", "probability"),
    "radius90_um": ("Error radius", "µm, 9 times in 10"),
}
_LINE_COLOR, _PLAN_COLOR = "#1f4e79", "#d55e00"


def draw_overview_figure(
    atlas: Atlas, tracks: pd.DataFrame, sites: pd.DataFrame, plans: Sequence[Floats] = ()
) -> Sketch:
    """Draw the tracks, and the sites in their regions' colours, in the brain's outline from three sides.

    `plans` are the lines of planned shanks, which are dashed and end in a ring at the tip.
    """
    stride = max(1, max(atlas.labels.shape) // 200)
    inside = atlas.labels[::stride, ::stride, ::stride] != 0
    figure, grid = make_figure_grid(1, 3, 3.2)
    for axes, (name, (cut, down, across)) in zip(grid[0], PLANE_AXES.items()):
        left, right = PLANE_SIDES[name]
        thickness = inside.transpose(cut, down, across).sum(axis=0)
        extent = (0, atlas.size_um[across], atlas.size_um[down], 0)
        axes.imshow(thickness, cmap="Greys", extent=extent, vmax=3 * thickness.max())
        for _, points in tracks.groupby("track"):
            axes.plot(points[POSITION[across]], points[POSITION[down]], color="black", linewidth=0.6)
        colors = atlas.regions.colors(sites["region_id"].to_numpy(np.int64)) / 255
        axes.scatter(sites[POSITION[across]], sites[POSITION[down]], s=6, c=colors, linewidths=0)
        for line in plans:
            axes.plot(line[:, across], line[:, down], "--", color=_PLAN_COLOR, linewidth=0.8)
            axes.plot(line[-1, across], line[-1, down], "o", color=_PLAN_COLOR, fillstyle="none", markersize=3)
        axes.set(title=name, xlabel=f"← {left}    µm    {right} →")
    return figure


def draw_shank_figure(
    brain: Brain, insertion: Insertion, shank: int, placement: Placement, sites: pd.DataFrame, histology: Histology
) -> Sketch:
    """Draw a shank's track on the histology and the atlas, its regions beside its recording, and its error radius.

    All the panels share one vertical axis. It runs along the track, and is labelled by the height on the probe.
    """
    unit, features = unit_um(brain.atlas), load_recorded_features(brain.store, insertion, shank)
    shown = [name for name in (*_PREFERRED_FEATURES, *features) if name in features and features[name].kind != "image"]
    shown, means = list(dict.fromkeys(shown))[:3], sites.groupby("y_um")[list(_CERTAINTY_PANELS)].mean()
    sites_um, cuts = placement.depths.along_track_um(means.index), 2 if histology else 1
    reach = [float(placement.depths.along_track_um(-placement.tip_um)), *sites_um]
    low_um, high_um = min(0, *reach) - MARGIN_UNITS * unit, max(placement.surface_um or 0, *reach) + MARGIN_UNITS * unit
    cut_inches = float(np.clip(_HEIGHT_INCHES * 2 * HALF_WIDTH_UNITS * unit / (high_um - low_um), 0.6, 4))
    figure, panels = _lay_out_panels([cut_inches] * cuts + [_PANEL_INCHES] * (3 + len(shown)))
    across = 2 if abs(placement.trajectory.direction[2]) < 0.9 else 0
    cut = TrackCut(brain.atlas, placement.trajectory, (low_um, high_um), across)
    _draw_cuts(panels[:cuts], cut, brain.atlas, placement, histology, sites_um)
    _draw_regions(panels[cuts], brain.atlas, placement, (high_um - low_um) / 36)
    for axes, name in zip(panels[cuts + 1 :], shown):
        _draw_feature(axes, name, features[name], placement)
    for axes, (column, (title, label)) in zip(panels[-2:], _CERTAINTY_PANELS.items()):
        axes.plot(means[column], sites_um, color=_LINE_COLOR, linewidth=0.9, marker="o" if len(sites_um) < 9 else "")
        axes.set(title=title, xlabel=label, xlim=(0, 1.1 * np.nanmax([*means[column], 1])))
    for axes in panels:
        axes.set(ylim=(low_um, high_um), yticks=[])
    for axes in panels[cuts + 1 :]:
        axes.locator_params("x", nbins=2)
    lowest, highest = placement.depths.y_um([low_um, high_um])
    step = 10 ** np.ceil(np.log10((highest - lowest) / 12))
    ticks = np.arange(np.ceil(lowest / step), highest / step) * step + 0.0  # adding 0 turns -0 into 0
    panels[0].set_yticks(placement.depths.along_track_um(ticks), [f"{tick:.0f}" for tick in ticks])
    panels[0].set_ylabel("Height above the lowest site (µm)")
    return figure


def _lay_out_panels(widths: list[float]) -> tuple[Sketch, list["Axes"]]:
    """Make a figure with a row of panels, whose widths are given in inches."""
    figure = Sketch(0.75 + sum(widths) + _GAP_INCHES * len(widths), _HEIGHT_INCHES + 0.85)
    lefts = 0.75 + np.cumsum([0, *widths]) + _GAP_INCHES * np.arange(len(widths) + 1)
    return figure, [figure.add_axes(x, _BOTTOM_INCHES, width, _HEIGHT_INCHES) for x, width in zip(lefts, widths)]


def _draw_cuts(
    panels: list["Axes"], cut: TrackCut, atlas: Atlas, placement: Placement, histology: Histology, sites_um: Floats
) -> None:
    """Draw the histology, if there is any, and the atlas. `sites_um` are along the track."""
    ids, extent, on_atlas = cut.region_ids, cut.extent, panels[-1]
    colors = np.where(ids[..., None] == 0, 255, atlas.regions.colors(ids)).astype(np.uint8)
    on_atlas.imshow(colors, extent=extent, aspect="auto")
    draw_outlines(on_atlas, ids, extent, (0, 0, 0, 0.45), aspect="auto")
    if histology:
        cut.draw_histology(panels[0], histology)
        panels[0].plot([0.15 * extent[1]] * 2, sites_um[[0, -1]], "_-", color="yellow", linewidth=0.8)
        panels[0].set_title(histology.title)
    on_atlas.plot([0, 0], np.r_[placement.depths.along_track_um(-placement.tip_um), extent[3]], "k", linewidth=0.7)
    on_atlas.plot(np.zeros(len(sites_um)), sites_um, "_", color="black", markeredgewidth=0.5, markersize=5)
    on_atlas.set_title("Atlas")
    for axes in panels:
        axes.set(xticks=[], xlim=extent[:2], xlabel=cut.sides)


def _draw_regions(axes: "Axes", atlas: Atlas, placement: Placement, least_um: float) -> None:
    """Draw a band for each region, with its acronym if the band is taller than `least_um`."""
    for region_id, *heights in placement.list_region_spans(atlas):
        (low, high), region = placement.depths.along_track_um(heights), atlas.regions[region_id]
        axes.axhspan(low, high, facecolor=np.divide(region.color, 255), edgecolor="white", linewidth=0.4)
        if high - low > least_um:
            ink = "black" if np.dot(region.color, (0.3, 0.6, 0.1)) > 110 else "white"
            axes.text(0.5, (low + high) / 2, region.acronym[:16], ha="center", va="center_baseline", color=ink, size=7)
    axes.set(title="Regions", xticks=[], xlim=(0, 1))


def _draw_feature(axes: "Axes", name: str, feature: Feature, placement: Placement) -> None:
    along_um = placement.depths.along_track_um(feature.y_um)
    if feature.kind == "profile":
        axes.plot(feature.values, along_um, color=_LINE_COLOR, linewidth=0.8)
    else:
        axes.plot(feature.values, along_um, ".", color=_LINE_COLOR, markersize=2, alpha=0.6)
    low, usual, high = np.nanpercentile(np.append(feature.values, 0), [0, 98, 100])
    axes.set_xlim(low, max(min(high, 1.5 * usual), usual, low + 1e-9))  # an outlier must not flatten the rest
    axes.set(title=name[:22], xlabel=feature.label)


def draw_accuracy_figure(checked: list[ShankPeaks]) -> Sketch:
    """Draw each shank's fluorescence and evoked activity with their fitted Gaussians, scaled to the peak."""
    rows, columns = -(-len(checked) // 5), min(len(checked), 5)
    figure = Sketch(2.2 * columns + 0.6, 3.2 * rows, layout="constrained")
    for number, shank in enumerate(checked, 1):
        axes = figure.add_subplot(rows, columns, number)
        profiles = ("fluorescence", shank.fluorescence, "#2e9e44"), ("activity", shank.activity, _LINE_COLOR)
        for label, peaks, color in profiles:
            axes.plot(peaks.values, peaks.y_um, color=color, alpha=0.35, linewidth=0.8)
            axes.plot(peaks.fitted, peaks.y_um, color=color, label=label)
            axes.hlines(peaks.centres_um, 0, 1, color, ":")
        axes.set(title=shank.probe, ylabel="Height above the lowest site (µm)", xlabel="share of the peak")
        axes.legend(frameon=False)
    return figure
