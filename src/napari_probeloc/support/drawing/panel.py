"""This module draws data on one panel of a sketch, with its title, its axes and their ticks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import ImageColor

from ..arrays import Floats
from .sketch import OUTLINE_POINTS, POINTS_PER_INCH, Box, Dots, Line, Picture, Rectangle, Sketch, Text

Extent = tuple[float, float, float, float]  # the data's values at the left, right, bottom and top
Ticks = Sequence[tuple[float, str]]  # each tick's value and label
# All are in points, and were chosen by eye.
_TEXT_SIZE, _TICK_LENGTH, _GAP, _AXIS_WIDTH, _TICK_WIDTH = 8, 3.5, 3.5, 0.5, 0.6
_DIGIT_WIDTH = 0.64 * _TEXT_SIZE  # in the typeface DejaVu Sans


class Panel:
    """A box on a sketch, given in inches from its bottom left corner. Call `set_extent` before drawing data."""

    def __init__(self, sketch: Sketch, left: float, bottom: float, width: float, height: float) -> None:
        top, self._shapes = sketch.height_inches - bottom - height, sketch.shapes
        self._corner = POINTS_PER_INCH * np.array([left, top])
        self._size = POINTS_PER_INCH * np.array([width, height])
        self.extent: Extent = (0, 1, 0, 1)

    @property
    def box(self) -> Box:
        (left, top), (right, bottom) = self._corner.tolist(), (self._corner + self._size).tolist()
        return left, top, right, bottom

    def set_extent(self, extent: Extent, *, to_scale: bool = False) -> None:
        """Set the data's range. With `to_scale`, the box shrinks about its middle until both axes have one scale."""
        self.extent = extent
        if to_scale:
            spans = np.abs([extent[1] - extent[0], extent[3] - extent[2]])
            size = spans * (self._size / spans).min()
            self._corner, self._size = self._corner + (self._size - size) / 2, size

    def draw_image(self, pixels: NDArray[np.uint8], extent: Extent | None = None) -> None:
        """Draw RGB or RGBA pixels, with their first row at the top. By default they fill the panel."""
        edges = extent or self.extent
        left, top, right, bottom = self._locate(edges[:2], edges[:1:-1]).ravel().tolist()
        self._shapes.append(Picture(pixels, (left, top, right, bottom)))

    def draw_band(self, low: float, high: float, color: str) -> None:
        """Fill the panel's width between two heights."""
        left, top, right, bottom = self.box
        upper, lower = np.sort(self._locate([0, 0], [low, high])[:, 1]).clip(top, bottom).tolist()
        self._shapes.append(Rectangle((left, upper, right, lower), color))

    def draw_line(
        self, x: ArrayLike, y: ArrayLike, color: str, width: float, *, is_outlined: bool = False, **style: Any
    ) -> None:
        """Draw a line, which NaN breaks. `style` may hold the `dashes` and the `opacity` of a `Line`."""
        for ink, ink_width in [("black", OUTLINE_POINTS)] * is_outlined + [(color, width)]:
            self._shapes.append(Line(self._locate(x, y), ink, ink_width, self.box, **style))

    def draw_bars(self, x: float, y: ArrayLike, color: str, width: float, length: float) -> None:
        """Mark each height with a level bar, whose `length` is in points."""
        ends = self._locate(x, y)[:, None] + [[-length / 2, 0], [length / 2, 0], [np.nan, np.nan]]
        self._shapes.append(Line(ends.reshape(-1, 2), color, width, self.box))

    def draw_ring(self, x: float, y: float, color: str, diameter: float) -> None:
        angles = np.linspace(0, 2 * np.pi, 25)
        points = self._locate(x, y) + diameter / 2 * np.c_[np.cos(angles), np.sin(angles)]
        self._shapes.append(Line(points, color, 1, self.box))

    def draw_dots(
        self, x: ArrayLike, y: ArrayLike, color: str | NDArray[np.uint8], diameter: float, opacity: float = 1.0
    ) -> None:
        """Draw dots of one colour, or each with its own row of red, green and blue."""
        points, rgb = self._locate(x, y), ImageColor.getrgb(color) if isinstance(color, str) else color
        colors, is_known = np.broadcast_to(np.asarray(rgb, np.uint8), (len(points), 3)), np.isfinite(points).all(axis=1)
        self._shapes.append(Dots(points[is_known], colors[is_known], diameter, self.box, opacity))

    def write(
        self, words: str, x: float, y: float, size: float, offset: tuple[float, float] = (0, 0), **style: Any
    ) -> None:
        """Write at a point that lies in the panel, moved by `offset` points. `style` is that of a `Text`."""
        place = self._locate(x, y)[0]
        if (np.abs(place - self._corner - self._size / 2) <= self._size / 2 + 1e-6).all():
            self._write_on_page(words, place[0] + offset[0], place[1] + offset[1], size, **style)

    def write_title(self, words: str, size: float = 9, gap: float = 6) -> None:
        left, top, right, _ = self.box
        self._write_on_page(words, (left + right) / 2, top - gap, size)

    def write_below(self, words: str, size: float = _TEXT_SIZE, gap: float = _GAP) -> None:
        left, _, right, bottom = self.box
        self._write_on_page(words, (left + right) / 2, bottom + gap, size, down="top")

    def draw_axes(self, x_label: str = "", x_ticks: Ticks = (), y_label: str = "", y_ticks: Ticks = ()) -> None:
        """Draw the left and the bottom edge, with their ticks and labels."""
        (left, top, right, bottom), reach = self.box, _TICK_LENGTH + _GAP
        self._rule_on_page([[left, top], [left, bottom]], _AXIS_WIDTH)
        self._rule_on_page([[left, bottom], [right, bottom]], _AXIS_WIDTH)
        for value, label in x_ticks:
            x = self._locate(value, 0)[0, 0]
            self._rule_on_page([[x, bottom], [x, bottom + _TICK_LENGTH]], _TICK_WIDTH)
            self._write_on_page(label, x, bottom + reach, _TEXT_SIZE, down="top")
        for value, label in y_ticks:
            y = self._locate(0, value)[0, 1]
            self._rule_on_page([[left - _TICK_LENGTH, y], [left, y]], _TICK_WIDTH)
            self._write_on_page(label, left - reach, y, _TEXT_SIZE, across="right", down="center")
        self.write_below(x_label, gap=_GAP + (reach + _TEXT_SIZE) * bool(x_ticks))
        labels_left = left - reach - _DIGIT_WIDTH * max((len(label) for _, label in y_ticks), default=0)
        self._write_on_page(y_label, labels_left - 1.5 * _GAP, (top + bottom) / 2, _TEXT_SIZE, is_upright=True)

    def _locate(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """Return the places on the page of some points of data, as rows."""
        left, right, bottom, top = self.extent
        points = np.column_stack(np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float)))
        return np.asarray(self._corner + self._size * (points - [left, top]) / [right - left, bottom - top])

    def _write_on_page(self, words: str, x: float, y: float, size: float, **style: Any) -> None:
        if words:
            self._shapes.append(Text(" ".join(words.splitlines()), (float(x), float(y)), size, **style))

    def _rule_on_page(self, points: ArrayLike, width: float) -> None:
        self._shapes.append(Line(np.array(points), "black", width, (0, 0, np.inf, np.inf)))


def choose_ticks(one_end: float, other_end: float, most_steps: int) -> Ticks:
    """Choose round values between two ends, at the finest step that spans them in `most_steps`."""
    low, high = sorted((one_end, other_end))
    least = (high - low) / most_steps
    step = next(step for step in 10 ** np.floor(np.log10(least)) * np.array([1, 2, 2.5, 5, 10]) if step >= least)
    values = step * np.arange(np.ceil(low / step - 1e-9), high / step + 1e-9) + 0.0  # adding 0 turns -0 into 0
    return [(value, f"{value:g}".replace("-", "−")) for value in values.tolist()]
