"""This module reads and writes channel maps as SpikeGLX's and probeinterface's files."""

import json
from operator import itemgetter
from pathlib import Path

import numpy as np

from ..channelmaps.blueprint import Blueprint, ChannelMap, get_channel_sites
from ..channelmaps.layout import SiteLayout, get_layout
from ..channelmaps.selection import fill_empty_channels
from ..probes.imro import list_imro_fields, parse_imro, parse_imro_fields
from ..probes.neuropixels import load_catalogue
from ..probes.reading import read_probe
from ..probes.spikeglx import read_meta
from ..project.state.arguments import AnyPath
from ..support import Integers, ProbelocError, prefix_errors, problem
from ..support.atomic import write_file
from ..support.text import read_text

_DEFAULT_SETTINGS = {"ref_id": 0, "ap_gain": 500, "lf_gain": 250, "ap_hipas_flt": 1}  # SpikeGLX's defaults
_FILL_WORDING = {
    "unset": "took an unset or free site",
    "spacing": "break the spacing",
    "excluded": "had only excluded sites",
}


def read_channel_map(path: AnyPath) -> ChannelMap:
    """Read which sites of a Neuropixels probe were, or will be, recorded.

    Parameters
    ----------
    path : str or path-like
        An .imro file, a SpikeGLX .meta file, or a probeinterface .json file.

    Returns
    -------
    ChannelMap
        The selected sites. From an .imro or .meta file it also has each channel's reference, gains and filter, which
        `write_channel_map` writes back.

    Raises
    ------
    ProbelocError
        If the file cannot be read, has no imro table, or is for a probe whose sites cannot be selected.

    Examples
    --------
    >>> channel_map = probeloc.read_channel_map("run_g0_t0.imec0.ap.meta")
    """
    file, settings = Path(path), {}
    if file.suffix.casefold() in (".imro", ".meta"):
        meta = read_meta(file) if file.suffix.casefold() == ".meta" else {"imroTbl": read_text(file)}
        if "imroTbl" not in meta:
            raise problem(file, "has no imro table.", "Name the probe's own .ap.meta file.")
        probe = parse_imro(meta["imroTbl"], file, meta.get("imDatPrb_pn") or None)
        with prefix_errors(file):
            fields = parse_imro_fields(meta["imroTbl"], get_layout(probe.model).part)
        settings = {name: fields[name] for name in _DEFAULT_SETTINGS if name in fields}
    else:
        probe = read_probe(file, tip_um=0)
    with prefix_errors(file):
        layout = get_layout(probe.model)
        row = np.rint(probe.y_um / layout.pitch_um).astype(int)
        if not ((row >= 0) & (row < layout.shape[1]) & (probe.shank < layout.shape[0])).all():
            raise ProbelocError(f"It has sites that {probe.model} lacks.\nCheck its model.")
        selected = np.zeros(layout.shape, bool)
        selected[probe.shank, row, np.abs(layout.x_um[probe.shank, row] - probe.x_um[:, None]).argmin(axis=1)] = True
        return ChannelMap(probe.model, selected, settings)


def write_channel_map(path: AnyPath, channel_map: ChannelMap, blueprint: Blueprint | None = None) -> str:
    """Write a channel map for the acquisition software.

    An imro table needs a site for every channel. An empty channel takes an unset site if it can, then the site that
    breaks the blueprint's spacing least, and an excluded site only if it has no other. A .json file is not filled.

    Parameters
    ----------
    path : str or path-like
        An .imro file, or a probeinterface .json file. It is replaced if it exists.
    channel_map : ChannelMap
        The sites to record. References and gains that the map does not hold get SpikeGLX's defaults.
    blueprint : Blueprint, optional
        The blueprint that guides the filling of empty channels. By default every site counts as unset.

    Returns
    -------
    str
        A sentence on how empty channels were filled, or "" if none was.

    Raises
    ------
    ProbelocError
        If the name has another ending, the map has no sites, or the file cannot be written.

    Examples
    --------
    >>> channel_map = probeloc.select_channels(blueprint)
    >>> note = probeloc.write_channel_map("hippocampus.imro", channel_map, blueprint)
    """
    content, note = encode_channel_map(Path(path), channel_map, blueprint)
    write_file(Path(path), content)
    return note


def encode_channel_map(path: Path, channel_map: ChannelMap, blueprint: Blueprint | None) -> tuple[bytes, str]:
    """Return the contents of a channel map's file, and the note that `write_channel_map` returns."""
    layout = get_layout(channel_map.model)
    if path.suffix.casefold() == ".json" and len(channel_map):
        return _encode_probeinterface(layout, get_channel_sites(channel_map)), ""
    if path.suffix.casefold() != ".imro" or not len(channel_map):
        fix = "Select sites, and end the name in .imro."
        raise problem(path, "is not an .imro or .json file, or the map has no sites.", fix)
    whole, counts = fill_empty_channels(channel_map, blueprint or Blueprint.blank(channel_map.model))
    kinds = ", ".join(f"{counts[kind]} {text}" for kind, text in _FILL_WORDING.items())
    note = f"{counts.total()} empty channels were filled: {kinds}." if counts else ""
    return _format_imro(layout, whole).encode(), note


def _format_imro(layout: SiteLayout, channel_map: ChannelMap) -> str:
    part = layout.part
    shank, electrode = np.divmod(get_channel_sites(channel_map), layout.channel[0].size)
    bank, channel = electrode // part.channels, np.arange(part.channels)
    fields = {"channel": channel, "shank": shank, "bank": bank, "bank_mask": 2**bank, "electrode": electrode}
    for name, default in _DEFAULT_SETTINGS.items():
        fields[name] = channel_map.settings.get(name, np.full(part.channels, default))
    # Every SpikeGLX reads a numbered type. Take that of the first part that has this wiring and as many sites.
    parts, types = load_catalogue()["neuropixels_probes"], load_catalogue()["z_imro_format_type_to_part_number"]
    get_wiring = itemgetter("imro_table_format_type", "electrodes_per_shank")
    kind = next(kind for kind, number in types.items() if get_wiring(parts[number]) == get_wiring(parts[part.number]))
    entries = np.column_stack([fields[name] for name in list_imro_fields(part)]).tolist()
    return f"({kind},{part.channels})" + "".join(f"({' '.join(map(str, entry))})" for entry in entries) + "\n"


def _encode_probeinterface(layout: SiteLayout, sites: Integers) -> bytes:
    import probeinterface

    probe = probeinterface.neuropixels_tools.build_neuropixels_probe(layout.part.number).get_slice(sites[sites >= 0])
    probe.set_device_channel_indices(np.flatnonzero(sites >= 0))
    group = probeinterface.ProbeGroup()
    group.add_probe(probe)
    head = {"specification": "probeinterface", "version": probeinterface.__version__}
    return json.dumps(head | group.to_dict(array_as_list=True), indent=1).encode()
