"""These checks compare a track with its own points."""

from collections.abc import Iterator

import numpy as np

from ....atlas.working import unit_um
from ....geometry import polyline
from ....support import Floats
from ....tracks.scatter import fit_course, measure_added_length_um
from ...state.brain import Brain
from .finding import Check, Disagreement, PlacedProbe, check

# These were chosen by hand, and checked on IBL's picks and on traced tracks. A unit is 50 µm in the mouse.
# Points may scatter by this, plus twice the error of a mark on their images, or by a share of their spacing.
_SCATTER_UNITS, _SCATTER_SHARE = 1.6, 0.08
_BEND_UNITS = 3.5  # IBL's picks lie within 3 units of a straight line, as a root mean square.
_TOO_LONG_UNITS = 4.0  # Scatter adds at most 3.4 units to the tracks through those picks.
_MOVED_UNITS = 1.5  # An anchor that moves by less is still on its landmark.


@check(
    "stray_point",
    cause="A click slipped or belongs to another track, or its section is misplaced or lay face down.",
    fix="Move or remove the point, or correct its section. Then check that the track still reaches the dye's end.",
)
def check_strays(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A point lies over 150 µm (in the mouse) off the course of the other points, and far outside their scatter.

    Points are counted from 0, and the finding points to the one that is furthest off.
    """
    for shank, track, _ in placed.tracked_shanks:
        off_um = placed.brain.measure_strays_um(track)
        if len(strays := np.flatnonzero(off_um)):
            named = ", ".join(map(str, strays[:5])) + (f" and {len(strays) - 5} more" if len(strays) > 5 else "")
            subject = (
                f"point {named} of its track lies" if len(strays) == 1 else f"points {named} of its track lie up to"
            )
            message = f"{subject} {off_um.max():.0f} µm off the course of the others"
            yield Disagreement(message, shank=shank.index, track=track.name, point=int(off_um.argmax()))


@check(
    "scattered_points",
    cause="The points belong to two tracks, one of only a few points is wrong, or the sections are poorly placed.",
    fix="Keep only the points of this track. If it really bends, make its shape a curve.",
)
def check_scatter(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The points follow no one course: they scatter by over 100 to 150 µm in the mouse, depending on the images.

    The points of a straight track are also marked if they bend away from it by over 175 µm on average.
    """
    brain, unit = placed.brain, unit_um(placed.brain.atlas)
    for shank, track, placement in placed.tracked_shanks:
        image_map = brain.image_map(track.space)
        points = image_map.place_points(np.array(track.points)[brain.measure_strays_um(track) == 0])
        scatter_um = _compute_rms(np.linalg.norm(points - fit_course(points, unit), axis=1))
        spacing_um = placement.trajectory.length_um / (len(points) - 1)
        limit_um = max((_SCATTER_UNITS + 2 * image_map.marking_spread_units) * unit, _SCATTER_SHARE * spacing_um)
        off_line_um = _compute_rms(polyline.measure_offsets(points, *polyline.fit_line(points)))
        if scatter_um > limit_um:
            message = f"the points of its track scatter by {scatter_um:.0f} µm, so they follow no one course"
            yield Disagreement(message, shank=shank.index, track=track.name)
        elif track.shape == "line" and off_line_um > max(limit_um, _BEND_UNITS * unit):
            message = f"its track is a straight line, but its points lie {off_line_um:.0f} µm off it on average"
            yield Disagreement(message, shank=shank.index, track=track.name)


def _compute_rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


@check(
    "scatter_as_length",
    cause="The track runs through every point, as it does in IBL's tools, so their scatter counts as length.",
    fix='Align the probe, or make the track a polyline (track_shape = "polyline"), which smooths the scatter away.',
)
def check_added_length(placed: PlacedProbe) -> Iterator[Disagreement]:
    """Scatter lengthens a track by over 200 µm in the mouse, and no two anchors make up for it."""
    unit = unit_um(placed.brain.atlas)
    for shank, track, placement in placed.tracked_shanks:
        added_um = measure_added_length_um(placement.trajectory.vertices, unit) if len(shank.anchors) < 2 else 0
        if added_um > _TOO_LONG_UNITS * unit:
            message = f"the scatter of its points makes its track {added_um:.0f} µm too long"
            yield Disagreement(message, shank=shank.index, track=track.name)


@check(
    "anchors_on_smoothed_track",
    cause="The table may have been measured along a line through every point, as in IBL's tools and early releases.",
    fix="Compare the anchors with the regions in Fine-tune. If they lie right, accept this finding.",
)
def check_anchor_table_line(placed: PlacedProbe) -> Iterator[Disagreement]:
    """Anchors from a table are measured along the smoothed track, which moves one by over 75 µm in the mouse.

    The move is measured from where it would lie on a line through every point. A table does not say which is meant.
    """
    brain = placed.brain
    for shank, track, _ in placed.tracked_shanks:
        if shank.anchors_source and shank.manual_anchors and track.shape == "polyline":
            along_um = [anchor.along_track_um for anchor in shank.manual_anchors]
            smooth, rough = (brain.trajectory(line) for line in (track, track.but(keeps_every_point=True)))
            moved_um = max(along - smooth.along_track_um(at) for along, at in zip(along_um, rough.at(along_um)))
            if moved_um > _MOVED_UNITS * unit_um(brain.atlas):
                message = f"its anchors lie up to {moved_um:.0f} µm higher than on a line through each of its points"
                yield Disagreement(message, shank=shank.index, track=track.name)


PROBE_CHECKS = [check_strays, check_scatter, check_added_length, check_anchor_table_line]
BRAIN_CHECKS: list[Check[Brain]] = []
