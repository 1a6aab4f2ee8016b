"""This module changes probes, tracks and anchors. Each `with_x` or `without_x` returns a new, unsaved brain."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ...alignment.anchors import Anchor, sort_anchors
from ...ephys.recording import ReaderOptions
from ...probes.probe import Probe
from ...probes.reading import match_model_name, read_probe
from ...support import ProbelocError, Progress, problem
from ..saved import Insertion, RecordingRecord, Shank, Store, Track, assets
from ..state.arguments import AnyPath, Named
from ..state.brain import Brain
from .recordings import RecordingRequest, import_recording, with_recordings


def put_named(items: Sequence[Named], new: Named) -> tuple[Named, ...]:
    """Return the items with `new` in place of the one of its name, or at the end if there is none."""
    return tuple(({item.name: item for item in items} | {new.name: new}).values())


def with_insertion(brain: Brain, insertion: Insertion) -> Brain:
    return brain.but(insertions=put_named(brain.state.insertions, insertion))


def make_insertion(store: Store, name: str, probe: Probe, model_file: Path | None) -> Insertion:
    """Make the record of a new probe, and save its sites as an asset."""
    sources = (store.record_source(model_file),) if model_file else ()
    return Insertion(name=name, model=probe.model, probe=assets.put_probe(store, probe), sources=sources)


def configure_insertion(
    brain: Brain,
    name: str,
    before: Insertion | None,
    model: AnyPath | None,
    stream: str | None,
    tip_um: float | None,
    ephys: AnyPath | None,
    progress: Progress,
) -> Insertion:
    """Return an insertion with a new model or recording. It keeps the tracks and the plan that it had `before`."""
    if model is None and before is not None:
        probe, recordings = brain.probe(before), before.recordings
        probe = probe if tip_um is None else replace(probe, tip_um=float(tip_um))
    else:
        probe, recordings = read_probe(model or "", stream=stream, tip_um=tip_um), ()
    if before is not None and any((shank.index or 0) >= len(probe.shank_x_um) for shank in before.shanks):
        raise problem(f'Probe "{name}"', f"has tracks for shanks that {probe.model} lacks.", "Remove them first.")
    if ephys is not None:
        request = RecordingRequest(ephys, probe, ReaderOptions(stream))
        recordings = (import_recording(brain.store, request, (), "manual", progress),)
    file = None if model is None or match_model_name(str(model)) else Path(model)
    insertion = with_recordings(brain.store, make_insertion(brain.store, name, probe, file), recordings)
    if before is None:
        return insertion
    sources = before.sources if model is None else insertion.sources
    return before.but(model=insertion.model, probe=insertion.probe, recordings=insertion.recordings, sources=sources)


def check_same_probe(brain: Brain, insertion: Insertion, added: RecordingRecord) -> None:
    """Refuse a further recording whose probe has other shanks than the insertion's."""
    probe, other = brain.probe(insertion), assets.get_probe(brain.store, added.probe)
    if probe.shank_x_um != other.shank_x_um:
        cause = f'was recorded with a {other.model}, but "{insertion.name}" is a {probe.model}.'
        raise problem(added.name, cause, "Add it to a probe of its own.")


def choose_track_name(probe_name: str, probe: Probe, shank: int | None, others: Sequence[Track]) -> str:
    """Name a new track after its probe and shank, so that it differs from the `others`."""
    name = probe_name if len(probe.shank_x_um) == 1 or shank is None else f"{probe_name} shank {shank}"
    while any(track.name == name for track in others):
        name += "+"
    return name


def with_track(brain: Brain, probe_name: str, index: int | None, track: Track) -> Brain:
    """Give a shank its track. Anchors tie a site to a place in the brain, so they stay there if it is redrawn."""
    shanks = {shank.index: shank for shank in brain.insertion(probe_name).shanks}
    shank = shanks.get(index, Shank(index=index, track=track.name))
    track = track.but(name=shank.track)
    for old in (old for old in brain.state.tracks if old.name == track.name):
        track = track.but(color=old.color, marker=old.marker)
    if shank.anchors and brain.can_place(track) and brain.can_place(brain.track(shank.track)):
        before, after = brain.trajectory(brain.track(shank.track)), brain.trajectory(track)

        def carry(anchors: Iterable[Anchor]) -> tuple[Anchor, ...]:
            return sort_anchors(Anchor(a.y_um, after.along_track_um(before.at(a.along_track_um))) for a in anchors)

        try:
            if fit := shank.fit:
                solutions = tuple(solution.but(anchors=carry(solution.anchors)) for solution in fit.solutions)
                fit = fit.but(given=carry(fit.given), solutions=solutions)
            origin = "automatic" if shank.anchors_origin == "automatic" else "manual"
            shank = shank.but(anchors=carry(shank.anchors), anchors_origin=origin, fit=fit)
        except ProbelocError:
            cause = "has anchors that would cross on the new track."
            raise problem(f'Probe "{probe_name}"', cause, "Remove the track or its anchors first.") from None
    return with_shank(brain.but(tracks=put_named(brain.state.tracks, track)), probe_name, shank)


def with_anchors(brain: Brain, probe_name: str, index: int | None, anchors: Iterable[Anchor]) -> Brain:
    """Replace a shank's anchors by hand. They no longer count as read from a file."""
    shank = _get_shank(brain.insertion(probe_name), index)
    changed = Shank(index=index, track=shank.track, anchors=tuple(anchors), anchors_origin="manual", fit=shank.fit)
    return with_shank(brain, probe_name, changed)


def without_tracks(brain: Brain, names: set[str]) -> Brain:
    """Remove tracks, with the anchors of the shanks that followed them."""
    insertions = tuple(
        insertion.but(shanks=tuple(shank for shank in insertion.shanks if shank.track not in names))
        for insertion in brain.state.insertions
    )
    tracks = tuple(track for track in brain.state.tracks if track.name not in names)
    return brain.but(tracks=tracks, insertions=insertions)


def without_track(brain: Brain, probe_name: str, index: int | None) -> Brain:
    return without_tracks(brain, {_get_shank(brain.insertion(probe_name), index).track})


def without_probe(brain: Brain, name: str) -> Brain:
    brain = without_tracks(brain, {shank.track for shank in brain.insertion(name).shanks})
    return brain.but(insertions=tuple(insertion for insertion in brain.state.insertions if insertion.name != name))


def _get_shank(insertion: Insertion, index: int | None) -> Shank:
    for shank in insertion.shanks:
        if shank.index == index:
            return shank
    raise problem(f'Probe "{insertion.name}"', "has no track for that shank.", "Set its track first.")


def with_shank(brain: Brain, probe_name: str, shank: Shank) -> Brain:
    insertion = brain.insertion(probe_name)
    shanks = {other.index: other for other in insertion.shanks} | {shank.index: shank}
    return with_insertion(brain, insertion.but(shanks=tuple(shanks.values())))


def choose_probe_name(taken: Sequence[str]) -> str:
    """Return the first of probe00, probe01 and so on that is not taken."""
    return next(name for number in range(len(taken) + 1) if (name := f"probe{number:02}") not in taken)
