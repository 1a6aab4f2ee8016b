"""A project's sections with their images and maps at hand."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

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
from ....support.errors import problem, suggestion
from ...saved.section_records import Section, Series
from ...saved.store import Store, load_arrays
from ...state.brain import Brain


@dataclass(frozen=True, eq=False)
class SectionMap:
    store: Store
    series: Series
    atlas: Atlas

    @property
    def included(self) -> list[Section]:
        return [section for section in self.series.sections if not section.excluded]

    @property
    def placed(self) -> list[Section]:
        return [section for section in self.included if section.placement is not None]

    def named(self, name: str) -> Section:
        names = [section.name for section in self.series.sections]
        if name not in names:
            raise problem(
                self.store.folder, f'has no section "{name}".', f"Use its file name.{suggestion(name, names)}"
            )
        return self.series.sections[names.index(name)]

    def holding(self, name: str, pixels: np.ndarray) -> np.ndarray:
        """The id of the section at each pixel of a named section, image or file; -1 if there is none of that name."""
        folded = Path(name.replace("\\", "/")).name.casefold()
        sections = [s for s in self.series.sections if folded in names_of(s.name, s.image, [f.path for f in s.sources])]
        if not sections:
            return np.full(len(pixels), -1)
        boxes = np.array([section.crop for section in sections], float)[:, None]
        outside = np.maximum(boxes[..., :2] - pixels, pixels - boxes[..., 2:]).max(axis=-1)
        return np.array([section.id for section in sections])[outside.argmin(axis=0)]

    def levels(self, section: Section) -> list[Level]:
        return open_pyramid(self.store.folder / section.pyramid)

    def preview(self, section: Section) -> Preview:
        return Preview.from_pyramid(self.levels(section), section.crop, section.pixel_um, unit_um(self.atlas))

    def stain(self, section: Section, preview: Preview) -> Stain:
        stain = preview.segment(self.series.settings.anatomy_channel, self.series.settings.dye_channels)
        if section.mask is None:
            return stain
        painted = self.store.arrays(section.mask)
        shape = tuple(painted["shape"])
        mask = np.unpackbits(painted["bits"], count=int(np.prod(shape))).reshape(shape).astype(bool)
        mask = preview.resample_mask(mask, painted["to_pixels"])
        return Stain(stain.values, mask, stain.imaged | mask)

    def tissue(self, section: Section) -> Tissue | None:
        """None where too little tissue is found to fit."""
        preview, step_um, settings = self.preview(section), unit_um(self.atlas), self.series.settings
        stain = self.stain(section, preview)
        if stain.mask.sum() * preview.step_um**2 < 300 * step_um**2:
            return None
        dyed = np.zeros(stain.mask.shape, np.float32)
        for channel in set(settings.dye_channels) - {settings.anatomy_channel}:
            dyed += threshold_dye(preview.channels[channel], stain, preview.pixels_per_unit)
        return Tissue.from_stain(stain, dyed, preview.to_pixels, section.pixel_um, step_um)

    def bend(self, section: Section) -> SectionWarp:
        return _bend(self.store.folder / section.warp if section.warp else None, section.crop, section.pairs)

    def starting_placement(self, section: Section) -> SectionPlacement:
        """Its own; or else where the nearest placed section would put it; or else the atlas's middle."""
        if section.placement is not None:
            return section.placement
        nearest = min(self.placed, key=lambda other: abs(other.number - section.number), default=None)
        if nearest is not None and nearest.placement is not None:
            return nearest.placement
        centre = np.append(self.atlas.size_um[:2] / 2, self.atlas.midline_um)
        if PLANE_AXES[self.series.settings.plane][0] == 2:
            centre[2] += 0.2 * self.atlas.midline_um * (1 if self.series.settings.first_section == "right" else -1)
        ap, dv, ml = centre.tolist()
        return SectionPlacement((ap, dv, ml))

    def matrix(self, section: Section) -> np.ndarray:
        """4 x 3, from the section's pixels, once warped, to the atlas."""
        placement = placement_to_matrix(self.starting_placement(section), self.series.settings.plane)
        return placement @ section.levelling.matrix(section.pixel_um)

    def positions(self, section: Section, pixels: np.ndarray) -> np.ndarray:
        return affine.apply(self.matrix(section), self.bend(section).forward(pixels))

    def projected(self, section: Section, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The section's pixels straight above or below atlas positions, and how far those lie from its plane."""
        axes = PLANE_AXES[self.series.settings.plane]
        stack = self.matrix(section)[[*axes, 3]]
        flat = affine.apply(np.linalg.inv(stack[1:]), positions[:, axes[1:]])
        return self.bend(section).gridded.inverse(flat), positions[:, axes[0]] - flat @ stack[0, :2] - stack[0, 2]

    def to_atlas(self, points: np.ndarray) -> np.ndarray:
        """Rows of (section id, row, column). NaN where the section is excluded or not placed."""
        positions = np.full((len(points), 3), np.nan)
        for section in self.placed:
            if (on_section := points[:, 0] == section.id).any():
                positions[on_section] = self.positions(section, points[on_section, 1:])
        return positions


def names_of(name: str, image: str, files: list[str]) -> set[str]:
    """What a table of points may call a section, in folded case."""
    whole = {name, image} | ({Path(file).name for file in files} if "#" not in image else set())
    return {text.casefold() for known in whole for text in (known, known if "#" in known else Path(known).stem)}


@lru_cache(maxsize=512)
def _bend(warp: Path | None, crop: tuple[int, int, int, int], pairs: tuple[tuple[float, ...], ...]) -> SectionWarp:
    """Assets never change, so their path is key enough."""
    return SectionWarp(crop, Warp(**load_arrays(warp)) if warp else None, np.array(pairs).reshape(-1, 4))


def starts_on_the_given_side(slides: SectionMap, placed: list[Section]) -> bool:
    """Of a sagittal series."""
    ml = [section.placement.centre_um[2] for section in placed if section.placement]
    starts_left = ml[0] < (ml[-1] if len(ml) > 1 else slides.atlas.midline_um)
    return starts_left == (slides.series.settings.first_section == "left")


def section_map(brain: Brain) -> SectionMap:
    if brain.state.series is None:
        raise problem(brain.store.folder, "has no sections.", "Add them first.")
    return SectionMap(brain.store, brain.state.series, brain.atlas)
