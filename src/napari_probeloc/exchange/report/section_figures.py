"""The pictures by which a reader can judge each section's plane, and each track on the sections."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...atlas.working import unit_um
from ...geometry import affine, polyline
from ...project.brain import Brain
from ...project.model import Section, Track
from ...project.reslicing import Block
from ...project.section_pictures import UprightView, upright_box
from ...project.slides import Slides
from .figures import blank_figure, border_pixels
from .track_cuts import TrackCut

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGE_INCHES, _TITLE_INCHES, _DOTS_PER_INCH = 9.6, 0.22, 125
_BORDER_RGB, _BORDER_OPACITY = np.array([1, 0.75, 0]), 0.6
# In units, which are 50 µm in the mouse.
_ON_SECTION, _BESIDE_SECTION, _MARGIN, _LEAST_WIDTH = 1.5, 8.0, 9.0, 36.0
_MOST_CLOSE_UPS = 5


def tracks_on_sections(brain: Brain) -> list[Track]:
    """Those of probes first, and the suggestions last."""
    tracks = [track for track in brain.state.tracks if track.space == "sections" and brain.carries(track)]
    return sorted(tracks, key=lambda track: (track.is_suggestion, track.name not in brain.state.followed_tracks))


def sections_figure(brain: Brain, names: list[str]) -> "Figure":
    """Each section upright, with the atlas's borders and the tracks that pass through it."""
    slides, lines = brain.slides, {track: _line(brain, track) for track in tracks_on_sections(brain)}
    sections, columns = [*map(slides.named, names)], 2 if len(names) <= 4 else 3 if len(names) <= 24 else 4
    boxes, rows, width = [*map(upright_box, sections)], -(-len(names) // columns), _PAGE_INCHES / columns
    height = width * float(np.clip(np.median([np.divide(*(high - low)) for low, high in boxes]), 0.5, 1.1))
    figure = blank_figure(width * min(columns, len(names)), rows * (height + _TITLE_INCHES))
    for number, (section, box) in enumerate(zip(sections, boxes)):
        row, column = divmod(number, columns)
        axes = _panel(figure, column * width, (rows - 1 - row) * (height + _TITLE_INCHES), 0.99 * width, height)
        _draw_section(axes, slides, UprightView.of(section, round(width * _DOTS_PER_INCH), box), lines)
        figures = "" if section.quality is None else f"  ({section.quality:.2f})"
        axes.set_title(section.name[-34:] + figures, fontsize=7, y=1, pad=2)
    return figure


def track_figure(brain: Brain, track: Track, histology: dict[str, Block]) -> "Figure":
    """Two cuts along the track through the stacked sections, and close-ups of the sections that it crosses."""
    slides, course, line, unit = brain.slides, brain.course(track), _line(brain, track), unit_um(brain.atlas)
    span_um = (-_MARGIN * unit, max(course.surface_um(brain.atlas) or 0, course.length_um) + _MARGIN * unit)
    offsets_um = np.abs([slides.projected(section, line)[1] for section in slides.placed])
    crossed = offsets_um.argmin(axis=0)[offsets_um.min(axis=0) < _ON_SECTION * unit]
    picks = np.linspace(0.04, 0.96, _MOST_CLOSE_UPS if len(crossed) else 0) * len(crossed)  # from its entry to its tip
    shown = [slides.placed[place] for place in dict.fromkeys(crossed[picks.astype(int)].tolist())]
    cuts = [TrackCut.of(brain, course, span_um, across) for across in TrackCut.directions(course)]
    boxes = {section: _box_round(slides, section, line) for section in shown}
    shapes = [cut.shape[1] / cut.shape[0] for cut in cuts] + [np.divide(*(b - a)[::-1]) for a, b in boxes.values()]
    height = min(3.6, (_PAGE_INCHES - 0.05 * len(shapes)) / sum(shapes))
    lefts = np.cumsum([0, *(height * np.array(shapes) + 0.05)])
    figure = blank_figure(lefts[-1], height + 2 * _TITLE_INCHES)
    panels = [_panel(figure, left, _TITLE_INCHES, height * shape, height) for left, shape in zip(lefts, shapes)]
    for axes, cut in zip(panels, cuts):
        cut.draw_histology(axes, histology)
        _draw_line(axes, track, [0, 0], [0, course.length_um])
        axes.set_title("Along the track", fontsize=7, y=1, pad=2)
        axes.text(0.5, -0.01, cut.sides, transform=axes.transAxes, ha="center", va="top", size=6)
    for axes, (section, box) in zip(panels[len(cuts) :], boxes.items()):
        _draw_section(axes, slides, UprightView.of(section, round(height * _DOTS_PER_INCH), box), {track: line})
        axes.set_title(f"Section {section.number}", fontsize=7, y=1, pad=2)
    return figure


def _line(brain: Brain, track: Track) -> np.ndarray:
    return polyline.densify(brain.course(track).marked, unit_um(brain.atlas))


def _panel(figure: "Figure", left: float, bottom: float, width: float, height: float) -> Any:
    """In inches."""
    axes = figure.add_axes(tuple(np.array([left, bottom, width, height]) / np.tile(figure.get_size_inches(), 2)))
    axes.axis("off")
    return axes


def _style(track: Track) -> dict[str, Any]:
    """Edged in black, so that it shows on saturated dye of any colour."""
    from matplotlib.patheffects import withStroke

    edge = [withStroke(linewidth=1.7, foreground="black")]
    return {"color": track.color, "path_effects": edge}


def _draw_line(axes: Any, track: Track, x: ArrayLike, y: ArrayLike) -> None:
    axes.plot(x, y, linewidth=0.8, linestyle=(0, (5, 4)) if track.is_suggestion else "-", **_style(track))


def _box_round(slides: Slides, section: Section, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit = unit_um(slides.atlas)
    upright = affine.apply(section.levelling.matrix(section.pixel_um), slides.projected(section, line)[0])
    middle, sizes = (upright.min(axis=0) + upright.max(axis=0)) / 2, np.ptp(upright, axis=0) + 2 * _MARGIN * unit
    return middle - np.maximum(sizes, _LEAST_WIDTH * unit) / 2, middle + np.maximum(sizes, _LEAST_WIDTH * unit) / 2


def _draw_section(axes: Any, slides: Slides, view: UprightView, lines: dict[Track, np.ndarray]) -> None:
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
            _draw_line(axes, track, *np.where(on_it[:, None], places, np.nan).T)
            axes.annotate(
                track.name, places[on_it][-1], (4, -2), textcoords="offset points", size=6, va="top", **_style(track)
            )
        if (beside := ~on_it & (apart < _BESIDE_SECTION))[::2].any():
            axes.plot(*places[::2][beside[::2]].T, ".", color=track.color, markersize=1.2, markeredgewidth=0)
