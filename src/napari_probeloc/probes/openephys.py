"""This module reads a probe from Open Ephys's settings.xml, or from the structure.oebin of a recording."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..support import Integers, Mask, problem, reading
from ..support.text import read_json, read_text
from .neuropixels import load_part
from .probe import Probe

_PROBE_TAGS = ("NP_PROBE", "NEUROPIXELSV1E", "NEUROPIXELSV1F", "NEUROPIXELSV2E")
_FIX = "Name the settings.xml in the recording's Record Node folder, or give the probe's part number."


def read_settings_probe(path: Path, stream: str | None) -> Probe:
    """Read a settings file. If it has several probes, `stream` must give the name or serial number of one."""
    from probeinterface import read_openephys_neuropixels

    with reading(path, "Open Ephys settings", _FIX):
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path)))
        name, serial = _choose_probe(path, _list_enabled_probes(path, root), stream)
        saved, notes = _pop_saved_channels(path, root, name)
        with tempfile.TemporaryDirectory() as folder:
            clean = Path(folder) / "settings.xml"
            ElementTree.ElementTree(root).write(clean, encoding="utf-8")
            quad_base = sum(probe.get("probe_serial_number") == serial for probe in root.iter("NP_PROBE")) > 1
            choice = {"serial_number": serial} if serial and not quad_base else {"stream_name": name}
            try:
                parsed = read_openephys_neuropixels(clean, **choice)
            except ValueError as error:
                if "Could not match electrode positions" not in str(error):
                    raise
                cause = f"gives {name} site positions that its own part number does not have, so one of them is wrong."
                raise problem(path, cause, "Give the part number on the probe's box as the model.") from error
        part = load_part(parsed.model_name)
        sites = np.array([[int(n or 0) for n in site.lstrip("s").split("e")] for site in parsed.contact_ids])
        channel = _number_channels(parsed, part.channels)
        if saved is not None:
            kept = saved[channel]
            sites, channel = sites[kept], (np.cumsum(saved) - 1)[channel[kept]]
    return replace(part.make_probe(sites[:, 0], sites[:, 1], notes), channel=channel)


def read_oebin_probe(path: Path, stream: str | None) -> Probe:
    """Read the probe of a recording. Its own file has no geometry, so the settings of its experiment are read."""
    experiment = re.fullmatch(r"experiment(\d+)", path.resolve().parent.parent.name)
    number = int(experiment[1]) if experiment else 1
    settings = path.resolve().parent.parent.parent / ("settings.xml" if number == 1 else f"settings_{number}.xml")
    if not settings.exists():
        cause = f"holds no site positions, and the {settings.name} of its experiment is not in {settings.parent}."
        raise problem(path, cause, "Name the settings file that was saved with this recording.")
    probe = read_settings_probe(settings, stream)
    with reading(path, "an Open Ephys recording's description"):
        streams = read_json(path)["continuous"]
        counts = {sum("SYNC" not in channel["channel_name"] for channel in s["channels"]) for s in streams}
    if probe.channel.max() + 1 not in counts:
        raise problem(path, f"has no stream with the {len(probe)} channels that {settings.name} describes.", _FIX)
    return probe


def _list_enabled_probes(path: Path, root: ElementTree.Element) -> list[tuple[str, str]]:
    """List each probe's name and serial number. The file has streams and probes in the same order."""
    probes = []
    for processor in root.iter("PROCESSOR"):
        elements = [e for e in processor.iter() if e.tag in _PROBE_TAGS and e.get("isEnabled", "1") == "1"]
        streams = [_strip_band(s.get("name", "")) for s in processor.findall("STREAM")] if elements else []
        names = [name for name in dict.fromkeys(streams) if "ADC" not in name]
        if any(element.tag != "NP_PROBE" for element in elements):
            probes += [(name, "") for name in names if "Probe" in name]
        else:
            names += [f"{processor.get('NodeId')}.{i}" for i in range(len(names), len(elements))]
            probes += [(name, element.get("probe_serial_number", "")) for name, element in zip(names, elements)]
    if not probes:
        raise problem(path, "lists no enabled Neuropixels probe.", _FIX)
    return probes


def _strip_band(stream: str) -> str:
    return re.sub(r"-(AP|LFP)$", "", stream, flags=re.IGNORECASE)


def _choose_probe(path: Path, probes: list[tuple[str, str]], stream: str | None) -> tuple[str, str]:
    wanted = _strip_band(stream or "").casefold()
    matches = [(name, serial) for name, serial in probes if not stream or wanted in (name.casefold(), serial)]
    if len(matches) != 1:
        choices = ", ".join(f"{name} (serial {serial})" for name, serial in probes)
        cause = f'has no one enabled probe "{stream}".' if stream else f"describes {len(probes)} probes."
        raise problem(path, cause, f'Choose one with stream = "{probes[0][0]}". The probes are {choices}.')
    return matches[0]


def _pop_saved_channels(path: Path, root: ElementTree.Element, name: str) -> tuple[Mask | None, tuple[str, ...]]:
    """Return a mask of the saved channels, or None to keep them all, and any notes for the user.

    The choice is removed from the tree, because probeinterface would apply only that of the first record node.
    """
    states = set()
    for stream in root.iter("STREAM"):
        state = stream.attrib.pop("recording_state", None)
        if state and _strip_band(stream.get("name", "")) == name and not stream.get("name", "").endswith("-LFP"):
            states.add(state)
    if states == {"NONE"}:
        return None, (f"{path.name} says that no channel of {name} was saved.",)
    states.discard("NONE")
    if len(states) > 1:
        raise problem(path, f"has record nodes that saved different channels of {name}.", "Give a probeinterface file.")
    return (None if states <= {"ALL"} else np.array([flag == "1" for flag in states.pop()])), ()


def _number_channels(parsed: Any, channels: int) -> Integers:
    """Number the channels. Early versions of Open Ephys record the reference channel, but do not list its site."""
    keys = parsed.contact_annotations.get("settings_channel_key")
    if keys is not None and len(keys) == channels - 1 and all(key[2:].isdigit() for key in keys):
        return np.array([int(key[2:]) for key in keys])
    return np.arange(parsed.get_contact_count())
