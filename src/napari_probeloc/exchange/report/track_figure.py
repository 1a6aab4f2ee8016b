"""The picture by which a reader can judge one track: two cuts along it, and the close-ups that its route offers."""

from typing import TYPE_CHECKING

import numpy as np

from ...atlas.working import unit_um
from ...project.routes.route import Route
from ...project.saved.probe_records import Track
from ...project.state.histology import Histology
from ...support.plotting import DOTS_PER_INCH, PAGE_INCHES, TITLE_INCHES, add_panel, blank_figure, draw_track_line
from .track_cuts import TrackCut

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARGIN_UNITS = 9.0  # beyond each end of the track: 450 µm in the mouse, chosen by eye


def track_figure(route: Route, track: Track, histology: Histology) -> "Figure":
    brain, margin_um = route.brain, _MARGIN_UNITS * unit_um(route.atlas)
    course, close_ups = brain.trajectory(track), route.close_ups(track)
    span_um = (-margin_um, max(course.surface_um(brain.atlas) or 0, course.length_um) + margin_um)
    cuts = [TrackCut.of(brain, course, span_um, across) for across in TrackCut.directions(course)]
    shapes = [cut.shape[1] / cut.shape[0] for cut in cuts] + [close_up.width_per_height for close_up in close_ups]
    height = min(3.6, (PAGE_INCHES - 0.05 * len(shapes)) / sum(shapes))
    lefts = np.cumsum([0, *(height * np.array(shapes) + 0.05)])
    figure = blank_figure(lefts[-1], height + 2 * TITLE_INCHES)
    panels = [add_panel(figure, left, TITLE_INCHES, height * shape, height) for left, shape in zip(lefts, shapes)]
    for axes, cut in zip(panels, cuts):
        cut.draw_histology(axes, histology)
        draw_track_line(axes, [0, 0], [0, course.length_um], color=track.color, dashed=track.is_suggestion)
        axes.set_title("Along the track", fontsize=7, y=1, pad=2)
        axes.text(0.5, -0.01, cut.sides, transform=axes.transAxes, ha="center", va="top", size=6)
    for axes, close_up in zip(panels[len(cuts) :], close_ups):
        close_up.draw(axes, round(height * DOTS_PER_INCH))
        axes.set_title(close_up.title, fontsize=7, y=1, pad=2)
    return figure
