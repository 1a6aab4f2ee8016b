"""BigWarp's landmark files, as CSV or JSON.

They record no unit. Ours are micrometres: the moving (x, y, z) is the scan's last, middle and first axis,
and the target's is the atlas's (ml, dv, ap).
"""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....support.atomic import write_file
from ....support.errors import problem, reading
from ....support.tables import Table, split_rows
from ....support.text import read_json, read_text
from ...saved.volume_records import Landmark
from ...state.arguments import AnyPath, as_points

_COLUMNS = ("name", "active", *(f"{side} {axis}" for side in ("moving", "target") for axis in "xyz"))
_UNPLACED = {"infinity", "+infinity", "inf", "nan", "∞", ""}
_FLAG = re.compile(r"true|false|wahr|falsch|vrai|faux|[01]", re.IGNORECASE)
_FLAT = "holds 2D landmarks.", "Give pairs that were placed in the 3D volume and the 3D atlas."


def read_bigwarp(path: AnyPath, voxel_um: Sequence[float]) -> list[Landmark]:
    """The pairs of a BigWarp file in micrometres. `voxel_um` is the volume's, in the order of its axes."""
    file = Path(path)
    names, active, points = (_json if file.suffix.casefold() == ".json" else _csv)(file)
    voxels, positions = points[:, 2::-1] / as_points(voxel_um), points[:, :2:-1]
    return [
        Landmark(name, _placed(voxel), _placed(position), bool(on))
        for name, on, voxel, position in zip(names, active, voxels, positions)
    ]


def write_bigwarp(path: AnyPath, landmarks: Iterable[Landmark], voxel_um: Sequence[float]) -> None:
    """As JSON if the name ends in .json, and otherwise as CSV."""
    pairs, nowhere = list(landmarks), (np.inf,) * 3
    moving = [np.multiply(pair.voxel or nowhere, as_points(voxel_um))[::-1].tolist() for pair in pairs]
    fixed = [list(pair.position_um or nowhere)[::-1] for pair in pairs]
    active = [pair.is_used for pair in pairs]
    if Path(path).suffix.casefold() == ".json":
        table = {"type": "BigWarpLandmarks", "numDimensions": 3, "movingPoints": moving, "fixedPoints": fixed}
        text = json.dumps({"landmarks": table | {"active": active, "names": [pair.name for pair in pairs]}}, indent=1)
    else:
        lines = io.StringIO()
        csv.writer(lines, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(
            [
                f"'{pair.name}" if pair.name.startswith(tuple("=+-@")) else pair.name,
                *map(json.dumps, [on, *mine, *theirs]),
            ]
            for pair, on, mine, theirs in zip(pairs, active, moving, fixed)
        )
        text = lines.getvalue()
    write_file(Path(path), text.encode())


def _placed(point: np.ndarray) -> Any:
    return tuple(point.tolist()) if (np.abs(point) < 1e15).all() else None


def _csv(file: Path) -> tuple[list[str], Any, np.ndarray]:
    """A row is a landmark if its second cell is a flag. Titles may come before the first."""
    text = read_text(file)
    tried = {separator: split_rows(file, text, separator) for separator in ",;\t|"}

    def is_pair(cells: list[str]) -> bool:
        return len(cells) > 5 and bool(_FLAG.fullmatch(cells[1]))

    separator = max(tried, key=lambda separator: sum(is_pair(cells) for _, cells in tried[separator]))
    first = next((line for line, cells in tried[separator] if is_pair(cells)), None)
    if first is None:
        raise problem(file, "holds no BigWarp landmarks.", "Each row needs a name, true or false, and six numbers.")
    body = [
        (n, cells)
        for n, cells in tried[separator]
        if n >= first and any(cells[1:] if cells[:1] and cells[0].startswith("#") else cells)
    ]
    if not any(any(cells[6:]) for _, cells in body):
        raise problem(file, *_FLAT)
    for line, cells in body:
        if len(cells) < 8 or any(cells[8:]):
            fix = "Each row needs a name, true or false, and six numbers, with a point for decimals."
            raise problem(file, f"line {line} has {len(cells)} values.", fix)
    rows = [[*cells[:2], *("" if cell.casefold() in _UNPLACED else cell for cell in cells[2:8])] for _, cells in body]
    table = Table(file, _COLUMNS, tuple(rows), tuple(line for line, _ in body), separator)
    points = np.column_stack([table.numbers(column, allow_missing=True) for column in _COLUMNS[2:]])
    return [re.sub(r"^'(?=[-=+@])", "", name) for name in table.texts("name")], table.flags("active"), points


def _json(file: Path) -> tuple[list[str], Any, np.ndarray]:
    """A landmark table, on its own or inside BigWarp's project or settings."""
    found = read_json(file)
    with reading(file, "BigWarp landmarks", "Export the landmarks from BigWarp again."):
        while "movingPoints" not in found:
            found = found["landmarks"] if "landmarks" in found else found["Transform"]
        sides = [np.array(found[side], float) for side in ("movingPoints", "fixedPoints")]
        if len(sides[0]) and sides[0].shape[1] != 3:
            raise problem(file, *_FLAT)
        points = np.hstack(sides).reshape(len(sides[0]), 6)
        names = [str(name) for name in found.get("names", (f"Pt-{i}" for i in range(len(points))))]
        active = np.array(found.get("active", [True] * len(points)), bool)
        if not len(names) == len(active) == len(points):
            raise problem(file, "has lists of different lengths.", "Export the landmarks from BigWarp again.")
        return names, active, points
