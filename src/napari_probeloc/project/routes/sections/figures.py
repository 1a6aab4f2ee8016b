"""The pictures by which a reader can judge each section's plane, and each track on the sections."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ....atlas.working import unit_um
from ....geometry import affine, polyline
from ....support.plotting import (
    DOTS_PER_INCH,
    PAGE_INCHES,
    TITLE_INCHES,
    add_panel,
    blank_figure,
    border_pixels,
    draw_track_line,
    outlined_style,
)
from ...saved.probe_records import Track
from ...saved.section_records import Section
from ...state.brain import Brain
from ..presentation import CloseUp
from .pictures import UprightView, upright_box
from .section_map import SectionMap, section_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BORDER_RGB, _BORDER_OPACITY = np.array([1, 0.75, 0]), 0.6
# In units, which are 50 µm in the mouse.
_ON_SECTION, _BESIDE_SECTION, _MARGIN, _LEAST_WIDTH = 1.5, 8.0, 9.0, 36.0
_MOST_CLOSE_UPS = 5


def tracks_on_sections(brain: Brain) -> list[Track]:
    """Those of probes first, and the suggestions last."""
    tracks = [track for track in brain.state.tracks if track.space == "sections" and brain.can_place(track)]
    return sorted(tracks, key=lambda track: (track.is_suggestion, track.name not in brain.state.followed_tracks))


def sections_figure(brain: Brain, names: list[str]) -> "Figure":
    """Each section upright, with the atlas's borders and the tracks that pass through it."""
    slides, lines = section_map(brain), {track: _line(brain, track) for track in tracks_on_sections(brain)}
    sections, columns = [*map(slides.named, names)], 2 if len(names) <= 4 else 3 if len(names) <= 24 else 4
    boxes, rows, width = [*map(upright_box, sections)], -(-len(names) // columns), PAGE_INCHES / columns
    height = width * float(np.clip(np.median([np.divide(*(high - low)) for low, high in boxes]), 0.5, 1.1))
    figure = blank_figure(width * min(columns, len(names)), rows * (height + TITLE_INCHES))
    for number, (section, box) in enumerate(zip(sections, boxes)):
        row, column = divmod(number, columns)
        axes = add_panel(figure, column * width, (rows - 1 - row) * (height + TITLE_INCHES), 0.99 * width, height)
        _draw_section(axes, slides, UprightView.of(section, round(width * DOTS_PER_INCH), box), lines)
        figures = "" if section.quality is None else f"  ({section.quality:.2f})"
        axes.set_title(section.name[-34:] + figures, fontsize=7, y=1, pad=2)
    return figure


def draw_close_ups(brain: Brain, track: Track) -> list[CloseUp]:
    """A few of the sections that a track crosses, from its entry to its tip."""
    slides, line = section_map(brain), _line(brain, track)
    offsets_um = np.abs([slides.projected(section, line)[1] for section in slides.placed])
    crossed = offsets_um.argmin(axis=0)[offsets_um.min(axis=0) < _ON_SECTION * unit_um(brain.atlas)]
    picks = np.linspace(0.04, 0.96, _MOST_CLOSE_UPS if len(crossed) else 0) * len(crossed)

    def close_up(section: Section) -> CloseUp:
        low, high = box = _box_round(slides, section, line)
        return CloseUp(
            f"Section {section.number}",
            np.divide(*(high - low)[::-1]),
            lambda axes, pixels: _draw_section(axes, slides, UprightView.of(section, pixels, box), {track: line}),
        )

    return [close_up(slides.placed[place]) for place in dict.fromkeys(crossed[picks.astype(int)].tolist())]


def _line(brain: Brain, track: Track) -> np.ndarray:
    return polyline.densify(brain.trajectory(track).vertices, unit_um(brain.atlas))


def _box_round(slides: SectionMap, section: Section, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit = unit_um(slides.atlas)
    upright = affine.apply(section.levelling.matrix(section.pixel_um), slides.projected(section, line)[0])
    middle, sizes = (upright.min(axis=0) + upright.max(axis=0)) / 2, np.ptp(upright, axis=0) + 2 * _MARGIN * unit
    return middle - np.maximum(sizes, _LEAST_WIDTH * unit) / 2, middle + np.maximum(sizes, _LEAST_WIDTH * unit) / 2


def _draw_section(axes: Any, slides: SectionMap, view: UprightView, lines: dict[Track, np.ndarray]) -> None:
    """A track is a line where it lies in the section, and dots where it passes close by."""
    picture, section, unit = view.picture(slides), view.section, unit_um(slides.atlas)
    if section.placement is not None:
        borders = border_pixels(view.region_ids(slides))
        picture[borders] += _BORDER_OPACITY * (_BORDER_RGB - picture[borders])
    axes.imshow((255 * picture).astype(np.uint8), interpolation="bilinear")
    axes.autoscale(False)
    for track, line in lines.items() if section.placement is not None else ():
        pixels, offsets_um = slides.projected(section, line)
        places, apart = view.places_of(pixels)[:, ::-1], np.abs(offsets_um) / unit
        if (on_it := apart < _ON_SECTION).any():
            draw_track_line(
                axes, *np.where(on_it[:, None], places, np.nan).T, color=track.color, dashed=track.is_suggestion
            )
            axes.annotate(
                track.name,
                places[on_it][-1],
                (4, -2),
                textcoords="offset points",
                size=6,
                va="top",
                **outlined_style(track.color),
            )
        if (beside := ~on_it & (apart < _BESIDE_SECTION))[::2].any():
            axes.plot(*places[::2][beside[::2]].T, ".", color=track.color, markersize=1.2, markeredgewidth=0)
