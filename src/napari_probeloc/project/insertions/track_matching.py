"""Give spare tracks to the probes that were planned there."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...atlas.working import unit_um
from ...geometry import polyline
from ...tracks.angles import compute_shank_axis
from ...tracks.matching import match_entries
from ...tracks.trajectory import Trajectory
from ..saved.fields import Space
from ..saved.probe_records import Insertion, Shank
from ..state.brain import Brain
from .edits import put
from .named_tracks import Proposal, new_track, with_named_track

_PLAN_REACH = 22  # in units: 1.1 mm in the mouse
_PARALLEL = np.cos(np.radians(8))


def with_matched_probes(brain: Brain) -> Brain:
    """Probes with no track take the spare track that enters nearest their plan. A lone pair needs no plan.

    A probe with several shanks takes a row of as many parallel tracks, if its roll says which shank is which.
    """
    waiting = [insertion for insertion in brain.state.insertions if not insertion.shanks]
    followed = brain.state.followed_tracks
    tracks = [track for track in brain.state.tracks if track.name not in followed and not track.is_suggestion]
    spare = {track.name: brain.trajectory(track) for track in tracks if brain.can_place(track)}
    layouts = {insertion.name: brain.probe(insertion).shank_x_um for insertion in waiting}
    for layout in sorted({layout for layout in layouts.values() if len(layout) > 1}, key=len, reverse=True):
        alike = [insertion for insertion in waiting if layouts[insertion.name] == layout]
        for insertion, row, doubtful in _matches(brain, alike, _rows(spare, layout), spare, len(waiting) == 1):
            waiting.remove(insertion)
            courses = {name: spare.pop(name) for name in row}
            if insertion.roll_deg is not None:
                brain = _given(brain, insertion, *_in_shank_order(courses, insertion.roll_deg, doubtful))
    singles = [[name] for name in spare]
    for insertion, row, doubtful in _matches(brain, waiting, singles, spare, len(waiting) == 1):
        if len(layouts[insertion.name]) == 1:  # no entry says which of several shanks made a lone track
            brain = _given(brain, insertion, row, doubtful)
    return brain


def _matches(
    brain: Brain, insertions: list[Insertion], rows: list[list[str]], courses: dict[str, Trajectory], is_alone: bool
) -> list[tuple[Insertion, list[str], bool]]:
    planned = [(insertion, plan) for insertion in insertions if (plan := insertion.planned_entry_um)]
    if is_alone and len(insertions) == len(rows) == 1 and not planned:
        return [(insertions[0], rows[0], False)]
    if not (planned and rows) or brain.atlas.bregma_um is None:
        return []
    entries = {name: c.at(c.surface_um(brain.atlas) or c.length_um) for name, c in courses.items()}
    middles = np.array([np.mean([entries[name] for name in row], axis=0) for row in rows])
    found = brain.in_vivo.from_bregma(brain.atlas, middles)[:, [0, 2]]
    plans = np.array([(plan.anterior, plan.right) for _, plan in planned])
    pairs = match_entries(plans, found, _PLAN_REACH * unit_um(brain.atlas))
    return [(planned[plan][0], rows[row], doubtful) for plan, row, doubtful in pairs]


def _rows(courses: dict[str, Trajectory], shank_x_um: tuple[float, ...]) -> list[list[str]]:
    """Groups of as many parallel tracks as there are shanks, about a shank's pitch apart."""
    if len(courses) < len(shank_x_um):
        return []
    pitch_um = np.diff(shank_x_um).max()

    def are_neighbours(one: Trajectory, other: Trajectory) -> bool:
        middle = one.at(one.length_um / 2)
        apart = np.linalg.norm(other.at(other.along_track_um(middle)) - middle)
        return bool(one.direction @ other.direction > _PARALLEL and apart < 1.6 * pitch_um)

    touching = [[are_neighbours(one, other) for other in courses.values()] for one in courses.values()]
    count, groups = connected_components(np.array(touching), directed=False)
    rows = [[name for name, label in zip(courses, groups) if label == group] for group in range(count)]
    return [row for row in rows if len(row) == len(shank_x_um)]


def _in_shank_order(courses: dict[str, Trajectory], roll_deg: float, doubtful: bool) -> tuple[list[str], bool]:
    """Doubtful too if the row does not lie as the roll says."""
    first = next(iter(courses.values()))
    middle, across = first.at(first.length_um / 2), compute_shank_axis(first.direction, roll_deg)
    places = {name: course.at(course.along_track_um(middle)) for name, course in courses.items()}
    names = sorted(places, key=lambda name: places[name] @ across)
    return names, doubtful or bool(polyline.normalize(places[names[-1]] - places[names[0]]) @ across < 0.7)


def _given(brain: Brain, insertion: Insertion, names: list[str], doubtful: bool) -> Brain:
    shanks = tuple(Shank(index=index, track=name, match_is_doubtful=doubtful) for index, name in enumerate(names))
    return brain.but(insertions=put(brain.state.insertions, insertion.but(shanks=shanks)))


def with_traced_track(brain: Brain, space: Space, found: Proposal, replaced: str | None) -> tuple[Brain, str]:
    """Save a track that was traced from a click, give it to a probe if one was planned there, and return its name."""
    name = replaced or new_track(brain, space).name
    shape = {"shape": found.shape} if found.shape else {}
    brain = with_named_track(brain, name, space, points=found.points.round(2).tolist(), tracing=found.tracing, **shape)
    return with_matched_probes(brain), name
