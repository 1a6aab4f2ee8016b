"""This module makes blank figures in the report's style, and draws borders and tracks on them.

matplotlib is slow to import, so it is imported on first use.
"""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Integers, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Chosen by eye: the width of the report's column, the height of a panel's title, and the detail that a screen shows.
PAGE_INCHES, TITLE_INCHES, DOTS_PER_INCH = 9.6, 0.22, 125


def use_report_style() -> AbstractContextManager[None]:
    """Set the report's style. Users' names are never read as mathematics, and text stays text in SVG and PDF."""
    import matplotlib

    sizes = {"font.size": 8, "axes.titlesize": 9, "axes.linewidth": 0.5}
    spines = {"axes.spines.top": False, "axes.spines.right": False}
    style: dict[Any, object] = {**sizes, **spines, "text.parse_math": False, "svg.fonttype": "none", "pdf.fonttype": 42}
    return matplotlib.rc_context(style)


def make_blank_figure(width: float, height: float, layout: Literal["constrained"] | None = None) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout=layout)


def make_figure_grid(rows: int, columns: int, height: float) -> tuple["Figure", list[list["Axes"]]]:
    """Make a figure with rows of panels, each 3.2 inches wide and `height` inches high."""
    figure = make_blank_figure(3.2 * columns, height * rows, "constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).tolist()


def find_border_pixels(ids: Integers) -> Mask:
    """Find the pixels whose region differs from that of the pixel below or to the right."""
    return np.asarray((np.diff(ids, axis=0, append=ids[-1:]) != 0) | (np.diff(ids, axis=1, append=ids[:, -1:]) != 0))


def draw_outlines(
    axes: "Axes",
    ids: Integers,
    extent: tuple[float, float, float, float],
    rgba: tuple[float, ...] = (1, 0.75, 0, 0.75),
    aspect: Literal["equal", "auto"] = "equal",
) -> None:
    """Draw the borders between the regions of an image of region ids."""
    picture = np.dstack([np.broadcast_to(rgba[:3], (*ids.shape, 3)), rgba[3] * find_border_pixels(ids)])
    axes.imshow(picture, extent=extent, interpolation="antialiased", aspect=aspect)


def add_axes(figure: "Figure", left: float, bottom: float, width: float, height: float) -> "Axes":
    """Add axes whose place and size are given in inches."""
    return figure.add_axes(tuple(np.array([left, bottom, width, height]) / np.tile(figure.get_size_inches(), 2)))


def add_panel(figure: "Figure", left: float, bottom: float, width: float, height: float) -> "Axes":
    """Do the same for an image, which needs no frame or ticks."""
    axes = add_axes(figure, left, bottom, width, height)
    axes.axis("off")
    return axes


def make_outlined_style(color: str) -> dict[str, Any]:
    """Make the style of a line or text with a black edge, which shows on saturated dye of any colour."""
    from matplotlib.patheffects import withStroke

    return {"color": color, "path_effects": [withStroke(linewidth=1.7, foreground="black")]}


def draw_track_line(axes: "Axes", x: ArrayLike, y: ArrayLike, *, color: str, dashed: bool) -> None:
    axes.plot(x, y, linewidth=0.8, linestyle=(0, (5, 4)) if dashed else "-", **make_outlined_style(color))
