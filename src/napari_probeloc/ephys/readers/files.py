"""Finding and opening the files that several formats share."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...support.errors import problem, reading
from ...support.tables import Table, column_key
from ..recording import Columns, Voltage

Item = TypeVar("Item")
COPY_AGAIN = "Copy the whole folder again."
_MOST_FOLDERS = 300


def files_under(path: Path, depth: int, is_wanted: Callable[[str], bool]) -> list[Path]:
    """Those nearest the top. `is_wanted` sees names in lower case. A file stands for itself."""
    if not path.is_dir():
        return [path] if is_wanted(path.name.casefold()) else []
    folders = [path]
    for _ in range(depth + 1):
        entries = [entry for folder in folders for entry in _entries(folder)]
        if found := [Path(e.path) for e in entries if is_wanted(e.name.casefold()) and not e.is_dir()]:
            return sorted(found)
        folders = [Path(entry.path) for entry in entries if entry.is_dir()][:_MOST_FOLDERS]
    return []


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        return [entry for entry in os.scandir(folder) if not entry.name.startswith(".")]
    except OSError:
        return []


def only_one(where: Path, found: dict[str, Item], stream: str | None, what: str) -> Item:
    names = list(found)
    if len(names) > 1 and stream:
        exact = [name for name in names if name.casefold() == stream.casefold()]
        names = exact or [name for name in names if stream.casefold() in name.casefold()]
    if len(names) != 1:
        fix = "Name the one that you mean, or give a part of its name as stream."
        raise problem(where, f"holds {len(found)} {what}: {', '.join(list(found)[:8])}.", fix)
    return found[names[0]]


def by_name(where: Path, files: Sequence[Path]) -> dict[str, Path]:
    return {file.relative_to(where).as_posix() if file != where else file.name: file for file in files}


def check_lengths(folder: Path, arrays: dict[str, np.ndarray | None]) -> None:
    lengths = {name: len(array) for name, array in arrays.items() if array is not None}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise problem(folder, f"has files that should be equally long, but {listed}.", COPY_AGAIN)


def flat_binary(
    file: Path, width: int, columns: np.ndarray, rate_hz: float, gains_uv: np.ndarray, stated_bytes: int | None
) -> tuple[Voltage, list[str]]:
    """Rows of `width` 16-bit samples. They are read and not mapped, so that memory stays flat."""
    size = file.stat().st_size
    samples = size // (2 * width)
    if not samples:
        raise problem(file, "holds no whole sample.", COPY_AGAIN)
    chosen = columns if (np.diff(columns) != 1).any() else slice(columns[0], columns[-1] + 1)

    def read(start: int, stop: int) -> np.ndarray:
        with reading(file, "raw voltage"):
            return np.fromfile(file, "<i2", (stop - start) * width, offset=2 * width * start).reshape(-1, width)[
                :, chosen
            ]

    is_cut = size % (2 * width) or size < (stated_bytes or 0)
    note = f"{file.name} is cut short. It is read up to its last whole sample, at {samples / rate_hz:.1f} s."
    return Voltage(rate_hz, samples, gains_uv, read), ([note] if is_cut else [])


def other_columns(table: Table, taken: Sequence[str]) -> Columns:
    """As numbers where every cell is one, and otherwise as text."""
    columns, skipped = {}, {column_key(title) for title in taken} | {""}
    for place, title in enumerate(table.titles):
        if column_key(title) not in skipped:
            cells = [row[place] for row in table.rows]
            try:
                columns[title] = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
            except ValueError:
                columns[title] = np.array(cells, str)
    return columns


def joined(ids: np.ndarray, own_ids: np.ndarray, columns: Columns) -> Columns:
    """The columns' values for `ids`: NaN or "" where they have none."""
    rows = {cluster_id: row for row, cluster_id in enumerate(own_ids.tolist())}
    places = np.array([rows.get(wanted, -1) for wanted in ids.tolist()], int)
    return {name: np.append(c, "" if c.dtype.kind == "U" else np.nan)[places] for name, c in columns.items()}
