"""This module gives the tracks that belong to no probe to the probes that were planned there.

Entries are paired with plans by a linear assignment, in `tracks.matching`. The grouping of parallel tracks into the
shanks of one probe is our own. It takes the connected components of a graph of neighbouring tracks.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...atlas.working import unit_um
from ...geometry import polyline
from ...tracks.angles import compute_shank_axis
from ...tracks.matching import match_entries
from ...tracks.trajectory import Trajectory
from ..saved import Insertion, Shank, Space
from ..state.brain import Brain
from .edits import with_insertion
from .named_tracks import Proposal, make_track, with_named_track

# Both were chosen by hand. A track may enter up to 1.1 mm from its plan in the mouse, and the tracks of one probe's
# shanks may differ in direction by 8°.
_PLAN_REACH_UNITS = 22
_PARALLEL_COSINE = np.cos(np.radians(8))


def with_matched_probes(brain: Brain) -> Brain:
    """Give each probe with no track the spare track that enters nearest its plan. A lone pair needs no plan.

    A probe with several shanks takes a row of as many parallel tracks, if its roll says which shank is which.
    """
    waiting = [insertion for insertion in brain.state.insertions if not insertion.shanks]
    followed = brain.state.followed_tracks
    tracks = [track for track in brain.state.tracks if track.name not in followed and not track.is_suggestion]
    spare = {track.name: brain.trajectory(track) for track in tracks if brain.can_place(track)}
    layouts = {insertion.name: brain.probe(insertion).shank_x_um for insertion in waiting}
    for layout in sorted({layout for layout in layouts.values() if len(layout) > 1}, key=len, reverse=True):
        alike = [insertion for insertion in waiting if layouts[insertion.name] == layout]
        rows = _group_parallel_tracks(spare, layout)
        for insertion, row, is_doubtful in _match_to_plans(brain, alike, rows, spare, len(waiting) == 1):
            waiting.remove(insertion)
            trajectories = {name: spare.pop(name) for name in row}
            if insertion.roll_deg is not None:
                names, fits_roll = _sort_by_shank(trajectories, insertion.roll_deg)
                brain = _with_shank_tracks(brain, insertion, names, is_doubtful or not fits_roll)
    for insertion, row, is_doubtful in _match_to_plans(
        brain, waiting, [[name] for name in spare], spare, len(waiting) == 1
    ):
        if len(layouts[insertion.name]) == 1:  # No entry says which of several shanks made a lone track.
            brain = _with_shank_tracks(brain, insertion, row, is_doubtful)
    return brain


def _match_to_plans(
    brain: Brain, insertions: list[Insertion], rows: list[list[str]], lines: dict[str, Trajectory], is_alone: bool
) -> list[tuple[Insertion, list[str], bool]]:
    """Pair probes with rows of track names, and say of each pair whether it is doubtful."""
    planned = [(insertion, plan) for insertion in insertions if (plan := insertion.planned_entry_um)]
    if is_alone and len(insertions) == len(rows) == 1 and not planned:
        return [(insertions[0], rows[0], False)]
    if not (planned and rows) or brain.atlas.bregma_um is None:
        return []
    entries = {name: line.at(line.surface_um(brain.atlas) or line.length_um) for name, line in lines.items()}
    middles = np.array([np.mean([entries[name] for name in row], axis=0) for row in rows])
    found = brain.in_vivo.from_bregma(brain.atlas, middles)[:, [0, 2]]
    plans = np.array([(plan.anterior, plan.right) for _, plan in planned])
    pairs = match_entries(plans, found, _PLAN_REACH_UNITS * unit_um(brain.atlas))
    return [(planned[plan][0], rows[row], is_doubtful) for plan, row, is_doubtful in pairs]


def _group_parallel_tracks(trajectories: dict[str, Trajectory], shank_x_um: tuple[float, ...]) -> list[list[str]]:
    """Find rows of as many parallel tracks as there are shanks, each about a shank's pitch from the next."""
    if len(trajectories) < len(shank_x_um):
        return []
    pitch_um = np.diff(shank_x_um).max()

    def are_neighbours(one: Trajectory, other: Trajectory) -> bool:
        middle = one.at(one.length_um / 2)
        apart = np.linalg.norm(other.at(other.along_track_um(middle)) - middle)
        return bool(one.direction @ other.direction > _PARALLEL_COSINE and apart < 1.6 * pitch_um)

    touching = [[are_neighbours(one, other) for other in trajectories.values()] for one in trajectories.values()]
    count, groups = connected_components(np.array(touching), directed=False)
    rows = [[name for name, label in zip(trajectories, groups) if label == group] for group in range(count)]
    return [row for row in rows if len(row) == len(shank_x_um)]


def _sort_by_shank(trajectories: dict[str, Trajectory], roll_deg: float) -> tuple[list[str], bool]:
    """Sort a row's track names by shank, and say whether the row lies within about 45° of where the roll points."""
    first = next(iter(trajectories.values()))
    middle, across = first.at(first.length_um / 2), compute_shank_axis(first.direction, roll_deg)
    places = {name: line.at(line.along_track_um(middle)) for name, line in trajectories.items()}
    names = sorted(places, key=lambda name: places[name] @ across)
    return names, not polyline.normalize(places[names[-1]] - places[names[0]]) @ across < 0.7


def _with_shank_tracks(brain: Brain, insertion: Insertion, names: list[str], is_doubtful: bool) -> Brain:
    shanks = tuple(Shank(index=index, track=name, match_is_doubtful=is_doubtful) for index, name in enumerate(names))
    return with_insertion(brain, insertion.but(shanks=shanks))


def with_traced_track(brain: Brain, space: Space, found: Proposal, replaced: str | None) -> tuple[Brain, str]:
    """Save a track that was traced from a click, give it to a probe if one was planned there, and return its name."""
    name = replaced or make_track(brain, space).name
    shape = {"shape": found.shape} if found.shape else {}
    brain = with_named_track(brain, name, space, points=found.points.round(2).tolist(), tracing=found.tracing, **shape)
    return with_matched_probes(brain), name
