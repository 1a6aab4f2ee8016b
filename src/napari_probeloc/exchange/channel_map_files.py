"""Channel maps as SpikeGLX's and probeinterface's files."""

import json
from os import PathLike
from pathlib import Path

import numpy as np

from ..channelmaps.blueprint import Blueprint, ChannelMap, get_channel_sites
from ..channelmaps.layout import SiteLayout, get_layout
from ..channelmaps.selection import fill_empty_channels
from ..probes.imro import list_imro_fields, parse_imro, parse_imro_fields
from ..probes.neuropixels import load_catalogue
from ..probes.reading import read_probe
from ..probes.spikeglx import read_meta
from ..support.atomic import write_file
from ..support.errors import ProbelocError, prefix_errors, problem
from ..support.text import read_text

_DEFAULTS = {"ref_id": 0, "ap_gain": 500, "lf_gain": 250, "ap_hipas_flt": 1}  # SpikeGLX's own
_FILLS = {"unset": "took an unset or free site", "spacing": "break the spacing", "excluded": "had only excluded sites"}


def read_channel_map(path: str | PathLike[str]) -> ChannelMap:
    """From an .imro, a SpikeGLX .meta or a probeinterface .json file. References and gains are kept."""
    file, settings = Path(path), {}
    if file.suffix.casefold() in (".imro", ".meta"):
        meta = read_meta(file) if file.suffix.casefold() == ".meta" else {"imroTbl": read_text(file)}
        if "imroTbl" not in meta:
            raise problem(file, "has no imro table.", "Name the probe's own .ap.meta file.")
        probe = parse_imro(meta["imroTbl"], file, meta.get("imDatPrb_pn") or None)
        with prefix_errors(file):
            fields = parse_imro_fields(meta["imroTbl"], get_layout(probe.model).part)
        settings = {name: fields[name] for name in _DEFAULTS if name in fields}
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


def write_channel_map(path: str | PathLike[str], channel_map: ChannelMap, blueprint: Blueprint | None = None) -> str:
    """As .imro, or as probeinterface .json. Returns a sentence on how empty channels were filled, or "".

    An imro table needs a site for every channel. An empty one takes an unset site if it can, then the site that
    breaks the blueprint's spacing least, and an excluded one only if it has no other.
    """
    content, note = channel_map_content(Path(path), channel_map, blueprint)
    write_file(Path(path), content)
    return note


def channel_map_content(path: Path, channel_map: ChannelMap, blueprint: Blueprint | None) -> tuple[bytes, str]:
    layout = get_layout(channel_map.model)
    if path.suffix.casefold() == ".json" and len(channel_map):
        return _probeinterface_json(layout, get_channel_sites(channel_map)), ""
    if path.suffix.casefold() != ".imro" or not len(channel_map):
        raise problem(
            path, "is not an .imro or .json file, or the map has no sites.", "Select sites, and end the name in .imro."
        )
    whole, counts = fill_empty_channels(channel_map, blueprint or Blueprint.blank(channel_map.model))
    kinds = ", ".join(f"{counts[kind]} {text}" for kind, text in _FILLS.items())
    note = f"{counts.total()} empty channels were filled: {kinds}."
    return _imro(layout, whole).encode(), note * bool(counts)


def _imro(layout: SiteLayout, channel_map: ChannelMap) -> str:
    part = layout.part
    shank, electrode = np.divmod(get_channel_sites(channel_map), layout.channel[0].size)
    bank = electrode // part.channels
    fields = {
        "channel": np.arange(part.channels),
        "shank": shank,
        "bank": bank,
        "bank_mask": 2**bank,
        "electrode": electrode,
    }
    fields |= {name: channel_map.settings.get(name, np.full(part.channels, value)) for name, value in _DEFAULTS.items()}
    # The numbered type, which every SpikeGLX reads, of the first part that has this wiring and as many sites.
    parts = load_catalogue()["neuropixels_probes"]
    kind = next(
        kind
        for kind, number in load_catalogue()["z_imro_format_type_to_part_number"].items()
        if all(
            parts[number][key] == parts[part.number][key] for key in ("imro_table_format_type", "electrodes_per_shank")
        )
    )
    entries = np.column_stack([fields[name] for name in list_imro_fields(part)]).tolist()
    return f"({kind},{part.channels})" + "".join(f"({' '.join(map(str, entry))})" for entry in entries) + "\n"


def _probeinterface_json(layout: SiteLayout, sites: np.ndarray) -> bytes:
    import probeinterface

    probe = probeinterface.neuropixels_tools.build_neuropixels_probe(layout.part.number).get_slice(sites[sites >= 0])
    probe.set_device_channel_indices(np.flatnonzero(sites >= 0))
    group = probeinterface.ProbeGroup()
    group.add_probe(probe)
    head = {"specification": "probeinterface", "version": probeinterface.__version__}
    return json.dumps(head | group.to_dict(array_as_list=True), indent=1).encode()
