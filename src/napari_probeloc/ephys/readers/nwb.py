"""Neurodata Without Borders files: the electrodes, the units and the voltage of one probe."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...support.errors import problem, reading
from .. import waveforms
from ..recording import Choices, Columns, Recording, Spikes, Voltage
from .files import by_name, files_under, only_one

_POSITIONS = (("rel_x", "rel_y"), ("probe_horizontal_position", "probe_vertical_position"))
_SPIKE_RATE_HZ = 10_000


def read_nwb(path: Path, choices: Choices) -> Recording | None:
    found = files_under(path, 0, lambda name: name.endswith(".nwb"))
    if not found:
        return None
    file = only_one(path, by_name(path, found), choices.stream, "NWB files")
    with reading(file, "an NWB file"), h5py.File(file, "r") as saved:
        if "general/extracellular_ephys/electrodes" not in saved:
            raise problem(file, "has no table of electrodes.", "Give a file with extracellular recordings.")
        electrodes = saved["general/extracellular_ephys/electrodes"]
        rows = _rows_of_probe(file, saved, electrodes, choices.stream)
        channels = {"channel": np.arange(len(rows))}
        for x, y in reversed(_POSITIONS):
            if x in electrodes and y in electrodes:
                channels |= {"x_um": electrodes[x][:][rows].astype(float), "y_um": electrodes[y][:][rows].astype(float)}
        clusters, spikes = _units(file, saved["units"], electrodes, rows, channels) if "units" in saved else ({}, None)
        ap, lf = _voltages(file, saved, rows)
    if not (clusters or ap or lf):
        raise problem(file, "has neither units nor voltage for this probe.", "Give a file that has one of them.")
    return Recording((file,), channels, clusters, spikes, ap, lf)


def _rows_of_probe(file: Path, saved: Any, electrodes: Any, stream: str | None) -> np.ndarray:
    """A probe is a device, with a group of electrodes for each shank."""
    groups = electrodes["group_name"].asstr()[:]
    links = {name: saved["general/extracellular_ephys"][name].get("device", getlink=True) for name in set(groups)}
    devices = np.array([getattr(links[name], "path", name).rpartition("/")[2] for name in groups])
    if stream in set(groups):
        return np.flatnonzero(groups == stream)
    return only_one(file, {name: np.flatnonzero(devices == name) for name in dict.fromkeys(devices)}, stream, "probes")


def _units(
    file: Path, units: Any, electrodes: Any, rows: np.ndarray, channels: Columns
) -> tuple[Columns, Spikes | None]:
    ids, shapes = units["id"][:], units.get("waveform_mean")
    everywhere = shapes is not None and shapes.shape[2:] == (len(rows),) == electrodes["id"].shape
    clusters = {"cluster_id": ids} | {
        name: column.asstr()[:].astype(str) if column.dtype.kind == "O" else column[:]
        for name, column in units.items()
        if column.shape == ids.shape
        and name not in ("id", "electrodes", "spike_times", "channel", "y_um", "shank")
        and not (name.endswith("_index") or f"{name}_index" in units)
        and (column.dtype.kind in "uifb" or h5py.check_string_dtype(column.dtype))
    }
    if everywhere and "y_um" in channels:
        clusters |= waveforms.described(np.nan_to_num(shapes[:]), channels, shapes.attrs.get("sampling_rate"))
        peak = rows[clusters["channel"]]
    elif "peak_channel_id" in units:
        place = {electrode: row for row, electrode in enumerate(electrodes["id"][:].tolist())}
        peak = np.array([place[electrode] for electrode in units["peak_channel_id"][:].tolist()], int)
    elif "max_electrode" in units:
        peak = units["max_electrode"][:]
    elif "electrodes" in units:
        peak = _peak_electrodes(units, shapes)
    else:
        raise problem(file, "does not say at which electrode each unit lies.", "Add electrodes to its units table.")
    is_on_probe = np.isin(peak, rows)
    clusters = {name: column[is_on_probe] for name, column in clusters.items()} | {
        "channel": np.searchsorted(rows, peak[is_on_probe])
    }
    if "quality" in clusters and clusters["quality"].dtype.kind == "U":
        clusters["label"] = np.char.lower(clusters.pop("quality"))
        clusters["good"] = clusters["label"] == "good"
    if "spike_times" not in units:
        return clusters, None
    counts = np.diff(np.r_[0, units["spike_times_index"][:].astype(int)])
    return clusters, Spikes(
        units["spike_times"][:][np.repeat(is_on_probe, counts)], np.repeat(ids[is_on_probe], counts[is_on_probe])
    )


def _peak_electrodes(units: Any, shapes: Any) -> np.ndarray:
    """Of a unit's electrodes, that with its largest waveform, or else the middle one."""
    listed = units["electrodes"][:]
    if "electrodes_index" not in units:
        return listed
    ends = units["electrodes_index"][:].astype(int)
    counts = np.diff(np.r_[0, ends])
    places = counts // 2
    if shapes is not None and shapes.ndim == 3:
        places = np.minimum(np.ptp(np.nan_to_num(shapes[:]), axis=1).argmax(axis=1), counts - 1)
    return np.where(counts > 0, listed[np.minimum(ends - counts + places, len(listed) - 1)], -1)


def _voltages(file: Path, saved: Any, rows: np.ndarray) -> tuple[Voltage | None, Voltage | None]:
    found: dict[bool, Voltage] = {}

    def visit(_: str, series: Any) -> None:
        is_ours = series.attrs.get("neurodata_type") == "ElectricalSeries" and series["data"].ndim == 2
        if is_ours and np.isin(rows, series["electrodes"][:]).all() and len(series["data"]) > 1:
            voltage = _voltage(file, series, rows)
            found.setdefault(voltage.rate_hz >= _SPIKE_RATE_HZ, voltage)

    for name in ("acquisition", "processing"):
        if name in saved:
            saved[name].visititems(visit)
    return found.get(True), found.get(False) or found.get(True)


def _voltage(file: Path, series: Any, rows: np.ndarray) -> Voltage:
    data, name, listed = series["data"], series["data"].name, series["electrodes"][:].tolist()
    columns = np.array([listed.index(row) for row in rows.tolist()])
    gains = series["channel_conversion"][:][columns] if "channel_conversion" in series else np.ones(len(rows))
    if "starting_time" in series:
        start_s, rate_hz = float(series["starting_time"][()]), float(series["starting_time"].attrs["rate"])
    else:
        start_s = float(series["timestamps"][0])
        rate_hz = (len(data) - 1) / (float(series["timestamps"][-1]) - start_s)

    def read(start: int, stop: int) -> np.ndarray:
        with reading(file, "an NWB file"), h5py.File(file, "r") as saved:
            return saved[name][start:stop][:, columns]

    return Voltage(rate_hz, len(data), 1e6 * float(data.attrs.get("conversion", 1)) * gains, read, start_s)
