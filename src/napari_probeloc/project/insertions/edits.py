"""Changes to probes, tracks and anchors, as functions from one state to the next."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Protocol, TypeVar

from ...alignment.anchors import Anchor, sort_anchors
from ...ephys.recording import ReaderOptions
from ...probes.probe import Probe
from ...probes.reading import match_model_name, read_probe
from ...support.errors import ProbelocError, problem
from ...support.progress import Progress
from ..saved import assets
from ..saved.probe_records import Insertion, Recorded, Shank, Track
from ..saved.store import Store
from ..state.brain import Brain
from .recordings import Request, recorded, with_recordings


class _Named(Protocol):
    @property
    def name(self) -> str: ...


Named = TypeVar("Named", bound=_Named)


def put(items: Sequence[Named], new: Named) -> tuple[Named, ...]:
    """With `new` in place of the item of its name, or at the end."""
    return tuple(({item.name: item for item in items} | {new.name: new}).values())


def with_insertion(brain: Brain, insertion: Insertion) -> Brain:
    return brain.but(insertions=put(brain.state.insertions, insertion))


def new_insertion(store: Store, name: str, probe: Probe, model_file: Path | None) -> Insertion:
    sources = (store.source(model_file),) if model_file else ()
    return Insertion(name=name, model=probe.model, probe=assets.put_probe(store, probe), sources=sources)


def described(
    brain: Brain,
    name: str,
    before: Insertion | None,
    model: str | PathLike[str] | None,
    stream: str | None,
    tip_um: float | None,
    ephys: str | PathLike[str] | None,
    progress: Progress,
) -> Insertion:
    """An insertion with a new model or recording, and the tracks and plan that it had."""
    if model is None and before is not None:
        probe = brain.probe(before)
        probe = probe if tip_um is None else replace(probe, tip_um=float(tip_um))
    else:
        probe = read_probe(model or "", stream=stream, tip_um=tip_um)
    if before is not None and any((shank.index or 0) >= len(probe.shank_x_um) for shank in before.shanks):
        raise problem(f'Probe "{name}"', f"has tracks for shanks that {probe.model} lacks.", "Remove them first.")
    kept = list(before.recordings) if before is not None and model is None else []
    if ephys is not None:
        kept = [recorded(brain.store, Request(ephys, probe, ReaderOptions(stream)), (), "manual", progress)]
    file = None if model is None or match_model_name(str(model)) else Path(model)
    insertion = with_recordings(brain.store, new_insertion(brain.store, name, probe, file), kept)
    if before is None:
        return insertion
    sources = before.sources if model is None else insertion.sources
    return before.but(model=insertion.model, probe=insertion.probe, recordings=insertion.recordings, sources=sources)


def check_same_probe(brain: Brain, insertion: Insertion, added: Recorded) -> None:
    probe, other = brain.probe(insertion), assets.get_probe(brain.store, added.probe)
    if probe.shank_x_um != other.shank_x_um:
        cause = f'was recorded with a {other.model}, but "{insertion.name}" is a {probe.model}.'
        raise problem(added.name, cause, "Add it to a probe of its own.")


def track_name(probe_name: str, probe: Probe, shank: int | None, others: Sequence[Track]) -> str:
    name = probe_name if len(probe.shank_x_um) == 1 or shank is None else f"{probe_name} shank {shank}"
    while any(track.name == name for track in others):
        name += "+"
    return name


def with_track(brain: Brain, probe_name: str, index: int | None, track: Track) -> Brain:
    """Anchors pair a site with a place in the brain, so they stay at that place when the track is redrawn."""
    insertion = brain.insertion(probe_name)
    shank = next((s for s in insertion.shanks if s.index == index), Shank(index=index, track=track.name))
    track = track.but(name=shank.track)
    for old in (old for old in brain.state.tracks if old.name == track.name):
        track = track.but(color=old.color, marker=old.marker)
    if shank.anchors and brain.can_place(track) and brain.can_place(brain.track(shank.track)):
        before, after = brain.trajectory(brain.track(shank.track)), brain.trajectory(track)

        def moved(anchors: Iterable[Anchor]) -> tuple[Anchor, ...]:
            return sort_anchors(Anchor(a.y_um, after.along_track_um(before.at(a.along_track_um))) for a in anchors)

        try:
            if fit := shank.fit:
                solutions = tuple(solution.but(anchors=moved(solution.anchors)) for solution in fit.solutions)
                fit = fit.but(given=moved(fit.given), solutions=solutions)
            origin = "automatic" if shank.anchors_origin == "automatic" else "manual"
            shank = shank.but(anchors=moved(shank.anchors), anchors_origin=origin, fit=fit)
        except ProbelocError:
            cause = "has anchors that would cross on the new track."
            raise problem(f'Probe "{probe_name}"', cause, "Remove the track or its anchors first.") from None
    return _with_shank(brain.but(tracks=put(brain.state.tracks, track)), insertion, shank)


def with_anchors(brain: Brain, probe_name: str, index: int | None, anchors: Iterable[Anchor]) -> Brain:
    insertion = brain.insertion(probe_name)
    shank = _tracked(insertion, index)
    changed = Shank(index=index, track=shank.track, anchors=tuple(anchors), anchors_origin="manual", fit=shank.fit)
    return _with_shank(brain, insertion, changed)


def without_track(brain: Brain, probe_name: str, index: int | None) -> Brain:
    insertion = brain.insertion(probe_name)
    gone = _tracked(insertion, index)
    insertion = insertion.but(shanks=tuple(shank for shank in insertion.shanks if shank is not gone))
    tracks = tuple(track for track in brain.state.tracks if track.name != gone.track)
    return brain.but(insertions=put(brain.state.insertions, insertion), tracks=tracks)


def without_probe(brain: Brain, name: str) -> Brain:
    gone = {shank.track for shank in brain.insertion(name).shanks}
    return brain.but(
        insertions=tuple(insertion for insertion in brain.state.insertions if insertion.name != name),
        tracks=tuple(track for track in brain.state.tracks if track.name not in gone),
    )


def _tracked(insertion: Insertion, index: int | None) -> Shank:
    for shank in insertion.shanks:
        if shank.index == index:
            return shank
    raise problem(f'Probe "{insertion.name}"', "has no track for that shank.", "Set its track first.")


def _with_shank(brain: Brain, insertion: Insertion, shank: Shank) -> Brain:
    shanks = {other.index: other for other in insertion.shanks} | {shank.index: shank}
    return with_insertion(brain, insertion.but(shanks=tuple(shanks.values())))


def unused_probe_name(taken: Sequence[str]) -> str:
    return next(name for number in range(len(taken) + 1) if (name := f"probe{number:02}") not in taken)
