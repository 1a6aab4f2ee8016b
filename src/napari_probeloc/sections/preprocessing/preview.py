"""Reads a section at about 25 µm, which is fine enough for masks and dye, and small whatever the scan's size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...geometry import affine
from ...images.pyramid import Level
from ...support import Floats, Floats32, Mask
from ..filtering import blur
from .masking import Stain, is_brightfield, subtract_background
from .padding import find_imaged_area

Box = tuple[int, int, int, int]  # The top, left, bottom and right, in the image's pixels.
_MAX_PIXELS = 12e6  # A larger preview is read at a coarser level, to save memory. Chosen by hand.


@dataclass(frozen=True, eq=False)
class Preview:
    """A section's channels at low resolution. `to_pixels` takes their indices to the pixels of the full image."""

    channels: Floats32
    to_pixels: Floats
    step_um: float
    pixels_per_unit: float

    @classmethod
    def from_pyramid(cls, levels: list[Level], crop: Box, pixel_um: float, unit_um: float) -> "Preview":
        area = (crop[2] - crop[0]) * (crop[3] - crop[1])
        limit = max(0.62 * unit_um / pixel_um, 2 * np.sqrt(area / _MAX_PIXELS), 1)
        level = [level for level in levels if level.factors[1] <= limit][-1]
        factor = int(level.factors[1])
        top, left, bottom, right = crop[0] // factor, crop[1] // factor, -(-crop[2] // factor), -(-crop[3] // factor)
        channels = np.asarray(level.array[:, top:bottom, left:right], np.float32)
        to_pixels = affine.scaling([factor] * 2, np.array([top, left]) * factor + (factor - 1) / 2)
        return cls(channels, to_pixels, pixel_um * factor, unit_um / (pixel_um * factor))

    def select_anatomy(self, anatomy_channel: int | None, dye_channels: Sequence[int]) -> Floats32:
        """Return the image of the anatomy: the given channel, or else the one that shows most tissue."""
        if anatomy_channel is not None:
            return np.asarray(self.channels[anatomy_channel])
        undyed = [channel for i, channel in enumerate(self.channels) if i not in dye_channels] or list(self.channels)
        mean = np.mean(undyed, axis=0)
        if len(undyed) == 1 or is_brightfield(mean, imaged := find_imaged_area(mean, self.pixels_per_unit)):
            return np.asarray(mean)
        # A counterstain fills the tissue, so it is bright at a percentile that sparse labels do not reach.
        levels = [np.percentile(blur(subtract_background(image, imaged), 1.5)[imaged], 75) for image in undyed]
        return np.asarray(undyed[int(np.argmax(levels))])

    def segment(self, anatomy_channel: int | None, dye_channels: Sequence[int]) -> Stain:
        return Stain.from_image(self.select_anatomy(anatomy_channel, dye_channels), self.pixels_per_unit)

    def resample_mask(self, mask: Mask, to_pixels: Floats) -> Mask:
        """Bring a mask to this grid from another grid of the same image, which `to_pixels` describes."""
        matrix = np.linalg.inv(to_pixels) @ self.to_pixels
        return ndimage.affine_transform(
            mask, matrix, output_shape=self.channels.shape[1:], order=0, mode="grid-constant"
        )

    def to_image_box(self, rows: slice, columns: slice) -> Box:
        """Convert a part of this grid to a box in the pixels of the full image."""
        corners = np.array([[rows.start, columns.start], [rows.stop, columns.stop]]) - 0.5
        (top, left), (bottom, right) = affine.apply(self.to_pixels, corners) + 0.5
        return round(top), round(left), round(bottom), round(right)
