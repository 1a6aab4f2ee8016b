"""A study file's [[probe]] tables."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..alignment.anchors import Anchor
from ..exchange.ibl import read_alignment
from ..exchange.marks import Marks, read_anchor_table, read_marks
from ..probes.probe import Probe
from ..probes.reading import PROBE_FILE_ENDINGS, model_names, named_model, read_probe
from ..project.model import PlannedEntry, Shape, Target
from ..support.errors import about, problem, suggestion
from ..support.keys import Keys
from ..tracks.course import TOWARDS, Side, check_points
from .study_recordings import StudyPlan, StudyRecordings, read_study_plan, read_study_recordings
from .study_targets import read_target

_SHANK_IN_NAME = re.compile(r"_shank(\d+)\.json$", re.IGNORECASE)


@dataclass(frozen=True)
class StudyTrack:
    file: Path
    marks: Marks
    shank: int | None = 0  # None is the middle of a probe with several
    anchors: tuple[Anchor, ...] = ()
    anchors_file: Path | None = None
    anchors_key: str | None = None


@dataclass(frozen=True)
class StudyProbe:
    name: str
    probe: Probe
    model_file: Path | None
    recordings: StudyRecordings
    tracks: list[StudyTrack]
    shape: Shape | None
    enters_from: Side | None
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
    recordings = read_study_recordings(keys, probe, _files(keys, "ephys"))
    probe = recordings.probe
    tracks = []
    for file in _files(keys, "track"):
        with keys.problems.gathered():
            tracks += _tracks_in(file)
    shape: Shape | None = keys.choice("track_shape", ["polyline", "line", "curve"])
    enters_from = keys.choice("enters_from", list(TOWARDS))
    roll_deg, depth_um = keys.number("roll_deg"), keys.number("manipulator_depth_um", positive=True)
    if depth_um is not None and depth_um < 50:
        keys.complain(f"has manipulator_depth_um = {depth_um:g}, which looks like millimetres.", "Give micrometres.")
    entry, plan = _planned_entry(keys), read_study_plan(keys)
    anchor_files, key, track_shank = _files(keys, "anchors"), keys.text("anchors_key"), keys.raw("track_shank")
    align, radius_um = keys.flag("align"), keys.number("track_radius90_um", positive=True)
    target = read_target(keys)
    keys.reject_unknown()
    if keys.has("anchors") and not keys.has("track"):
        keys.complain("has anchors but no track.", "Add the track that the anchors were set on.")
    if key and not keys.has("anchors"):
        keys.complain("has anchors_key but no anchors.", 'Add anchors = "prev_alignments.json".')
    if probe is None:
        return None
    tracks = _on_shanks(keys, probe, tracks, track_shank, roll_deg)
    for place, file in enumerate(anchor_files if tracks else []):
        with keys.problems.gathered():
            tracks = _anchored(tracks, file, place if len(anchor_files) > 1 else None, key, probe, shape)
    placing = (shape, enters_from, roll_deg, depth_um, entry, plan)
    align = not anchor_files if align is None else align
    return StudyProbe(name or "", probe, model_file, recordings, tracks, *placing, align, radius_um, target)


def _model(keys: Keys) -> tuple[Probe | None, Path | None]:
    model = keys.text(
        "model", 'Add model = "NP1000": a part number, or a .meta, .imro, settings.xml or probeinterface file.'
    )
    stream, tip_um, file = keys.text("stream"), keys.number("tip_um"), None
    if model and not named_model(model):
        if not model.casefold().endswith(PROBE_FILE_ENDINGS):
            fix = f"Give a Neuropixels part number, wire, tetrode, or a {', '.join(PROBE_FILE_ENDINGS)} file."
            keys.complain(f'has model = "{model}", which is not a known probe.', fix + suggestion(model, model_names()))
            return None, None
        model = str(file) if (file := keys.existing("model", model)) else None
    if model:
        with keys.problems.gathered():
            return read_probe(model, stream=stream, tip_um=tip_um), file
    return None, None


def _files(keys: Keys, key: str) -> list[Path]:
    value = keys.raw(key)
    found = [keys.existing(key, str(item)) for item in value] if isinstance(value, list) else [keys.path(key)]
    return [file for file in found if file] if all(found) else []


def _planned_entry(keys: Keys) -> PlannedEntry | None:
    table = keys.table("planned_entry_um")
    if table is None:
        return None
    need = "Write { anterior = -2000, right = -2240 }: micrometres from bregma, negative for posterior and left."
    anterior, right = table.number("anterior", need), table.number("right", need)
    table.reject_unknown()
    return None if anterior is None or right is None else PlannedEntry(anterior=anterior, right=right)


def _tracks_in(file: Path) -> list[StudyTrack]:
    """One track for each shank that the file names. `marks.shanks` is None where it names none."""
    marks = read_marks(file)
    if numbered := _SHANK_IN_NAME.search(file.name):  # IBL counts shanks from 1
        marks = replace(marks, shanks=np.full(len(marks.points), int(numbered[1]) - 1))
    tracks = [StudyTrack(file, marks)]
    if marks.shanks is not None and len(marks.points):
        tracks = [
            StudyTrack(file, marks.only(marks.shanks == shank), shank) for shank in np.unique(marks.shanks).tolist()
        ]
    for track in tracks:
        with about(file):
            names = [] if track.marks.sections is None else [np.unique(track.marks.sections, return_inverse=True)[1]]
            check_points(np.column_stack([track.marks.points, *names]))
    return tracks


def _on_shanks(
    keys: Keys, probe: Probe, tracks: list[StudyTrack], chosen: object, roll_deg: float | None
) -> list[StudyTrack]:
    count, recorded = len(probe.shank_x_um), np.unique(probe.shank).tolist()
    options = f'track_shank = 0 to {count - 1}, or "middle"'
    if chosen is not None and str(chosen).casefold() not in ("middle", *map(str, range(count))):
        keys.complain(f"has track_shank = {chosen}.", f"Use {options}.")
        return []
    if len(tracks) == 1 and tracks[0].marks.shanks is None and count > 1:
        if chosen is None:
            keys.complain(
                f"has one track for {count} shanks.", f"Say whose it is with {options}; or give one for each shank."
            )
            return []
        tracks = [replace(tracks[0], shank=int(str(chosen)) if str(chosen).isdigit() else None)]
    elif all(track.marks.shanks is None for track in tracks):
        if len(tracks) not in (0, count):
            keys.complain(
                f"has {len(tracks)} tracks for {count} shanks.", "List one for each, or add a shank column to them."
            )
            return []
        tracks = [replace(track, shank=place) for place, track in enumerate(tracks)]
    shanks = [track.shank for track in tracks]
    if len(set(shanks)) < len(shanks) or any(shank not in (None, *range(count)) for shank in shanks):
        keys.complain(
            f"has tracks for the shanks {shanks}.", f"Give each of the shanks 0 to {count - 1} one track at most."
        )
    elif len(tracks) == 1 and roll_deg is None and shanks != recorded:
        fix = "Add roll_deg: the way that shank numbers grow, 0 for the animal's right and 90 for anterior."
        keys.complain(f"has one track, but sites on the shanks {recorded}.", fix)
    return tracks


def _anchored(
    tracks: list[StudyTrack], file: Path, place: int | None, key: str | None, probe: Probe, shape: Shape | None
) -> list[StudyTrack]:
    """`place` is the file's place in a list, which pairs it with a track unless it names its shank."""
    is_ibl = file.suffix.casefold() == ".json"
    if is_ibl:
        key, anchors = read_alignment(file, key, probe)
        numbered = _SHANK_IN_NAME.search(file.name)
        by_shank = {int(numbered[1]) - 1 if numbered else None: anchors}
    else:
        key, by_shank = None, read_anchor_table(file)
    tracks = list(tracks)
    for shank, anchors in by_shank.items():
        places = [
            i for i, track in enumerate(tracks) if (track.shank == shank if shank is not None else place in (None, i))
        ]
        if len(places) != 1:
            raise problem(
                file, "cannot be paired with one track.", "List one anchors file for each track, or add a shank column."
            )
        if is_ibl and (shape is not None or not tracks[places[0]].marks.from_ibl):
            fix = "Give the xyz_picks.json that it was made on as the track, with no track_shape."
            raise problem(file, "is an IBL alignment, which holds only along its own picks.", fix)
        tracks[places[0]] = replace(tracks[places[0]], anchors=anchors, anchors_file=file, anchors_key=key)
    return tracks
