"""This module draws the figure by which a reader can judge one track: two cuts along it, and its route's close-ups.

A cut is a curved planar reformation: a surface that follows the track, so that the track runs straight down its middle.
"""

import numpy as np

from ...atlas.atlas import Atlas
from ...atlas.working import unit_um
from ...geometry.plane_cuts import cut_plane
from ...project.reslice.along_track import build_track_nodes
from ...project.routes.route import Route
from ...project.saved import Track
from ...project.state.histology import Histology
from ...support.drawing.panel import Panel
from ...support.drawing.raster import DOTS_PER_INCH
from ...support.drawing.sketch import Sketch
from ...support.plotting import (
    PAGE_INCHES,
    TITLE_INCHES,
    convert_to_bytes,
    draw_outlines,
    draw_track_line,
)
from ...tracks.trajectory import Trajectory

# Chosen by eye: what is shown beyond each end of a track and to each side (450 and 1100 µm in the mouse).
MARGIN_UNITS, HALF_WIDTH_UNITS = 9.0, 22
_ROWS = 420  # pixels along a cut, about as many as the page shows
_CHANNEL_COLORS = {"anatomy": (0.85, 0.85, 0.85), "dye": (1.0, 0.0, 1.0)}  # any other channel is green
_SIDE_LABELS = ("← anterior    posterior →", "← dorsal    ventral →", "← left    right →")


class TrackCut:
    """A cut over `span_um` along a track, and along the atlas's axis `across`."""

    def __init__(self, atlas: Atlas, trajectory: Trajectory, span_um: tuple[float, float], across: int) -> None:
        half_um, step_um = HALF_WIDTH_UNITS * unit_um(atlas), (span_um[1] - span_um[0]) / _ROWS
        self.shape = (_ROWS, max(round(2 * half_um / step_um), 2))
        self.nodes = build_track_nodes(trajectory, across, span_um[1], step_um, self.shape)
        self.extent, self.sides = (-half_um, half_um, *span_um), _SIDE_LABELS[across]
        self.region_ids = cut_plane(atlas.labels, self.nodes / atlas.voxel_um, self.shape, smooth=False)

    def draw_histology(self, panel: Panel, histology: Histology) -> None:
        """Draw the channels in their colours, under the atlas's borders."""
        picture = np.zeros((*self.shape, 3))
        for name, greys, limits in histology.cut(self.nodes, self.shape):
            picture += np.interp(greys, limits, (0, 1))[..., None] * _CHANNEL_COLORS.get(name, (0, 1, 0))
        panel.draw_image(convert_to_bytes(picture))
        draw_outlines(panel, self.region_ids, (0, 0.88, 1, 0.3))


def draw_track_figure(route: Route, track: Track, histology: Histology) -> Sketch:
    brain, margin_um = route.brain, MARGIN_UNITS * unit_um(route.atlas)
    trajectory, close_ups = brain.trajectory(track), route.close_ups(track)
    span_um = (-margin_um, max(trajectory.surface_um(brain.atlas) or 0, trajectory.length_um) + margin_um)
    # Cut along the two axes of the atlas that lie most across the track, with left to right first.
    across_axes = sorted(np.argsort(np.abs(trajectory.direction))[:2].tolist(), reverse=True)
    cuts = [TrackCut(brain.atlas, trajectory, span_um, across) for across in across_axes]
    aspects = [cut.shape[1] / cut.shape[0] for cut in cuts] + [close_up.width_per_height for close_up in close_ups]
    height = min(3.6, (PAGE_INCHES - 0.05 * len(aspects)) / sum(aspects))
    lefts = np.cumsum([0, *(height * np.array(aspects) + 0.05)])
    figure = Sketch(lefts[-1], height + 2 * TITLE_INCHES)
    panels = [Panel(figure, left, TITLE_INCHES, height * ratio, height) for left, ratio in zip(lefts, aspects)]
    for panel, cut in zip(panels, cuts):
        panel.set_extent(cut.extent)
        cut.draw_histology(panel, histology)
        draw_track_line(panel, [0, 0], [0, trajectory.length_um], color=track.color, dashed=track.is_suggestion)
        panel.write_title("Along the track", size=7, gap=2)
        panel.write_below(cut.sides, size=6, gap=2.5)
    for panel, close_up in zip(panels[len(cuts) :], close_ups):
        close_up.draw(panel, round(height * DOTS_PER_INCH))
        panel.write_title(close_up.title, size=7, gap=2)
    return figure
