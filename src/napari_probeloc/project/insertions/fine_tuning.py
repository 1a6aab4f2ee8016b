"""This module shifts, stretches, moves and tilts a whole probe, and keeps its named alignments."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...alignment.anchors import Anchor
from ...alignment.ruler import InVivoRuler
from ...probes.probe import Probe
from ...support import Floats, ProbelocError, problem
from ..saved import Adjustment, AlignedShank, Alignment, Insertion, Shank
from ..state.arguments import get_named
from ..state.brain import Brain
from . import edits


def find_guide_shank(brain: Brain, insertion: Insertion, index: int) -> Shank:
    """Return the shank whose track and anchors place the shank `index`: itself, or the nearest that has a track."""
    centres, mapped = brain.probe(insertion).shank_x_um, _require_mapped_shanks(brain, insertion)
    if index not in ([shank.index for shank in mapped] if insertion.roll_deg is None else range(len(centres))):
        raise problem(f'Probe "{insertion.name}"', f"has no track for shank {index}.", "Draw or trace it first.")
    return min(mapped, key=lambda s: abs((np.mean(centres) if s.index is None else centres[s.index]) - centres[index]))


def _require_mapped_shanks(brain: Brain, insertion: Insertion) -> list[Shank]:
    if shanks := brain.list_mapped_shanks(insertion):
        return shanks
    raise problem(f'Probe "{insertion.name}"', "has no track in the atlas.", "Draw or trace it first.")


def list_stretches(brain: Brain, insertion: Insertion, shank: Shank) -> list[tuple[float, float, float]]:
    """List the lower y, the upper y and the stretch between each two neighbouring anchors."""
    ruler = InVivoRuler.along(brain.trajectory(brain.track(shank.track)), brain.in_vivo)
    pairs = pairwise(ruler.anchors_to_in_vivo(shank.anchors))
    return [(a.y_um, b.y_um, (b.along_track_um - a.along_track_um) / (b.y_um - a.y_um)) for a, b in pairs]


def with_shift(brain: Brain, name: str, deeper_um: float) -> Brain:
    return _with_moved_anchors(brain, name, lambda along, _: along - deeper_um, needs_two=False)


def with_stretch(brain: Brain, name: str, factor: float) -> Brain:
    """Multiply the spacing of a probe's sites. The tip stays where it is."""
    if not 0.2 <= factor <= 5:
        raise ProbelocError(f"{factor:g} is no stretch.\nGive a factor near 1.")
    return _with_moved_anchors(brain, name, lambda along, tip: tip + (along - tip) * factor, needs_two=True)


def _with_moved_anchors(
    brain: Brain, name: str, change: Callable[[Floats, float], Floats], *, needs_two: bool
) -> Brain:
    """Move every shank's anchors along its track, first adding those that are needed to hold the change.

    `change` takes the in-vivo distances of the anchors along the track, and that of the tip.
    """
    insertion, changed = brain.insertion(name), brain
    probe = brain.probe(insertion)
    for shank in _require_mapped_shanks(brain, insertion):
        placement = brain.place(insertion, probe, shank)
        ruler, y_um = InVivoRuler.along(placement.trajectory, brain.in_vivo), [anchor.y_um for anchor in shank.anchors]
        if len(y_um) < 2 and (needs_two or (not y_um and brain.stretch != 1)):
            ends = choose_end_heights(probe)
            y_um = [*y_um, max(ends, key=lambda end: abs(end - y_um[0]))] if y_um else ends
        y_um = y_um or [float(probe.y_um.min())]
        tip, *in_vivo_um = ruler.to_in_vivo_um(placement.depths.along_track_um([-probe.tip_um, *y_um]))
        along = ruler.along_track_um(change(np.array(in_vivo_um), tip))
        changed = edits.with_anchors(changed, name, shank.index, map(Anchor, y_um, along.round(2).tolist()))
    return changed


def choose_end_heights(probe: Probe) -> list[float]:
    """Return the heights of the anchors that hold a shift or a stretch of a probe that had none."""
    return [float(probe.y_um.min()), float(max(probe.y_um.max(), probe.y_um.min() + 1000.0))]


def get_adjustment(brain: Brain, insertion: Insertion) -> Adjustment:
    return brain.track(_require_mapped_shanks(brain, insertion)[0].track).adjustment or Adjustment()


def with_adjustment(brain: Brain, name: str, adjustment: Adjustment) -> Brain:
    """Move and tilt all of a probe's tracks, in place of any earlier adjustment. Their marked points stay."""
    tracks, change = brain.state.tracks, None if adjustment == Adjustment() else adjustment
    for shank in _require_mapped_shanks(brain, brain.insertion(name)):
        tracks = edits.put_named(tracks, brain.track(shank.track).but(adjustment=change, origin="manual"))
    return brain.but(tracks=tracks)


def with_saved_alignment(brain: Brain, probe: str, name: str) -> Brain:
    """Keep the present alignment under a name. Its anchors become atlas positions, which outlast a redrawn track."""
    if not name.strip():
        raise ProbelocError("An alignment needs a name.\nGive one.")
    insertion, shanks = brain.insertion(probe), []
    for shank in _require_mapped_shanks(brain, insertion):
        line = brain.trajectory(brain.track(shank.track))
        anchors = [tuple(np.r_[a.y_um, line.at(a.along_track_um).round(3)].tolist()) for a in shank.anchors]
        shanks.append(AlignedShank(index=shank.index, anchors=tuple(anchors)))
    saved = Alignment(name=name, shanks=tuple(shanks), adjustment=get_adjustment(brain, insertion))
    return edits.with_insertion(brain, insertion.but(alignments=edits.put_named(insertion.alignments, saved)))


def _get_alignment(insertion: Insertion, name: str) -> Alignment:
    return get_named(insertion.alignments, name, f'Probe "{insertion.name}"', "alignment", "Save it first.")


def without_alignment(brain: Brain, probe: str, name: str) -> Brain:
    removed = _get_alignment(insertion := brain.insertion(probe), name)
    others = tuple(alignment for alignment in insertion.alignments if alignment is not removed)
    return edits.with_insertion(brain, insertion.but(alignments=others))


def with_alignment_in_use(brain: Brain, probe: str, name: str) -> Brain:
    saved = _get_alignment(brain.insertion(probe), name)
    by_shank = {shank.index: shank.anchors for shank in saved.shanks}
    brain = with_adjustment(brain, probe, saved.adjustment)
    for shank in _require_mapped_shanks(brain, brain.insertion(probe)):
        line = brain.trajectory(brain.track(shank.track))
        anchors = [Anchor(y, round(line.along_track_um(np.array(at)), 2)) for y, *at in by_shank.get(shank.index, ())]
        brain = edits.with_anchors(brain, probe, shank.index, anchors)
    return brain
