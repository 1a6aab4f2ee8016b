"""Blank figures in the report's style, and the atlas's borders drawn on them. matplotlib is imported on first use."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE_INCHES, TITLE_INCHES, DOTS_PER_INCH = 9.6, 0.22, 125  # the report's column, a panel's title, and a screen's detail


def styled() -> AbstractContextManager[None]:
    """Users' names are never read as mathematics, and text stays text in SVG and PDF."""
    import matplotlib

    sizes = {
        "font.size": 8,
        "axes.titlesize": 9,
        "axes.linewidth": 0.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    return matplotlib.rc_context(sizes | {"text.parse_math": False, "svg.fonttype": "none", "pdf.fonttype": 42})


def blank_figure(width: float, height: float, layout: Any = None) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout=layout)


def new_figure(rows: int, columns: int, height: float, width: float = 3.2) -> tuple["Figure", Any]:
    figure = blank_figure(width * columns, height * rows, "constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def border_pixels(ids: np.ndarray) -> np.ndarray:
    return (np.diff(ids, axis=0, append=ids[-1:]) != 0) | (np.diff(ids, axis=1, append=ids[:, -1:]) != 0)


def draw_outlines(
    axes: Any, ids: np.ndarray, extent: Any, rgba: Any = (1, 0.75, 0, 0.75), aspect: str = "equal"
) -> None:
    edges = border_pixels(ids)
    picture = np.concatenate([np.broadcast_to(rgba[:3], (*ids.shape, 3)), rgba[3] * edges[..., None]], axis=-1)
    axes.imshow(picture, extent=extent, interpolation="antialiased", aspect=aspect)


def add_panel(figure: "Figure", left: float, bottom: float, width: float, height: float) -> Any:
    """In inches."""
    axes = figure.add_axes(tuple(np.array([left, bottom, width, height]) / np.tile(figure.get_size_inches(), 2)))
    axes.axis("off")
    return axes


def outlined_style(color: str) -> dict[str, Any]:
    """Edged in black, so that it shows on saturated dye of any colour."""
    from matplotlib.patheffects import withStroke

    edge = [withStroke(linewidth=1.7, foreground="black")]
    return {"color": color, "path_effects": edge}


def draw_track_line(axes: Any, x: ArrayLike, y: ArrayLike, *, color: str, dashed: bool) -> None:
    axes.plot(x, y, linewidth=0.8, linestyle=(0, (5, 4)) if dashed else "-", **outlined_style(color))
