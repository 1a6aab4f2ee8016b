"""This module lays out the report's figures as sketches, and draws borders and tracks on them."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Integers, Mask
from .sketch import Sketch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Chosen by eye: the width of the report's column, and the height of a panel's title.
PAGE_INCHES, TITLE_INCHES = 9.6, 0.22


def make_figure_grid(rows: int, columns: int, height: float) -> tuple[Sketch, list[list["Axes"]]]:
    """Make a figure with rows of panels, each 3.2 inches wide and `height` inches high."""
    figure = Sketch(3.2 * columns, height * rows, "constrained")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(rows * columns)]
    return figure, [panels[row * columns : (row + 1) * columns] for row in range(rows)]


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
    clear_and_border = np.rint(255 * np.array([(*rgba[:3], 0), rgba])).astype(np.uint8)
    picture = clear_and_border.take(find_border_pixels(ids).view(np.uint8), axis=0)
    axes.imshow(picture, extent=extent, interpolation="antialiased", aspect=aspect)


def add_panel(figure: Sketch, left: float, bottom: float, width: float, height: float) -> "Axes":
    """Add axes for an image, which needs no frame or ticks. Their place and size are given in inches."""
    axes = figure.add_axes(left, bottom, width, height)
    axes.axis("off")
    return axes


def make_outlined_style(color: str) -> dict[str, Any]:
    """Make the style of a line or text with a black edge, which shows on saturated dye of any colour."""
    return {"color": color, "outlined": True}


def draw_track_line(axes: "Axes", x: ArrayLike, y: ArrayLike, *, color: str, dashed: bool) -> None:
    axes.plot(x, y, linewidth=0.8, linestyle=(0, (5, 4)) if dashed else "-", **make_outlined_style(color))
