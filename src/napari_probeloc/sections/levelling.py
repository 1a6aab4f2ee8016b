"""Guesses at how a section is turned, before the atlas is consulted. Lines are in a `Tissue`'s own indices."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.spatial import ConvexHull

from ..geometry import polyline
from .filtering import blur, transformed
from .placement import turn
from .tissue import Tissue


@dataclass(frozen=True, eq=False)
class Axis:
    """A line through `point` that runs `down` an upright section. `symmetry` is near 1 for a mirror line."""

    point: np.ndarray
    down: np.ndarray
    symmetry: float = 0.0

    def reversed(self) -> "Axis":
        return Axis(self.point, -self.down, self.symmetry)


def symmetry_axis(tissue: Tissue) -> Axis:
    """The line about which the outline and the inner pattern mirror best, pointing down the image."""
    small = tissue.halved()
    mask = small.mask.astype(np.float32)
    pattern = (small.values - blur(small.values * mask, 4) / np.maximum(blur(mask, 4), 1e-3)) * mask
    pattern = blur(pattern, 0.8)
    pattern = np.tanh(pattern / (1.5 * pattern[small.mask].std() + 1e-6))
    side = int(np.hypot(*small.mask.shape))
    length = fft.next_fast_len(2 * side)

    def mirrored(degrees: float) -> tuple[float, Axis]:
        to_own = np.eye(3)
        to_own[:2, :2] = turn(degrees)
        to_own[:2, 2] = small.centre - to_own[:2, :2] @ np.full(2, side / 2)
        match = np.zeros(length)
        for image, share in ((mask, 0.4), (pattern, 0.6)):
            upright = transformed(image, to_own, (side, side))
            # A row convolved with itself peaks at twice the place of its mirror line.
            match += (
                share * fft.irfft((fft.rfft(upright, length) ** 2).sum(axis=0), length) / ((upright**2).sum() + 1e-6)
            )
        point = to_own[:2] @ [side / 2, match.argmax() / 2, 1]
        return float(match.max()), Axis(2 * point, to_own[:2, 0], float(match.max()))

    rough = max(np.arange(-90.0, 90, 4), key=lambda degrees: mirrored(degrees)[0])
    return max((mirrored(degrees) for degrees in rough + np.arange(-3, 3.1, 0.75)), key=lambda found: found[0])[1]


def cut_edge(tissue: Tissue) -> Axis:
    """The longest nearly straight side of the outline: the midline, if this is half a section."""
    points = np.argwhere(tissue.mask).astype(float)
    corners = points[ConvexHull(points, qhull_options="QJ").vertices]
    best = (0.0, Axis(corners[0], np.array([1.0, 0.0])))
    for start, stop in zip(corners, np.roll(corners, -1, axis=0)):
        down = polyline.unit(stop - start)
        near = points[np.abs((points - start) @ [down[1], -down[0]]) < 4]
        best = max(best, (float(len(near)), Axis(start, down)), key=lambda found: found[0])
    return best[1]


def long_axis(tissue: Tissue) -> Axis:
    """For sagittal sections, which have no mirror line: down is square to their length."""
    centre, along = polyline.principal_axis(np.argwhere(tissue.mask)[::3].astype(float))
    down = np.array([along[1], -along[0]])
    return Axis(centre, down if down[0] >= 0 else -down)
