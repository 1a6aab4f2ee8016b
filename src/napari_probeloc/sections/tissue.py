"""The small copy of a section on which it is fitted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..geometry import affine
from ..geometry.masks import grown_by, shrunk_by
from .features import compressed
from .filtering import blur, transformed
from .masking import Stain, bounds
from .padding import rim_of

_MARGIN = 8
_PARTIAL_SHARE = 0.25  # a tight crop touches a whole section along less of its outline


@dataclass(frozen=True, eq=False)
class Tissue:
    """Square pixels of `step_um`, cropped to the tissue and not turned. `to_pixels` takes them to the image's.

    Nothing is known outside `imaged`. `dye` is the brightest of its dye, and elsewhere 0.
    """

    values: np.ndarray
    mask: np.ndarray
    imaged: np.ndarray
    dye: np.ndarray
    step_um: float
    to_pixels: np.ndarray

    @classmethod
    def of(cls, stain: Stain, dyed: np.ndarray, to_pixels: np.ndarray, pixel_um: float, step_um: float) -> "Tissue":
        """`stain` and `dyed` share a grid, which `to_pixels` takes to the image's pixels."""
        zoom = step_um / (pixel_um * to_pixels[0, 0])
        rows, columns = bounds(stain.mask)
        shape = tuple(int((side.stop - side.start) / zoom) + 2 * _MARGIN for side in (rows, columns))
        grid = affine.scaling([zoom, zoom], np.array([rows.start, columns.start]) - _MARGIN * zoom)
        typical, sigma = (
            max(float(np.median(stain.values[stain.mask][::3])), 1e-9),
            0.42 * np.sqrt(max(zoom**2 - 1, 0.1)),
        )
        near = grown_by(stain.mask, max(1, round(zoom)))
        plain = np.where(near, stain.values, np.minimum(stain.values, 0.15 * typical))  # without debris
        values, dye = (transformed(blur(image, sigma), grid, shape) for image in (plain, dyed))
        framed = affine.scaling([1, 1], 1) @ grid
        mask, imaged = (transformed(np.pad(area, 1), framed, shape) > 0.5 for area in (stain.mask, stain.imaged))
        return cls(compressed(values, typical), mask, imaged, dye, step_um, to_pixels @ grid).within(imaged)

    def within(self, imaged: np.ndarray) -> "Tissue":
        """With nothing known outside an area. The values go on past its edge, which must not look like the tissue's."""
        if imaged.all():
            return self
        nearest = ndimage.distance_transform_edt(~imaged, return_distances=False, return_indices=True)
        return replace(self, values=self.values[tuple(nearest)], imaged=imaged)

    def halved(self) -> "Tissue":
        values, dye = (blur(image, 0.7)[::2, ::2] for image in (self.values, self.dye))
        to_pixels = self.to_pixels @ affine.scaling([2, 2])
        return Tissue(values, self.mask[::2, ::2], self.imaged[::2, ::2], dye, 2 * self.step_um, to_pixels)

    @property
    def centre(self) -> np.ndarray:
        return np.argwhere(self.mask).mean(axis=0)

    @cached_property
    def cut_share(self) -> float:
        """How much of the outline is only the edge of the image."""
        return float(np.mean(~shrunk_by(self.imaged, 2)[rim_of(self.mask, 1)]))

    @property
    def is_partial(self) -> bool:
        """Whether the image shows only part of the section."""
        return self.cut_share > _PARTIAL_SHARE
