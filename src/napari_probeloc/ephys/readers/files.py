"""This module finds and opens the kinds of file that several recording formats share."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...support import Floats, Integers, problem, reading
from ...support.array_files import load_array
from ...support.tables import Table, column_key
from ..recording import Columns, Voltage

Item = TypeVar("Item")
COPY_AGAIN = "Copy the whole folder again."
# At most this many folders are searched at each level. Chosen by hand, so that a wrong path fails quickly.
_MAX_FOLDERS = 300
# The limits on the rows of a recording's tables. Chosen by hand, well above what any probe or sorter gives.
MAX_CHANNELS, MAX_CLUSTERS = 20_000, 100_000


def find_files(path: Path, depth: int, is_wanted: Callable[[str], object]) -> list[Path]:
    """Find the wanted files of the shallowest level that has any, at most `depth` folders down.

    `is_wanted` is given names in lower case. If `path` is a file, it is the only candidate.
    """
    if not path.is_dir():
        return [path] if is_wanted(path.name.casefold()) else []
    folders = [path]
    for _ in range(depth + 1):
        entries = [entry for folder in folders for entry in _list_entries(folder)]
        if found := [Path(e.path) for e in entries if is_wanted(e.name.casefold()) and not e.is_dir()]:
            return sorted(found)
        folders = [Path(entry.path) for entry in entries if entry.is_dir()][:_MAX_FOLDERS]
    return []


def _list_entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        return [entry for entry in os.scandir(folder) if not entry.name.startswith(".")]
    except OSError:
        return []


def choose_one(where: Path, found: dict[str, Item], stream: str | None, what: str) -> Item:
    """Return the only item, or the one whose name matches `stream`. `what` names the items in the error."""
    names = list(found)
    if len(names) > 1 and stream:
        exact = [name for name in names if name.casefold() == stream.casefold()]
        names = exact or [name for name in names if stream.casefold() in name.casefold()]
    if len(names) != 1:
        fix = "Name the one that you mean, or give a part of its name as stream."
        raise problem(where, f"holds {len(found)} {what}: {', '.join(list(found)[:8])}.", fix)
    return found[names[0]]


def choose_path(where: Path, paths: Sequence[Path], stream: str | None, what: str) -> Path:
    """Return the only path under `where`, or the one that matches `stream`."""
    named = {path.relative_to(where).as_posix() if path != where else path.name: path for path in paths}
    return choose_one(where, named, stream, what)


class ArrayFolder:
    """A sorter's folder of .npy files, by their names in lower case. `used` lists those that have been read."""

    def __init__(self, folder: Path, files: dict[str, Path], needed: Sequence[str], what: str) -> None:
        if missing := [name for name in needed if name.casefold() not in files]:
            raise problem(folder, f"is {what} with no {' and no '.join(missing)}.", COPY_AGAIN)
        self.folder, self.files = folder, files
        self.used: list[Path] = []

    def load(self, name: str, *, mapped: bool = False) -> np.ndarray:
        self.used.append(self.files[f"{name}.npy"])
        return load_array(self.used[-1], mapped=mapped)

    def load_optional(self, name: str, scale: float = 1) -> np.ndarray | None:
        return self.load(name) * scale if f"{name}.npy" in self.files else None


def check_lengths(folder: Path, arrays: dict[str, np.ndarray | None]) -> None:
    lengths = {name: len(array) for name, array in arrays.items() if array is not None}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise problem(folder, f"has files that should be equally long, but {listed}.", COPY_AGAIN)


def open_flat_binary(
    file: Path, width: int, columns: Integers, rate_hz: float, gains_uv: Floats, stated_bytes: int | None
) -> tuple[Voltage, list[str]]:
    """Open a file whose rows are `width` 16-bit samples, and return its `columns` with a note if it is cut short.

    The file is read and not memory-mapped, so that memory use stays flat.
    """
    size = file.stat().st_size
    samples = size // (2 * width)
    if not samples:
        raise problem(file, "holds no whole sample.", COPY_AGAIN)
    chosen = columns if (np.diff(columns) != 1).any() else slice(columns[0], columns[-1] + 1)

    def read(start: int, stop: int) -> np.ndarray:
        with reading(file, "raw voltage"):
            values = np.fromfile(file, "<i2", (stop - start) * width, offset=2 * width * start)
            return values.reshape(-1, width)[:, chosen]

    is_cut = size % (2 * width) or size < (stated_bytes or 0)
    note = f"{file.name} is cut short. It is read up to its last whole sample, at {samples / rate_hz:.1f} s."
    return Voltage(rate_hz, samples, gains_uv, read), ([note] if is_cut else [])


def read_other_columns(table: Table, taken: Sequence[str]) -> Columns:
    """Return the columns that are not `taken`: as numbers where every cell is one, and otherwise as text."""
    columns, skipped = {}, {column_key(title) for title in taken} | {""}
    for index, title in enumerate(table.titles):
        if column_key(title) not in skipped:
            cells = [row[index] for row in table.rows]
            try:
                columns[title] = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
            except ValueError:
                columns[title] = np.array(cells, str)
    return columns


def join_by_id(ids: Integers, own_ids: Integers, columns: Columns) -> Columns:
    """Reorder columns whose rows are `own_ids` to the rows `ids`. Missing rows get NaN or ""."""
    rows = {cluster_id: row for row, cluster_id in enumerate(own_ids.tolist())}
    indices = np.array([rows.get(wanted, -1) for wanted in ids.tolist()], int)
    return {name: np.append(c, "" if c.dtype.kind == "U" else np.nan)[indices] for name, c in columns.items()}
