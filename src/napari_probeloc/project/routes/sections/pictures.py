"""Small upright pictures of sections, in the series' colours."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ....geometry import affine
from ....geometry.plane_cuts import STRIDE, cut_plane, node_shape
from ....sections.preprocessing.preview import Preview
from ...saved.section_records import ChannelLook, Section
from .section_map import SectionMap


def rgb_of(color: str) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(color[1:]), np.uint8) / 255


def upright_box(section: Section) -> tuple[np.ndarray, np.ndarray]:
    """The corners, in upright micrometres, of a box of the crop's size about its middle."""
    top, left, bottom, right = section.crop
    middle = affine.apply(section.levelling.matrix(section.pixel_um), [(top + bottom) / 2, (left + right) / 2])
    sizes = np.array([bottom - top, right - left]) * section.pixel_um
    sizes = sizes[::-1] if 45 < abs(section.levelling.angle_deg) < 135 else sizes
    return middle - sizes / 2, middle + sizes / 2


@dataclass(frozen=True, eq=False)
class UprightView:
    """A grid over a box of the upright section. `to_pixels` takes its places to the section's pixels."""

    section: Section
    shape: tuple[int, int]
    to_pixels: np.ndarray

    @classmethod
    def of(cls, section: Section, size: int, box: tuple[np.ndarray, np.ndarray]) -> "UprightView":
        """`size` is that of its longer side, and `box` is as `upright_box` gives."""
        low, high = box
        step_um = (high - low).max() / size
        rows, columns = np.maximum((high - low) // step_um, 1).astype(int).tolist()
        to_upright = affine.scaling([step_um] * 2, low + step_um / 2)
        return cls(section, (rows, columns), np.linalg.inv(section.levelling.matrix(section.pixel_um)) @ to_upright)

    def places_of(self, pixels: np.ndarray) -> np.ndarray:
        return affine.apply(np.linalg.inv(self.to_pixels), pixels)

    def picture(self, slides: SectionMap) -> np.ndarray:
        """RGB from 0 to 1."""
        step_um = np.linalg.norm(self.to_pixels[:2, 0]) * self.section.pixel_um
        corners = affine.apply(self.to_pixels, affine.grid_points((2, 2)).reshape(4, 2) * self.shape)
        low, high = np.reshape(self.section.crop, (2, 2))
        first = np.clip(corners.min(axis=0) - 2, low, high - 1).astype(int)
        last = np.clip(corners.max(axis=0) + 3, first + 1, high).astype(int)
        crop = (first[0], first[1], last[0], last[1])
        preview = Preview.from_pyramid(slides.levels(self.section), crop, self.section.pixel_um, 1.8 * float(step_um))
        to_preview = np.linalg.inv(preview.to_pixels) @ self.to_pixels
        channels = [
            ndimage.affine_transform(own, to_preview, output_shape=self.shape, order=1, cval=np.median(own[[0, -1]]))
            for own in preview.channels
        ]
        return _coloured(channels, slides.series.looks)

    def region_ids(self, slides: SectionMap) -> np.ndarray:
        nodes = affine.apply(self.to_pixels, affine.grid_points(node_shape(self.shape)) * STRIDE)
        index = slides.positions(self.section, nodes) / slides.atlas.voxel_um
        return cut_plane(slides.atlas.labels, index, self.shape, smooth=False)


def upright_picture(slides: SectionMap, section: Section, width: int) -> tuple[np.ndarray, np.ndarray]:
    """An RGB image from 0 to 1, and the section's pixel behind each of its own."""
    view = UprightView.of(section, width, upright_box(section))
    return view.picture(slides), affine.apply(view.to_pixels, affine.grid_points(view.shape))


def _coloured(channels: list[np.ndarray], looks: tuple[ChannelLook, ...]) -> np.ndarray:
    picture = np.zeros((*channels[0].shape, 3))
    for channel, look in zip(channels, looks):
        picture += np.interp(channel, look.limits, (0, look.visible))[..., None] * rgb_of(look.color)
    return np.minimum(picture, 1)
