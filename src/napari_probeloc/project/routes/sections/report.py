"""This module writes and draws what the report shows of a series: each section's plane, and the tracks on them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ....atlas.working import unit_um
from ....geometry import affine, polyline
from ....support import Floats, format_count, map_parallel
from ....support.drawing.panel import Panel
from ....support.drawing.raster import DOTS_PER_INCH
from ....support.drawing.sketch import Sketch
from ....support.plotting import (
    PAGE_INCHES,
    TITLE_INCHES,
    convert_to_bytes,
    draw_track_line,
    find_border_pixels,
)
from ...saved import Section, Track
from ...state.brain import Brain
from ..presentation import CloseUp, ReportPart
from .pictures import UprightView, compute_upright_box
from .quality import make_section_table
from .section_map import SectionMap, get_section_map

# These were chosen by eye. A unit is the atlas's working length, 50 µm in the mouse.
_BORDER_RGB, _BORDER_OPACITY = np.array([1, 0.75, 0]), 0.6
_ON_SECTION_UNITS, _BESIDE_SECTION_UNITS = 1.5, 8.0  # how near a track must pass to be drawn as a line, and as dots
_MARGIN_UNITS, _MIN_WIDTH_UNITS, _MAX_CLOSE_UPS = 9.0, 36.0, 5  # of the close-ups of one track

TRACKS_NOTE = (
    "Each track is shown on two cuts along it, through all the sections, and then on the sections that it crosses. "
    "Its line should lie on the dye, and stop where the dye does. A dashed line is only a suggestion."
)
_MAX_SECTIONS = 80  # chosen by hand, since more would make the page slow to open


def describe_sections(brain: Brain) -> ReportPart | None:
    """Make the report's part on the sections, unless all of them are excluded."""
    series, table = (
        get_section_map(brain).series,
        make_section_table(get_section_map(brain)).query("state != 'excluded'"),
    )
    if not len(table):
        return None
    settings, step_um = series.settings, series.fit and series.fit.step_um
    spacing = f", fitted {abs(step_um):.0f} µm apart for each section number" if step_um else ""
    side = f"the right of each file was said to be the animal's {settings.image_right}. Here its right is on the right"
    if settings.plane == "sagittal":
        side = f"the series was said to start on the {settings.first_section}"
    lines = "A track is drawn as a line where it lies in a section, and as dots where it passes close by. "
    note = (
        f"{len(table)} {settings.plane} sections{spacing}. Doubtful ones come first, with their quality in brackets. "
        "The atlas's borders should follow the anatomy: if they do not, the section is on a wrong plane. "
        f"{lines if list_section_tracks(brain) else ''}No image shows left and right: {side}."
    )
    doubtful = table[table["needs_review"]]
    findings = [f"{name}: {reasons}" for name, reasons in zip(doubtful["section"], doubtful["review_reasons"])]
    draw = partial(draw_sections, brain, table["section"].tolist()[:_MAX_SECTIONS])
    return ReportPart("sections", "Sections", note, "The atlas's borders on the sections", draw, findings)


def describe_placement(brain: Brain) -> str:
    """Say how the sections were placed, for the report's methods paragraph."""
    series, placed, fit = (
        get_section_map(brain).series,
        get_section_map(brain).placed,
        get_section_map(brain).series.fit,
    )
    ways = {
        "automatic": f"automatically ({fit.method}; reference: {fit.contrast})" if fit else "automatically",
        "QuickNII": "from a QuickNII-format registration (Puchades et al. 2019)",
        "ABBA": "with ABBA (Chiaruttini et al. 2025)",
        "manual": "by hand",
        "interpolated": "by interpolation",
    }
    used = [section.imported_from if section.placed_by == "imported" else str(section.placed_by) for section in placed]
    counts = {words: used.count(way) for way, words in ways.items()}
    listed = ", ".join(f"{count} {words}" for words, count in counts.items() if count)
    sections = format_count(len(placed), f"{series.settings.plane} section")
    return f"Of {sections} ({placed[0].pixel_um:g} µm per pixel), we placed {listed}."


def list_section_tracks(brain: Brain) -> list[Track]:
    """List the tracks on the sections, with those of probes first and the suggestions last."""
    tracks = [track for track in brain.state.tracks if track.space == "sections" and brain.can_place(track)]
    return sorted(tracks, key=lambda track: (track.is_suggestion, track.name not in brain.state.followed_tracks))


def draw_sections(brain: Brain, names: list[str]) -> Sketch:
    """Draw each section upright, with the atlas's borders and the tracks that pass through it."""
    section_map, lines = (
        get_section_map(brain),
        {track: _sample_track(brain, track) for track in list_section_tracks(brain)},
    )
    sections, columns = [*map(section_map.get_section, names)], 2 if len(names) <= 4 else 3 if len(names) <= 24 else 4
    boxes, rows, width = [*map(compute_upright_box, sections)], -(-len(names) // columns), PAGE_INCHES / columns
    height = width * float(np.clip(np.median([np.divide(*(high - low)) for low, high in boxes]), 0.5, 1.1))
    figure = Sketch(width * min(columns, len(names)), rows * (height + TITLE_INCHES))
    views = [UprightView.from_box(section, round(width * DOTS_PER_INCH), box) for section, box in zip(sections, boxes)]
    pictures = map_parallel(lambda view: _SectionPicture.from_view(section_map, view, lines), views)
    for number, (section, picture) in enumerate(zip(sections, pictures)):
        row, column = divmod(number, columns)
        panel = Panel(figure, column * width, (rows - 1 - row) * (height + TITLE_INCHES), 0.99 * width, height)
        picture.draw(panel)
        figures = "" if section.quality is None else f"  ({section.quality:.2f})"
        panel.write_title(section.name[-34:] + figures, size=7, gap=2)
    return figure


def draw_close_ups(brain: Brain, track: Track) -> list[CloseUp]:
    """Make panels of a few of the sections that a track crosses, from its entry to its tip."""
    section_map, line = get_section_map(brain), _sample_track(brain, track)
    offsets_um = np.abs([section_map.measure_offsets_um(section, line) for section in section_map.placed])
    crossed = offsets_um.argmin(axis=0)[offsets_um.min(axis=0) < _ON_SECTION_UNITS * unit_um(brain.atlas)]
    picks = np.linspace(0.04, 0.96, _MAX_CLOSE_UPS if len(crossed) else 0) * len(crossed)

    def make_close_up(section: Section) -> CloseUp:
        low, high = box = _compute_box_around(section_map, section, line)
        return CloseUp(
            f"Section {section.number}",
            np.divide(*(high - low)[::-1]),
            lambda panel, pixels: _SectionPicture.from_view(
                section_map, UprightView.from_box(section, pixels, box), {track: line}
            ).draw(panel),
        )

    return [make_close_up(section_map.placed[place]) for place in dict.fromkeys(crossed[picks.astype(int)].tolist())]


def _sample_track(brain: Brain, track: Track) -> Floats:
    return polyline.densify(brain.trajectory(track).vertices, unit_um(brain.atlas))


def _compute_box_around(section_map: SectionMap, section: Section, line: Floats) -> tuple[Floats, Floats]:
    unit = section_map.unit_um
    upright = affine.apply(section.levelling.matrix(section.pixel_um), section_map.project_positions(section, line)[0])
    middle, sizes = (upright.min(axis=0) + upright.max(axis=0)) / 2, np.ptp(upright, axis=0) + 2 * _MARGIN_UNITS * unit
    return middle - np.maximum(sizes, _MIN_WIDTH_UNITS * unit) / 2, middle + np.maximum(
        sizes, _MIN_WIDTH_UNITS * unit
    ) / 2


@dataclass(frozen=True, eq=False)
class _SectionPicture:
    """A section's picture with the atlas's borders, and for each track near it the (x, y) and distances in units."""

    picture: NDArray[np.uint8]
    tracks: list[tuple[Track, Floats, Floats]]

    @classmethod
    def from_view(cls, section_map: SectionMap, view: UprightView, lines: dict[Track, Floats]) -> "_SectionPicture":
        picture, tracks = view.render_picture(section_map), []
        if view.section.placement is not None:
            borders = find_border_pixels(view.render_labels(section_map))
            picture[borders] += _BORDER_OPACITY * (_BORDER_RGB - picture[borders])
            for track, line in lines.items():
                apart = np.abs(section_map.measure_offsets_um(view.section, line)) / section_map.unit_um
                if (apart < _BESIDE_SECTION_UNITS).any():
                    pixels = section_map.project_positions(view.section, line)[0]
                    tracks.append((track, affine.apply(np.linalg.inv(view.to_pixels), pixels)[:, ::-1], apart))
        return cls(convert_to_bytes(picture), tracks)

    def draw(self, panel: Panel) -> None:
        """A track is a line where it lies in the section, and dots where it passes close by."""
        panel.set_extent((-0.5, self.picture.shape[1] - 0.5, self.picture.shape[0] - 0.5, -0.5), to_scale=True)
        panel.draw_image(self.picture)
        for track, xy, apart in self.tracks:
            if (on_it := apart < _ON_SECTION_UNITS).any():
                x, y = np.where(on_it[:, None], xy, np.nan).T
                draw_track_line(panel, x, y, color=track.color, dashed=track.is_suggestion)
                style = {"across": "left", "down": "top", "color": track.color, "is_outlined": True}
                panel.write(track.name, x[on_it][-1], y[on_it][-1], 6, (4, 2), **style)
            if (beside := ~on_it & (apart < _BESIDE_SECTION_UNITS))[::2].any():
                x, y = xy[::2][beside[::2]].T
                panel.draw_dots(x, y, track.color, 0.8)
