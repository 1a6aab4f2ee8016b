"""This module takes a registration from QuickNII, DeepSlice, VisuAlign or WebAlign, as JSON, XML or CSV.

It becomes the project's own map, which stays editable. These tools anchor a section by an origin o and two edge vectors
u and v (Puchades et al. 2019).
"""

import html
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import LinearNDInterpolator

from ....atlas.atlas import Atlas
from ....atlas.foreign_spaces import check_space, get_quicknii_matrix, parse_space_name
from ....geometry import affine
from ....geometry.warp import Warp
from ....sections.placement import Levelling
from ....support import Floats, problem, reading
from ....support.tables import read_table
from ....support.text import read_json, read_text
from ...saved import Section, assets
from ...state.brain import Brain
from .editing import UNPLACED, mirror_section, with_matrix, with_sections
from .section_map import SectionMap, get_section_map, starts_on_the_given_side

SERIES_ENDINGS = (".json", ".waln", ".xml", ".csv")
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
        if not len(self.markers):
            return None
        unwarped, seen = (
            np.vstack([side, _CORNERS * self.size]) for side in (self.markers[:, :2], self.markers[:, 2:])
        )
        shares, step = affine.grid_points((_NODES,) * 2) / (_NODES - 1), np.divide(shape, _NODES - 1)
        moved = LinearNDInterpolator(seen, unwarped - seen, 0)(shares[..., ::-1] * self.size)[..., ::-1]
        return Warp(np.eye(3), (moved * shape / self.size[::-1]).astype(np.float32), np.zeros(2), step)


@dataclass(frozen=True)
class AnchoredSeries:
    """The sections of one file. `made_in` names its atlas, if the file records that."""

    file: Path
    made_in: str | None
    sections: list[AnchoredSection]

    def compute_atlas_matrix(self, atlas: Atlas) -> Floats:
        check_space(self.file, self.made_in, atlas)
        return get_quicknii_matrix(self.file, atlas)

    def find_section(self, name: str, number: int | None) -> AnchoredSection | None:
        """Match an image by its name with any ending, or else by the number after _s."""
        stem = Path(name).stem.casefold()
        named = [section for section in self.sections if Path(section.name).stem.casefold() == stem]
        numbered = [section for section in self.sections if number is not None and section.number == number]
        return named[0] if named else numbered[0] if len(numbered) == 1 else None


def read_anchored_series(file: Path) -> AnchoredSeries:
    """Read a file of anchored sections. Sections that were never anchored are left out."""
    target, ending = None, file.suffix.casefold()
    if file.is_dir() or ending not in SERIES_ENDINGS:
        raise problem(file, "is no QuickNII, VisuAlign or DeepSlice file.", "Give its JSON, XML or CSV file.")
    with reading(file, "a series of anchored sections", _FIX):
        if ending in (".xml", ".csv"):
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


def with_anchored_series(brain: Brain, given: AnchoredSeries, *, keep_manual: bool) -> Brain:
    """Place the sections as a file says. No image shows left and right, so the user's word overrules the file's."""
    section_map, to_atlas = get_section_map(brain), given.compute_atlas_matrix(brain.atlas)
    matches = ((section, given.find_section(section.name, section.number)) for section in section_map.included)
    if not (pairs := [(section, anchored) for section, anchored in matches if anchored]):
        cause = f"names none of the sections: its first is {given.sections[0].name}."
        raise problem(given.file, cause, "Give the images that it was made on. Their names, or _s numbers, must match.")
    placed = [_place_section(section_map, given, *pair, to_atlas) for pair in pairs]
    notes = [note for note in section_map.series.notes if not note.startswith(f"{given.file.name}: ")]
    if not _is_on_given_side(section_map, placed):
        placed = [mirror_section(section_map, section) for section in placed]
        notes.append(
            f"{given.file.name}: its left and right are not those that were given for the images, so its map is "
            "mirrored. To keep it as it is, give the other side."
        )
    if absent := len(given.sections) - len(pairs):
        notes.append(f"{given.file.name}: {absent} of its sections have no image here.")
    kept = {section.id for section in section_map.placed if keep_manual and section.placed_by == "manual"}
    series = section_map.series.but(notes=tuple(notes))
    return with_sections(brain.but(series=series), [section for section in placed if section.id not in kept])


def _place_section(
    section_map: SectionMap, given: AnchoredSeries, section: Section, anchored: AnchoredSection, to_atlas: Floats
) -> Section:
    plane, matrix = section_map.settings.plane, anchored.compute_matrix(section.shape, to_atlas)
    normal, middle = np.cross(matrix[:3, 0], matrix[:3, 1]), np.divide(section.shape, 2)
    if abs(normal[section_map.axes[0]]) < 0.1 * np.linalg.norm(normal):
        raise problem(given.file, f"has {anchored.name} in a plane that is not {plane}.", "Check the plane.")
    scale, centre = np.sqrt(np.linalg.norm(normal)) / section.pixel_um, affine.apply(matrix, middle)
    if not 0.55 < scale < 1.8 or (np.abs(centre / section_map.atlas.size_um - 0.5) > 0.7).any():
        place = f"{centre.round().tolist()} µm in {section_map.atlas.name}"
        cause = f"scales {anchored.name} by {scale:.2f}, and puts it at {place}."
        raise problem(given.file, cause, "Check that it was made in this atlas, and check pixel_um.")
    to_pixels = np.linalg.inv(matrix[[*section_map.axes[1:], 3]])
    levelling = Levelling(tuple(middle.tolist()), mirrored=bool(np.linalg.det(to_pixels) < 0))
    levelling = levelling.align_to_midline(middle, middle + to_pixels[:2, 0])
    section, warp = (
        with_matrix(section_map, section.but(**UNPLACED), matrix, levelling),
        anchored.compute_warp(section.shape),
    )
    asset = warp and assets.put_warp(section_map.store, warp)
    return section.but(warp=asset, placed_by="imported", pinned=True, levelled_by="automatic")


def _is_on_given_side(section_map: SectionMap, placed: list[Section]) -> bool:
    if section_map.settings.plane == "sagittal":
        return starts_on_the_given_side(section_map, placed)
    is_mirrored = bool(np.mean([section.levelling.mirrored for section in placed]) > 0.5)
    return is_mirrored == (section_map.settings.image_right == "left")
