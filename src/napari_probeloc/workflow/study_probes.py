"""A study file's [[probe]] tables."""

from dataclasses import dataclass
from pathlib import Path

from ..probes.probe import Probe
from ..probes.reading import PROBE_FILE_ENDINGS, list_model_names, match_model_name, read_probe
from ..project.saved.probe_records import PlannedEntry, Target
from ..support.errors import suggestion
from ..support.keys import Keys
from .study_recordings import StudyPlan, StudyRecordings, read_study_plan, read_study_recordings
from .study_targets import read_target
from .study_tracks import StudyTrack, read_study_tracks


@dataclass(frozen=True)
class StudyProbe:
    name: str
    probe: Probe
    model_file: Path | None
    recordings: StudyRecordings
    tracks: list[StudyTrack]
    roll_deg: float | None
    manipulator_depth_um: float | None
    planned_entry_um: PlannedEntry | None
    plan: StudyPlan | None
    align: bool
    track_radius90_um: float | None
    target: Target | None


def read_study_probe(keys: Keys) -> StudyProbe | None:
    name = keys.text("name", 'Add name = "probe00", or any name that tells it from the others.')
    probe, model_file = _model(keys)
    recordings = read_study_recordings(keys, probe, keys.paths("ephys"))
    roll_deg, depth_um = keys.number("roll_deg"), keys.number("manipulator_depth_um", positive=True)
    if depth_um is not None and depth_um < 50:
        keys.complain(f"has manipulator_depth_um = {depth_um:g}, which looks like millimetres.", "Give micrometres.")
    tracks, entry, plan = (
        read_study_tracks(keys, recordings.probe, roll_deg),
        _planned_entry(keys),
        read_study_plan(keys),
    )
    align, radius_um, target = keys.flag("align"), keys.number("track_radius90_um", positive=True), read_target(keys)
    keys.reject_unknown()
    if recordings.probe is None:
        return None
    align = not any(track.anchors or track.anchors_file for track in tracks) if align is None else align
    placing = (tracks, roll_deg, depth_um, entry, plan, align, radius_um, target)
    return StudyProbe(name or "", recordings.probe, model_file, recordings, *placing)


def _model(keys: Keys) -> tuple[Probe | None, Path | None]:
    model = keys.text(
        "model", 'Add model = "NP1000": a part number, or a .meta, .imro, settings.xml or probeinterface file.'
    )
    stream, tip_um, file = keys.text("stream"), keys.number("tip_um"), None
    if model and not match_model_name(model):
        if not model.casefold().endswith(PROBE_FILE_ENDINGS):
            fix = f"Give a Neuropixels part number, wire, tetrode, or a {', '.join(PROBE_FILE_ENDINGS)} file."
            keys.complain(
                f'has model = "{model}", which is not a known probe.', fix + suggestion(model, list_model_names())
            )
            return None, None
        model = str(file) if (file := keys.existing("model", model)) else None
    if model:
        with keys.problems.collect():
            return read_probe(model, stream=stream, tip_um=tip_um), file
    return None, None


def _planned_entry(keys: Keys) -> PlannedEntry | None:
    table = keys.table("planned_entry_um")
    if table is None:
        return None
    need = "Write { anterior = -2000, right = -2240 }: micrometres from bregma, negative for posterior and left."
    anterior, right = table.number("anterior", need), table.number("right", need)
    table.reject_unknown()
    return None if anterior is None or right is None else PlannedEntry(anterior=anterior, right=right)
