"""This module defines a figure as a list of shapes, which graphics libraries call a display list.

Places and sizes are in points, 72 to the inch. A place is (x, y) from the page's top left corner.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

POINTS_PER_INCH = 72
OUTLINE_POINTS = 1.7  # the width of the black line behind what must show on saturated dye, chosen by eye
Box = tuple[float, float, float, float]  # left, top, right, bottom


@dataclass(frozen=True, eq=False)
class Picture:
    """RGB or RGBA pixels that are stretched over a box."""

    pixels: NDArray[np.uint8]
    box: Box


@dataclass(frozen=True)
class Rectangle:
    box: Box
    color: str


@dataclass(frozen=True, eq=False)
class Line:
    """It is broken wherever a point is NaN. `dashes` are the lengths of a dash and of a gap. `clip` bounds it."""

    points: Floats
    color: str
    width: float
    clip: Box
    dashes: tuple[float, float] | None = None
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Dots:
    """`colors` has a row of red, green and blue for each point."""

    points: Floats
    colors: NDArray[np.uint8]
    diameter: float
    clip: Box
    opacity: float = 1.0


@dataclass(frozen=True)
class Text:
    """One line of text. `across` and `down` say which part of it lies at `place`. An upright one reads upwards."""

    words: str
    place: tuple[float, float]
    size: float
    across: Literal["left", "center", "right"] = "center"
    down: Literal["top", "center", "baseline"] = "baseline"
    color: str = "black"
    is_outlined: bool = False
    is_upright: bool = False


Shape = Picture | Rectangle | Line | Dots | Text


@dataclass(frozen=True)
class Sketch:
    """A white page with its shapes. Later shapes cover earlier ones, and text covers all the others."""

    width_inches: float
    height_inches: float
    shapes: list[Shape] = field(default_factory=list)

    def list_from_back(self) -> list[Shape]:
        return sorted(self.shapes, key=lambda shape: isinstance(shape, Text))
