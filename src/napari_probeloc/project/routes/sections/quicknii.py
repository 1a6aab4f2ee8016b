"""This module takes a registration from QuickNII, DeepSlice, VisuAlign or WebAlign, as JSON, XML or CSV.

These tools anchor a section by an origin o and two edge vectors u and v (Puchades et al. 2019).
"""

import html
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....atlas.atlas import Atlas
from ....atlas.foreign_spaces import check_space, get_quicknii_matrix, parse_space_name
from ....geometry import affine
from ....geometry.warp import Warp
from ....images.pictures import Picture
from ....support import Floats, problem, reading
from ....support.tables import TABLE_ENDINGS, read_table
from ....support.text import read_json, read_text
from .foreign_maps import ForeignMap, ForeignMaps, ForeignRegistration
from .section_map import SectionMap

SERIES_ENDINGS = (".json", ".waln", ".xml", *TABLE_ENDINGS)
_VECTORS = [f"{vector}{axis}" for vector in "ouv" for axis in "xyz"]
_CORNERS = np.array([(-0.1, -0.1), (1.1, -0.1), (-0.1, 1.1), (1.1, 1.1)])  # VisuAlign's fixed points, in image sizes
_NODES = 201  # along each side of the grid on which its warp is sampled, chosen by hand
_FIX = "Give the series as QuickNII, VisuAlign or DeepSlice saved it."


@dataclass(frozen=True, eq=False)
class AnchoredSection:
    """One anchored section. `vectors` are the rows o, u and v. `size` is (width, height), in the unit of `markers`."""

    name: str
    number: int | None
    size: Floats
    vectors: Floats
    markers: Floats

    def compute_matrix(self, shape: tuple[int, int], to_atlas: Floats) -> Floats:
        """Compute the 4 x 3 matrix to the atlas from the pixels of the section's image, which may be of any size."""
        origin, across, down = self.vectors
        return np.asarray(to_atlas @ np.vstack([np.c_[down / shape[0], across / shape[1], origin], [0, 0, 1]]))

    def compute_warp(self, shape: tuple[int, int]) -> Warp | None:
        """Sample VisuAlign's warp, which is linear within the Delaunay triangles between its markers."""
        from scipy.interpolate import LinearNDInterpolator

        if not len(self.markers):
            return None
        unwarped, seen = (
            np.vstack([side, _CORNERS * self.size]) for side in (self.markers[:, :2], self.markers[:, 2:])
        )
        shares, step = affine.grid_points((_NODES,) * 2) / (_NODES - 1), np.divide(shape, _NODES - 1)
        moved = LinearNDInterpolator(seen, unwarped - seen, 0)(shares[..., ::-1] * self.size)[..., ::-1]
        return Warp(np.eye(3), (moved * shape / self.size[::-1]).astype(np.float32), np.zeros(2), step)


@dataclass(frozen=True)
class AnchoredSeries(ForeignRegistration):
    """The sections of one file. `made_in` names its atlas, if the file records that."""

    file: Path
    made_in: str | None
    sections: list[AnchoredSection]

    def compute_atlas_matrix(self, atlas: Atlas) -> Floats:
        check_space(self.file, self.made_in, atlas)
        return get_quicknii_matrix(self.file, atlas)

    def estimate_pixel_um(self, pictures: list[Picture], numbers: list[int] | None, atlas: Atlas) -> float | None:
        to_atlas = self.compute_atlas_matrix(atlas)
        steps_um = [
            np.linalg.norm(section.compute_matrix(picture.shape[1:], to_atlas)[:3, :2], axis=0)
            for picture, number in zip(pictures, numbers or [-1] * len(pictures))
            if (section := self.find_section(picture.name, number))
        ]
        return round(float(np.median(steps_um)), 2) if steps_um else None

    def compute_maps(self, section_map: SectionMap) -> ForeignMaps:
        to_atlas = self.compute_atlas_matrix(section_map.atlas)
        maps = [
            ForeignMap(section, anchored.compute_matrix(section.shape, to_atlas), anchored.compute_warp(section.shape))
            for section in section_map.included
            if (anchored := self.find_section(section.name, section.number))
        ]
        if not maps:
            fix = "Give the images that it was made on. Their names, or _s numbers, must match."
            raise problem(self.file, f"names none of the sections: its first is {self.sections[0].name}.", fix)
        return ForeignMaps(maps, "QuickNII", absent=len(self.sections) - len(maps))

    def find_section(self, name: str, number: int | None) -> AnchoredSection | None:
        """Match an image by its name with any ending, or else by the number after _s."""
        stem = Path(name).stem.casefold()
        named = [section for section in self.sections if Path(section.name).stem.casefold() == stem]
        numbered = [section for section in self.sections if number is not None and section.number == number]
        return named[0] if named else numbered[0] if len(numbered) == 1 else None


def read_anchored_series(file: Path) -> AnchoredSeries:
    """Read a file of anchored sections. Sections that were never anchored are left out."""
    target, ending = None, file.suffix.casefold()
    with reading(file, "a series of anchored sections", _FIX):
        if ending in (".xml", *TABLE_ENDINGS):
            entries = (_read_xml_entries if ending == ".xml" else _read_csv_entries)(file)
        else:
            saved = read_json(file)
            target, entries = saved.get("target") or saved.get("atlas"), saved.get("slices") or saved["sections"]
        sections = [_parse_entry(entry) for entry in entries if entry.get("anchoring", entry.get("ouv"))]
        made_in = parse_space_name(target) if target else None
    if not sections:
        raise problem(file, "holds no anchored section.", _FIX)
    return AnchoredSeries(file, made_in, sections)


def _parse_entry(entry: dict[str, Any]) -> AnchoredSection:
    name, vectors = entry["filename"].replace("\\", "/").rpartition("/")[2], entry.get("anchoring") or entry["ouv"]
    markers = np.array(entry.get("markers") or [], float).reshape(-1, 4)
    size, vectors = np.array([entry["width"], entry["height"]], float), np.reshape(vectors, (3, 3)).astype(float)
    if not ((np.abs(np.r_[size, vectors.ravel(), markers.ravel()]) < 1e8).all() and size.min() > 0):
        raise ValueError(f"{name} has no usable size or anchoring")
    if np.linalg.norm(np.cross(vectors[1], vectors[2])) < 1:
        raise ValueError(f"{name} is anchored to a line, not to a plane")
    numbered = re.search(r"_s(\d+)", name)  # DeepSlice's own nr may only count the files
    return AnchoredSection(name, int(numbered[1]) if numbered else None, size, vectors, markers)


def _read_xml_entries(file: Path) -> list[dict[str, Any]]:
    """DeepSlice's XML is not always well formed, so its attributes are picked out."""
    entries = []
    for tag in re.findall(r"<slice\s([^>]*)>", read_text(file)):
        entry = {key: html.unescape(value) for key, _, value in re.findall(r"(\w+)=([\"'])(.*?)\2", tag)}
        parts = dict(part.split("=") for part in entry.get("anchoring", "").split("&") if part)
        entries.append(entry | {"anchoring": [float(parts[key]) for key in _VECTORS if parts]})
    return entries


def _read_csv_entries(file: Path) -> list[dict[str, Any]]:
    table = read_table(file, ["filenames", *_VECTORS])
    vectors = np.transpose([table.numbers(key) for key in _VECTORS]).tolist()
    return [
        {"filename": name, "anchoring": vector, "width": 1, "height": 1}
        for name, vector in zip(table.texts("filenames"), vectors)
    ]
