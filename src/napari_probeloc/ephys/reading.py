"""Recognise a recording's format. A sorting and the raw data beside it are read as one."""

from dataclasses import replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..support.errors import ProbelocError, problem, reading
from .readers.alf import read_alf
from .readers.files import files_under
from .readers.kilosort import read_kilosort
from .readers.matlab import read_cluster_file
from .readers.nwb import read_nwb
from .readers.openephys import read_openephys
from .readers.plain import read_plain
from .readers.spikeglx import read_spikeglx, stated_rate_hz
from .readers.spikeinterface import from_object, read_spikeinterface
from .recording import Choices, Recording

ENTRY_POINTS = "napari_probeloc.recordings"
_KNOWN = (
    "Kilosort or Phy, SpikeGLX, Open Ephys, ALF, NWB, SpikeInterface, Acquipix or Universal Probe Finder files, "
    "or channels.csv and clusters.csv"
)


def read_recording(source: Any, choices: Choices) -> Recording:
    """`source` is a path, a `Recording`, or a SpikeInterface object."""
    if choices.sample_rate_hz is not None and not 1000 <= choices.sample_rate_hz < 1e6:
        raise ProbelocError(f"{choices.sample_rate_hz:g} is no sample rate of spikes.\nGive it in Hz, such as 30000.")
    if not isinstance(source, str | PathLike):
        with reading(f"The {type(source).__name__}", "a recording", "Check that SpikeInterface can read it."):
            return _checked("The recording", source if isinstance(source, Recording) else from_object(source))
    path = Path(source)
    if not path.exists():
        raise problem(path, "does not exist.", "Check the name and its folder.")
    found = _added_format(path)
    for reader in (read_plain, read_spikeinterface, read_cluster_file, read_nwb):
        found = found or reader(path, choices)
    if (found := found or _sorted_and_raw(path, choices)) is None:
        raise problem(path, "holds no recording of a known format.", f"Choose a folder with {_KNOWN}.")
    return _checked(path, found)


@cache
def _added_formats() -> tuple[EntryPoint, ...]:
    return tuple(entry_points(group=ENTRY_POINTS))


def _added_format(path: Path) -> Recording | None:
    for entry in _added_formats():
        with reading(path, f'the added format "{entry.name}"', "Check the files, or remove the package that adds it."):
            if (found := entry.load()(path)) is not None:
                return replace(found, files=tuple(found.files))
    return None


def _sorted_and_raw(path: Path, choices: Choices) -> Recording | None:
    units = read_alf(path, choices) or read_kilosort(path, choices)
    if units is None:
        return read_spikeglx(path, choices) or read_openephys(path, choices)
    folder = units.files[0].parent
    raw = read_spikeglx(folder, choices, depth=0, needs_voltage=False)
    if raw is None and len(files_under(folder.parent, 0, lambda name: name.endswith(".ap.meta"))) == 1:
        raw = read_spikeglx(folder.parent, choices, depth=0, needs_voltage=False)
    if raw is None and files_under(path, 4, lambda name: name == "structure.oebin"):
        raw = read_openephys(path, choices)
    if raw is None:
        return units
    rate_hz = raw.ap.rate_hz if raw.ap else stated_rate_hz(raw)
    if units.spikes and not units.spikes.in_seconds and rate_hz:
        units = read_kilosort(path, replace(choices, sample_rate_hz=rate_hz)) or units
    return replace(units, files=units.files + raw.files, ap=raw.ap, lf=raw.lf, probe=raw.probe, notes=raw.notes)


def _checked(where: object, recording: Recording) -> Recording:
    channels, clusters = (
        {name: np.asarray(column) for name, column in table.items()}
        for table in (recording.channels, recording.clusters)
    )
    for what, table in (("channels", channels), ("clusters", clusters)):
        if len({column.shape for column in table.values()}) > 1 or any(c.dtype.hasobject for c in table.values()):
            raise problem(where, f"has columns of {what} that differ in length.", "Give one number or word for each.")
    if (channels and "channel" not in channels) or ("x_um" in channels) != ("y_um" in channels):
        raise problem(where, "has channels with no number, or with half a position.", "Give channel, x_um and y_um.")
    if clusters and ("cluster_id" not in clusters or not {"channel", "y_um"} & set(clusters)):
        raise problem(where, "has clusters with no id, or with no place.", "Give cluster_id, and channel or y_um.")
    if not all(np.isfinite(channels[name]).all() for name in ("x_um", "y_um") if name in channels):
        raise problem(where, "has channels with no position.", "Give every channel its x and y.")
    spikes = recording.spikes
    if spikes is not None and not (np.isfinite(spikes.times).all() and len(spikes.times) == len(spikes.clusters)):
        raise problem(where, "has spikes with no time, or with no cluster.", "Export the sorting again.")
    return replace(recording, channels=channels, clusters=clusters)
