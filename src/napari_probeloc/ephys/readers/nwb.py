"""This module reads one probe's electrodes, units and voltage from a Neurodata Without Borders (NWB) file.

It uses h5py directly. What a name in an HDF5 file holds is known only when it is read, so its nodes are typed as `Any`.
"""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...support import Integers, problem, reading
from .. import waveforms
from ..recording import MIN_AP_RATE_HZ, Columns, ReaderOptions, Recording, Spikes, Voltage
from .files import choose_one, choose_path, find_files

# The columns of the NWB schema come first, and then those of the Allen Institute's files.
_POSITION_COLUMNS = (("rel_x", "rel_y"), ("probe_horizontal_position", "probe_vertical_position"))


def read_nwb(path: Path, options: ReaderOptions) -> Recording | None:
    if not (found := find_files(path, 0, lambda name: name.endswith(".nwb"))):
        return None
    file = choose_path(path, found, options.stream, "NWB files")
    with reading(file, "an NWB file"), h5py.File(str(file), "r") as saved:
        if "general/extracellular_ephys/electrodes" not in saved:
            raise problem(file, "has no table of electrodes.", "Give a file with extracellular recordings.")
        electrodes = saved["general/extracellular_ephys/electrodes"]
        rows = _find_probe_rows(file, saved, electrodes, options.stream)
        channels = {"channel": np.arange(len(rows))}
        for x, y in reversed(_POSITION_COLUMNS):
            if x in electrodes and y in electrodes:
                channels |= {"x_um": electrodes[x][:][rows].astype(float), "y_um": electrodes[y][:][rows].astype(float)}
        clusters, spikes = (
            _read_units(file, saved["units"], electrodes, rows, channels) if "units" in saved else ({}, None)
        )
        ap, lf = _find_voltages(file, saved, rows)
    if not (clusters or ap or lf):
        raise problem(file, "has neither units nor voltage for this probe.", "Give a file that has one of them.")
    return Recording((file,), channels, clusters, spikes, ap, lf)


def _find_probe_rows(file: Path, saved: Any, electrodes: Any, stream: str | None) -> Integers:
    """Return one probe's rows of the electrodes. A probe is a device, with an electrode group for each shank."""
    groups = electrodes["group_name"].asstr()[:]
    links = {name: saved["general/extracellular_ephys"][name].get("device", getlink=True) for name in set(groups)}
    devices = np.array([getattr(links[name], "path", name).rpartition("/")[2] for name in groups])
    if stream in set(groups):
        return np.flatnonzero(groups == stream)
    return choose_one(
        file, {name: np.flatnonzero(devices == name) for name in dict.fromkeys(devices)}, stream, "probes"
    )


def _read_units(
    file: Path, units: Any, electrodes: Any, rows: Integers, channels: Columns
) -> tuple[Columns, Spikes | None]:
    ids, means = units["id"][:], units.get("waveform_mean")
    has_all_channels = means is not None and means.shape[2:] == (len(rows),) == electrodes["id"].shape
    clusters = {"cluster_id": ids} | {
        name: column.asstr()[:].astype(str) if column.dtype.kind == "O" else column[:]
        for name, column in units.items()
        if column.shape == ids.shape
        and name not in ("id", "electrodes", "spike_times", "channel", "y_um", "shank")
        and not (name.endswith("_index") or f"{name}_index" in units)
        and (column.dtype.kind in "uifb" or h5py.check_string_dtype(column.dtype))  # type: ignore[attr-defined]
    }
    if has_all_channels and "y_um" in channels:
        clusters |= waveforms.measure_waveforms(np.nan_to_num(means[:]), channels, means.attrs.get("sampling_rate"))
        peak = rows[clusters["channel"]]
    elif "peak_channel_id" in units:
        row_of = {electrode: row for row, electrode in enumerate(electrodes["id"][:].tolist())}
        peak = np.array([row_of[electrode] for electrode in units["peak_channel_id"][:].tolist()], int)
    elif "max_electrode" in units:
        peak = units["max_electrode"][:]
    elif "electrodes" in units:
        peak = _find_peak_electrodes(units, means)
    else:
        raise problem(file, "does not say at which electrode each unit lies.", "Add electrodes to its units table.")
    is_on_probe = np.isin(peak, rows)
    clusters = {name: column[is_on_probe] for name, column in clusters.items()}
    clusters["channel"] = np.searchsorted(rows, peak[is_on_probe])
    if "quality" in clusters and clusters["quality"].dtype.kind == "U":
        clusters["label"] = np.char.lower(clusters.pop("quality"))
        clusters["good"] = clusters["label"] == "good"
    if "spike_times" not in units:
        return clusters, None
    counts = np.diff(np.r_[0, units["spike_times_index"][:].astype(int)])
    times_s = units["spike_times"][:][np.repeat(is_on_probe, counts)]
    return clusters, Spikes(times_s, np.repeat(ids[is_on_probe], counts[is_on_probe]))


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


def _find_voltages(file: Path, saved: Any, rows: Integers) -> tuple[Voltage | None, Voltage | None]:
    """Return the AP and the LF voltage. If there is no slow series, the fast one serves as both."""
    found: dict[bool, Voltage] = {}

    def visit(_: str, series: Any) -> None:
        is_ours = series.attrs.get("neurodata_type") == "ElectricalSeries" and series["data"].ndim == 2
        if is_ours and np.isin(rows, series["electrodes"][:]).all() and len(series["data"]) > 1:
            voltage = _open_series(file, series, rows)
            found.setdefault(voltage.rate_hz >= MIN_AP_RATE_HZ, voltage)

    for name in ("acquisition", "processing"):
        if name in saved:
            saved[name].visititems(visit)
    return found.get(True), found.get(False) or found.get(True)


def _open_series(file: Path, series: Any, rows: Integers) -> Voltage:
    data, name, listed = series["data"], series["data"].name, series["electrodes"][:].tolist()
    columns = np.array([listed.index(row) for row in rows.tolist()])
    gains = series["channel_conversion"][:][columns] if "channel_conversion" in series else np.ones(len(rows))
    if "starting_time" in series:
        start_s, rate_hz = float(series["starting_time"][()]), float(series["starting_time"].attrs["rate"])
    else:
        start_s = float(series["timestamps"][0])
        rate_hz = (len(data) - 1) / (float(series["timestamps"][-1]) - start_s)

    def read(start: int, stop: int) -> np.ndarray:
        with reading(file, "an NWB file"), h5py.File(str(file), "r") as saved:
            return np.asarray(saved[name][start:stop][:, columns])

    return Voltage(rate_hz, len(data), 1e6 * float(data.attrs.get("conversion", 1)) * gains, read, start_s)
