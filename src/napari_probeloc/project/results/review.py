"""Reasons to look at an insertion again before trusting it."""

import numpy as np

from ...alignment.placement import Placement
from ...probes.probe import Probe
from ..saved.probe_records import Insertion, Shank, Track
from ..state.brain import Brain
from .depth_review import depth_doubts

PLAUSIBLE_STRETCH = (0.7, 1.4)
_LEAST_DYED_SHARE = 0.4
_FAR_FROM_MANIPULATOR_UM = 400.0
_FAR_FROM_PLAN = 0.08  # of the atlas's length: about 1 mm in the mouse


def doubts_about(brain: Brain, insertion: Insertion, probe: Probe, placements: dict[int, Placement]) -> list[str]:
    if not placements:
        return ["its track has no place in the atlas yet" if insertion.shanks else "it has no track"]
    found = []
    if missing := sorted(set(probe.shank.tolist()) - set(placements)):
        found.append(
            f"shank {', '.join(map(str, missing))} has no track and the probe has no roll angle, so it has no sites"
        )
    for placement in placements.values():
        found += placement.trajectory.doubts
        stretch = placement.stretch(probe.y_um.max())
        if not PLAUSIBLE_STRETCH[0] <= stretch <= PLAUSIBLE_STRETCH[1]:
            found.append(f"its anchors stretch it by {stretch:.2f}, which is implausible")
        if not brain.atlas.region_ids(placement.positions(probe.y_um)).any():
            found.append("none of a shank's sites lies in the brain")
    spaces = [brain.track(shank.track).space for shank in insertion.shanks]
    found += [doubt for space, image_map in brain.image_maps.items() if space in spaces for doubt in image_map.doubts]
    for shank in insertion.shanks:
        if shank.match_is_doubtful:
            found.append("its track fits another probe's planned entry nearly as well")
        if (track := brain.track(shank.track)).space in brain.image_maps:
            found += brain.image_map(track.space).track_doubts(track)
        found += _about_the_tracing(brain, track, shank)
    return list(
        dict.fromkeys(
            found
            + depth_doubts(brain, insertion)
            + against_manipulator(insertion, list(placements.values()))
            + _against_plan(brain, insertion, placements)
        )
    )


def _about_the_tracing(brain: Brain, track: Track, shank: Shank) -> list[str]:
    if track.tracing is None or not brain.can_place(track):
        return []
    course, found = brain.trajectory(track), []
    if track.tracing.end_is_open and not shank.anchors:
        found.append(
            "the images stop where its dye does, so it may go deeper (image the next sections, or set anchors)"
        )
    if (depth_um := course.surface_um(brain.atlas)) and course.length_um < _LEAST_DYED_SHARE * depth_um:
        lengths = f"{course.length_um / 1000:.1f} of its {depth_um / 1000:.1f} mm"
        found.append(f"dye shows along only {lengths}, so its angle is unsure (mark its entry too)")
    return found


def against_manipulator(insertion: Insertion, placements: list[Placement]) -> list[str]:
    if (given_um := insertion.manipulator_depth_um) is None:
        return []
    off_um = float(np.mean([placement.depth_um for placement in placements])) - given_um
    is_far = abs(off_um) > max(_FAR_FROM_MANIPULATOR_UM, 0.15 * given_um)
    return (
        [f"it is {abs(off_um):.0f} µm {'deeper' if off_um > 0 else 'shallower'} than the manipulator said"]
        if is_far
        else []
    )


def _against_plan(brain: Brain, insertion: Insertion, placements: dict[int, Placement]) -> list[str]:
    """The plan is the only witness of left and right that does not come from the image."""
    plan, atlas = insertion.planned_entry_um, brain.atlas
    if plan is None or atlas.bregma_um is None:
        return []
    entry = np.mean([placement.entry for placement in placements.values()], axis=0)
    if np.isnan(entry).any():
        return []
    anterior, _, right = brain.in_vivo.from_bregma(atlas, entry)
    miss, mirrored = (np.hypot(anterior - plan.anterior, side * right - plan.right) for side in (1, -1))
    limit = _FAR_FROM_PLAN * atlas.size_um.max()
    if miss > limit / 2 and mirrored < miss / 2:
        return ["it enters the other hemisphere than planned: check left and right in the image's orientation"]
    return [f"it enters {miss:.0f} µm from where it was planned"] if miss > limit else []
