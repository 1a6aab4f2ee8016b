"""The series of QuickNII, DeepSlice, VisuAlign and WebAlign, from JSON, XML or CSV."""

import html
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator

from ....atlas.atlas import Atlas
from ....atlas.foreign_spaces import check_space, quicknii_grid, space_named
from ....geometry import affine
from ....geometry.warp import Warp
from ....support.errors import problem, reading
from ....support.tables import read_table
from ....support.text import read_json, read_text

SERIES_ENDINGS = (".json", ".waln", ".xml", ".csv")
_VECTORS = [f"{vector}{axis}" for vector in "ouv" for axis in "xyz"]
_CORNERS = np.array([(-0.1, -0.1), (1.1, -0.1), (-0.1, 1.1), (1.1, 1.1)])
_NODES = 201
_FIX = "Give the series as QuickNII, VisuAlign or DeepSlice saved it."


@dataclass(frozen=True, eq=False)
class Anchored:
    """`vectors` are the rows o, u and v. `size` is (width, height), in which `markers` are given too."""

    name: str
    number: int | None
    size: np.ndarray
    vectors: np.ndarray
    markers: np.ndarray

    def matrix(self, shape: tuple[int, int], to_atlas: np.ndarray) -> np.ndarray:
        """4 x 3, from the pixels of its image at any size."""
        origin, across, down = self.vectors
        return to_atlas @ np.vstack([np.c_[down / shape[0], across / shape[1], origin], [0, 0, 1]])

    def warp(self, shape: tuple[int, int]) -> Warp | None:
        """Linear within the triangles between its markers, as VisuAlign bends it."""
        if not len(self.markers):
            return None
        flat, seen = (np.vstack([side, _CORNERS * self.size]) for side in (self.markers[:, :2], self.markers[:, 2:]))
        shares, step = affine.grid_points((_NODES,) * 2) / (_NODES - 1), np.divide(shape, _NODES - 1)
        moved = LinearNDInterpolator(seen, flat - seen, 0)(shares[..., ::-1] * self.size)[..., ::-1]
        return Warp(np.eye(3), (moved * shape / self.size[::-1]).astype(np.float32), np.zeros(2), step)


@dataclass(frozen=True)
class AnchoredSeries:
    file: Path
    made_in: str | None
    sections: list[Anchored]

    def to_atlas(self, atlas: Atlas) -> np.ndarray:
        check_space(self.file, self.made_in, atlas)
        return quicknii_grid(self.file, atlas)

    def for_image(self, name: str, number: int | None) -> Anchored | None:
        """By its name, with any ending; or else by the number after _s, if the file's names have that too."""
        stem = Path(name).stem.casefold()
        named = [section for section in self.sections if Path(section.name).stem.casefold() == stem]
        numbered = [section for section in self.sections if number is not None and section.number == number]
        return named[0] if named else numbered[0] if len(numbered) == 1 else None


def read_series(file: Path) -> AnchoredSeries:
    """Sections that were never anchored are left out."""
    target, ending = None, file.suffix.casefold()
    if file.is_dir() or ending not in SERIES_ENDINGS:
        raise problem(file, "is no QuickNII, VisuAlign or DeepSlice file.", "Give its JSON, XML or CSV file.")
    with reading(file, "a series of anchored sections", _FIX):
        if ending in (".xml", ".csv"):
            entries = (_xml_entries if ending == ".xml" else _csv_entries)(file)
        else:
            saved = read_json(file)
            target, entries = saved.get("target") or saved.get("atlas"), saved.get("slices") or saved["sections"]
        sections = [_anchored(entry) for entry in entries if entry.get("anchoring", entry.get("ouv"))]
        made_in = space_named(target) if target else None
    if not sections:
        raise problem(file, "holds no anchored section.", _FIX)
    return AnchoredSeries(file, made_in, sections)


def _anchored(entry: dict) -> Anchored:
    name, vectors = entry["filename"].replace("\\", "/").rpartition("/")[2], entry.get("anchoring") or entry["ouv"]
    markers = np.array(entry.get("markers") or [], float).reshape(-1, 4)
    size, vectors = np.array([entry["width"], entry["height"]], float), np.reshape(vectors, (3, 3)).astype(float)
    if not ((np.abs(np.r_[size, vectors.ravel(), markers.ravel()]) < 1e8).all() and size.min() > 0):
        raise ValueError(f"{name} has no usable size or anchoring")
    if np.linalg.norm(np.cross(vectors[1], vectors[2])) < 1:
        raise ValueError(f"{name} is anchored to a line, not to a plane")
    numbered = re.search(r"_s(\d+)", name)  # DeepSlice's own nr may only count the files
    return Anchored(name, int(numbered[1]) if numbered else None, size, vectors, markers)


def _xml_entries(file: Path) -> list[dict]:
    """DeepSlice's XML is not always well formed, so its attributes are picked out."""
    entries = []
    for tag in re.findall(r"<slice\s([^>]*)>", read_text(file)):
        entry: dict = {key: html.unescape(value) for key, _, value in re.findall(r"(\w+)=([\"'])(.*?)\2", tag)}
        parts = dict(part.split("=") for part in entry.get("anchoring", "").split("&") if part)
        entries.append(entry | {"anchoring": [float(parts[key]) for key in _VECTORS if parts]})
    return entries


def _csv_entries(file: Path) -> list[dict]:
    table = read_table(file, ["filenames", *_VECTORS])
    vectors = np.transpose([table.numbers(key) for key in _VECTORS]).tolist()
    return [
        {"filename": n, "anchoring": vector, "width": 1, "height": 1}
        for n, vector in zip(table.texts("filenames"), vectors)
    ]
