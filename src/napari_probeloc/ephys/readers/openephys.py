"""Open Ephys's binary format."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...probes.openephys import probe_from_oebin
from ...support.errors import problem, reading
from ...support.text import read_json
from ..recording import Choices, Recording
from .files import COPY_AGAIN, by_name, files_under, flat_binary, only_one

_BAND = re.compile(r"[-.](AP|LFP)$", re.IGNORECASE)
_AUXILIARY = re.compile(r"SYNC|^(ADC|AUX|AI)\d", re.IGNORECASE)
_SPIKE_RATE_HZ = 10_000


def read_openephys(path: Path, choices: Choices) -> Recording | None:
    found = files_under(path, 4, lambda name: name == "structure.oebin")
    if not found:
        if raw := files_under(path, 5, lambda name: name == "continuous.dat"):
            raise problem(raw[0].parents[2], "has no structure.oebin, which describes its continuous.dat.", COPY_AGAIN)
        return None
    file = only_one(path, by_name(path, found), None, "recordings")
    with reading(file, "an Open Ephys recording's description", COPY_AGAIN):
        return _recording(file, choices)


def _recording(file: Path, choices: Choices) -> Recording:
    probes: dict[str, list[dict[str, Any]]] = {}
    for stream in read_json(file)["continuous"]:
        if _electrodes(stream):
            probes.setdefault(_probe_name(stream), []).append(stream)
    if not probes:
        raise problem(file, "lists no stream of electrodes.", "Name the recording that holds the probe's data.")
    streams = only_one(file, probes, choices.stream and _BAND.sub("", choices.stream), "probes")
    notes: list[str] = []
    voltages, files, is_neuropixels = {}, [file], "Neuropix" in str(streams[0]["source_processor_name"])
    for stream in streams:
        data, columns = file.parent / "continuous" / stream["folder_name"] / "continuous.dat", _electrodes(stream)
        if not data.is_file():
            raise problem(file.parent, f"has no continuous/{stream['folder_name']}continuous.dat.", COPY_AGAIN)
        gains, rate_hz = np.array([stream["channels"][c]["bit_volts"] for c in columns]), float(stream["sample_rate"])
        voltage, remarks = flat_binary(data, len(stream["channels"]), np.array(columns), rate_hz, gains, None)
        voltages["ap" if rate_hz >= _SPIKE_RATE_HZ else "lf"] = voltage
        files, notes = [*files, data], notes + remarks
    is_wide = not _BAND.search(streams[0].get("stream_name", ""))
    lf = voltages.get("lf") or (voltages["ap"] if is_wide else None)
    recording = Recording(tuple(files), ap=voltages.get("ap"), lf=lf, notes=tuple(notes))
    if is_neuropixels and any(files_under(file.resolve().parents[2], 0, lambda name: name.startswith("settings"))):
        return replace(recording, probe=probe_from_oebin(file, streams[0].get("stream_name") or choices.stream))
    return replace(recording, channels={"channel": np.arange(len(_electrodes(streams[0])))})


def _electrodes(stream: dict[str, Any]) -> list[int]:
    return [place for place, channel in enumerate(stream["channels"]) if not _AUXILIARY.search(channel["channel_name"])]


def _probe_name(stream: dict[str, Any]) -> str:
    """Before version 0.6, a probe's two bands are numbered 0 and 1, the next probe's 2 and 3."""
    if "stream_name" in stream:
        return _BAND.sub("", stream["stream_name"])
    processor, _, number = stream["folder_name"].strip("/").rpartition(".")
    return f"{processor}.{int(number) // 2 * 2}"
