"""SpikeGLX's imro tables: which site each channel records."""

import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..support.errors import ProbelocError, problem, reading
from ..support.words import listed
from .neuropixels import Part, catalogue, neuropixels_part
from .probe import Probe

_FIX = "Save the table again from SpikeGLX, or name the recording's .meta file."
_BANK_2_0 = 384
_PHASE_3A_NOTE = "No tip length is published for Phase 3A probes, so the 209 µm of Neuropixels 1.0 is assumed."


@dataclass(frozen=True)
class _Table:
    where: Path
    header: list[str]
    entries: np.ndarray

    def refuse(self, cause: str) -> ProbelocError:
        return problem(self.where, cause, _FIX)


def probe_from_imro(text: str, where: Path, part_number: str | None = None) -> Probe:
    """`part_number` comes from a .meta file; the table's own type is shared by parts of different layout."""
    groups = re.findall(r"\(([^()]*)\)", text)
    if not groups or re.sub(r"\([^()]*\)|\s", "", text):
        raise problem(where, "is not a whole imro table, such as (0,384)(0 0 0 500 250 1)...", _FIX)
    header = [field.strip().upper() for field in groups[0].split(",")]
    phase_3a = len(header) == 3
    types = catalogue()["z_imro_format_type_to_part_number"] | {"2010": "NP2010", "2004": "NP2004", "2014": "NP2014"}
    number = part_number or ("NP1000" if phase_3a else types.get(header[0], header[0]))
    if number not in catalogue()["neuropixels_probes"]:
        raise problem(where, f'is for the probe type "{number}", which is no known Neuropixels part.', _FIX)
    with reading(where, "an imro table", _FIX):
        table = _Table(where, header, np.array([[int(v) for v in group.split()] for group in groups[1:]], np.int64))
        part = neuropixels_part(number)
        probe = _grouped(table, part) if part.imro_format == "imro_np1110" else _per_channel(table, part)
    if phase_3a:
        return replace(probe, model="Phase 3A", notes=(_PHASE_3A_NOTE,))
    if part_number is None and header[0] in ("1020", "1030"):
        return replace(
            probe, notes=(*probe.notes, f"The imro type fits several parts; the columns of {number} are assumed.")
        )
    return probe


def imro_fields(text: str, part: Part) -> dict[str, np.ndarray]:
    """The columns of a table that `probe_from_imro` has accepted, by probeinterface's names."""
    entries = np.array([group.split() for group in re.findall(r"\(([^()]*)\)", text)[1:]], np.int64)
    return dict(zip(field_names(part), entries.T))


def field_names(part: Part) -> list[str]:
    return catalogue()["z_imro_formats"][f"{part.imro_format}_elm_flds"].strip("()").split()


def _per_channel(table: _Table, part: Part) -> Probe:
    count = int(table.header[-1])
    if len(table.entries) != count:
        raise table.refuse(f"has {len(table.entries)} channels, but its header promises {count}.")
    names = field_names(part)
    if table.entries.shape[1] != len(names) - (len(table.header) == 3):
        raise table.refuse(
            f"has {table.entries.shape[1]} numbers for each channel, but {part.number} needs {len(names)}."
        )
    fields = dict(zip(names, table.entries.T))
    if not np.array_equal(fields["channel"], np.arange(count)):
        raise table.refuse(f"does not list the channels 0 to {count - 1} in order.")
    shank = fields.get("shank", np.zeros(count, int))
    electrode = fields["electrode"] if "electrode" in fields else fields["bank"] * count + fields["channel"]
    shanks, sites = part.x_um.shape
    _check(
        table,
        (shank >= 0) & (shank < shanks) & (electrode >= 0) & (electrode < sites),
        shank,
        electrode,
        "no such site",
    )
    notes: tuple[str, ...] = ()
    if "electrode" in fields and (wiring := part.wiring()) is not None:
        bank = electrode // _BANK_2_0
        in_bank = fields["bank_mask"] >> bank & 1 == 1 if "bank_mask" in fields else fields["bank"] == bank
        _check(table, in_bank & (wiring[shank, electrode] == fields["channel"]), shank, electrode, "impossible wiring")
        if joined := np.count_nonzero(fields.get("bank_mask", 2**bank) != 2**bank):
            notes = (
                f"{joined} channels join sites of several banks; each is placed at the one site that the table names.",
            )
    return part.recording(shank, electrode, notes)


def _check(table: _Table, good: np.ndarray, shank: np.ndarray, electrode: np.ndarray, cause: str) -> None:
    bad = np.flatnonzero(~good)
    if len(bad):
        named = listed([f"channel {c} to shank {shank[c]}, electrode {electrode[c]}" for c in bad], 5, "; ")
        raise table.refuse(f"connects {named}: {cause}.")


def _grouped(table: _Table, part: Part) -> Probe:
    """The switchable Ultra probe selects banks for groups of 16 channels."""
    from probeinterface import read_imro

    groups = [",".join(table.header), *(" ".join(map(str, entry)) for entry in table.entries.tolist())]
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder) / "table.imro"
        clean.write_text("".join(f"({group})" for group in groups))
        electrode = np.array([int(name[1:]) for name in read_imro(clean).contact_ids])
    return part.recording(np.zeros(len(electrode), int), electrode)


def factory_selection(part: Part) -> Probe:
    """The sites that a probe records until its user chooses others: the lowest bank."""
    if part.imro_format == "imro_np1110":
        entries = np.c_[np.arange(24), np.zeros((24, 2), int)]
        return _grouped(_Table(Path(part.number), ["1110", "2", "0", "500", "250", "1"], entries), part)
    shanks, sites = part.x_um.shape
    if (wiring := part.wiring()) is not None:
        return part.recording(np.zeros(part.channels, int), np.argsort(wiring[0, : part.channels]))
    per_shank = min(part.channels // shanks, sites)
    return part.recording(*np.divmod(np.arange(shanks * per_shank), per_shank))
