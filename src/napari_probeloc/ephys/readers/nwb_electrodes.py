"""This module reads what an NWB file's table of electrodes says about one probe's channels.

What a name in an HDF5 file holds is known only when it is read, so its nodes are typed as `Any`.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...support import Integers
from ..join.layout import find_part, locate_named_sites
from ..recording import Columns

# The columns of the NWB schema come first, and then those of the Allen Institute's files.
_POSITION_COLUMNS = (("rel_x", "rel_y"), ("probe_horizontal_position", "probe_vertical_position"))
# NeuroConv's columns for the labels of a `Recording`. Its older releases wrote the second of each pair.
_LABEL_COLUMNS = {
    "site": ("electrode_name", "contact_ids"),
    "shank": ("shank_ids", "shank_number"),
    "channel": ("channel_name",),
}


@dataclass(frozen=True, eq=False)
class Electrodes:
    """One probe's channels. `channel_of_row` has an entry for each row of the table, which is -1 for other probes."""

    channels: Columns
    labels: Columns
    channel_of_row: Integers

    def __len__(self) -> int:
        return len(self.channels["channel"])


def read_column(column: Any) -> np.ndarray:
    import h5py

    is_text = h5py.check_string_dtype(column.dtype)  # type: ignore[attr-defined]  # the stubs lack it
    return np.asarray(column.asstr()[:].astype(str) if is_text else column[:])


def read_electrodes(table: Any, rows: Integers) -> Electrodes:
    """Read these rows of the table. The rows of one site's AP and LF band become one channel."""
    groups = read_column(table["group_name"])[rows]
    labels = {
        label: read_column(table[name])[rows]
        for label, names in _LABEL_COLUMNS.items()
        for name in reversed(names)
        if name in table
    }
    shanks = [re.search(r"shank\D?(\d+)$", group, re.IGNORECASE) for group in groups.tolist()]
    if "shank" not in labels and all(shanks):
        labels["shank"] = np.array([int(match[1]) for match in shanks if match])
    positions = _read_positions(table, rows, groups[0], labels)
    first, channel = _merge_bands(groups, labels)
    channel_of_row = np.full(len(table["id"]), -1)
    channel_of_row[rows] = channel
    channels = {"channel": np.arange(len(first))} | {name: column[first] for name, column in positions.items()}
    return Electrodes(channels, {name: column[first] for name, column in labels.items()}, channel_of_row)


def _read_positions(table: Any, rows: Integers, group: str, labels: Columns) -> Columns:
    """Read x and y. Where the file has none, they follow from the sites' names if it names a Neuropixels part."""
    for x, y in _POSITION_COLUMNS:
        if x in table and y in table:
            x_um, y_um = table[x][:][rows].astype(float), table[y][:][rows].astype(float)
            if not np.isnan(y_um).all():  # NeuroConv fills in NaN where only another probe has positions.
                return {"x_um": x_um, "y_um": y_um}
    model = table.parent.get(f"{group}/device/model")
    part = None if model is None else find_part(str(model.attrs.get("model_number")))
    located = locate_named_sites(part, labels["site"]) if part and "site" in labels else None
    return {} if located is None else {"x_um": located[0], "y_um": located[1]}


def _merge_bands(groups: np.ndarray, labels: Columns) -> tuple[Integers, Integers]:
    """Return the first row of each channel, and the channel of each row."""
    if "site" in labels and (labels["site"] != "").all():
        names = labels["site"].tolist()
    elif "channel" in labels and all(re.search(r"(AP|LFP?)\d+$", str(name)) for name in labels["channel"]):
        names = [re.sub(r".*\D", "", name) for name in labels["channel"].tolist()]
    else:
        names = list(range(len(groups)))
    channels: dict[tuple[str, object], int] = {}
    channel = np.array([channels.setdefault(site, len(channels)) for site in zip(groups.tolist(), names)])
    return np.unique(channel, return_index=True)[1], channel
