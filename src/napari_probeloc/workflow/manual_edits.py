"""This module carries what was done by hand in a project into a new run of its study."""

from ..atlas.contrast import is_allen_space
from ..project.insertions.edits import check_same_probe, put_named
from ..project.insertions.recordings import with_recordings
from ..project.routes.registry import open_routes
from ..project.routes.study_images import OVERRULED
from ..project.saved import ATLAS, Insertion, Shank, Space
from ..project.state.brain import Brain
from ..support import problem


def check_same_space(before: Brain, after: Brain) -> None:
    """Positions marked by hand in one atlas mean nothing in another."""
    marked = [item for item in before.state.marks if item.origin == "manual"]
    same = before.atlas.name == after.atlas.name or (is_allen_space(before.atlas) and is_allen_space(after.atlas))
    fix = "Run the study into another folder, or add --discard-edits."
    in_the_map = any(route.holds_manual_positions for route in open_routes(before))
    if not same and (in_the_map or any(item.space == ATLAS for item in marked)):
        raise problem(before.store.folder, f"holds marks made by hand in {before.atlas.name}, another atlas.", fix)


def with_manual_edits(fresh: Brain, before: Brain) -> tuple[Brain, list[str]]:
    """Add the edits of `before` to `fresh`, which holds only what the study says. Also return notes on conflicts."""
    insertions, tracks, notes = fresh.state.insertions, fresh.state.tracks, []
    for old in before.state.insertions:
        new = next((insertion for insertion in insertions if insertion.name == old.name), None)
        edited = _list_edited_shanks(before, old)
        if new is not None:
            new = _with_additions(fresh, new, old)
            insertions = put_named(insertions, new)
        if old.origin != "manual" and not edited:
            continue
        if new is not None and old.origin == "manual":
            notes.append(f"{old.name}: Its description {OVERRULED}")
        base = old if new is None or old.origin == "manual" else new
        shanks = {shank.index: shank for shank in (new.shanks if new else ())}
        for shank in edited:
            if shank.index in shanks and _is_conflict(shank, shanks[shank.index], before, fresh):
                notes.append(f"{shank.track}: Its track or anchors {OVERRULED}")
            shanks[shank.index], tracks = shank, put_named(tracks, before.track(shank.track))
        if any((index or 0) >= len(fresh.probe(base).shank_x_um) for index in shanks):
            cause = f"has tracks for shanks of {base.name} that its new model lacks."
            raise problem(fresh.store.folder, cause, "Correct the model, or add --discard-edits.")
        insertions = put_named(insertions, base.but(shanks=tuple(shanks.values())))
    followed = before.state.followed_tracks
    for track in before.state.tracks:
        if track.origin == "manual" and track.name not in followed and all(track.name != new.name for new in tracks):
            tracks = (*tracks, track)
    point_sets = fresh.state.point_sets
    for marks in before.state.point_sets:
        point_sets = put_named(point_sets, marks) if marks.origin == "manual" else point_sets
    fresh = fresh.but(rejected_tracks=before.state.rejected_tracks, accepted_findings=before.state.accepted_findings)
    return fresh.but(insertions=insertions, tracks=tracks, point_sets=point_sets), notes


def find_edited_spaces(before: Brain) -> set[Space]:
    """Find the images on which something lies that `with_manual_edits` keeps."""
    shanks = [shank for insertion in before.state.insertions for shank in _list_edited_shanks(before, insertion)]
    by_hand = [marks for marks in before.state.marks if marks.origin == "manual"]
    return {marks.space for marks in (*by_hand, *(before.track(shank.track) for shank in shanks))}


def _list_edited_shanks(before: Brain, insertion: Insertion) -> list[Shank]:
    if insertion.origin == "automatic" and insertion.holds_work:
        return list(insertion.shanks)
    return [shank for shank in insertion.shanks if "manual" in (shank.anchors_origin, before.track(shank.track).origin)]


def _with_additions(fresh: Brain, new: Insertion, old: Insertion) -> Insertion:
    """Carry over the recordings, events, plan, target and named alignments that were added by hand."""
    recordings = new.recordings
    for recording in old.recordings:
        same = next((other for other in recordings if other.measured == recording.measured), None)
        if same is None and recording.origin == "manual" and all(recording.name != other.name for other in recordings):
            check_same_probe(fresh, new, recording)
            recordings = (*recordings, recording)
        elif same is not None and recording.events is not None and recording.events.origin == "manual":
            recordings = put_named(recordings, same.but(events=recording.events))
    if old.plan is not None and old.plan.origin == "manual":
        new = new.but(plan=old.plan, planned_entry_um=old.planned_entry_um)
    if old.target is not None and old.target.origin == "manual":
        new = new.but(target=old.target)
    return with_recordings(fresh.store, new, recordings).but(alignments=old.alignments)


def _is_conflict(edited: Shank, given: Shank, before: Brain, fresh: Brain) -> bool:
    return bool(given.anchors) or before.track(edited.track) != fresh.track(given.track)
