"""This module follows a study's probes from one run to the next, when they are renamed or removed."""

from dataclasses import replace

from ..project.insertions.edits import with_insertion
from ..project.saved import Insertion
from ..project.state.brain import Brain
from ..support.fingerprint import digest
from .study import Study


def leave_out_removed_probes(study: Study, before: Brain | None) -> tuple[Study, list[str]]:
    """Return the study without the probes that were removed by hand, and the names of those."""
    removed = [probe.name for probe in study.probes if before and probe.name in before.state.removed_probes]
    return replace(study, probes=[probe for probe in study.probes if probe.name not in removed]), removed


def with_study_tracks_noted(brain: Brain, name: str) -> Brain:
    """Note which tracks the study gives a probe, so that the next run can tell whether they have changed."""
    insertion = brain.insertion(name)
    given = tuple((shank.index, digest(brain.track(shank.track).marking)) for shank in insertion.shanks)
    return with_insertion(brain, insertion.but(study_tracks=given))


def with_new_probe_names(before: Brain, fresh: Brain) -> tuple[Brain, list[str]]:
    """Rename the earlier probes that the study now lists under other names. Also return a note on each.

    A name that has gone and one that is new are the same probe if each resembles the other, and no third one.
    """
    earlier, present = ({insertion.name for insertion in brain.state.insertions} for brain in (before, fresh))
    gone = [old for old in before.state.insertions if old.is_from_study and old.name not in present]
    added = [new for new in fresh.state.insertions if new.name not in earlier]
    pairs = [(old.name, new.name) for old in gone for new in added if _is_same_probe(old, new)]
    names = {old: new for old, new in pairs if sum(old == other[0] or new == other[1] for other in pairs) == 1}
    if not names:
        return before, []
    insertions = tuple(old.but(name=names.get(old.name, old.name)) for old in before.state.insertions)
    if check := before.state.target_check:
        check = check.but(peaks_by_probe=tuple((names.get(name, name), n) for name, n in check.peaks_by_probe))
    notes = [
        f'{new}: It was named "{old}" before, and keeps what was done to it by hand.' for old, new in names.items()
    ]
    return before.but(insertions=insertions, target_check=check), notes


def _is_same_probe(old: Insertion, new: Insertion) -> bool:
    """Judge by the best evidence that both have: the recordings, else the given tracks, else the planned entry."""
    if old.recordings and new.recordings:
        return bool({one.identity for one in old.recordings} & {one.identity for one in new.recordings})
    if old.study_tracks and new.study_tracks:
        return old.study_tracks == new.study_tracks
    return old.planned_entry_um is not None and old.planned_entry_um == new.planned_entry_um
