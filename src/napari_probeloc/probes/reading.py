"""This module makes a probe from a model's name, or chooses the reader for its file."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from ..support import problem, suggestion
from ..support.text import read_text
from .generic import WIRE_COUNTS, make_wire_probe, read_probeinterface_probe
from .imro import make_default_probe, parse_imro
from .neuropixels import list_part_numbers, load_part
from .openephys import read_oebin_probe, read_settings_probe
from .probe import Probe
from .spikeglx import read_meta_probe

PROBE_FILE_ENDINGS = (".meta", ".imro", ".xml", ".oebin", ".json", ".prb")
LOWEST_BANK_NOTE = (
    "A part number does not say which sites were recorded, so the lowest bank is assumed. "
    "If others were chosen, give the recording's .meta, .imro or settings.xml as the model."
)


def list_model_names() -> list[str]:
    return [*list_part_numbers(), *WIRE_COUNTS]


def match_model_name(text: str) -> str | None:
    """Return the model that a text names, whatever its letter case and spaces, or None."""
    return {name.casefold(): name for name in list_model_names()}.get(text.replace(" ", "").casefold())


def read_probe(model: str | PathLike[str], *, stream: str | None = None, tip_um: float | None = None) -> Probe:
    """Read which sites a probe recorded, and where they lie on its shanks.

    A part number does not say which sites were recorded, so the lowest bank is assumed, and `Probe.notes` says so.
    Give the recording's own file if other sites were chosen.

    Parameters
    ----------
    model : str or path-like
        A Neuropixels part number, such as "NP1000"; "wire", "stereotrode" or "tetrode"; or the path of a SpikeGLX
        .meta or .imro file, an Open Ephys settings.xml or structure.oebin, or a probeinterface .json or .prb file.
    stream : str, optional
        Which probe to read from a file that has several: its name or serial number in Open Ephys, or its name or
        index in a probeinterface .json file.
    tip_um : float, optional
        The distance from the physical tip up to the lowest row of sites, in µm. By default it is the model's own.
        A .prb file needs it, and so does a .json file with no outline, unless that is of a Neuropixels part.

    Returns
    -------
    Probe
        The recorded sites.

    Raises
    ------
    ProbelocError
        If the model is unknown, the file is faulty or has impossible wiring, `stream` does not choose one probe,
        or `tip_um` is missing where it is needed or is out of range.

    Examples
    --------
    >>> probe = probeloc.read_probe("NP1000")
    >>> len(probe), probe.tip_um
    (384, 209.0)
    >>> probe = probeloc.read_probe("Record Node 101/settings.xml", stream="ProbeA")
    """
    if tip_um is not None and not 0 <= tip_um < 1e5:
        raise problem(model, f"has tip_um = {tip_um}.", "Give the micrometres from the tip up to the lowest site.")
    name = match_model_name(str(model))
    probe = _read_probe_file(Path(model), stream, tip_um) if name is None else _make_named_probe(name)
    return probe if tip_um is None else replace(probe, tip_um=float(tip_um))


def _make_named_probe(name: str) -> Probe:
    if name in WIRE_COUNTS:
        return make_wire_probe(name)
    part = load_part(name)
    probe = make_default_probe(part)
    return probe if len(probe) == part.x_um.size else replace(probe, notes=(LOWEST_BANK_NOTE,))


def _read_probe_file(path: Path, stream: str | None, tip_um: float | None) -> Probe:
    match path.suffix.casefold():
        case ".meta":
            return read_meta_probe(path)
        case ".imro":
            return parse_imro(read_text(path), path)
        case ".xml":
            return read_settings_probe(path, stream)
        case ".oebin":
            return read_oebin_probe(path, stream)
        case ".json" | ".prb":
            return read_probeinterface_probe(path, stream, tip_um)
    kinds = f"{', '.join(WIRE_COUNTS)}, or a {', '.join(PROBE_FILE_ENDINGS)} file"
    fix = (
        f"Give a Neuropixels part number such as NP1000 or NP2013, {kinds}.{suggestion(path.name, list_model_names())}"
    )
    raise problem(path, "is not a known probe model.", fix)
