"""This module paints a sketch as pixels. Shapes are smoothed by painting them larger and averaging (supersampling)."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from ..arrays import Floats
from .sketch import OUTLINE_POINTS, POINTS_PER_INCH, Box, Dots, Line, Picture, Rectangle, Sketch, Text

# All were chosen by eye: the detail that a screen shows, and the samples along each side of a pixel.
DOTS_PER_INCH, _SAMPLES, _JPEG_QUALITY = 125, 3, 88
_PIXELS_PER_POINT = DOTS_PER_INCH / POINTS_PER_INCH
_FARTHEST_PIXELS = 1e5  # far beyond any page, but within the range of the integers that Pillow draws with
_ANCHORS = {"left": "l", "center": "m", "right": "r", "baseline": "s", "top": "s"}  # in Pillow's letters
_LETTER_HEIGHT = 0.76  # of a tall letter in DejaVu Sans, as a share of the text's size


def encode_jpeg(sketch: Sketch) -> bytes:
    paint_sketch(sketch).save(content := io.BytesIO(), "jpeg", quality=_JPEG_QUALITY)
    return content.getvalue()


def paint_sketch(sketch: Sketch) -> Image.Image:
    size = round(sketch.width_inches * DOTS_PER_INCH), round(sketch.height_inches * DOTS_PER_INCH)
    page = Image.new("RGB", size, "white")
    for shape in sketch.list_from_back():
        match shape:
            case Picture():
                _paint_picture(page, shape)
            case Rectangle():
                page.paste(shape.color, _round_box(shape.box))
            case Line():
                _paint_line(page, shape)
            case Dots():
                _paint_dots(page, shape)
            case Text():
                _paint_text(page, shape)
    return page


def _round_box(box: Box) -> tuple[int, int, int, int]:
    left, top, right, bottom = (round(edge * _PIXELS_PER_POINT) for edge in box)
    return left, top, right, bottom


def _paint_picture(page: Image.Image, picture: Picture) -> None:
    left, top, right, bottom = _round_box(picture.box)
    image = Image.fromarray(picture.pixels).resize((right - left or 1, bottom - top or 1), Image.Resampling.HAMMING)
    page.paste(image, (left, top), image if image.mode == "RGBA" else None)


@contextmanager
def _enlarge_around(
    page: Image.Image, pixels: Floats, reach: float, clip: Box
) -> Iterator[tuple[ImageDraw.ImageDraw, Floats]]:
    """Yield a pen for the enlarged part of the page within `reach` of some places, and those places in that part."""
    corners = np.minimum(np.reshape(clip, (2, 2)) * _PIXELS_PER_POINT, page.size).round()
    around = np.floor(np.nanmin(pixels, axis=0) - reach), np.ceil(np.nanmax(pixels, axis=0) + reach)
    left, top, right, bottom = np.clip(around, *corners).astype(int).ravel().tolist()
    part = page.crop((left, top, max(right, left + 1), max(bottom, top + 1)))
    large = part.resize((part.width * _SAMPLES, part.height * _SAMPLES), Image.Resampling.NEAREST)
    yield ImageDraw.Draw(large, "RGBA"), (pixels - [left, top]).clip(-_FARTHEST_PIXELS, _FARTHEST_PIXELS) * _SAMPLES
    if right > left and bottom > top:
        page.paste(large.reduce(_SAMPLES), (left, top))


def _paint_line(page: Image.Image, line: Line) -> None:
    pixels, width = line.points * _PIXELS_PER_POINT, line.width * _PIXELS_PER_POINT
    is_known = np.isfinite(pixels).all(axis=1)
    if not is_known.any():
        return
    pixels[~is_known] = np.nan
    if len(pixels) == 2 and (pixels[0] == pixels[1]).any():
        pixels = np.floor(pixels) + 0.5  # an axis or a tick is sharp only along the middle of its pixels
    runs = np.flatnonzero(np.diff(np.r_[False, is_known, False])).reshape(-1, 2)
    ink = (*ImageColor.getrgb(line.color)[:3], round(255 * line.opacity))
    with _enlarge_around(page, pixels, width, line.clip) as (pen, places):
        for start, stop in runs:
            for piece in _cut_dashes(places[start:stop], line.dashes):
                pen.line(piece.ravel().tolist(), ink, max(1, round(width * _SAMPLES)))


def _cut_dashes(places: Floats, dashes: tuple[float, float] | None) -> list[Floats]:
    if dashes is None:
        return [places]
    dash, gap = np.multiply(dashes, _PIXELS_PER_POINT * _SAMPLES)
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1))]
    ends = np.arange(0, along[-1], dash + gap)[:, None] + [0, dash / 2, dash]
    return list(np.dstack([np.interp(ends, along, values) for values in places.T]))


def _paint_dots(page: Image.Image, dots: Dots) -> None:
    if not len(dots.points):
        return
    radius = dots.diameter * _PIXELS_PER_POINT / 2
    inks = np.c_[dots.colors, np.full(len(dots.colors), round(255 * dots.opacity))].tolist()
    with _enlarge_around(page, dots.points * _PIXELS_PER_POINT, radius + 1, dots.clip) as (pen, places):
        reach = radius * _SAMPLES - 0.5  # Pillow counts both edges as inside
        for box, ink in zip(np.c_[places - reach, places + reach].tolist(), inks):
            pen.ellipse(box, tuple(ink))


def _paint_text(page: Image.Image, text: Text) -> None:
    x, y = np.multiply(text.place, _PIXELS_PER_POINT).round().astype(int).tolist()
    for color, outline in [("black", OUTLINE_POINTS / 2)] * text.is_outlined + [(text.color, 0)]:
        mask, left, top = _render_letters(replace(text, place=(0, 0)), outline)
        page.paste(color, (x + left, y + top), mask)


@lru_cache(maxsize=1024)
def _render_letters(text: Text, outline: float) -> tuple[Image.Image, int, int]:
    """Return how much of each pixel a text covers, and where those pixels start from the text's place."""
    scale = _PIXELS_PER_POINT * _SAMPLES
    font, stroke = _load_font(text.size * scale), round(outline * scale)
    anchor = _ANCHORS[text.across] + _ANCHORS[text.down]
    drop = round(_LETTER_HEIGHT * text.size * _PIXELS_PER_POINT) if text.down == "top" else 0
    box = np.divide(font.getbbox(text.words, anchor=anchor, stroke_width=stroke), _SAMPLES)
    left, top, right, bottom = (np.floor(box) + np.array([0, 0, 1, 1])).astype(int).tolist()
    large = Image.new("L", ((right - left) * _SAMPLES, (bottom - top) * _SAMPLES))
    ImageDraw.Draw(large).text((-left * _SAMPLES, -top * _SAMPLES), text.words, 255, font, anchor, stroke_width=stroke)
    if text.is_upright:
        return large.reduce(_SAMPLES).transpose(Image.Transpose.ROTATE_90), top + drop, -right
    return large.reduce(_SAMPLES), left, top + drop


@cache
def _load_font(size: float) -> ImageFont.FreeTypeFont:
    """Load the typeface that matplotlib ships, without importing it. Failing that, look among the system's."""
    package = Path(getattr(find_spec("matplotlib"), "origin", "")).parent
    return ImageFont.truetype(package / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf", size)
