"""Makes the small working copy of a section on which it is registered."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...geometry import affine
from ...geometry.masks import dilate_mask, erode_mask
from ...support import Floats, Floats32, Mask
from ..features import compress_intensity
from ..filtering import blur, resample_affine
from .masking import Stain, find_bounding_box
from .padding import find_rim

# These values were chosen by hand.
_MARGIN_PIXELS = 8  # The margin around the tissue.
_PARTIAL_SHARE = 0.25  # A tight crop of a whole section touches less than this share of its outline.


@dataclass(frozen=True, eq=False)
class Tissue:
    """A section in square pixels of `step_um`, cropped to the tissue and not rotated.

    `to_pixels` takes its indices to the pixels of the full image. Nothing is known outside `imaged`. `dye` holds the
    brightest of its dye, and is 0 elsewhere.
    """

    values: Floats32
    mask: Mask
    imaged: Mask
    dye: Floats32
    step_um: float
    to_pixels: Floats

    @classmethod
    def from_stain(cls, stain: Stain, dyed: Floats32, to_pixels: Floats, pixel_um: float, step_um: float) -> "Tissue":
        """Resample `stain` and `dyed`. They share a grid, which `to_pixels` takes to the pixels of the full image."""
        zoom = step_um / (pixel_um * to_pixels[0, 0])
        rows, columns = find_bounding_box(stain.mask)
        shape = tuple(int((side.stop - side.start) / zoom) + 2 * _MARGIN_PIXELS for side in (rows, columns))
        grid = affine.scaling([zoom, zoom], np.array([rows.start, columns.start]) - _MARGIN_PIXELS * zoom)
        typical = max(float(np.median(stain.values[stain.mask][::3])), 1e-9)
        sigma = 0.42 * np.sqrt(max(zoom**2 - 1, 0.1))
        near = dilate_mask(stain.mask, max(1, round(zoom)))
        # This dims the debris.
        cleaned = np.where(near, stain.values, np.minimum(stain.values, 0.15 * typical))
        values, dye = (resample_affine(blur(image, sigma), grid, shape) for image in (cleaned, dyed))
        framed = affine.scaling([1, 1], 1) @ grid
        mask, imaged = (resample_affine(np.pad(area, 1), framed, shape) > 0.5 for area in (stain.mask, stain.imaged))
        return cls(compress_intensity(values, typical), mask, imaged, dye, step_um, to_pixels @ grid).restrict_to(
            imaged
        )

    def restrict_to(self, imaged: Mask) -> "Tissue":
        """Mark all but an area as not imaged. Values are continued past its edge, so that it shows no false border."""
        if imaged.all():
            return self
        nearest = ndimage.distance_transform_edt(~imaged, return_distances=False, return_indices=True)
        return replace(self, values=self.values[tuple(nearest)], imaged=imaged)

    def downsample(self) -> "Tissue":
        """Return the section at half the resolution."""
        values, dye = (blur(image, 0.7)[::2, ::2] for image in (self.values, self.dye))
        to_pixels = self.to_pixels @ affine.scaling([2, 2])
        return Tissue(values, self.mask[::2, ::2], self.imaged[::2, ::2], dye, 2 * self.step_um, to_pixels)

    @property
    def pixels(self) -> Floats:
        """The (row, column) of each pixel of the tissue."""
        return np.array(np.divmod(np.flatnonzero(self.mask), self.mask.shape[1]), float).T

    @property
    def centre(self) -> Floats:
        return np.asarray(self.pixels.mean(axis=0))

    @cached_property
    def cropped_share(self) -> float:
        """The share of the outline that is only the edge of the image."""
        return float(np.mean(~erode_mask(self.imaged, 2)[find_rim(self.mask, 1)]))

    @property
    def is_partial(self) -> bool:
        """Whether the image shows only part of the section."""
        return self.cropped_share > _PARTIAL_SHARE
