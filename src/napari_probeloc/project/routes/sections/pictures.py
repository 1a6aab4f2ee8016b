"""This module renders small upright pictures of sections, in the colours of their series."""

from dataclasses import dataclass

import numpy as np

from ....geometry import affine
from ....geometry.plane_cuts import STRIDE, cut_plane, node_shape
from ....sections.filtering import resample_affine
from ....sections.preprocessing.preview import Preview
from ....support import Floats, Integers
from ...saved import Section
from .section_map import SectionMap


def parse_color(color: str) -> Floats:
    """Convert "#rrggbb" to three numbers from 0 to 1."""
    return np.frombuffer(bytes.fromhex(color[1:]), np.uint8) / 255


def compute_upright_box(section: Section) -> tuple[Floats, Floats]:
    """Return two corners, in upright micrometres, of a box of the crop's size about its middle."""
    top, left, bottom, right = section.crop
    middle = affine.apply(section.levelling.matrix(section.pixel_um), [(top + bottom) / 2, (left + right) / 2])
    sizes = np.array([bottom - top, right - left]) * section.pixel_um
    sizes = sizes[::-1] if 45 < abs(section.levelling.angle_deg) < 135 else sizes
    return middle - sizes / 2, middle + sizes / 2


@dataclass(frozen=True, eq=False)
class UprightView:
    """A grid over a box of the upright section. `to_pixels` takes its indices to the section's pixels."""

    section: Section
    shape: tuple[int, int]
    to_pixels: Floats

    @classmethod
    def from_box(cls, section: Section, size: int, box: tuple[Floats, Floats]) -> "UprightView":
        """Make a view of a box, with `size` pixels along its longer side."""
        low, high = box
        step_um = (high - low).max() / size
        rows, columns = np.maximum((high - low) // step_um, 1).astype(int).tolist()
        to_upright = affine.scaling([step_um] * 2, low + step_um / 2)
        return cls(section, (rows, columns), np.linalg.inv(section.levelling.matrix(section.pixel_um)) @ to_upright)

    def render_picture(self, section_map: SectionMap) -> Floats:
        """Blend the visible channels into an RGB image with values from 0 to 1."""
        step_um = np.linalg.norm(self.to_pixels[:2, 0]) * self.section.pixel_um
        corners = affine.apply(self.to_pixels, affine.grid_points((2, 2)).reshape(4, 2) * self.shape)
        low, high = np.reshape(self.section.crop, (2, 2))
        first = np.clip(corners.min(axis=0) - 2, low, high - 1).astype(int)
        last = np.clip(corners.max(axis=0) + 3, first + 1, high).astype(int)
        crop = (first[0], first[1], last[0], last[1])
        preview = Preview.from_pyramid(
            section_map.open_levels(self.section), crop, self.section.pixel_um, 1.8 * float(step_um)
        )
        to_preview = np.linalg.inv(preview.to_pixels) @ self.to_pixels
        is_outside, (rows, columns) = np.zeros(self.shape, bool), np.indices(self.shape, sparse=True)
        for (per_row, per_column, offset), size in zip(to_preview, preview.channels.shape[1:]):
            index = per_row * rows + (per_column * columns + offset)
            is_outside |= (index < 0) | (index > size - 1)
        looks, shares = section_map.series.looks, []
        for image, look in zip(preview.channels, looks):
            values, (dark, bright) = resample_affine(image, to_preview, self.shape), look.limits
            values[is_outside] = np.median(image[[0, -1]])
            shares.append(np.clip((values - dark) / max(bright - dark, 1e-30), 0, 1).ravel())
        colors = [parse_color(look.color) * look.visible for look in looks[: len(shares)]]
        return np.asarray(np.minimum(np.transpose(shares) @ colors, 1).reshape(*self.shape, 3))

    def render_labels(self, section_map: SectionMap) -> Integers:
        nodes = affine.apply(self.to_pixels, affine.grid_points(node_shape(self.shape)) * STRIDE)
        index = section_map.pixels_to_atlas(self.section, nodes) / section_map.atlas.voxel_um
        return cut_plane(section_map.atlas.labels, index, self.shape, smooth=False)


def render_upright_picture(section_map: SectionMap, section: Section, width: int) -> tuple[Floats, Floats]:
    """Return an RGB image from 0 to 1, and for each of its pixels the section's pixel that it shows."""
    view = UprightView.from_box(section, width, compute_upright_box(section))
    return view.render_picture(section_map), affine.apply(view.to_pixels, affine.grid_points(view.shape))
