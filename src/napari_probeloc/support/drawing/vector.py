"""This module writes a sketch as an SVG or a PDF file, through matplotlib."""

import io
from typing import TYPE_CHECKING, Any

import numpy as np

from .sketch import OUTLINE_POINTS, POINTS_PER_INCH, Dots, Line, Picture, Rectangle, Shape, Sketch, Text

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Users' names are never read as mathematics, and text stays text.
_STYLE: dict[Any, object] = {"text.parse_math": False, "svg.fonttype": "none", "pdf.fonttype": 42}
_DOTS_PER_INCH = 300  # of the pictures within the file, as journals ask


def encode_vector_file(sketch: Sketch, file_format: str) -> bytes:
    """Return the contents of a file whose format is "svg" or "pdf"."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox, TransformedBbox

    page = POINTS_PER_INCH * np.array([sketch.width_inches, sketch.height_inches])
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(sketch.width_inches, sketch.height_inches))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, page[0]), ylim=(page[1], 0), autoscale_on=False)
        axes.axis("off")
        for order, shape in enumerate(sketch.list_from_back()):
            artist = _add_shape(axes, shape)
            artist.set_zorder(order)
            if isinstance(shape, Line | Dots):
                left, top, right, bottom = np.minimum(shape.clip, np.tile(page, 2))
                artist.set_clip_box(TransformedBbox(Bbox.from_extents(left, bottom, right, top), axes.transData))
        figure.savefig(content := io.BytesIO(), format=file_format, dpi=_DOTS_PER_INCH)
    return content.getvalue()


def _add_shape(axes: "Axes", shape: Shape) -> "Artist":
    match shape:
        case Picture(pixels, (left, top, right, bottom)):
            return axes.imshow(pixels, extent=(left, right, bottom, top), aspect="auto", origin="upper")
        case Rectangle((left, top, right, bottom), color):
            return axes.fill([left, right, right, left], [top, top, bottom, bottom], color=color, linewidth=0)[0]
        case Line(points, color, width, _, dashes, opacity):
            # matplotlib measures dashes in line widths.
            style = "-" if dashes is None else (0, (dashes[0] / width, dashes[1] / width))
            return axes.plot(*points.T, color=color, linewidth=width, linestyle=style, alpha=opacity)[0]
        case Dots(points, colors, diameter, _, opacity):
            return axes.scatter(points[:, 0], points[:, 1], diameter**2, colors / 255, linewidths=0, alpha=opacity)
        case _:
            return _add_text(axes, shape)


def _add_text(axes: "Axes", text: Text) -> "Artist":
    from matplotlib.patheffects import withStroke

    return axes.text(
        *text.place,
        text.words,
        size=text.size,
        color=text.color,
        ha=text.across,
        va="center_baseline" if text.down == "center" else text.down,
        rotation=90 * text.is_upright,
        rotation_mode="anchor",
        path_effects=[withStroke(linewidth=OUTLINE_POINTS, foreground="black")] * text.is_outlined,
    )
