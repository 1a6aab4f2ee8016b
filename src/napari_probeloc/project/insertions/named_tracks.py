"""Named tracks, which may be drawn or proposed before there is a probe for them."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.spatial import KDTree

from ...atlas.working import unit_um
from ...geometry import polyline
from ...support.arrays import Floats
from ...support.errors import ProbelocError, problem, suggestion
from ...tracks.dye_end import DyeEnd
from ...tracks.tracing import ExpectedTracks
from ..saved.fields import Space
from ..saved.probe_records import Shank, Shape, Tracing, Track
from ..state.brain import Brain
from . import edits

_MOST_SUGGESTIONS = 6
_USUAL_PITCH_UM = 250.0  # of Neuropixels 2.0's shanks, for tracing before any probe is named
TRACK_COLORS = ("#ffff00", "#00e5ff", "#ff8c1a", "#7dff6b", "#ff6bd6", "#9d8cff", "#ff5050", "#ffffff")


def new_track(brain: Brain, space: Space) -> Track:
    taken = {track.name for track in brain.state.tracks}
    number = next(number for number in count(1) if f"track {number}" not in taken)
    shape, color = brain.image_map(space).track_shape, TRACK_COLORS[(number - 1) % len(TRACK_COLORS)]
    return Track(name=f"track {number}", space=space, points=(), color=color, shape=shape)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A traced track's points, in the space of its images."""

    points: np.ndarray
    confidence: float
    end: DyeEnd
    shape: Shape | None = None  # if it differs from that of a track which is marked by hand

    @property
    def tracing(self) -> Tracing:
        return Tracing(
            confidence=self.confidence, end_spread_um=round(self.end.spread_um), end_is_open=self.end.is_open
        )


def expected_tracks(brain: Brain) -> ExpectedTracks:
    insertions, bregma = brain.state.insertions, brain.atlas.bregma_um
    plans = [] if bregma is None else [entry for own in insertions if (entry := own.planned_entry_um)]
    entries = [(bregma[0] - plan.anterior, bregma[2] + plan.right) for plan in plans if bregma is not None]
    pitches = {float(pitch) for own in insertions for pitch in np.diff(brain.probe(own).shank_x_um)}
    return ExpectedTracks(np.reshape(entries, (-1, 2)), sorted(pitches) if insertions else [_USUAL_PITCH_UM])


def with_proposals(brain: Brain, space: Space, proposals: Iterable[Proposal]) -> Brain:
    """In place of the earlier proposals. A track that was drawn, accepted, anchored or rejected is not proposed."""
    shanks = [shank for insertion in brain.state.insertions for shank in insertion.shanks]
    anchored = {shank.track for shank in shanks if shank.anchors and shank.anchors_origin != "automatic"}
    earlier = {track.name for track in brain.state.tracks if track.origin == "automatic" and track.space == space}
    brain, unit = without_tracks(brain, earlier - anchored), unit_um(brain.atlas)
    settled = (*brain.state.tracks, *brain.state.rejected_tracks)
    known = [polyline.densify(brain.trajectory(track).vertices, unit) for track in settled if brain.can_place(track)]
    suggestions = 0
    for proposal in proposals:
        track = new_track(brain, space).but(points=proposal.points.round(2).tolist(), origin="automatic")
        track = track.but(tracing=proposal.tracing, shape=proposal.shape or track.shape)
        if not brain.can_place(track) or (track.is_suggestion and suggestions >= _MOST_SUGGESTIONS):
            continue
        curve = polyline.fit_smooth_curve(brain.to_atlas(space, proposal.points), unit)
        if not any(np.mean(KDTree(line).query(curve)[0] < 2.5 * unit) > 0.7 for line in known):
            known.append(polyline.densify(curve, unit))
            brain, suggestions = brain.but(tracks=(*brain.state.tracks, track)), suggestions + track.is_suggestion
    return brain


def find_track_along(brain: Brain, lines_um: dict[str, Floats], points_um: Floats) -> str | None:
    """The name of the first of some lines that runs along these points."""
    unit = unit_um(brain.atlas)
    for name, line in lines_um.items():
        if np.mean(KDTree(polyline.densify(line, unit)).query(points_um)[0] < 2.5 * unit) > 0.6:
            return name
    return None


def removed(brain: Brain, name: str) -> Brain:
    track = existing(brain, name)
    rejected = (*brain.state.rejected_tracks, *([track] if track.origin == "automatic" else []))
    return without_tracks(brain, {name}).but(rejected_tracks=rejected)


def without_tracks(brain: Brain, names: set[str]) -> Brain:
    insertions = [
        i.but(shanks=tuple(shank for shank in i.shanks if shank.track not in names)) for i in brain.state.insertions
    ]
    return brain.but(
        tracks=tuple(track for track in brain.state.tracks if track.name not in names), insertions=tuple(insertions)
    )


def existing(brain: Brain, name: str) -> Track:
    names = [track.name for track in brain.state.tracks]
    if name not in names:
        raise problem(
            brain.store.folder, f'has no track "{name}".', f"Draw or trace it first.{suggestion(name, names)}"
        )
    return brain.track(name)


def follower(brain: Brain, name: str) -> tuple[str, int | None] | None:
    """The probe and shank that follow a track."""
    pairs = ((insertion.name, shank) for insertion in brain.state.insertions for shank in insertion.shanks)
    return next(((probe, shank.index) for probe, shank in pairs if shank.track == name), None)


def with_named_track(brain: Brain, name: str, on: Space, **changes: object) -> Brain:
    """Any change by hand accepts a proposal."""
    if not name.strip():
        raise ProbelocError("A track needs a name.\nGive one.")
    known = any(track.name == name for track in brain.state.tracks)
    changes = {"tracing": None} | changes if "points" in changes else changes
    track = (brain.track(name) if known else new_track(brain, on).but(name=name)).but(origin="manual", **changes)
    if "points" in changes and (followed := follower(brain, name)):
        brain = edits.with_track(brain, *followed, track)  # carries its anchors along
    return brain.but(tracks=edits.put(brain.state.tracks, track))


def renamed(brain: Brain, name: str, new_name: str) -> Brain:
    track = existing(brain, name)
    if not new_name.strip() or any(other.name == new_name != name for other in brain.state.tracks):
        raise ProbelocError(f'The name "{new_name}" is empty or taken.\nChoose another.')
    tracks = tuple(
        other.but(name=new_name, origin="manual") if other is track else other for other in brain.state.tracks
    )
    insertions = tuple(
        insertion.but(shanks=tuple(s.but(track=new_name) if s.track == name else s for s in insertion.shanks))
        for insertion in brain.state.insertions
    )
    return brain.but(tracks=tracks, insertions=insertions)


def assigned(brain: Brain, name: str, probe: str | None, index: int | None) -> Brain:
    """The track becomes that shank's alone. The shank's earlier track stays, with no probe."""
    track, insertions = existing(brain, name).but(origin="manual"), []
    for insertion in brain.state.insertions:
        here = insertion.name == probe
        same = [
            s.but(match_is_doubtful=False) for s in insertion.shanks if here and (s.track, s.index) == (name, index)
        ]
        shanks = [s for s in insertion.shanks if s.track != name and not (here and s.index == index)]
        insertions.append(
            insertion.but(shanks=(*shanks, *(same or ([Shank(index=index, track=name)] if here else []))))
        )
    return brain.but(tracks=edits.put(brain.state.tracks, track), insertions=tuple(insertions))


def tracks_in(brain: Brain, space: Space) -> list[Track]:
    return [track for track in brain.state.tracks if track.space == space]
