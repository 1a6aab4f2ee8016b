"""This module presents one dye on a project's placed sections to the tracer, as an image in the atlas.

Between two sections that lie close together, the dye is interpolated linearly along the cutting axis. In-plane
coordinates are the two atlas axes that run down and across a section, in µm.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ....atlas.working import find_mirror_plane_um
from ....geometry import affine
from ....sections.dye import SectionDye, find_lettering
from ....sections.placement import make_mirror_matrix
from ....sections.preprocessing.masking import subtract_background
from ....support import Floats, Integers, Mask, Report, map_parallel
from ....tracks.spots import Spots
from ...saved import Section
from .quality import find_placement_doubts, seems_face_down
from .section_map import SectionMap

ANATOMY = -1  # in place of a channel's number
# These were chosen by hand. A unit is the atlas's working length, 50 µm in the mouse.
# The spacing of the nodes of a section's map, half its thickness, and the widest gap that is interpolated across.
_NODE_STEP_UNITS, _HALF_THICKNESS_UNITS, _MAX_GAP_UNITS = 6.0, 1.1, 4.5
_POOR_SHARE = 0.7  # of the series' usual quality: below it, part of a section may lie well off
_MIN_CONTRAST = 3.0  # times the series' noise
_MIN_SHARE = 0.012  # of the series' brightest dye: a channel that was clipped to black has no noise to judge by


@dataclass(frozen=True, eq=False)
class DyedSection:
    """The dye on one section, with its place in the atlas.

    `to_grid` holds the index into `dye` at each of a grid of in-plane nodes. The section's depth at (down, right) is
    `plane @ (down, right, 1)`. A section that `is_face_down` is treated as if it had been flipped.
    """

    section: Section
    dye: SectionDye
    to_pixels: Floats
    to_grid: Floats
    plane: Floats
    is_face_down: bool


@dataclass(frozen=True, eq=False)
class SeriesDye:
    """A `DyeImage` of a series. `sections` are in the order of their depth.

    `spot_points` gives each spot as (section id, row, column).
    """

    section_map: SectionMap
    sections: list[DyedSection]
    spots: Spots
    threshold: float
    spot_points: Floats

    @classmethod
    def from_sections(
        cls, section_map: SectionMap, sections: list[DyedSection], faintest: float | None = None
    ) -> "SeriesDye":
        """Find the spots of dye. The noise is the whole series', since one section cannot show what is faint."""
        middle = np.append(section_map.atlas.size_um[section_map.axes[1:]] / 2, 1)
        sections = sorted(sections, key=lambda dyed: dyed.plane @ middle)
        brightest = max(float(dyed.dye.amount[dyed.dye.inner].max(initial=0)) for dyed in sections)
        noise = float(np.median([dyed.dye.noise for dyed in sections]))
        faintest = faintest or max(_MIN_CONTRAST * noise, _MIN_SHARE * brightest, 1e-9)
        doubts, qualities = find_placement_doubts(section_map), [dyed.section.quality or np.nan for dyed in sections]
        poor = _POOR_SHARE * np.median([quality for quality in qualities if quality > 0] or [0])
        doubtful = {dyed for dyed, quality in zip(sections, qualities) if doubts[dyed.section.id] or quality < poor}
        found = map_parallel(lambda dyed: _find_spots(section_map, dyed, faintest, dyed in doubtful), sections)
        spots, points = Spots.concatenate([spots for spots, _ in found]), np.vstack([points for _, points in found])
        return cls(section_map, sections, spots, faintest, points)

    def is_imaged(self, positions: Floats) -> Mask:
        return np.reshape(self.find_neighbours(positions)[2].sum(axis=0) > 0, positions.shape[:-1])

    def amount_at(self, positions: Floats) -> Floats:
        return self._sample(positions, "amount")

    def brightness_at(self, positions: Floats) -> Floats:
        return self._sample(positions, "brightness")

    def find_neighbours(self, positions: Floats) -> tuple[Floats, Integers, Floats]:
        """Return the in-plane coordinates, the sections before and after each position, and their weights.

        Both weights are 0 where no section was imaged.
        """
        stack, unit = positions.reshape(-1, 3)[:, self.section_map.axes], self.section_map.unit_um
        planes = np.array([dyed.plane for dyed in self.sections])
        usual = np.median(planes[:, :2], axis=0)
        centre = stack[:, 1:].sum(axis=0) / max(len(stack), 1)
        levels = np.maximum.accumulate(planes[:, 2] + (planes[:, :2] - usual) @ centre)
        after = np.searchsorted(levels, stack[:, 0] - stack[:, 1:] @ usual)
        pair = np.clip([after - 1, after], 0, len(planes) - 1)
        apart = np.abs(planes[pair, 0] * stack[:, 1] + planes[pair, 1] * stack[:, 2] + planes[pair, 2] - stack[:, 0])
        is_bridged = (pair[0] != pair[1]) & (apart.sum(axis=0) < _MAX_GAP_UNITS * unit)
        shares = np.where(is_bridged, apart[::-1] + 1e-6, apart < _HALF_THICKNESS_UNITS * unit)
        return stack[:, 1:], pair, shares / np.maximum(shares.sum(axis=0), 1e-9)

    def measure_offsets_um(self, positions: Floats) -> Floats:
        """Return how much deeper each section's plane lies than each position, with a row for each position."""
        stack, planes = positions[:, self.section_map.axes], np.array([dyed.plane for dyed in self.sections])
        return np.asarray(np.c_[stack[:, 1:], np.ones(len(stack))] @ planes.T - stack[:, :1])

    def to_dye_grid(self, number: int, in_plane: Floats) -> Floats:
        """Convert in-plane coordinates to indices into one section's dye, of the shape (2, n)."""
        nodes, to_grid = in_plane.T / (_NODE_STEP_UNITS * self.section_map.unit_um), self.sections[number].to_grid
        return np.array([ndimage.map_coordinates(axis, nodes, order=1, mode="nearest") for axis in to_grid])

    def _sample(self, positions: Floats, name: str) -> Floats:
        if not positions.size:
            return np.zeros(positions.shape[:-1])
        in_plane, pair, shares = self.find_neighbours(positions)
        values, seen = np.zeros(len(in_plane)), np.zeros(len(in_plane))
        for number in np.unique(pair[shares > 0]):
            share, dye = (shares * (pair == number)).sum(axis=0), self.sections[number].dye
            index = self.to_dye_grid(number, in_plane[on_it := share > 0])
            share = share[on_it] * ndimage.map_coordinates(dye.inner.view(np.uint8), index, order=0)
            values[on_it] += share * ndimage.map_coordinates(getattr(dye, name), index, order=1)
            seen[on_it] += share
        return np.where(seen > 0.3, values / np.maximum(seen, 0.3), np.nan).reshape(positions.shape[:-1])


def read_series_dyes(
    section_map: SectionMap, channels: list[int], report: Report, *, dark: bool = False
) -> list[SeriesDye]:
    """Measure each channel's dye on every placed section. With `dark`, a lack of stain counts as dye."""

    def measure_section(section: Section) -> list[DyedSection]:
        preview, settings = section_map.read_preview(section), section_map.settings
        stain, is_face_down = section_map.segment_stain(section, preview), seems_face_down(section)
        stain = replace(stain, mask=stain.mask & ~find_lettering(preview.channels))
        anatomy = preview.select_anatomy(settings.anatomy_channel, settings.dye_channels)
        to_grid, plane = _map_plane_to_grid(section_map, section, preview.to_pixels, is_face_down)
        found = []
        for channel in channels:
            is_anatomy = channel == ANATOMY or np.array_equal(preview.channels[channel], anatomy)
            image = stain.values if is_anatomy else subtract_background(preview.channels[channel], stain.imaged)
            signal = -image if dark else image
            dye, first = SectionDye.from_channel(signal, stain, preview.pixels_per_unit, is_anatomy=is_anatomy).crop()
            to_pixels = preview.to_pixels @ affine.scaling([1, 1], first)
            found.append(DyedSection(section, dye, to_pixels, to_grid - first[:, None, None], plane, is_face_down))
        return found

    by_channel = zip(*map_parallel(measure_section, section_map.placed, report))
    return [SeriesDye.from_sections(section_map, list(sections)) for sections in by_channel]


def _map_plane_to_grid(
    section_map: SectionMap, section: Section, to_pixels: Floats, is_face_down: bool
) -> tuple[Floats, Floats]:
    """Compute a `DyedSection`'s `to_grid` and `plane`."""
    axes, step_um = section_map.axes, _NODE_STEP_UNITS * section_map.unit_um
    matrix = section_map.compute_matrix(section)
    matrix = make_mirror_matrix(find_mirror_plane_um(section_map.atlas)) @ matrix if is_face_down else matrix
    from_plane = np.linalg.inv(matrix[[*axes[1:], 3]])
    nodes = affine.grid_points(section_map.atlas.size_um[axes[1:]] // step_um + 2) * step_um
    pixels = section_map.get_warp(section).gridded.inverse(affine.apply(from_plane, nodes))
    return np.moveaxis(affine.apply(np.linalg.inv(to_pixels), pixels), -1, 0), matrix[axes[0]] @ from_plane


def _find_spots(section_map: SectionMap, dyed: DyedSection, faintest: float, is_doubtful: bool) -> tuple[Spots, Floats]:
    ridges, section = dyed.dye.find_ridges(faintest), dyed.section
    pixels = [affine.apply(dyed.to_pixels, index) for index in (ridges.pixels, ridges.pixels + ridges.across)]
    sides = np.array([section_map.pixels_to_atlas(section, side) for side in pixels])
    positions, beside = (
        sides * [1, 1, -1] + [0, 0, 2 * find_mirror_plane_um(section_map.atlas)] if dyed.is_face_down else sides
    )
    pixel_um = (
        np.sqrt(np.prod(section_map.get_starting_placement(section).scale)) * section.pixel_um * dyed.to_pixels[0, 0]
    )
    across, doubtful = (beside - positions) / pixel_um, np.full(len(positions), is_doubtful)
    points = np.c_[np.full(len(positions), section.id), pixels[0]]
    return Spots(positions, np.asarray(ridges.amounts), ridges.widths * pixel_um, across, doubtful), points
