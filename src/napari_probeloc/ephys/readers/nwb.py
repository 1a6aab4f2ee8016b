"""This module reads one probe's electrodes, units and voltage from a Neurodata Without Borders (NWB) file.

It uses h5py directly. What a name in an HDF5 file holds is known only when it is read, so its nodes are typed as `Any`.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...support import Integers, problem, reading
from .. import waveforms
from ..join.layout import find_rows
from ..recording import MIN_AP_RATE_HZ, Columns, ReaderOptions, Recording, Spikes, Voltage
from .files import choose_one, choose_path, find_files
from .nwb_electrodes import Electrodes, read_column, read_electrodes

_UNIT_TABLES = ("units", "processing/ecephys/units")  # NeuroConv puts a sorting that is not final in the second
_PHY_NOTE = "The units name no electrodes, so Phy's column ch is taken to count the probe's electrodes from 0."


def read_nwb(path: Path, options: ReaderOptions) -> Recording | None:
    if not (found := find_files(path, 0, lambda name: name.endswith(".nwb"))):
        return None
    import h5py

    file = choose_path(path, found, options.stream, "NWB files")
    with reading(file, "an NWB file"), h5py.File(str(file), "r") as saved:
        if "general/extracellular_ephys/electrodes" not in saved:
            raise problem(file, "has no table of electrodes.", "Give a file with extracellular recordings.")
        table = saved["general/extracellular_ephys/electrodes"]
        electrodes = read_electrodes(table, _find_probe_rows(file, saved, table, options.stream))
        units = next((saved[name] for name in _UNIT_TABLES if name in saved), None)
        sorting = Recording() if units is None else _read_units(file, units, table, electrodes)
        ap, lf = _find_voltages(file, saved, electrodes)
    if not (sorting.clusters or ap or lf):
        raise problem(file, "has neither units nor voltage for this probe.", "Give a file that has one of them.")
    return replace(sorting, files=(file,), channels=electrodes.channels, ap=ap, lf=lf, _labels=electrodes.labels)


def list_probe_names(file: Path) -> list[str]:
    """Name the probes of an NWB file, as `stream` takes them."""
    import h5py

    with reading(file, "an NWB file of extracellular recordings"), h5py.File(str(file), "r") as saved:
        return list(dict.fromkeys(_read_devices(saved, saved["general/extracellular_ephys/electrodes"])[1].tolist()))


def _read_devices(saved: Any, electrodes: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the group and the device of each electrode."""
    groups = electrodes["group_name"].asstr()[:]
    links = {name: saved["general/extracellular_ephys"][name].get("device", getlink=True) for name in set(groups)}
    return groups, np.array([getattr(links[name], "path", name).rpartition("/")[2] for name in groups])


def _find_probe_rows(file: Path, saved: Any, electrodes: Any, stream: str | None) -> Integers:
    """Return one probe's rows of the electrodes. A probe is a device, with an electrode group for each shank."""
    groups, devices = _read_devices(saved, electrodes)
    if stream in set(groups):
        return np.flatnonzero(groups == stream)
    return choose_one(
        file, {name: np.flatnonzero(devices == name) for name in dict.fromkeys(devices)}, stream, "probes"
    )


def _read_units(file: Path, units: Any, table: Any, electrodes: Electrodes) -> Recording:
    import h5py

    ids = units["id"][:]
    clusters = {"cluster_id": ids} | {
        name: read_column(column)
        for name, column in units.items()
        if column.shape == ids.shape
        and name not in ("id", "electrodes", "spike_times", "channel", "y_um", "shank")
        and not (name.endswith("_index") or f"{name}_index" in units)
        and (column.dtype.kind in "uifb" or h5py.check_string_dtype(column.dtype))  # type: ignore[attr-defined]
    }
    places, notes = _locate_units(file, units, table, electrodes)
    is_on_probe = places["channel"] >= 0
    clusters = {name: column[is_on_probe] for name, column in (clusters | places).items()}
    if "quality" in clusters and clusters["quality"].dtype.kind == "U":
        clusters["label"] = np.char.lower(clusters.pop("quality"))
        clusters["good"] = clusters["label"] == "good"
    if "spike_times" not in units:
        return Recording(clusters=clusters, notes=notes)
    counts = np.diff(np.r_[0, units["spike_times_index"][:].astype(int)])
    times_s = units["spike_times"][:][np.repeat(is_on_probe, counts)]
    spikes = Spikes(times_s, np.repeat(ids[is_on_probe], counts[is_on_probe]))
    return Recording(clusters=clusters, spikes=spikes, notes=notes)


def _locate_units(file: Path, units: Any, table: Any, electrodes: Electrodes) -> tuple[Columns, tuple[str, ...]]:
    """Return each unit's channel, which is -1 on another probe, with what its waveform tells, and any note."""
    means, channel_of_row = units.get("waveform_mean"), np.append(electrodes.channel_of_row, -1)
    is_only_probe = bool(electrodes.channel_of_row.min() >= 0)
    if is_only_probe and means is not None and means.shape[2:] == (len(electrodes),) and _lists_all(units, electrodes):
        has_heights = "y_um" in electrodes.channels
        channels = {"y_um": np.zeros(len(electrodes))} | electrodes.channels
        measured = waveforms.measure_waveforms(np.nan_to_num(means[:]), channels, means.attrs.get("sampling_rate"))
        return {name: column for name, column in measured.items() if has_heights or name != "y_um"}, ()
    if "peak_channel_id" in units:
        row_of = {electrode: row for row, electrode in enumerate(table["id"][:].tolist())}
        return {"channel": channel_of_row[[row_of[own] for own in units["peak_channel_id"][:].tolist()]]}, ()
    if "max_electrode" in units:
        return {"channel": channel_of_row[units["max_electrode"][:]]}, ()
    if "electrodes" in units:
        return {"channel": channel_of_row[_find_peak_electrodes(units, means)]}, ()
    if is_only_probe and "main_channel_id" in units and "channel" in electrodes.labels:
        # The id imec0.ap#AP12 is the channel AP12, or AP12,LF12.
        known = {part: i for i, name in enumerate(electrodes.labels["channel"]) for part in str(name).split(",")}
        named = [known.get(str(name).rpartition("#")[2], -1) for name in read_column(units["main_channel_id"])]
        if min(named, default=0) >= 0:
            return {"channel": np.array(named, int)}, ()
    # Phy's numbers may have been given anew. On one shank its depths then differ from the channels', which is marked.
    if is_only_probe and "ch" in units and "depth" in units and len(set(table["group_name"][:])) == 1:
        channel, y_um = (read_column(units[name]).astype(float) for name in ("ch", "depth"))
        if ((channel >= 0) & (channel < len(electrodes))).all():
            return {"channel": channel.astype(int), "y_um": y_um}, (_PHY_NOTE,)
    raise problem(file, "does not say at which electrode each unit lies.", "Add electrodes to its units table.")


def _lists_all(units: Any, electrodes: Electrodes) -> bool:
    """Tell whether the columns of every unit's waveform are the probe's channels in order."""
    if "electrodes_index" not in units:
        return True
    lists = np.split(electrodes.channel_of_row[units["electrodes"][:]], units["electrodes_index"][:-1].astype(int))
    return all(
        len(own) < len(electrodes) or (own[: len(electrodes)] == np.arange(len(electrodes))).all() for own in lists
    )


def _find_peak_electrodes(units: Any, means: Any) -> Integers:
    """Return the electrode on which each unit's waveform is largest, or else the middle one of its electrodes."""
    listed: Integers = units["electrodes"][:]
    if "electrodes_index" not in units:
        return listed
    ends = units["electrodes_index"][:].astype(int)
    counts = np.diff(np.r_[0, ends])
    offsets = counts // 2
    if means is not None and means.ndim == 3:
        offsets = np.minimum(np.ptp(np.nan_to_num(means[:]), axis=1).argmax(axis=1), counts - 1)
    return np.where(counts > 0, listed[np.minimum(ends - counts + offsets, len(listed) - 1)], -1)


def _find_voltages(file: Path, saved: Any, electrodes: Electrodes) -> tuple[Voltage | None, Voltage | None]:
    """Return the AP and the LF voltage. If there is no slow series, the fast one serves as both."""
    found: dict[bool, Voltage] = {}

    def visit(_: str, series: Any) -> None:
        is_ours = series.attrs.get("neurodata_type") == "ElectricalSeries" and series["data"].ndim == 2
        if not is_ours or len(series["data"]) < 2:
            return
        columns = find_rows(electrodes.channel_of_row[series["electrodes"][:]], electrodes.channels["channel"])
        if columns.min() >= 0:
            voltage = _open_series(file, series, columns)
            found.setdefault(voltage.rate_hz >= MIN_AP_RATE_HZ, voltage)

    for name in ("acquisition", "processing"):
        if name in saved:
            saved[name].visititems(visit)
    return found.get(True), found.get(False) or found.get(True)


def _open_series(file: Path, series: Any, columns: Integers) -> Voltage:
    import h5py

    data, name = series["data"], series["data"].name
    gains = series["channel_conversion"][:][columns] if "channel_conversion" in series else np.ones(len(columns))
    if "starting_time" in series:
        start_s, rate_hz = float(series["starting_time"][()]), float(series["starting_time"].attrs["rate"])
    else:
        start_s = float(series["timestamps"][0])
        rate_hz = (len(data) - 1) / (float(series["timestamps"][-1]) - start_s)

    def read(start: int, stop: int) -> np.ndarray:
        with reading(file, "an NWB file"), h5py.File(str(file), "r") as saved:
            return np.asarray(saved[name][start:stop][:, columns])

    return Voltage(rate_hz, len(data), 1e6 * float(data.attrs.get("conversion", 1)) * gains, read, start_s)
