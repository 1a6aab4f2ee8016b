"""A section at about 25 µm: fine enough for masks and dye, and small whatever the scan's size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry import affine
from ..images.pyramid import Level
from .filtering import blur
from .masking import Stain, is_brightfield, stain_of
from .padding import imaged_area

Box = tuple[int, int, int, int]  # top, left, bottom, right, in the image's pixels
_MAX_PIXELS = 12e6


@dataclass(frozen=True, eq=False)
class Preview:
    channels: np.ndarray
    to_pixels: np.ndarray
    step_um: float
    pixels_per_unit: float

    @classmethod
    def of(cls, levels: list[Level], crop: Box, pixel_um: float, unit_um: float) -> "Preview":
        area = (crop[2] - crop[0]) * (crop[3] - crop[1])
        limit = max(0.62 * unit_um / pixel_um, 2 * np.sqrt(area / _MAX_PIXELS), 1)
        level = [level for level in levels if level.factors[1] <= limit][-1]
        factor = int(level.factors[1])
        top, left, bottom, right = crop[0] // factor, crop[1] // factor, -(-crop[2] // factor), -(-crop[3] // factor)
        channels = np.asarray(level.array[:, top:bottom, left:right], np.float32)
        to_pixels = affine.scaling([factor] * 2, np.array([top, left]) * factor + (factor - 1) / 2)
        return cls(channels, to_pixels, pixel_um * factor, unit_um / (pixel_um * factor))

    def anatomy(self, anatomy_channel: int | None, dye_channels: Sequence[int]) -> np.ndarray:
        """Unless it is chosen, the channel that shows most tissue."""
        if anatomy_channel is not None:
            return self.channels[anatomy_channel]
        plain = [channel for i, channel in enumerate(self.channels) if i not in dye_channels] or list(self.channels)
        mean = np.mean(plain, axis=0)
        if len(plain) == 1 or is_brightfield(mean, imaged := imaged_area(mean, self.pixels_per_unit)):
            return mean
        # A counterstain fills the tissue, so it is bright at a percentile that sparse labels do not reach.
        return max(plain, key=lambda own: float(np.percentile(blur(stain_of(own, imaged), 1.5)[imaged], 75)))

    def stain(self, anatomy_channel: int | None, dye_channels: Sequence[int]) -> Stain:
        return Stain.of(self.anatomy(anatomy_channel, dye_channels), self.pixels_per_unit)

    def on_grid(self, mask: np.ndarray, to_pixels: np.ndarray) -> np.ndarray:
        """A mask from another grid of the same image."""
        matrix = np.linalg.inv(to_pixels) @ self.to_pixels
        return ndimage.affine_transform(
            mask, matrix, output_shape=self.channels.shape[1:], order=0, mode="grid-constant"
        )

    def box(self, rows: slice, columns: slice) -> Box:
        (top, left), (bottom, right) = (
            affine.apply(self.to_pixels, [[rows.start, columns.start], [rows.stop, columns.stop]] - np.array(0.5)) + 0.5
        )
        return round(top), round(left), round(bottom), round(right)
