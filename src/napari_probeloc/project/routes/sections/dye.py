"""One dye on a project's placed sections, as the tracer sees it: in the atlas, between the sections too."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ....atlas.working import find_mirror_plane_um, unit_um
from ....geometry import affine
from ....geometry.planes import PLANE_AXES
from ....sections.dye import SectionDye, find_lettering
from ....sections.placement import make_mirror_matrix
from ....sections.preprocessing.masking import subtract_background
from ....support.parallel import map_parallel
from ....support.progress import Report
from ....tracks.spots import Spots
from ...saved.section_records import Section
from .quality import placing_doubts, seems_face_down
from .section_map import SectionMap

ANATOMY = -1  # in place of a channel's number
# In units, which are 50 µm in the mouse.
_NODE_STEP, _HALF_THICKNESS, _WIDEST_BRIDGE = 6.0, 1.1, 4.5
_POOR_SHARE = 0.7  # of the series' usual quality: below it, part of a section may lie well off
_LEAST_CONTRAST = 3.0  # times the series' noise
_LEAST_SHARE = 0.012  # of the series' brightest dye: a channel that was clipped to black has no noise to judge by


@dataclass(frozen=True, eq=False)
class DyedSection:
    """`to_grid` holds, for nodes in the atlas's plane, their place on the grid of `dye`.

    The plane's depth at (down, right) is `plane @ (down, right, 1)`. One that `is_turned` is taken as if flipped.
    """

    section: Section
    dye: SectionDye
    to_pixels: np.ndarray
    to_grid: np.ndarray
    plane: np.ndarray
    is_turned: bool


@dataclass(frozen=True, eq=False)
class SeriesDye:
    """A `DyeImage`. `sections` are in the order of their depth."""

    slides: SectionMap
    sections: list[DyedSection]
    spots: Spots
    threshold: float

    @classmethod
    def of(cls, slides: SectionMap, sections: list[DyedSection], faintest: float | None = None) -> "SeriesDye":
        """The noise is the series', since a section with no dye cannot show what is faint."""
        middle = np.append(slides.atlas.size_um[PLANE_AXES[slides.series.settings.plane][1:]] / 2, 1)
        sections = sorted(sections, key=lambda own: own.plane @ middle)
        brightest = max(float(own.dye.amount[own.dye.inner].max(initial=0)) for own in sections)
        noise = float(np.median([own.dye.noise for own in sections]))
        faintest = faintest or max(_LEAST_CONTRAST * noise, _LEAST_SHARE * brightest, 1e-9)
        doubts, qualities = placing_doubts(slides), [own.section.quality or np.nan for own in sections]
        poor = _POOR_SHARE * np.median([own for own in qualities if own > 0] or [0])
        is_doubtful = {own: bool(doubts[own.section.id]) or quality < poor for own, quality in zip(sections, qualities)}
        spots = map_parallel(lambda own: _spots(slides, own, faintest, is_doubtful[own]), sections)
        return cls(slides, sections, Spots.concatenate(spots), faintest)

    def is_imaged(self, places: np.ndarray) -> np.ndarray:
        return (self.neighbours(places)[2].sum(axis=0) > 0).reshape(places.shape[:-1])

    def amount_at(self, places: np.ndarray) -> np.ndarray:
        return self._sampled(places, "amount")

    def brightness_at(self, places: np.ndarray) -> np.ndarray:
        return self._sampled(places, "brightness")

    def neighbours(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each place's (down, right); the section before and after it; and their shares in it, which may be none."""
        stack, unit = (
            places.reshape(-1, 3)[:, PLANE_AXES[self.slides.series.settings.plane]],
            unit_um(self.slides.atlas),
        )
        planes = np.array([own.plane for own in self.sections])
        usual = np.median(planes[:, :2], axis=0)
        levels = np.maximum.accumulate(
            planes[:, 2] + (planes[:, :2] - usual) @ (stack[:, 1:].sum(axis=0) / max(len(stack), 1))
        )
        after = np.searchsorted(levels, stack[:, 0] - stack[:, 1:] @ usual)
        pair = np.clip([after - 1, after], 0, len(planes) - 1)
        apart = np.abs(planes[pair, 0] * stack[:, 1] + planes[pair, 1] * stack[:, 2] + planes[pair, 2] - stack[:, 0])
        is_bridged = (pair[0] != pair[1]) & (apart.sum(axis=0) < _WIDEST_BRIDGE * unit)
        shares = np.where(is_bridged, apart[::-1] + 1e-6, apart < _HALF_THICKNESS * unit)
        return stack[:, 1:], pair, shares / np.maximum(shares.sum(axis=0), 1e-9)

    def offsets_um(self, places: np.ndarray) -> np.ndarray:
        """By place and section: how much deeper the section's plane lies."""
        stack = places[:, PLANE_AXES[self.slides.series.settings.plane]]
        return (
            np.c_[stack[:, 1:], np.ones(len(stack))] @ np.array([own.plane for own in self.sections]).T - stack[:, :1]
        )

    def on_grid(self, number: int, flat: np.ndarray) -> np.ndarray:
        """From (down, right) to the grid of a section's dye, on axis 0."""
        nodes = flat.T / (_NODE_STEP * unit_um(self.slides.atlas))
        return np.array(
            [ndimage.map_coordinates(own, nodes, order=1, mode="nearest") for own in self.sections[number].to_grid]
        )

    def _sampled(self, places: np.ndarray, name: str) -> np.ndarray:
        if not places.size:
            return np.zeros(places.shape[:-1])
        flat, pair, shares = self.neighbours(places)
        values, seen = np.zeros(len(flat)), np.zeros(len(flat))
        for number in np.unique(pair[shares > 0]):
            share, dye = (shares * (pair == number)).sum(axis=0), self.sections[number].dye
            index = self.on_grid(number, flat[on_it := share > 0])
            share = share[on_it] * ndimage.map_coordinates(dye.inner.view(np.uint8), index, order=0)
            values[on_it] += share * ndimage.map_coordinates(getattr(dye, name), index, order=1)
            seen[on_it] += share
        return np.where(seen > 0.3, values / np.maximum(seen, 0.3), np.nan).reshape(places.shape[:-1])


def dyed_sections(
    slides: SectionMap, channels: list[int], report: Report, *, dark: bool = False
) -> list[list[DyedSection]]:
    """For each channel, every placed section. With `dark`, what has less stain than its surroundings counts as dye."""

    def of_section(section: Section) -> list[DyedSection]:
        preview, settings = slides.preview(section), slides.series.settings
        stain, is_turned = slides.stain(section, preview), seems_face_down(section)
        stain = replace(stain, mask=stain.mask & ~find_lettering(preview.channels))
        anatomy = preview.select_anatomy(settings.anatomy_channel, settings.dye_channels)
        to_grid, plane = _plane_map(slides, section, preview.to_pixels, is_turned)
        found = []
        for channel in channels:
            is_anatomy = channel == ANATOMY or np.array_equal(preview.channels[channel], anatomy)
            image = stain.values if is_anatomy else subtract_background(preview.channels[channel], stain.imaged)
            dye = SectionDye.from_channel(
                -image if dark else image, stain, preview.pixels_per_unit, is_anatomy=is_anatomy
            )
            found.append(DyedSection(section, dye, preview.to_pixels, to_grid, plane, is_turned))
        return found

    return [list(own) for own in zip(*map_parallel(of_section, slides.placed, report))]


def _mirrored(slides: SectionMap, positions: np.ndarray) -> np.ndarray:
    return positions * [1, 1, -1] + [0, 0, 2 * find_mirror_plane_um(slides.atlas)]


def _plane_map(
    slides: SectionMap, section: Section, to_pixels: np.ndarray, is_turned: bool
) -> tuple[np.ndarray, np.ndarray]:
    axes, step_um = PLANE_AXES[slides.series.settings.plane], _NODE_STEP * unit_um(slides.atlas)
    matrix = slides.matrix(section)
    matrix = make_mirror_matrix(find_mirror_plane_um(slides.atlas)) @ matrix if is_turned else matrix
    from_flat = np.linalg.inv(matrix[[*axes[1:], 3]])
    nodes = affine.grid_points(slides.atlas.size_um[axes[1:]] // step_um + 2) * step_um
    pixels = slides.bend(section).gridded.inverse(affine.apply(from_flat, nodes))
    return np.moveaxis(affine.apply(np.linalg.inv(to_pixels), pixels), -1, 0), matrix[axes[0]] @ from_flat


def _spots(slides: SectionMap, own: DyedSection, faintest: float, is_doubtful: bool) -> Spots:
    crests = own.dye.find_ridges(faintest)
    places, beside = (
        slides.positions(own.section, affine.apply(own.to_pixels, pixels))
        for pixels in (crests.pixels, crests.pixels + crests.across)
    )
    if own.is_turned:
        places, beside = _mirrored(slides, places), _mirrored(slides, beside)
    pixel_um = (
        np.sqrt(np.prod(slides.starting_placement(own.section).scale)) * own.section.pixel_um * own.to_pixels[0, 0]
    )
    return Spots(
        places,
        crests.amounts,
        crests.widths * pixel_um,
        (beside - places) / pixel_um,
        np.full(len(places), is_doubtful),
    )
