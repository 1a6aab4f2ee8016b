"""Changes to a whole probe's place, and its named alignments, as functions from one state to the next."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...alignment.anchors import Anchor
from ...alignment.placement import Placement
from ...alignment.ruler import InVivoRuler
from ...support.errors import ProbelocError, problem, suggestion
from ..saved.probe_records import Adjustment, AlignedShank, Alignment, Insertion, Shank
from ..state.brain import Brain
from . import edits


def guide_of(brain: Brain, insertion: Insertion, index: int) -> Shank:
    """The track whose anchors place a shank: its own, or the nearest."""
    centres, mapped = brain.probe(insertion).shank_x_um, _mapped(brain, insertion)
    if index not in ([shank.index for shank in mapped] if insertion.roll_deg is None else range(len(centres))):
        raise problem(f'Probe "{insertion.name}"', f"has no track for shank {index}.", "Draw or trace it first.")
    return min(mapped, key=lambda s: abs((np.mean(centres) if s.index is None else centres[s.index]) - centres[index]))


def _mapped(brain: Brain, insertion: Insertion) -> list[Shank]:
    if shanks := [shank for shank in insertion.shanks if brain.can_place(brain.track(shank.track))]:
        return shanks
    raise problem(f'Probe "{insertion.name}"', "has no track in the atlas.", "Draw or trace it first.")


def segments(brain: Brain, insertion: Insertion, shank: Shank) -> list[tuple[float, float, float]]:
    """The lower y, the upper y and the stretch between each two anchors."""
    living = InVivoRuler.along(brain.trajectory(brain.track(shank.track)), brain.in_vivo).anchors_to_in_vivo(
        shank.anchors
    )
    return [(a.y_um, b.y_um, (b.along_track_um - a.along_track_um) / (b.y_um - a.y_um)) for a, b in pairwise(living)]


def shifted(brain: Brain, name: str, deeper_um: float) -> Brain:
    return _remapped(brain, name, lambda along, _: along - deeper_um, needs_two=False)


def stretched(brain: Brain, name: str, factor: float) -> Brain:
    """The tip stays where it is."""
    if not 0.2 <= factor <= 5:
        raise ProbelocError(f"{factor:g} is no stretch.\nGive a factor near 1.")
    return _remapped(brain, name, lambda along, tip: tip + (along - tip) * factor, needs_two=True)


def _remapped(brain: Brain, name: str, change: Callable[[np.ndarray, float], np.ndarray], *, needs_two: bool) -> Brain:
    """`change` takes living distances along the track, and that of the tip."""
    insertion, changed = brain.insertion(name), brain
    probe = brain.probe(insertion)
    for shank in _mapped(brain, insertion):
        placement: Placement = brain.place(insertion, probe, shank)
        ruler, y_um = InVivoRuler.along(placement.trajectory, brain.in_vivo), [anchor.y_um for anchor in shank.anchors]
        if len(y_um) < 2 and (needs_two or (not y_um and brain.stretch != 1)):
            ends = [float(probe.y_um.min()), max(float(probe.y_um.max()), probe.y_um.min() + 1000.0)]
            y_um = [*y_um, max(ends, key=lambda end: abs(end - y_um[0]))] if y_um else ends
        y_um = y_um or [float(probe.y_um.min())]
        tip, *living = ruler.to_in_vivo_um(placement.depths.along_track_um([-probe.tip_um, *y_um]))
        along = ruler.along_track_um(change(np.array(living), tip))
        changed = edits.with_anchors(changed, name, shank.index, map(Anchor, y_um, along.round(2).tolist()))
    return changed


def adjustment_of(brain: Brain, insertion: Insertion) -> Adjustment:
    return brain.track(_mapped(brain, insertion)[0].track).adjustment or Adjustment()


def with_adjustment(brain: Brain, name: str, adjustment: Adjustment) -> Brain:
    tracks = brain.state.tracks
    for shank in _mapped(brain, brain.insertion(name)):
        change = None if adjustment == Adjustment() else adjustment
        tracks = edits.put(tracks, brain.track(shank.track).but(adjustment=change, origin="manual"))
    return brain.but(tracks=tracks)


def with_saved_alignment(brain: Brain, probe: str, name: str) -> Brain:
    """Its anchors are kept as places in the atlas, so that they outlast a redrawn track."""
    if not name.strip():
        raise ProbelocError("An alignment needs a name.\nGive one.")
    insertion, shanks = brain.insertion(probe), []
    for shank in _mapped(brain, insertion):
        course = brain.trajectory(brain.track(shank.track))
        anchors = [tuple(np.r_[a.y_um, course.at(a.along_track_um).round(3)].tolist()) for a in shank.anchors]
        shanks.append(AlignedShank(index=shank.index, anchors=tuple(anchors)))
    saved = Alignment(name=name, shanks=tuple(shanks), adjustment=adjustment_of(brain, insertion))
    return edits.with_insertion(brain, insertion.but(alignments=edits.put(insertion.alignments, saved)))


def alignment_named(insertion: Insertion, name: str) -> Alignment:
    names = [alignment.name for alignment in insertion.alignments]
    if name not in names:
        fix = f"Save it first.{suggestion(name, names)}"
        raise problem(f'Probe "{insertion.name}"', f'has no alignment "{name}".', fix)
    return insertion.alignments[names.index(name)]


def with_alignment_in_use(brain: Brain, probe: str, name: str) -> Brain:
    saved = alignment_named(brain.insertion(probe), name)
    brain, by_shank = (
        with_adjustment(brain, probe, saved.adjustment),
        {shank.index: shank.anchors for shank in saved.shanks},
    )
    for shank in _mapped(brain, brain.insertion(probe)):
        course = brain.trajectory(brain.track(shank.track))
        anchors = [Anchor(y, round(course.along_track_um(np.array(at)), 2)) for y, *at in by_shank.get(shank.index, ())]
        brain = edits.with_anchors(brain, probe, shank.index, anchors)
    return brain
