"""The small copy of a section on which it is fitted."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry import affine
from .features import compressed
from .masking import bounds

_MARGIN = 8


@dataclass(frozen=True, eq=False)
class Tissue:
    """Square pixels of `step_um`, cropped to the tissue and not turned. `to_pixels` takes them to the image's."""

    values: np.ndarray
    mask: np.ndarray
    step_um: float
    to_pixels: np.ndarray

    @classmethod
    def of(
        cls, stain: np.ndarray, mask: np.ndarray, to_pixels: np.ndarray, pixel_um: float, step_um: float
    ) -> "Tissue":
        """`stain` and `mask` share a grid, which `to_pixels` takes to the image's pixels."""
        zoom = step_um / (pixel_um * to_pixels[0, 0])
        rows, columns = bounds(mask)
        shape = [int((side.stop - side.start) / zoom) + 2 * _MARGIN for side in (rows, columns)]
        grid = affine.scaling([zoom, zoom], np.array([rows.start, columns.start]) - _MARGIN * zoom)
        near = ndimage.binary_dilation(mask, iterations=max(1, round(zoom)))
        smooth = ndimage.gaussian_filter(stain * near, 0.42 * np.sqrt(max(zoom**2 - 1, 0)))
        values = ndimage.affine_transform(smooth, grid, output_shape=shape, order=1)
        small = ndimage.affine_transform(mask.astype(np.float32), grid, output_shape=shape, order=1) > 0.5
        return cls(compressed(values, max(float(np.median(stain[mask])), 1e-9)), small, step_um, to_pixels @ grid)

    def halved(self) -> "Tissue":
        values = ndimage.gaussian_filter(self.values, 0.7)[::2, ::2]
        return Tissue(values, self.mask[::2, ::2], 2 * self.step_um, self.to_pixels @ affine.scaling([2, 2]))

    @property
    def centre(self) -> np.ndarray:
        return np.argwhere(self.mask).mean(axis=0)
