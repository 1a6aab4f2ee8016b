"""The keys of a [[probe]] table that describe its recordings, its events and its plan."""

from dataclasses import dataclass
from pathlib import Path

from ..ephys.ap_band import RawDataSettings
from ..ephys.events import read_events
from ..ephys.raw import check_settings
from ..ephys.recording import ReaderOptions, Recording
from ..probes.probe import Probe
from ..project.insertions import plans, recordings
from ..project.insertions.recordings import Request
from ..project.saved.probe_records import Events, Insertion, Plan, Recorded
from ..project.saved.store import Store
from ..project.state.brain import Brain
from ..support.keys import Keys
from ..support.progress import Progress

_NEED_RECORDING = ("sample_rate_hz", "ap_band_hz", "threshold_uv", "whole_recording", "events")


@dataclass(frozen=True)
class StudyRecordings:
    """`opened` holds those that are small. Spikes are read again when their turn comes, to spare memory."""

    probe: Probe | None
    requests: list[Request]
    opened: list[tuple[Probe, Recording] | None]
    events_file: Path | None
    events: Events


@dataclass(frozen=True)
class StudyPlan:
    angles_deg: tuple[float, float]
    entry_and_depth_um: tuple[float, float, float] | None
    target: tuple[str, str] | None

    def made(self, brain: Brain, insertion: Insertion) -> Plan:
        if self.entry_and_depth_um is None:
            return plans.by_target(brain, insertion, *(self.target or ("", "")), self.angles_deg)
        anterior_um, right_um, depth_um = self.entry_and_depth_um
        return plans.by_entry(brain, anterior_um, right_um, self.angles_deg, depth_um)


def read_study_recordings(keys: Keys, probe: Probe | None, paths: list[Path]) -> StudyRecordings:
    choices, settings = (
        ReaderOptions(keys.text("stream"), keys.number("sample_rate_hz", positive=True)),
        _settings(keys),
    )
    events_file, name = keys.path("events"), keys.raw("events_name")
    events = Events(name=None if name is None else str(name), window_s=keys.number("events_window_s", positive=True))
    for key in (key for key in _NEED_RECORDING if keys.has(key) and not keys.has("ephys")):
        keys.complain(f"has {key} but no recording.", 'Add ephys = "folder".')
    if events_file:
        with keys.problems.collect():
            read_events(events_file, events.name)
    requests: list[Request] = []
    opened: list[tuple[Probe, Recording] | None] = []
    for path in paths if probe else []:
        with keys.problems.collect():
            request = Request(path, recordings.any_bank_of(probe) if requests else probe, choices, settings)  # type: ignore[arg-type]
            sites, recording = request.opened()
            check_settings(settings, recording.ap)
            probe = probe if requests else sites
            requests.append(request)
            opened.append(None if recording.spikes else (sites, recording))
    return StudyRecordings(probe, requests, opened, events_file, events.but(origin="study"))


def _settings(keys: Keys) -> RawDataSettings:
    usual, band = RawDataSettings(), keys.raw("ap_band_hz")
    if band is not None and not (
        isinstance(band, list) and len(band) == 2 and all(type(e) in (int, float) for e in band)
    ):
        keys.complain(f"has ap_band_hz = {band}.", "Give its lower and upper edge in Hz, such as [300, 5000].")
        band = None
    threshold_uv = keys.number("threshold_uv")
    return RawDataSettings(
        (float(band[0]), float(band[1])) if band else usual.ap_band_hz,
        usual.threshold_uv if threshold_uv is None else threshold_uv,
        bool(keys.flag("whole_recording")),
    )


def measured_recordings(store: Store, given: StudyRecordings, progress: Progress) -> list[Recorded]:
    found: list[Recorded] = []
    for request, opened in zip(given.requests, given.opened):
        found.append(recordings.recorded(store, request, found, "study", progress, opened))
    if given.events_file is not None:
        found[0] = recordings.with_events(store, found[0], given.events_file, given.events, progress)
    return found


def read_study_plan(keys: Keys) -> StudyPlan | None:
    if (table := keys.table("plan")) is None:
        return None
    if keys.has("planned_entry_um"):
        keys.complain("has both plan and planned_entry_um.", "Keep plan, which holds the entry too.")
    angles_deg, plan = (table.number("ap_angle_deg") or 0.0, table.number("ml_angle_deg") or 0.0), None
    if target := table.text("target"):
        side = table.choice("side", ["left", "right"], "Add the animal's side: left or right.")
        plan = StudyPlan(angles_deg, None, (target, side)) if side else None
    else:
        need = "Give anterior_um, right_um and depth_um; or target and side."
        anterior, right, depth = (table.number(key, need) for key in ("anterior_um", "right_um", "depth_um"))
        if anterior is not None and right is not None and depth is not None:
            plan = StudyPlan(angles_deg, (anterior, right, depth), None)
    table.reject_unknown()
    return plan
