"""Estimates how a section is rotated, before the atlas is consulted. Lines are in the indices of a `Tissue`.

The mirror line is found by convolving each row with itself, at many rotations. Half sections use a side of their convex
hull, and sagittal sections their principal axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from ...geometry import polyline
from ...support import Floats
from ..filtering import blur, resample_affine
from ..placement import make_rotation
from .padding import find_rim
from .tissue import Tissue

_EDGE_PIXELS = 4  # Tissue this near to a side of the outline counts towards that side's length. Chosen by hand.


@dataclass(frozen=True, eq=False)
class Axis:
    """A line through `point`, in the direction that is `down` once the section is upright."""

    point: Floats
    down: Floats

    def reversed(self) -> "Axis":
        return Axis(self.point, -self.down)


def find_symmetry_axis(tissue: Tissue) -> Axis:
    """Find the line about which the outline and the inner pattern are most symmetric. It points down the image."""
    small = tissue.downsample()
    mask = small.mask.astype(np.float32)
    pattern = blur((small.values - blur(small.values * mask, 4) / np.maximum(blur(mask, 4), 1e-3)) * mask, 0.8)
    pattern = np.tanh(pattern / (1.5 * pattern[small.mask].std() + 1e-6))
    centre, side = small.centre, int(np.hypot(*small.mask.shape))
    # Only the middle of the rotated image can hold anything. The blur and the interpolation spread it by 5 pixels.
    reach = np.linalg.norm(small.pixels - centre, axis=1).max() + 5
    side -= 2 * max(int(side / 2 - reach), 0)

    def score_angle(degrees: float) -> tuple[float, Axis]:
        to_tissue = np.eye(3)
        to_tissue[:2, :2] = make_rotation(degrees)
        to_tissue[:2, 2] = centre - to_tissue[:2, :2] @ np.full(2, side / 2)
        products = np.zeros((side, 2 * side), np.float32)
        for image, share in ((mask, 0.4), (pattern, 0.6)):
            upright = resample_affine(image, to_tissue, (side, side))
            of_columns = upright.T @ upright
            products[:, :side] += share / (of_columns.trace() + 1e-6) * of_columns
        # A row that is convolved with itself peaks at twice the position of its mirror line. Summed over the rows,
        # that is the sum of each antidiagonal of the columns' products, which this reshaping turns into a column.
        match = products.ravel()[:-side].reshape(side, -1).sum(axis=0)
        point = to_tissue[:2] @ [side / 2, match.argmax() / 2, 1]
        return float(match.max()), Axis(2 * point, to_tissue[:2, 0])

    rough = max(np.arange(-90.0, 90, 4), key=lambda degrees: score_angle(degrees)[0])
    return max((score_angle(degrees) for degrees in rough + np.arange(-3, 3.1, 0.75)), key=lambda found: found[0])[1]


def find_cut_edge(tissue: Tissue) -> Axis:
    """Find the longest nearly straight side of the outline, which is the midline if this is half a section."""
    points = tissue.pixels
    corners = points[ConvexHull(points, qhull_options="QJ").vertices]
    rows, columns = np.nonzero(find_rim(tissue.mask, _EDGE_PIXELS + 1))  # No deeper pixel is near a side of the hull.
    best = (0, Axis(corners[0], np.array([1.0, 0.0])))
    for start, stop in zip(corners, np.roll(corners, -1, axis=0)):
        down = polyline.normalize(stop - start)
        near = np.abs((rows - start[0]) * down[1] - (columns - start[1]) * down[0]) < _EDGE_PIXELS
        best = max(best, (int(np.count_nonzero(near)), Axis(start, down)), key=lambda found: found[0])
    return best[1]


def find_sagittal_axis(tissue: Tissue) -> Axis:
    """Find the line at right angles to a section's length. This is for sagittal sections, which have no mirror line."""
    centre, along = polyline.fit_line(tissue.pixels[::3])
    down = np.array([along[1], -along[0]])
    return Axis(centre, down if down[0] >= 0 else -down)
