"""These checks compare a track that was clicked, typed or imported with the dye in the project's images.

People click a track because the tracer missed it, so a missing line proves nothing. A track is marked only if even
faint dye is missing under it, while the same images show a clear line of dye elsewhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....alignment.rigid_probe import FROM_OTHER_SHANKS
from ....atlas.working import find_mirror_plane_um, unit_um
from ....geometry import polyline
from ....support import Floats, Mask
from ....tracks.trajectory import Trajectory
from ...insertions.dye_survey import DyedLine, PlacedDye, is_surveyed, list_untraced_shanks, place_dye
from ...insertions.pinned_anchors import list_pinned_anchors
from ...routes.registry import open_routes
from ...routes.route import Route
from ...saved import Insertion, Shank, Track
from ...state.brain import Brain
from .finding import Check, Disagreement, check

# All were chosen by hand, and checked on simulated brains and on real sections that people had marked. A unit is the
# atlas's working length, 50 µm in the mouse.
# Dye this near is a track's own. Positions in the atlas may come from another registration, and get the second reach.
_REACH_UNITS, _ATLAS_REACH_UNITS = 3.0, 4.0
_FAINTEST_SHARE = 0.1  # of the amount on the nearest clear line. Fainter spots are noise or anatomy.
_MIN_DYED_SHARE, _MIN_IMAGED_SHARE, _MAX_ASTRAY_SHARE = 0.25, 0.2, 0.3  # of a track's length
_END_UNITS = 7.0  # People and the tracer may differ by this much on where dye ends.
_MIN_BARE_UNITS = 3.0  # So much undyed tissue must show beyond that end, since dye also ends at the underside.
_FADED_END_UNITS = 17.0  # Over this length, the end of a line that is not bright may be too faint to see.
_PLAIN_AMOUNT, _BRIGHT_AMOUNT = 2.0, 10.0  # These are multiples of the least amount that counts as dye.


@dataclass(frozen=True, eq=False)
class _TrackOnDye:
    """One shank's track as it was marked, on a route's images that show at least one clear line of dye."""

    route: Route
    dye: PlacedDye
    insertion: Insertion
    shank: Shank
    track: Track

    @cached_property
    def trajectory(self) -> Trajectory:
        """A move or a tilt by hand is meant to leave the dye, so it is left out."""
        return self.route.brain.trajectory(self.track.but(adjustment=None))

    @cached_property
    def along_um(self) -> Floats:
        return np.arange(0, self.trajectory.length_um, unit_um(self.route.atlas))

    @cached_property
    def positions(self) -> Floats:
        return self.trajectory.at(self.along_um)

    @cached_property
    def reach_um(self) -> float:
        """The middle of a probe may lie between two shanks."""
        units = _REACH_UNITS if self.track.space == self.route.space else _ATLAS_REACH_UNITS
        pitches_um = np.diff(self.route.brain.probe(self.insertion).shank_x_um) if self.shank.index is None else [0]
        return units * unit_um(self.route.atlas) + float(np.max(pitches_um, initial=0)) / 2

    def find_nearest_line(self, positions: Floats, *, is_sure: bool) -> DyedLine:
        lines = [line for line in self.dye.lines if line.is_sure or not is_sure]
        return min(lines, key=lambda line: line.measure_distances_um(positions).mean())

    @cached_property
    def clear_line(self) -> DyedLine:
        return self.find_nearest_line(self.positions, is_sure=True)

    @cached_property
    def is_dyed(self) -> Mask:
        off_um = self.find_nearest_line(self.positions, is_sure=False).measure_distances_um(self.positions)
        faintest = _FAINTEST_SHARE * self.clear_line.amount
        return (off_um < self.reach_um) | self.dye.is_near(self.positions, self.reach_um, faintest)

    @cached_property
    def is_imaged(self) -> Mask:
        return np.logical_and(self.route.is_imaged(self.positions), self.route.atlas.region_ids(self.positions))

    def runs_along(self, positions: Floats, line: DyedLine) -> bool:
        """Whether positions along a track and a line coincide over half of the shorter of them."""
        shared_um = np.sum(line.measure_distances_um(positions) < self.reach_um) * unit_um(self.route.atlas)
        return bool(shared_um > 0.5 * min(self.trajectory.length_um, polyline.arc_lengths(line.vertices)[-1]))

    @cached_property
    def lacks_dye(self) -> bool:
        """Where no image was taken, dye is missed only if a clear line of it is left that no probe accounts for."""
        if self.runs_along(self.positions, self.clear_line):
            return False
        if self.is_imaged.mean() >= _MIN_IMAGED_SHARE:
            return bool(self.is_dyed[self.is_imaged].mean() < _MIN_DYED_SHARE)
        is_dyed = self.is_dyed[self.is_imaged].sum() > self.is_imaged.sum() / 2
        return not is_dyed and any(line.is_sure and not self._is_followed(line) for line in self.dye.lines)

    def _is_followed(self, line: DyedLine) -> bool:
        brain = self.route.brain
        tracks = [brain.track(one.track) for probe in brain.state.insertions for one in brain.list_mapped_shanks(probe)]
        lines = (polyline.sample_evenly(brain.trajectory(track).vertices, unit_um(brain.atlas)) for track in tracks)
        return any(self.runs_along(positions, line) for positions in lines)

    @cached_property
    def mirrors_dye(self) -> bool:
        mirrored = self.positions * [1, 1, -1] + [0, 0, 2 * find_mirror_plane_um(self.route.atlas)]
        return self.lacks_dye and self.runs_along(mirrored, self.find_nearest_line(mirrored, is_sure=True))

    @property
    def end_sets_depth(self) -> bool:
        brain = self.route.brain
        placement = brain.place(self.insertion, probe := brain.probe(self.insertion), self.shank)
        is_pinned = list_pinned_anchors(self.insertion, probe, self.shank, placement)
        return not is_pinned and placement.depth_from not in ("manipulator", FROM_OTHER_SHANKS)

    def report(self, message: str) -> Disagreement:
        return Disagreement(message, probe=self.insertion.name, shank=self.shank.index, track=self.track.name)


def _list_tracks_on_dye(brain: Brain) -> Iterator[_TrackOnDye]:
    for route in open_routes(brain) if brain.state.dye_surveys else ():
        if (shanks := list_untraced_shanks(brain)) and is_surveyed(brain, route.space, route.dye_inputs):
            dye = place_dye(brain, route.space)
            if any(line.is_sure for line in dye.lines):
                yield from (_TrackOnDye(route, dye, *shank) for shank in shanks)


@check(
    "track_mirrors_dye",
    cause="Left and right are exchanged, in the track's file or in the images' orientation.",
    fix="Check the track's side, and the side given for the images (orientation or image_right). Or give the probe "
    "the traced track.",
)
def check_dye_side(brain: Brain) -> Iterator[Disagreement]:
    """A track that was not traced has no dye under it, but its mirror image runs along a line of dye."""
    for one in _list_tracks_on_dye(brain):
        if one.mirrors_dye:
            yield one.report("no dye shows under its track, but a line of dye lies at its mirror image")


@check(
    "track_off_dye",
    cause="The track is another brain's, its axes or its unit are mixed up, or it was marked in another registration.",
    fix="Look at the track on the dye. Mark it again, or give the probe the traced track.",
)
def check_dye_under_track(brain: Brain) -> Iterator[Disagreement]:
    """A track that was not traced has no dye within 150 to 200 µm (in the mouse), or leaves the line that it starts on.

    Nothing is marked if the images show no clear line of dye at all.
    """
    for one in _list_tracks_on_dye(brain):
        line = one.clear_line
        off_um = line.measure_distances_um(one.positions)
        if one.lacks_dye:
            if not one.mirrors_dye:
                yield one.report(f"its track has no dye under it, and lies {np.median(off_um):.0f} µm from a dyed line")
        elif off_um.min() < one.reach_um < off_um.max() and line is one.find_nearest_line(one.positions, is_sure=False):
            ends_um = [one.trajectory.along_track_um(end) for end in line.vertices[[0, -1]]]
            is_astray = (one.along_um > min(ends_um)) & (one.along_um < max(ends_um)) & ~one.is_dyed
            if is_astray.mean() > _MAX_ASTRAY_SHARE and off_um[is_astray].max() > 2 * one.reach_um:
                yield one.report(f"its track leaves the dye, by up to {off_um[is_astray].max():.0f} µm")


@check(
    "track_end_against_dye",
    cause="The last points of the track are missing, or were marked beyond the dye.",
    fix="Mark the track down to the end of the dye, or set the depth with anchors.",
)
def check_dye_end(brain: Brain) -> Iterator[Disagreement]:
    """A track that was not traced ends over 350 µm (in the mouse) from the end of its dye, and that end sets the depth.

    A faint line may have faded from sight, so a track may go on for 850 µm beyond it. A track is not marked for going
    on where faint dye does too, or where the images stop.
    """
    for one in _list_tracks_on_dye(brain):
        if one.runs_along(one.positions, one.clear_line) and (message := _compare_ends(one)) and one.end_sets_depth:
            yield one.report(message)


def _compare_ends(one: _TrackOnDye) -> str | None:
    line, unit = one.clear_line, unit_um(one.route.atlas)
    end_um = min(one.trajectory.along_track_um(end) for end in line.vertices[[0, -1]])
    if end_um < -_END_UNITS * unit:
        # A traced line may have crossed over to a neighbour, so plain dye must lie straight ahead too.
        nearest_um = _END_UNITS * unit + one.reach_um
        ahead = one.trajectory.at(-np.arange(nearest_um, max(-end_um, nearest_um) + unit, unit))
        is_plain = one.dye.is_near(ahead, one.reach_um, min(line.amount / 2, _PLAIN_AMOUNT)).any()
        return f"the dye goes on for {-end_um:.0f} µm beyond the end of its track" if is_plain else None
    limit_um = max((_END_UNITS if line.amount > _BRIGHT_AMOUNT else _FADED_END_UNITS) * unit, 2 * line.end_spread_um)
    if end_um > limit_um and not line.end_is_open:
        is_bare = ~one.is_dyed[one.is_imaged & (one.along_um < end_um - one.reach_um)]
        if is_bare.sum() > max(len(is_bare) / 2, _MIN_BARE_UNITS):
            return f"its track goes on for {end_um:.0f} µm beyond the end of the dye"
    return None


BRAIN_CHECKS: list[Check[Brain]] = [check_dye_side, check_dye_under_track, check_dye_end]
