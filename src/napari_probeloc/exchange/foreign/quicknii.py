"""The series of QuickNII, DeepSlice, VisuAlign and WebAlign: read from JSON, XML or CSV, and written as JSON."""

import html
import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator

from ...atlas.atlas import Atlas
from ...atlas.working import unit_um
from ...geometry import affine
from ...geometry.warp import Warp
from ...project.model import Section
from ...project.slides import Slides
from ...support.errors import problem, reading
from ...support.tables import read_table
from ...support.text import read_json, read_text
from .spaces import ALLEN, GRIDS, check_space, space_named, space_of

SERIES_ENDINGS = (".json", ".waln", ".xml", ".csv")
_VECTORS = [f"{vector}{axis}" for vector in "ouv" for axis in "xyz"]
_CORNERS = np.array([(-0.1, -0.1), (1.1, -0.1), (-0.1, 1.1), (1.1, 1.1)])
_NODES, _MOST_ROUNDS, _CLOSE = 201, 20, 0.2  # the last is in units, which are 50 µm in the mouse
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
        flat, seen = (np.vstack([own, _CORNERS * self.size]) for own in (self.markers[:, :2], self.markers[:, 2:]))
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
        return _grid_to_atlas(self.file, atlas)

    def for_image(self, name: str, number: int | None) -> Anchored | None:
        """By its name, with any ending; or else by the number after _s, if the file's names have that too."""
        stem = Path(name).stem.casefold()
        named = [own for own in self.sections if Path(own.name).stem.casefold() == stem]
        numbered = [own for own in self.sections if number is not None and own.number == number]
        return named[0] if named else numbered[0] if len(numbered) == 1 else None


def _grid_to_atlas(where: object, atlas: Atlas) -> np.ndarray:
    if space_of(atlas) not in GRIDS:
        raise problem(where, f"cannot be in {atlas.name}.", f"QuickNII's files are for {' or '.join(GRIDS)}.")
    return GRIDS[space_of(atlas)].to_atlas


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
        sections = [_anchored(own) for own in entries if own.get("anchoring", own.get("ouv"))]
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
        own: dict = {key: html.unescape(value) for key, _, value in re.findall(r"(\w+)=([\"'])(.*?)\2", tag)}
        parts = dict(part.split("=") for part in own.get("anchoring", "").split("&") if part)
        entries.append(own | {"anchoring": [float(parts[key]) for key in _VECTORS if parts]})
    return entries


def _csv_entries(file: Path) -> list[dict]:
    table = read_table(file, ["filenames", *_VECTORS])
    vectors = np.transpose([table.numbers(key) for key in _VECTORS]).tolist()
    return [
        {"filename": n, "anchoring": own, "width": 1, "height": 1} for n, own in zip(table.texts("filenames"), vectors)
    ]


def series_json(slides: Slides, name: str) -> bytes:
    """A section's warp becomes VisuAlign's markers."""
    from_atlas, is_mouse = np.linalg.inv(_grid_to_atlas(name, slides.atlas)), space_of(slides.atlas) == ALLEN
    if any("#" in own.name for own in slides.placed):
        raise problem(
            name, "has several sections in one file, which QuickNII cannot show.", "Export its images instead."
        )
    saved = {
        "name": name,
        "target": "ABA_Mouse_CCFv3_2017_25um.cutlas" if is_mouse else "WHS_Rat_v4_39um.cutlas",
        "target-resolution": np.roll(GRIDS[space_of(slides.atlas)].shape, 1).tolist(),
        "slices": [_entry(slides, own, from_atlas) for own in slides.placed],
    }
    return json.dumps(saved).encode()


def _entry(slides: Slides, section: Section, from_atlas: np.ndarray) -> dict[str, object]:
    (height, width), (down, across, origin) = section.shape, (from_atlas @ slides.matrix(section))[:3].T
    entry = {"filename": Path(section.sources[0].path).name if section.sources else section.name, "nr": section.number}
    entry |= {"width": width, "height": height, "anchoring": np.r_[origin, across * width, down * height].tolist()}
    if section.warp or section.pairs:
        entry["markers"] = _markers(slides, section).round(3).tolist()
    return entry


def _markers(slides: Slides, section: Section) -> np.ndarray:
    """From a coarse grid, more are added wherever the triangles miss the warp most."""
    pixels = affine.grid_points((_NODES,) * 2) / (_NODES - 1) * section.shape
    flat, chosen = slides.bend(section).forward(pixels), np.zeros((_NODES,) * 2, bool)
    chosen[:: _NODES // 4, :: _NODES // 4] = True
    for _ in range(_MOST_ROUNDS):
        misses = np.linalg.norm(LinearNDInterpolator(pixels[chosen], flat[chosen], 0)(pixels) - flat, axis=-1)
        worst = (misses * section.pixel_um > _CLOSE * unit_um(slides.atlas)) & (
            misses == ndimage.maximum_filter(misses, 9)
        )
        if not worst.any():
            break
        chosen |= worst
    return np.c_[flat[chosen][:, ::-1], pixels[chosen][:, ::-1]]
