"""One shank: its track on the histology and in the atlas, its regions beside its recording, and its error radius."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...alignment.placement import Placement
from ...atlas.atlas import Atlas
from ...atlas.working import unit_um
from ...ephys.features import Feature
from ...project.insertions.recordings import recorded_features
from ...project.results.target_check import Checked
from ...project.saved.probe_records import Insertion
from ...project.state.brain import Brain
from ...project.state.histology import Histology
from ...support.plotting import blank_figure, draw_outlines
from .track_cuts import HALF_WIDTH, TrackCut

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BEYOND = 9  # in units, which are 50 µm in the mouse
_PREFERRED = ("Firing rate", "Spike count", "Multi-unit rate", "AP RMS", "Cluster amplitude", "Unit density")
_INCHES, _HEIGHT, _BOTTOM, _GAP = 1.05, 4.3, 0.5, 0.22
_CERTAINTY = {
    "region_probability": ("In that region", "probability"),
    "radius90_um": ("Error radius", "µm, 9 times in 10"),
}
_INK = "#1f4e79"


def probe_figure(
    brain: Brain,
    insertion: Insertion,
    shank: int,
    placement: Placement,
    sites: pd.DataFrame,
    histology: Histology,
) -> "Figure":
    """Every panel has the same height axis: along the track, labelled by the height on the probe."""
    unit, features = unit_um(brain.atlas), recorded_features(brain.store, insertion, shank)
    shown = [name for name in (*_PREFERRED, *features) if name in features and features[name].kind != "image"]
    shown, heights = list(dict.fromkeys(shown))[:3], sites.groupby("y_um")[list(_CERTAINTY)].mean()
    reach = placement.depths.along_track_um([-placement.tip_um, *heights.index]).tolist()
    low_um, high_um = min(0, *reach) - _BEYOND * unit, max(placement.surface_um or 0, *reach) + _BEYOND * unit
    picture_inches = float(np.clip(_HEIGHT * 2 * HALF_WIDTH * unit / (high_um - low_um), 0.6, 4))
    widths = [picture_inches] * (1 + bool(histology)) + [_INCHES] * (3 + len(shown))
    figure = blank_figure(0.75 + sum(widths) + _GAP * len(widths), _HEIGHT + 0.85)
    lefts, (wide, high) = 0.75 + np.cumsum([0, *widths]) + _GAP * np.arange(len(widths) + 1), figure.get_size_inches()
    panels = [figure.add_axes((x / wide, _BOTTOM / high, w / wide, _HEIGHT / high)) for x, w in zip(lefts, widths)]
    _draw_cuts(panels[: 1 + bool(histology)], brain, placement, histology, (low_um, high_um), heights.index.to_numpy())
    _draw_regions(panels[1 + bool(histology)], brain.atlas, placement, (high_um - low_um) / 36)
    for axes, name in zip(panels[2 + bool(histology) :], shown):
        _draw_feature(axes, name, features[name], placement)
    for axes, (column, (title, label)) in zip(panels[-2:], _CERTAINTY.items()):
        along_um = placement.depths.along_track_um(heights.index)
        axes.plot(heights[column], along_um, color=_INK, linewidth=0.9, marker=("o" if len(heights) < 9 else ""))
        axes.set(title=title, xlabel=label, xlim=(0, 1.1 * np.nanmax([*heights[column], 1])))
    for axes in panels:
        axes.set(ylim=(low_um, high_um), yticks=[])
    for axes in panels[2 + bool(histology) :]:
        axes.locator_params("x", nbins=2)
    lowest, highest = placement.depths.y_um([low_um, high_um])
    step = 10 ** np.ceil(np.log10((highest - lowest) / 12))
    ticks = np.arange(np.ceil(lowest / step), highest / step) * step + 0.0
    panels[0].set_yticks(placement.depths.along_track_um(ticks), [f"{tick:.0f}" for tick in ticks])
    panels[0].set_ylabel("Height above the lowest site (µm)")
    return figure


def _draw_cuts(
    panels: list[Any],
    brain: Brain,
    placement: Placement,
    histology: Histology,
    span: tuple[float, float],
    y_um: np.ndarray,
) -> None:
    cut = TrackCut.of(brain, placement.trajectory, span, 2 if abs(placement.trajectory.direction[2]) < 0.9 else 0)
    atlas, ids, extent = brain.atlas, cut.region_ids, cut.extent
    panels[-1].imshow(
        np.where(ids[..., None] == 0, 255, atlas.regions.colors(ids)).astype(np.uint8), extent=extent, aspect="auto"
    )
    draw_outlines(panels[-1], ids, extent, (0, 0, 0, 0.45), aspect="auto")
    if histology:
        cut.draw_histology(panels[0], histology)
        panels[0].plot(
            [0.15 * extent[1]] * 2, placement.depths.along_track_um(y_um[[0, -1]]), "_-", color="yellow", linewidth=0.8
        )
        panels[0].set_title(histology.title)
    ends = [placement.depths.along_track_um(-placement.tip_um), span[1]]
    panels[-1].plot([0, 0], ends, color="black", linewidth=0.7)
    panels[-1].plot(
        0 * y_um, placement.depths.along_track_um(y_um), "_", color="black", markeredgewidth=0.5, markersize=5
    )
    panels[-1].set_title("Atlas")
    for axes in panels:
        axes.set(xticks=[], xlim=extent[:2], xlabel=cut.sides)


def _draw_regions(axes: Any, atlas: Atlas, placement: Placement, least_um: float) -> None:
    spans = placement.list_region_spans(atlas)
    for region_id, *heights in spans:
        (low, high), region = placement.depths.along_track_um(heights), atlas.regions[region_id]
        axes.axhspan(low, high, facecolor=np.divide(region.color, 255), edgecolor="white", linewidth=0.4)
        if high - low > least_um:
            ink = "black" if np.dot(region.color, (0.3, 0.6, 0.1)) > 110 else "white"
            axes.text(0.5, (low + high) / 2, region.acronym[:16], ha="center", va="center_baseline", color=ink, size=7)
    axes.set(title="Regions", xticks=[], xlim=(0, 1))


def _draw_feature(axes: Any, name: str, feature: Feature, placement: Placement) -> None:
    along_um = placement.depths.along_track_um(feature.y_um)
    if feature.kind == "profile":
        axes.plot(feature.values, along_um, color=_INK, linewidth=0.8)
    else:
        axes.plot(feature.values, along_um, ".", color=_INK, markersize=2, alpha=0.6)
    low, usual, high = np.nanpercentile(np.append(feature.values, 0), [0, 98, 100])
    axes.set_xlim(low, max(min(high, 1.5 * usual), usual, low + 1e-9))  # an outlier must not flatten the rest
    axes.set(title=name[:22], xlabel=feature.label)


def check_figure(checked: list[Checked]) -> "Figure":
    """The lab's own accuracy check: each profile with its Gaussians, scaled to its peak."""
    figure = blank_figure(2.2 * min(len(checked), 5) + 0.6, 3.2 * -(-len(checked) // 5), layout="constrained")
    for number, shank in enumerate(checked, 1):
        axes = figure.add_subplot(-(-len(checked) // 5), min(len(checked), 5), number)
        for label, peaks, color in (
            ("fluorescence", shank.fluorescence, "#2e9e44"),
            ("activity", shank.activity, _INK),
        ):
            axes.plot(peaks.values, peaks.y_um, color=color, alpha=0.35, linewidth=0.8)
            axes.plot(peaks.fitted, peaks.y_um, color=color, label=label)
            axes.hlines(peaks.centres_um, 0, 1, color, ":")
        axes.set(title=shank.probe, ylabel="Height above the lowest site (µm)", xlabel="share of the peak")
        axes.legend(frameon=False)
    return figure
