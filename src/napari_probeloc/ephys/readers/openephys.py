"""This module reads raw voltage in the binary format of Open Ephys."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...probes.openephys import read_oebin_probe
from ...support import problem, reading
from ...support.text import read_json
from ..recording import MIN_AP_RATE_HZ, ReaderOptions, Recording
from .files import COPY_AGAIN, choose_one, choose_path, find_files, open_flat_binary

_BAND_SUFFIX = re.compile(r"[-.](AP|LFP)$", re.IGNORECASE)
_AUXILIARY_CHANNEL = re.compile(r"SYNC|^(ADC|AUX|AI)\d", re.IGNORECASE)


def read_openephys(path: Path, options: ReaderOptions) -> Recording | None:
    if not (found := find_files(path, 4, lambda name: name == "structure.oebin")):
        if raw := find_files(path, 5, lambda name: name == "continuous.dat"):
            raise problem(raw[0].parents[2], "has no structure.oebin, which describes its continuous.dat.", COPY_AGAIN)
        return None
    file = choose_path(path, found, None, "recordings")
    with reading(file, "an Open Ephys recording's description", COPY_AGAIN):
        return _read_oebin(file, options)


def _read_oebin(file: Path, options: ReaderOptions) -> Recording:
    probes: dict[str, list[dict[str, Any]]] = {}
    for stream in read_json(file)["continuous"]:
        if _list_electrodes(stream):
            probes.setdefault(_get_probe_name(stream), []).append(stream)
    if not probes:
        raise problem(file, "lists no stream of electrodes.", "Name the recording that holds the probe's data.")
    streams = choose_one(file, probes, options.stream and _BAND_SUFFIX.sub("", options.stream), "probes")
    notes: list[str] = []
    voltages, files, is_neuropixels = {}, [file], "Neuropix" in str(streams[0]["source_processor_name"])
    for stream in streams:
        data, columns = file.parent / "continuous" / stream["folder_name"] / "continuous.dat", _list_electrodes(stream)
        if not data.is_file():
            raise problem(file.parent, f"has no continuous/{stream['folder_name']}continuous.dat.", COPY_AGAIN)
        gains, rate_hz = np.array([stream["channels"][c]["bit_volts"] for c in columns]), float(stream["sample_rate"])
        voltage, remarks = open_flat_binary(data, len(stream["channels"]), np.array(columns), rate_hz, gains, None)
        voltages["ap" if rate_hz >= MIN_AP_RATE_HZ else "lf"] = voltage
        files, notes = [*files, data], notes + remarks
    is_wide = not _BAND_SUFFIX.search(streams[0].get("stream_name", ""))
    lf = voltages.get("lf") or (voltages["ap"] if is_wide else None)
    recording = Recording(tuple(files), ap=voltages.get("ap"), lf=lf, notes=tuple(notes))
    if is_neuropixels and any(find_files(file.resolve().parents[2], 0, lambda name: name.startswith("settings"))):
        return replace(recording, probe=read_oebin_probe(file, streams[0].get("stream_name") or options.stream))
    return replace(recording, channels={"channel": np.arange(len(_list_electrodes(streams[0])))})


def _list_electrodes(stream: dict[str, Any]) -> list[int]:
    """Return the columns of a stream that are electrodes, and not sync or auxiliary inputs."""
    return [index for index, own in enumerate(stream["channels"]) if not _AUXILIARY_CHANNEL.search(own["channel_name"])]


def _get_probe_name(stream: dict[str, Any]) -> str:
    """Name a stream's probe. Before version 0.6, one probe's two bands are numbered 0 and 1, and the next's 2 and 3."""
    if "stream_name" in stream:
        return _BAND_SUFFIX.sub("", stream["stream_name"])
    processor, _, number = stream["folder_name"].strip("/").rpartition(".")
    return f"{processor}.{int(number) // 2 * 2}"
