"""A probe's recordings: measured once, and then read from the project."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...ephys.ap_band import RawDataSettings
from ...ephys.events import PrecomputedZeta, read_events
from ...ephys.features import Feature, build_features
from ...ephys.measurements import Measurements, measure_recording
from ...ephys.reading import read_recording
from ...ephys.recording import ReaderOptions, Recording
from ...ephys.responses import join_precomputed_zeta, measure_responses
from ...ephys.sites import map_to_sites
from ...ephys.surface import find_surface_y_um
from ...probes.neuropixels import list_part_numbers
from ...probes.probe import Probe
from ...probes.reading import read_probe
from ...support.errors import problem
from ...support.fingerprint import digest
from ...support.progress import Progress
from ..saved import assets
from ..saved.fields import Origin, Source
from ..saved.probe_records import Events, Insertion, Recorded
from ..saved.store import Store, load_arrays

_METHOD = 1  # a change of it has every recording measured again


@dataclass(frozen=True, eq=False)
class Request:
    """A recording as the user gave it. `model` is the probe before the recording has chosen its sites."""

    source: Any
    model: Probe
    choices: ReaderOptions = field(default_factory=ReaderOptions)
    settings: RawDataSettings = field(default_factory=RawDataSettings)

    @property
    def path(self) -> Path | None:
        return Path(self.source) if isinstance(self.source, str | PathLike) else None

    def opened(self) -> tuple[Probe, Recording]:
        return map_to_sites(self.model, read_recording(self.source, self.choices))


def any_bank_of(probe: Probe) -> Probe:
    """The model for a further recording, which may be of other sites."""
    return read_probe(probe.model, tip_um=probe.tip_um) if probe.model in list_part_numbers() else probe


def recorded(
    store: Store,
    request: Request,
    beside: Iterable[Recorded],
    origin: Origin,
    progress: Progress,
    opened: tuple[Probe, Recording] | None = None,
) -> Recorded:
    """`beside` are the probe's other recordings. Features that the project has for the same inputs are reused."""
    progress("Reading the recording", 0.0)
    (probe, recording), path = opened or request.opened(), request.path
    source = store.source(path, recording.files) if path and recording.files else None
    sites, taken = assets.put_probe(store, probe), {other.name for other in beside}
    inputs = feature_key(source, sites, request.choices, request.settings) if source else ""
    same = next((earlier.measured for earlier in _saved(store) if inputs and earlier.inputs == inputs), None)
    stem = path.resolve().name if path else "recording"
    return Recorded(
        name=next(name for name in (stem, *(f"{stem} {n}" for n in range(2, len(taken) + 3))) if name not in taken),
        probe=sites,
        measured=same
        or store.put_arrays("recording", measure_recording(recording, probe, request.settings, progress).as_arrays()),
        source=source,
        choices=request.choices,
        settings=request.settings,
        inputs=inputs,
        origin=origin,
    )


def feature_key(source: Source, probe_asset: str, choices: ReaderOptions, settings: RawDataSettings) -> str:
    """The key under which a recording's features are saved and found again.

    Saved projects hold these keys, so the text is spelled out: renaming a class must not change it.
    """
    chosen = f"Choices(stream={choices.stream!r}, sample_rate_hz={choices.sample_rate_hz!r})"
    band, threshold = f"ap_band_hz={settings.ap_band_hz!r}", f"threshold_uv={settings.threshold_uv!r}"
    raw = f"RawSettings({band}, {threshold}, whole={settings.whole!r})"
    return digest(source.fingerprint, probe_asset, chosen.encode(), raw.encode(), _METHOD)


def _saved(store: Store) -> list[Recorded]:
    return [
        recording
        for insertion in (store.state.insertions if store.exists else ())
        for recording in insertion.recordings
    ]


def with_recordings(store: Store, insertion: Insertion, recordings: Iterable[Recorded]) -> Insertion:
    """The probe's own sites are those of its first recording."""
    recordings, probe = tuple(recordings), assets.get_probe(store, insertion.probe)
    if recordings:
        probe = replace(assets.get_probe(store, recordings[0].probe), tip_um=probe.tip_um)
    return insertion.but(recordings=recordings, probe=assets.put_probe(store, probe), model=probe.model)


def with_events(
    store: Store,
    saved: Recorded,
    given: Any,
    events: Events,
    progress: Progress,
    source: Any = None,
) -> Recorded:
    """`given` is a path or an array of onsets. `source` is the recording, if it was given as an object."""
    path = Path(given) if isinstance(given, str | PathLike) else None
    found = read_events(path, events.name) if path else np.ravel(np.asarray(given, float))
    events = events.but(source=store.source(path) if path else None)
    if isinstance(found, PrecomputedZeta):
        answer = join_precomputed_zeta(path, found, _measured(store.folder / saved.measured).clusters)
        return saved.but(events=events.but(responses=store.put_arrays("responses", answer.as_arrays())))
    inputs = digest(saved.measured, saved.inputs, found.tobytes(), events.window_s)
    same = next(
        (other.events.responses for other in _saved(store) if other.events and other.events.inputs == inputs), None
    )
    if same is None:
        probe, recording = _reopened(store, saved, source)
        answer = measure_responses(
            path or "The events", found, events.window_s, recording, probe, saved.settings, progress
        )
        same = store.put_arrays("responses", answer.as_arrays())
    return saved.but(events=events.but(responses=same, inputs=inputs))


def _reopened(store: Store, saved: Recorded, source: Any) -> tuple[Probe, Recording]:
    again = "Add the recording again."
    if source is None and saved.source is None:
        raise problem(saved.name, "was not given as a file, and its spike times are not kept.", again)
    if saved.source is not None and not (source := store.folder / saved.source.path).exists():
        raise problem(source.resolve(), "has moved, and the events need its spike times.", again)
    probe, recording = Request(source, assets.get_probe(store, saved.probe), saved.choices).opened()
    if saved.source is not None and store.source(source, recording.files) != saved.source:
        raise problem(source.resolve(), "has changed since it was added.", again)
    return probe, recording


@lru_cache(maxsize=16)
def _measured(file: Path) -> Measurements:
    return Measurements.from_arrays(load_arrays(file))


def measured_of(store: Store, saved: Recorded) -> Measurements:
    found = _measured(store.folder / saved.measured)
    return (
        found | _measured(store.folder / saved.events.responses) if saved.events and saved.events.responses else found
    )


def _sites(probe: Probe, recording: str) -> pd.DataFrame:
    columns = {name: getattr(probe, name) for name in ("shank", "channel", "x_um", "y_um")}
    return pd.DataFrame(columns).assign(recording=recording)


def tables_of(store: Store, insertion: Insertion) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every recorded site and every cluster, with all that is known of them."""
    none = _sites(assets.get_probe(store, insertion.probe), "")
    channels, clusters = [], []
    for recording in insertion.recordings:
        found, sites = measured_of(store, recording), _sites(assets.get_probe(store, recording.probe), recording.name)
        stated = pd.DataFrame({name: c for name, c in found.channels.items() if name == "channel" or name not in sites})
        channels.append(sites.merge(stated, "left", "channel"))
        if len(found.clusters.get("cluster_id", ())):
            units = pd.DataFrame(found.clusters).drop(columns=["shank", "x_um", "recording"], errors="ignore")
            units = units.merge(sites.rename(columns={"y_um": "site_y_um"}), on="channel")
            clusters.append(units.fillna({"y_um": units.pop("site_y_um")}))
    empty = none[:0].assign(cluster_id=np.zeros(0, int))
    return pd.concat(channels or [none], ignore_index=True), pd.concat(clusters or [empty], ignore_index=True)


def recorded_features(store: Store, insertion: Insertion, shank: int) -> dict[str, Feature]:
    pictures = [measured_of(store, recording).images for recording in insertion.recordings]
    return build_features(*tables_of(store, insertion), pictures, shank) if pictures else {}


def recorded_surface_um(store: Store, insertion: Insertion, shank: int) -> float | None:
    channels = tables_of(store, insertion)[0]
    return find_surface_y_um(channels[channels["shank"] == shank])


def notes_of(store: Store, insertion: Insertion) -> list[str]:
    further = [note for saved in insertion.recordings[1:] for note in assets.get_probe(store, saved.probe).notes]
    return further + [note for recording in insertion.recordings for note in measured_of(store, recording).notes]
