"""This module lays out the report's panels of images, and draws borders and tracks on them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Integers, Mask
from .drawing.panel import Panel
from .drawing.sketch import Sketch

# Chosen by eye: the width of the report's column, and the height of a panel's title.
PAGE_INCHES, TITLE_INCHES = 9.6, 0.22
_TRACK_DASHES = (4.0, 3.2)  # in points, chosen by eye


def make_figure_grid(
    rows: int, columns: int, height: float, left: float = 0.04, below: float = 0.2
) -> tuple[Sketch, list[list[Panel]]]:
    """Make a figure with rows of panels. `left` and `below` leave room for each one's labels. All are in inches."""
    sketch, width = Sketch(PAGE_INCHES, height * rows), PAGE_INCHES / columns
    size = width - 1.2 * left - 0.03, height - below - TITLE_INCHES - 0.03
    return sketch, [
        [Panel(sketch, column * width + left, row * height + below, *size) for column in range(columns)]
        for row in reversed(range(rows))
    ]


def convert_to_bytes(picture: np.ndarray) -> NDArray[np.uint8]:
    """Convert colours from 0 to 1 into colours from 0 to 255."""
    return np.asarray(np.rint(255 * picture.clip(0, 1)), np.uint8)


def convert_to_greys(values: np.ndarray, black: float, white: float) -> NDArray[np.uint8]:
    return convert_to_bytes((values.astype(np.float32) - black) / (white - black))[..., None].repeat(3, axis=-1)


def find_border_pixels(ids: Integers) -> Mask:
    """Find the pixels whose region differs from that of the pixel below or to the right."""
    return np.asarray((np.diff(ids, axis=0, append=ids[-1:]) != 0) | (np.diff(ids, axis=1, append=ids[:, -1:]) != 0))


def draw_outlines(panel: Panel, ids: Integers, rgba: tuple[float, ...] = (1, 0.75, 0, 0.75)) -> None:
    """Draw the borders between the regions of an image of region ids, which fills the panel."""
    clear_and_border = convert_to_bytes(np.array([(*rgba[:3], 0), rgba]))
    panel.draw_image(clear_and_border.take(find_border_pixels(ids).view(np.uint8), axis=0))


def draw_track_line(panel: Panel, x: ArrayLike, y: ArrayLike, *, color: str, dashed: bool) -> None:
    panel.draw_line(x, y, color, 0.8, is_outlined=True, dashes=_TRACK_DASHES if dashed else None)
