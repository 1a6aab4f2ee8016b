"""This module draws the report's figures of probes: all of them in the brain, each shank, and the accuracy check."""

from collections.abc import Sequence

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
from ...support.drawing.panel import Panel, choose_ticks
from ...support.drawing.sketch import Sketch
from ...support.plotting import convert_to_greys, draw_outlines, make_figure_grid
from .track_figure import HALF_WIDTH_UNITS, MARGIN_UNITS, TrackCut

# The features of a recording that are drawn first, if it has them. There is room for three.
_PREFERRED_FEATURES = ("Firing rate", "Spike count", "Multi-unit rate", "AP RMS", "Cluster amplitude", "Unit density")
_PANEL_INCHES, _HEIGHT_INCHES, _BOTTOM_INCHES, _GAP_INCHES = 1.05, 4.3, 0.5, 0.22  # chosen by eye
_CERTAINTY_PANELS = {
    "region_probability": ("In that region", "probability"),
    "radius90_um": ("Error radius", "µm, 9 times in 10"),
}
_HEIGHT_LABEL = "Height above the lowest site (µm)"
_DARKEST_OUTLINE = 4.5  # a brain this many times as thick would be black; chosen by eye
_LINE_COLOR, _PLAN_COLOR = "#1f4e79", "#d55e00"


def draw_overview_figure(
    atlas: Atlas, tracks: pd.DataFrame, sites: pd.DataFrame, plans: Sequence[Floats] = ()
) -> Sketch:
    """Draw the tracks, and the sites in their regions' colours, in the brain's outline from three sides.

    `plans` are the lines of planned shanks, which are dashed and end in a ring at the tip.
    """
    stride = max(1, max(atlas.labels.shape) // 200)
    inside = atlas.labels[::stride, ::stride, ::stride] != 0
    figure, grid = make_figure_grid(1, 3, 3.2, left=0.46, below=0.42)
    lines = [points[POSITION].to_numpy(float) for _, points in tracks.groupby("track")]
    dots, colors = sites[POSITION].to_numpy(float), atlas.regions.colors(sites["region_id"].to_numpy(np.int64))
    drawn, margin_um = np.vstack([dots, *lines, *plans]), 0.03 * atlas.size_um  # a probe may stick out of the atlas
    low = np.nanmin(np.vstack([drawn - margin_um, np.zeros(3)]), axis=0)
    high = np.nanmax(np.vstack([drawn + margin_um, atlas.size_um]), axis=0)
    for panel, (name, (cut, down, across)) in zip(grid[0], PLANE_AXES.items()):
        thickness = inside.transpose(cut, down, across).sum(axis=0)
        panel.set_extent((low[across], high[across], high[down], low[down]), to_scale=True)
        greys = convert_to_greys(thickness, _DARKEST_OUTLINE * thickness.max(), 0)
        panel.draw_image(greys, (0, atlas.size_um[across], atlas.size_um[down], 0))
        panel.draw_dots(dots[:, across], dots[:, down], colors, 2.5)
        for line in lines:
            panel.draw_line(line[:, across], line[:, down], "black", 0.6)
        for line in plans:
            panel.draw_line(line[:, across], line[:, down], _PLAN_COLOR, 0.8, dashes=(3, 1.3))
            panel.draw_ring(line[-1, across], line[-1, down], _PLAN_COLOR, 3)
        panel.write_title(name)
        x_ticks, y_ticks = (choose_ticks(low[axis], high[axis], 7) for axis in (across, down))
        panel.draw_axes("← {}    µm    {} →".format(*PLANE_SIDES[name]), x_ticks, "", y_ticks)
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
    lowest, highest = placement.depths.y_um([low_um, high_um])
    step = 10 ** np.ceil(np.log10((highest - lowest) / 12))
    heights = np.arange(np.ceil(lowest / step), highest / step) * step + 0.0  # adding 0 turns -0 into 0
    ticks = [(along, f"{y_um:.0f}") for along, y_um in zip(placement.depths.along_track_um(heights), heights)]
    for panel in panels:
        panel.set_extent(cut.extent)
    _draw_cuts(panels[:cuts], cut, brain.atlas, placement, histology, sites_um)
    panels[0].draw_axes(cut.sides, (), _HEIGHT_LABEL, ticks)
    for panel in panels[1:cuts]:
        panel.draw_axes(cut.sides)
    _draw_regions(panels[cuts], brain.atlas, placement, (high_um - low_um) / 36)
    for panel, name in zip(panels[cuts + 1 :], shown):
        _draw_feature(panel, name, features[name], placement)
    for panel, (column, (title, label)) in zip(panels[-2:], _CERTAINTY_PANELS.items()):
        _set_up_profile(panel, title, label, 0, 1.1 * np.nanmax([*means[column], 1]))
        panel.draw_line(means[column], sites_um, _LINE_COLOR, 0.9)
        if len(sites_um) < 9:
            panel.draw_dots(means[column], sites_um, _LINE_COLOR, 7)
    return figure


def _lay_out_panels(widths: list[float]) -> tuple[Sketch, list[Panel]]:
    """Make a figure with a row of panels, whose widths are given in inches."""
    figure = Sketch(0.75 + sum(widths) + _GAP_INCHES * len(widths), _HEIGHT_INCHES + 0.85)
    lefts = 0.75 + np.cumsum([0, *widths]) + _GAP_INCHES * np.arange(len(widths) + 1)
    return figure, [Panel(figure, x, _BOTTOM_INCHES, width, _HEIGHT_INCHES) for x, width in zip(lefts, widths)]


def _draw_cuts(
    panels: list[Panel], cut: TrackCut, atlas: Atlas, placement: Placement, histology: Histology, sites_um: Floats
) -> None:
    """Draw the histology, if there is any, and the atlas. `sites_um` are along the track."""
    ids, extent, on_atlas = cut.region_ids, cut.extent, panels[-1]
    on_atlas.draw_image(np.where(ids[..., None] == 0, 255, atlas.regions.colors(ids)).astype(np.uint8))
    draw_outlines(on_atlas, ids, (0, 0, 0, 0.45))
    if histology:
        cut.draw_histology(panels[0], histology)
        panels[0].draw_line(0.15 * extent[1], sites_um[[0, -1]], "yellow", 0.8)
        panels[0].draw_bars(0.15 * extent[1], sites_um[[0, -1]], "yellow", 1, 6)
        panels[0].write_title(histology.title)
    on_atlas.draw_line(0, np.r_[placement.depths.along_track_um(-placement.tip_um), extent[3]], "black", 0.7)
    on_atlas.draw_bars(0, sites_um, "black", 0.5, 5)
    on_atlas.write_title("Atlas")


def _draw_regions(panel: Panel, atlas: Atlas, placement: Placement, least_um: float) -> None:
    """Draw a band for each region, with its acronym if the band is taller than `least_um`."""
    edges_um = []
    for region_id, *heights in placement.list_region_spans(atlas):
        (low, high), region = placement.depths.along_track_um(heights), atlas.regions[region_id]
        panel.draw_band(low, high, "#{:02x}{:02x}{:02x}".format(*region.color))
        edges_um += [low, high]
        if high - low > least_um:
            ink = "black" if np.dot(region.color, (0.3, 0.6, 0.1)) > 110 else "white"
            panel.write(region.acronym[:16], 0, (low + high) / 2, 7, down="center", color=ink)
    for edge_um in dict.fromkeys(edges_um):
        panel.draw_line(panel.extent[:2], edge_um, "white", 0.4)
    panel.write_title("Regions")
    panel.draw_axes()


def _draw_feature(panel: Panel, name: str, feature: Feature, placement: Placement) -> None:
    along_um, values = placement.depths.along_track_um(feature.y_um), feature.values
    low, usual, high = np.percentile(np.append(values[np.isfinite(values)], 0), [0, 98, 100])
    highest = max(min(high, 1.5 * usual), usual)  # an outlier must not flatten the rest
    _set_up_profile(panel, name[:22], feature.label, low, highest if highest > low else low + 1)
    if feature.kind == "profile":
        panel.draw_line(values, along_um, _LINE_COLOR, 0.8)
    else:
        panel.draw_dots(values, along_um, _LINE_COLOR, 2, opacity=0.6)


def _set_up_profile(panel: Panel, title: str, label: str, low: float, high: float) -> None:
    """Give a panel its range of values, and keep its range along the track."""
    panel.set_extent((low, high, *panel.extent[2:]))
    panel.write_title(title)
    panel.draw_axes(label, choose_ticks(low, high, 2))


def draw_accuracy_figure(checked: list[ShankPeaks]) -> Sketch:
    """Draw each shank's fluorescence and evoked activity with their fitted Gaussians, scaled to the peak."""
    rows, columns = -(-len(checked) // 5), min(len(checked), 5)
    figure = Sketch(2.5 * columns, 3.2 * rows)
    for number, shank in enumerate(checked):
        panel = Panel(figure, 2.5 * (number % 5) + 0.7, 3.2 * (rows - 1 - number // 5) + 0.45, 1.7, 2.5)
        profiles = ("fluorescence", shank.fluorescence, "#2e9e44"), ("activity", shank.activity, _LINE_COLOR)
        shares = np.concatenate([np.r_[0, 1, peaks.values, peaks.fitted] for _, peaks, _ in profiles])
        heights_um = np.concatenate([peaks.y_um for _, peaks, _ in profiles])
        (left, right), (bottom, top) = _widen_range(shares, 0.05), _widen_range(heights_um, 0.16)
        panel.set_extent((left, right, bottom, top))
        for place, (label, peaks, color) in enumerate(profiles):
            panel.draw_line(peaks.values, peaks.y_um, color, 0.8, opacity=0.35)
            panel.draw_line(peaks.fitted, peaks.y_um, color, 1.5)
            for centre_um in peaks.centres_um:
                panel.draw_line([0, 1], centre_um, color, 1.5, dashes=(1.5, 2.5))
            panel.write(label, right, top, 8, (0, 10 * place), across="right", down="top", color=color)
        panel.write_title(shank.probe)
        panel.draw_axes("share of the peak", choose_ticks(left, right, 4), _HEIGHT_LABEL, choose_ticks(bottom, top, 9))
    return figure


def _widen_range(values: Floats, share_above: float) -> tuple[float, float]:
    """Return a range that holds some values, with a margin. That above them may leave room for a legend."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    span = high - low or 1.0
    return low - 0.05 * span, high + share_above * span
