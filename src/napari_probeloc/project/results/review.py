"""This module lists the reasons to look at an insertion again before trusting it.

Each reason is a clause that speaks of the probe as "it". docs/results.md lists them for the user.
"""

from collections.abc import Iterator

import numpy as np

from ...alignment.placement import Placement
from ...probes.probe import Probe
from ..saved import Insertion
from ..state.brain import Brain
from .depth_review import describe_depth_offset, list_depth_doubts

# All four were chosen by hand, so that a sound insertion stays unmarked.
PLAUSIBLE_STRETCH = (0.7, 1.4)
_MIN_DYED_SHARE = 0.4  # This is a share of the track's depth.
_FAR_FROM_MANIPULATOR_UM = 400.0
_FAR_FROM_PLAN_SHARE = 0.08  # This is a share of the atlas's length, and about 1 mm in the mouse.


def list_doubts(brain: Brain, insertion: Insertion, probe: Probe, placements: dict[int, Placement]) -> list[str]:
    """List every reason to review a probe, each only once."""
    if not placements:
        return ["its track has no place in the atlas yet" if insertion.shanks else "it has no track"]
    doubts = [
        *_review_placements(brain, probe, placements),
        *_review_tracks(brain, insertion),
        *list_depth_doubts(brain, insertion),
        *compare_with_manipulator(insertion, list(placements.values())),
        *_compare_with_planned_entry(brain, insertion, placements),
    ]
    return list(dict.fromkeys(doubts))


def _review_placements(brain: Brain, probe: Probe, placements: dict[int, Placement]) -> Iterator[str]:
    if missing := sorted(set(probe.shank.tolist()) - set(placements)):
        yield f"shank {', '.join(map(str, missing))} has no track and the probe has no roll angle, so it has no sites"
    for placement in placements.values():
        yield from placement.trajectory.doubts
        if not PLAUSIBLE_STRETCH[0] <= (stretch := placement.stretch(probe.y_um.max())) <= PLAUSIBLE_STRETCH[1]:
            yield f"its anchors stretch it by {stretch:.2f}, which is implausible"
        if not brain.atlas.region_ids(placement.positions(probe.y_um)).any():
            yield "none of a shank's sites lies in the brain"


def _review_tracks(brain: Brain, insertion: Insertion) -> Iterator[str]:
    spaces = [brain.track(shank.track).space for shank in insertion.shanks]
    yield from (doubt for space, image_map in brain.image_maps.items() if space in spaces for doubt in image_map.doubts)
    for shank in insertion.shanks:
        if shank.match_is_doubtful:
            yield "its track fits another probe's planned entry nearly as well"
        if (track := brain.track(shank.track)).space in brain.image_maps:
            yield from brain.image_map(track.space).track_doubts(track)
        if track.tracing is None or not brain.can_place(track):
            continue
        if track.tracing.end_is_open and not shank.anchors:
            yield "the images stop where its dye does, so it may go deeper (image the next sections, or set anchors)"
        trajectory = brain.trajectory(track)
        if (depth_um := trajectory.surface_um(brain.atlas)) and trajectory.length_um < _MIN_DYED_SHARE * depth_um:
            lengths = f"{trajectory.length_um / 1000:.1f} of its {depth_um / 1000:.1f} mm"
            yield f"dye shows along only {lengths}, so its angle is unsure (mark its entry too)"


def compare_with_manipulator(insertion: Insertion, placements: list[Placement]) -> list[str]:
    if (given_um := insertion.manipulator_depth_um) is None:
        return []
    off_um = float(np.mean([placement.depth_um for placement in placements])) - given_um
    is_far = abs(off_um) > max(_FAR_FROM_MANIPULATOR_UM, 0.15 * given_um)
    return [f"it is {describe_depth_offset(off_um)} than the manipulator said"] if is_far else []


def _compare_with_planned_entry(brain: Brain, insertion: Insertion, placements: dict[int, Placement]) -> list[str]:
    """Check the entry against the plan, which is the only evidence of left and right from outside the images."""
    plan, atlas = insertion.planned_entry_um, brain.atlas
    entry = np.mean([placement.entry for placement in placements.values()], axis=0)
    if plan is None or atlas.bregma_um is None or np.isnan(entry).any():
        return []
    anterior, _, right = brain.in_vivo.from_bregma(atlas, entry)
    miss, mirrored = (np.hypot(anterior - plan.anterior, side * right - plan.right) for side in (1, -1))
    limit = _FAR_FROM_PLAN_SHARE * atlas.size_um.max()
    if miss > limit / 2 and mirrored < miss / 2:
        return ["it enters the other hemisphere than planned: check left and right in the image's orientation"]
    return [f"it enters {miss:.0f} µm from where it was planned"] if miss > limit else []
