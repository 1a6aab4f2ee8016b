"""This module adds recordings to a probe. Each is measured once, and its features are then read from the project."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ...ephys.ap_band import RawDataSettings
from ...ephys.events import NIDQ_ENDINGS, PrecomputedZeta, read_events
from ...ephys.features import Feature, build_features
from ...ephys.measurements import Measurements, measure_recording
from ...ephys.reading import read_recording
from ...ephys.recording import Columns, ReaderOptions, Recording
from ...ephys.responses import join_precomputed_zeta, measure_responses
from ...ephys.sites import map_to_sites
from ...ephys.surface import find_surface_y_um
from ...ephys.sync import move_to_probe_clock
from ...ephys.units import is_neural
from ...probes.neuropixels import list_part_numbers
from ...probes.probe import Probe
from ...probes.reading import read_probe
from ...support import Floats, Integers, Mask, ProbelocError, Progress, problem
from ...support.fingerprint import digest
from ..saved import Events, Insertion, Origin, RecordingRecord, Source, Store, assets, load_arrays

_METHOD_VERSION = 1  # Raise this when the features change, and every recording is measured again.


@dataclass(frozen=True, eq=False)
class RecordingRequest:
    """A recording as the user gave it. `model` is the probe before the recording has chosen its sites.

    For a further recording, `first` holds the sites of the probe's first one.
    """

    source: Any
    model: Probe
    choices: ReaderOptions = field(default_factory=ReaderOptions)
    settings: RawDataSettings = field(default_factory=RawDataSettings)
    first: Probe | None = None

    @property
    def path(self) -> Path | None:
        return Path(self.source) if isinstance(self.source, str | PathLike) else None

    def open(self) -> tuple[Probe, Recording]:
        """Read the recording, and return it with the sites that it used."""
        recording, offset_um = read_recording(self.source, self.choices), self.choices.offset_um
        probe, placed = map_to_sites(self.model, recording, offset_um)
        is_sorting = recording.probe is None and not recording._from_lowest_row
        if self.first is not None and is_sorting and _is_part_of(placed.channels, self.first):
            # Another shank of the same recorded file, whose channels are known better than by the part number.
            with suppress(ProbelocError):
                return map_to_sites(self.first, recording, offset_um)
        return probe, placed


def _is_part_of(channels: Columns, probe: Probe) -> bool:
    used = set(zip(channels["x_um"].tolist(), channels["y_um"].tolist()))
    return used < set(zip(probe.x_um.tolist(), probe.y_um.tolist()))


def parse_offset_um(given: object) -> tuple[float, float] | None:
    """Check the offset that the user gives between a recording's positions and the probe's."""
    if given is None:
        return None
    pair = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    if len(pair) != 2 or not all(
        isinstance(um, Real) and not isinstance(um, bool) and abs(float(um)) < 1e9 for um in pair
    ):
        raise ProbelocError(f"{given} is no offset of a recording.\nGive its x and y in µm, such as [500, -20].")
    return float(pair[0]), float(pair[1])


def get_model_for_any_bank(probe: Probe) -> Probe:
    """Return the model for a further recording, which may have used other sites of the probe."""
    return read_probe(probe.model, tip_um=probe.tip_um) if probe.model in list_part_numbers() else probe


def list_recorded_shanks(store: Store, insertion: Insertion) -> list[list[int]]:
    """List the shanks on which each of a probe's recordings has channels."""
    shanks = (
        _load_measurements(store, saved).channels.get("shank", assets.get_probe(store, saved.probe).shank)
        for saved in insertion.recordings
    )
    return [np.unique(own).tolist() for own in shanks]


def import_recording(
    store: Store,
    request: RecordingRequest,
    beside: Iterable[RecordingRecord],
    origin: Origin,
    progress: Progress,
    opened: tuple[Probe, Recording] | None = None,
) -> RecordingRecord:
    """Measure a recording, or reuse the features that the project has for the same inputs.

    `beside` are the probe's other recordings, whose names are taken. `opened` is `request.open()`, if that has been
    called already.
    """
    progress("Reading the recording", 0.0)
    (probe, recording), path = opened or request.open(), request.path
    source = store.record_source(path, recording.files) if path and recording.files else None
    sites, taken = assets.put_probe(store, probe), {other.name for other in beside}
    inputs = (
        compute_feature_key(source, sites, request.choices, request.settings, recording._revision) if source else ""
    )
    measured = next((old.measured for old in _list_saved_recordings(store) if inputs and old.inputs == inputs), None)

    stem = path.resolve().name if path else "recording"
    return RecordingRecord(
        name=next(name for name in (stem, *(f"{stem} {n}" for n in range(2, len(taken) + 3))) if name not in taken),
        probe=sites,
        measured=measured
        or store.put_arrays("recording", measure_recording(recording, probe, request.settings, progress).as_arrays()),
        source=source,
        choices=request.choices,
        settings=request.settings,
        inputs=inputs,
        origin=origin,
        site_doubt=recording._doubt,
    )


def compute_feature_key(
    source: Source, probe_asset: str, choices: ReaderOptions, settings: RawDataSettings, revision: str = ""
) -> str:
    """Return the key under which a recording's features are saved and found again.

    Saved projects hold these keys, so the text is spelled out: renaming a class must not change it. `revision` is
    empty unless the recording is joined or read in a way that the first release did not know.
    """
    chosen = f"Choices(stream={choices.stream!r}, sample_rate_hz={choices.sample_rate_hz!r})"
    band, threshold = f"ap_band_hz={settings.ap_band_hz!r}", f"threshold_uv={settings.threshold_uv!r}"
    raw = f"RawSettings({band}, {threshold}, whole={settings.whole!r})"
    return digest(source.fingerprint, probe_asset, chosen.encode(), raw.encode(), _METHOD_VERSION, revision.encode())


def _list_saved_recordings(store: Store) -> list[RecordingRecord]:
    return [saved for insertion in store.state.insertions for saved in insertion.recordings] if store.exists else []


def with_recordings(store: Store, insertion: Insertion, recordings: Iterable[RecordingRecord]) -> Insertion:
    """Replace an insertion's recordings. Its own sites become those of the first."""
    recordings, probe = tuple(recordings), assets.get_probe(store, insertion.probe)
    if recordings:
        probe = replace(assets.get_probe(store, recordings[0].probe), tip_um=probe.tip_um)
    return insertion.but(recordings=recordings, probe=assets.put_probe(store, probe), model=probe.model)


def with_events(
    store: Store, saved: RecordingRecord, given: Any, events: Events, progress: Progress, source: Any = None
) -> RecordingRecord:
    """Return a recording with its responses to events, which are measured unless the project has them already.

    `given` is a path or an array of onsets in seconds. `source` is the recording, if it was given as an object.
    """
    path = Path(given) if isinstance(given, str | PathLike) else None
    found = read_events(path, events.name) if path else np.ravel(np.asarray(given, float))
    events = events.but(source=store.record_source(path) if path else None)
    if isinstance(found, PrecomputedZeta):
        responses = join_precomputed_zeta(path, found, _read_measurements(store.folder / saved.measured).clusters)
        return saved.but(events=events.but(responses=store.put_arrays("responses", responses.as_arrays())))
    nidq = path if path and path.suffix.casefold() in NIDQ_ENDINGS else None
    inputs = digest(saved.measured, saved.inputs, found.tobytes(), events.window_s, *["synchronised"] * bool(nidq))
    known = (old.events for old in _list_saved_recordings(store) if old.events)
    if (asset := next((old.responses for old in known if old.inputs == inputs), None)) is None:
        (probe, recording), where = _reopen_recording(store, saved, source), path or "The events"
        found, note = move_to_probe_clock(nidq, found, recording, saved.choices) if nidq else (found, "")
        responses = measure_responses(where, found, events.window_s, recording, probe, saved.settings, progress)
        responses |= Measurements(notes=(note,) if note else ())
        asset = store.put_arrays("responses", responses.as_arrays())
    return saved.but(events=events.but(responses=asset, inputs=inputs))


def _reopen_recording(store: Store, saved: RecordingRecord, source: Any) -> tuple[Probe, Recording]:
    """Read a recording again for its spike times, which the project does not keep."""
    again = "Add the recording again."
    if source is None and saved.source is None:
        raise problem(saved.name, "was not given as a file, and its spike times are not kept.", again)
    if saved.source is not None and not (source := store.folder / saved.source.path).exists():
        raise problem(source.resolve(), "has moved, and the events need its spike times.", again)
    probe, recording = RecordingRequest(source, assets.get_probe(store, saved.probe), saved.choices).open()
    if saved.source is not None and store.record_source(source, recording.files) != saved.source:
        raise problem(source.resolve(), "has changed since it was added.", again)
    return probe, recording


@lru_cache(maxsize=16)
def _read_measurements(file: Path) -> Measurements:
    return Measurements.from_arrays(load_arrays(file))


def _load_measurements(store: Store, saved: RecordingRecord) -> Measurements:
    """Load a recording's features, with its responses if it has events."""
    found, responses = _read_measurements(store.folder / saved.measured), saved.events and saved.events.responses
    return found | _read_measurements(store.folder / responses) if responses else found


def _build_site_table(probe: Probe, recording: str) -> pd.DataFrame:
    columns = {name: getattr(probe, name) for name in ("shank", "channel", "x_um", "y_um")}
    return pd.DataFrame(columns).assign(recording=recording)


# The alignment, the results, several checks and the report all need these. Assets never change, so names are the key.
_recording_tables: WeakKeyDictionary[Store, dict[object, tuple[pd.DataFrame, pd.DataFrame]]] = WeakKeyDictionary()


def load_recording_tables(store: Store, insertion: Insertion) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a table of every recorded site and one of every cluster, with all that was measured on them.

    With no recording, the first lists the probe's own sites, and the second is empty.
    """
    saved = [(one.name, one.probe, one.measured, one.events and one.events.responses) for one in insertion.recordings]
    known, key = _recording_tables.setdefault(store, {}), (insertion.probe, *saved)
    if key not in known:
        known[key] = _build_recording_tables(store, insertion)
    return known[key][0].copy(), known[key][1].copy()


def _build_recording_tables(store: Store, insertion: Insertion) -> tuple[pd.DataFrame, pd.DataFrame]:
    bare_sites = _build_site_table(assets.get_probe(store, insertion.probe), "")
    channels, clusters = [], []
    for recording in insertion.recordings:
        found = _load_measurements(store, recording)
        sites = _build_site_table(assets.get_probe(store, recording.probe), recording.name)
        stated = pd.DataFrame({name: c for name, c in found.channels.items() if name == "channel" or name not in sites})
        channels.append(sites[~_is_left_to_others(store, insertion, recording)].merge(stated, "left", "channel"))
        if len(found.clusters.get("cluster_id", ())):
            units = pd.DataFrame(found.clusters).drop(columns=["shank", "x_um", "recording"], errors="ignore")
            units = units.merge(sites.rename(columns={"y_um": "site_y_um"}), on="channel")
            clusters.append(units.fillna({"y_um": units.pop("site_y_um")}))
    empty = bare_sites[:0].assign(cluster_id=np.zeros(0, int))
    return pd.concat(channels or [bare_sites], ignore_index=True), pd.concat(clusters or [empty], ignore_index=True)


def _is_left_to_others(store: Store, insertion: Insertion, recording: RecordingRecord) -> Mask:
    """Mark a recording's sites on shanks that another one covers in its place, as when each shank was sorted alone."""
    shank = assets.get_probe(store, recording.probe).shank
    covered = [
        _load_measurements(store, one).channels.get("shank", shank) for one in (recording, *insertion.recordings)
    ]
    return np.isin(shank, np.setdiff1d(np.concatenate(covered), covered[0]))


def load_recorded_channels(store: Store, recording: RecordingRecord) -> Integers:
    """Return the channels that the recording itself has, which may be fewer than those of its probe."""
    return _load_measurements(store, recording).channels.get("channel", np.zeros(0, int))


def load_observed_tables(store: Store, insertion: Insertion) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Like `load_recording_tables`, but without the sites that were left out of a sorting, which only seem silent."""
    channels, clusters = load_recording_tables(store, insertion)
    is_observed = np.ones(len(channels), bool)
    for recording in insertion.recordings:
        if len(recorded := load_recorded_channels(store, recording)):
            is_observed &= ((channels["recording"] != recording.name) | channels["channel"].isin(recorded)).to_numpy()
    return channels[is_observed], clusters


def load_cluster_heights(store: Store, recording: RecordingRecord) -> tuple[Integers, Floats, Floats]:
    """Return the id, the stated height and the channel's height of each cluster that is not labelled as noise."""
    clusters, probe = _load_measurements(store, recording).clusters, assets.get_probe(store, recording.probe)
    if not len(clusters.get("cluster_id", ())):
        return np.zeros(0, int), np.zeros(0), np.zeros(0)
    heights = dict(zip(probe.channel.tolist(), probe.y_um.tolist()))
    site_y_um = np.array([heights.get(channel, np.nan) for channel in clusters["channel"].tolist()])
    kept = is_neural(clusters) & np.isfinite(clusters["y_um"] - site_y_um)
    return clusters["cluster_id"][kept], clusters["y_um"][kept], site_y_um[kept]


def load_recorded_features(store: Store, insertion: Insertion, shank: int) -> dict[str, Feature]:
    pictures = [_load_measurements(store, recording).images for recording in insertion.recordings]
    return build_features(*load_recording_tables(store, insertion), pictures, shank) if pictures else {}


def find_recorded_surface_um(store: Store, insertion: Insertion, shank: int) -> float | None:
    """Return the height on a shank at which raw data shows the brain's surface, or None if it shows none."""
    channels = load_recording_tables(store, insertion)[0]
    return find_surface_y_um(channels[channels["shank"] == shank])


def list_recording_notes(store: Store, insertion: Insertion) -> list[str]:
    """List the warnings from reading a probe's recordings. Those on the first one's sites are the probe's own."""
    further = [note for saved in insertion.recordings[1:] for note in assets.get_probe(store, saved.probe).notes]
    return further + [note for recording in insertion.recordings for note in _load_measurements(store, recording).notes]
