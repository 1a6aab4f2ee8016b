"""This module gives access to a project's sections: their images, and the map from their pixels to the atlas.

A section's map is its warp within the plane, then its levelling, and then its placement in the atlas.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ....atlas.atlas import Atlas
from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.planes import PLANE_AXES
from ....geometry.warp import Warp
from ....images.pyramid import Level, open_pyramid
from ....sections.deformation.section_warp import SectionWarp
from ....sections.dye import threshold_dye
from ....sections.placement import SectionPlacement, placement_to_matrix
from ....sections.preprocessing.masking import Stain
from ....sections.preprocessing.preview import Preview
from ....sections.preprocessing.tissue import Tissue
from ....support import Floats, Integers, ProbelocError, problem, suggestion
from ...saved import Section, Series, SeriesSettings, Store, load_arrays
from ...state.brain import Brain

SectionPoint = tuple[str, float, float]


@dataclass(frozen=True, eq=False)
class SectionMap:
    """A series of sections, with the store that holds its images and the atlas that it is placed in."""

    store: Store
    series: Series
    atlas: Atlas

    @property
    def settings(self) -> SeriesSettings:
        return self.series.settings

    @property
    def axes(self) -> list[int]:
        """The atlas's axes that run through a section, down it and across it."""
        return PLANE_AXES[self.settings.plane]

    @property
    def unit_um(self) -> float:
        return unit_um(self.atlas)

    @property
    def included(self) -> list[Section]:
        return [section for section in self.series.sections if not section.excluded]

    @property
    def placed(self) -> list[Section]:
        return [section for section in self.included if section.placement is not None]

    def get_section(self, name: str) -> Section:
        names = [section.name for section in self.series.sections]
        if name not in names:
            fix = f"Use its file name.{suggestion(name, names)}"
            raise problem(self.store.folder, f'has no section "{name}".', fix)
        return self.series.sections[names.index(name)]

    def find_section_ids(self, names: NDArray[np.str_], pixels: Floats) -> Integers:
        """Return the id of the section at each pixel of a named section, image or file, or -1 for an unknown name."""
        ids = np.full(len(names), -1)
        for name in np.unique(names):
            if sections := [section for section in self.series.sections if _is_named(section, str(name))]:
                boxes, points = np.array([section.crop for section in sections], float)[:, None], pixels[names == name]
                outside = np.maximum(boxes[..., :2] - points, points - boxes[..., 2:]).max(axis=-1)
                ids[names == name] = np.array([section.id for section in sections])[outside.argmin(axis=0)]
        return ids

    def open_levels(self, section: Section) -> list[Level]:
        return open_section_pyramid(self.store.folder / section.pyramid)

    def read_preview(self, section: Section) -> Preview:
        return Preview.from_pyramid(self.open_levels(section), section.crop, section.pixel_um, self.unit_um)

    def segment_stain(self, section: Section, preview: Preview) -> Stain:
        """Separate the tissue from the background. A mask that was painted by hand replaces the automatic one."""
        stain = preview.segment(self.settings.anatomy_channel, self.settings.dye_channels)
        if section.mask is None:
            return stain
        painted = self.store.get_arrays(section.mask)
        shape = tuple(painted["shape"])
        mask = np.unpackbits(painted["bits"], count=int(np.prod(shape))).reshape(shape).astype(bool)
        mask = preview.resample_mask(mask, painted["to_pixels"])
        return Stain(stain.values, mask, stain.imaged | mask)

    def find_tissue(self, section: Section) -> Tissue | None:
        """Prepare a section for fitting. Return None if too little tissue is found on it."""
        preview, step_um, settings = self.read_preview(section), self.unit_um, self.settings
        stain = self.segment_stain(section, preview)
        if stain.mask.sum() * preview.step_um**2 < 300 * step_um**2:
            return None
        dyed = np.zeros(stain.mask.shape, np.float32)
        for channel in set(settings.dye_channels) - {settings.anatomy_channel}:
            dyed += threshold_dye(preview.channels[channel], stain, preview.pixels_per_unit)
        return Tissue.from_stain(stain, dyed, preview.to_pixels, section.pixel_um, step_um)

    def get_warp(self, section: Section) -> SectionWarp:
        return _load_warp(self.store.folder / section.warp if section.warp else None, section.crop, section.pairs)

    def get_starting_placement(self, section: Section) -> SectionPlacement:
        """Return a section's placement, or else that of the nearest placed section, or else the atlas's middle."""
        if section.placement is not None:
            return section.placement
        nearest = min(self.placed, key=lambda other: abs(other.number - section.number), default=None)
        if nearest is not None and nearest.placement is not None:
            return nearest.placement
        centre = np.append(self.atlas.size_um[:2] / 2, self.atlas.midline_um)
        if self.axes[0] == 2:
            centre[2] += 0.2 * self.atlas.midline_um * (1 if self.settings.first_section == "right" else -1)
        ap, dv, ml = centre.tolist()
        return SectionPlacement((ap, dv, ml))

    def compute_matrix(self, section: Section) -> Floats:
        """Compute the 4 x 3 matrix from a section's pixels, once they are warped, to the atlas."""
        placement = placement_to_matrix(self.get_starting_placement(section), self.settings.plane)
        return placement @ section.levelling.matrix(section.pixel_um)

    def pixels_to_atlas(self, section: Section, pixels: Floats) -> Floats:
        return affine.apply(self.compute_matrix(section), self.get_warp(section).forward(pixels))

    def project_positions(self, section: Section, positions: Floats) -> tuple[Floats, Floats]:
        """Return the pixels straight above or below atlas positions, and the positions' offsets from the plane."""
        warped, offsets_um = self._project_onto_plane(section, positions)
        return self.get_warp(section).gridded.inverse(warped), offsets_um

    def measure_offsets_um(self, section: Section, positions: Floats) -> Floats:
        """Return only the offsets of `project_positions`, which spares inverting the warp."""
        return self._project_onto_plane(section, positions)[1]

    def _project_onto_plane(self, section: Section, positions: Floats) -> tuple[Floats, Floats]:
        stack = self.compute_matrix(section)[[*self.axes, 3]]
        warped = affine.apply(np.linalg.inv(stack[1:]), positions[:, self.axes[1:]])
        return warped, positions[:, self.axes[0]] - warped @ stack[0, :2] - stack[0, 2]

    def to_atlas(self, points: Floats) -> Floats:
        """Map rows of (section id, row, column) to the atlas. A section that is excluded or not placed gives NaN."""
        positions = np.full((len(points), 3), np.nan)
        for section in self.placed:
            if (on_section := points[:, 0] == section.id).any():
                positions[on_section] = self.pixels_to_atlas(section, points[on_section, 1:])
        return positions


def list_aliases(name: str, image: str | None = None, files: Iterable[Path | str] = ()) -> set[str]:
    """List what a table of points may call a section, in folded case. `image` is the picture that it is on."""
    image = image or name
    whole = {name, image} | ({Path(file).name for file in files} if "#" not in image else set())
    return {text.casefold() for known in whole for text in (known, known if "#" in known else Path(known).stem)}


def _is_named(section: Section, name: str) -> bool:
    aliases = list_aliases(section.name, section.image, (source.path for source in section.sources))
    return Path(name.replace("\\", "/")).name.casefold() in aliases


def open_section_pyramid(path: Path) -> list[Level]:
    """Open a pyramid once, since that takes longer than reading a preview. One whose folder changed is opened anew."""
    return _open_unchanged_pyramid(path, path.stat().st_mtime_ns) if path.is_dir() else open_pyramid(path)


@lru_cache(maxsize=512)
def _open_unchanged_pyramid(path: Path, changed_ns: int) -> list[Level]:
    return open_pyramid(path)


@lru_cache(maxsize=512)
def _load_warp(warp: Path | None, crop: tuple[int, int, int, int], pairs: tuple[tuple[float, ...], ...]) -> SectionWarp:
    """Assets never change, so their path is key enough."""
    return SectionWarp(crop, Warp(**load_arrays(warp)) if warp else None, np.array(pairs).reshape(-1, 4))


def starts_on_the_given_side(section_map: SectionMap, placed: list[Section]) -> bool:
    """Return whether a sagittal series starts on the side of the animal that the user gave."""
    ml = [section.placement.centre_um[2] for section in placed if section.placement]
    starts_left = ml[0] < (ml[-1] if len(ml) > 1 else section_map.atlas.midline_um)
    return starts_left == (section_map.settings.first_section == "left")


def get_section_map(brain: Brain) -> SectionMap:
    if brain.state.series is None:
        raise problem(brain.store.folder, "has no sections.", "Add them first.")
    return SectionMap(brain.store, brain.state.series, brain.atlas)


def parse_section_points(section_map: SectionMap, points: Iterable[SectionPoint]) -> Floats:
    """Check rows of (section name, row, column), and convert them to rows of (section id, row, column)."""
    try:
        rows = [(str(name), float(row), float(column)) for name, row, column in points]
    except (TypeError, ValueError):
        raise ProbelocError("The points are not on sections.\nGive (section name, row, column) for each.") from None
    pixels, names = np.array([row[1:] for row in rows]).reshape(-1, 2), np.array([row[0] for row in rows])
    ids = section_map.find_section_ids(names, pixels)
    for name in names[ids < 0]:
        section_map.get_section(str(name))  # raises the error, with a suggestion
    shapes = {section.id: section.shape for section in section_map.series.sections}
    for name, pixel, section_id in zip(names, pixels, ids):
        check_on_image(name, pixel[None], shapes[section_id])
    return np.column_stack([ids, pixels])


def check_on_image(where: object, pixels: Floats, shape: tuple[int, ...]) -> None:
    """Refuse pixels that lie far outside an image, as they do if they are in another unit."""
    for pixel in pixels[~(np.abs(pixels / shape - 0.5) <= 0.6).all(axis=1)]:
        cause = f"has the point {pixel.tolist()}, far outside its image of {shape[0]} rows and {shape[1]} columns."
        raise problem(where, cause, "Give the row and column in the pixels of the original file.")
