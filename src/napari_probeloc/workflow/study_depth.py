"""A study's automatic alignment and its accuracy check."""

from dataclasses import dataclass
from pathlib import Path

from ..alignment.depth_model import DepthModel, load_shipped_model, read_model_for_atlas
from ..atlas.atlas import Atlas
from ..project.insertions.automatic_depth import with_automatic_depths
from ..project.results.target_check import target_check
from ..project.state.brain import Brain
from ..support.keys import Keys
from ..support.progress import Progress
from .study_probes import StudyProbe

_MOST_PEAKS = 8


@dataclass(frozen=True)
class StudyDepth:
    model_file: Path | None
    target_channel: str | None
    peaks: int | dict[str, int]

    def model(self, atlas: Atlas) -> DepthModel:
        return load_shipped_model() if self.model_file is None else read_model_for_atlas(self.model_file, atlas)


def read_study_depth(keys: Keys) -> StudyDepth:
    model_file, table = keys.path("depth_model"), keys.table("accuracy_check")
    if table is None:
        return StudyDepth(model_file, None, 1)
    channel, peaks = table.text("channel", 'Add channel = "dye", or the name of another.'), table.raw("peaks") or 1
    table.reject_unknown()
    if not all(
        type(n) is int and 1 <= n <= _MOST_PEAKS for n in (peaks.values() if isinstance(peaks, dict) else [peaks])
    ):
        table.complain(f"has peaks = {peaks}.", f"Give 1 to {_MOST_PEAKS}, or one for each probe: {{ probe00 = 2 }}.")
    return StudyDepth(model_file, channel, peaks)


def with_study_depths(
    brain: Brain, before: Brain | None, depth: StudyDepth, probes: list[StudyProbe], progress: Progress
) -> Brain:
    """A probe whose anchors were changed by hand is left as it is."""
    wanted = {probe.name for probe in probes if probe.align}
    names = [
        insertion.name
        for insertion in brain.state.insertions
        if insertion.name in wanted
        and insertion.recordings
        and all(shank.anchors_origin != "manual" for shank in insertion.shanks)
    ]
    if names:
        brain = with_automatic_depths(brain, names, depth.model(brain.atlas), progress)
    if before is not None and (kept := before.state.target_check) and kept.origin == "manual":
        return brain.but(target_check=kept)
    if depth.target_channel is None:
        return brain
    return brain.but(target_check=target_check(brain, depth.target_channel, depth.peaks, "study"))
