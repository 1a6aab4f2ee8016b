"""Points on sections, as a project stores them."""

import numpy as np

from ....support.errors import ProbelocError, problem
from .section_map import SectionMap

SectionPoint = tuple[str, float, float]


def stored_points(slides: SectionMap, points: object) -> np.ndarray:
    """Rows of (section name, row, column) as rows of (section id, row, column)."""
    try:
        rows = [(str(name), float(row), float(column)) for name, row, column in points]  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        raise ProbelocError("The points are not on sections.\nGive (section name, row, column) for each.") from None
    pixels, names = np.array([row[1:] for row in rows]).reshape(-1, 2), np.array([row[0] for row in rows])
    ids = ids_for(slides, names, pixels)
    for name in names[ids < 0]:
        slides.named(str(name))
    shapes = {section.id: section.shape for section in slides.series.sections}
    for name, pixel, region_id in zip(names, pixels, ids):
        check_on_image(name, pixel[None], shapes[region_id])
    return np.c_[ids, pixels]


def ids_for(slides: SectionMap, names: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    ids = np.full(len(names), -1)
    for name in np.unique(names):
        ids[names == name] = slides.holding(str(name), pixels[names == name])
    return ids


def check_on_image(where: object, pixels: np.ndarray, shape: tuple[int, ...]) -> None:
    for pixel in pixels[~(np.abs(pixels / shape - 0.5) <= 0.6).all(axis=1)]:
        cause = f"has the point {pixel.tolist()}, far outside its image of {shape[0]} rows and {shape[1]} columns."
        raise problem(where, cause, "Give the row and column in the pixels of the original file.")
