"""The placed sections, stacked into a volume in the atlas."""

import numpy as np
from scipy import ndimage

from ..atlas.working import unit_um
from ..geometry import affine
from ..geometry.planes import PLANE_AXES
from ..sections.masking import stain_of
from ..support.parallel import each
from .model import Section
from .slides import Slides

_NODE_STRIDE = 8
_HALF_THICKNESS = 3.0  # in units: a section is shown up to 0.15 mm from its plane in the mouse


def stacked_sections(slides: Slides) -> tuple[dict[str, np.ndarray], float]:
    """The anatomy and any dye, and their voxel size. Each voxel shows the nearest section."""
    step_um, axes, dyes = (
        unit_um(slides.atlas),
        PLANE_AXES[slides.series.settings.plane],
        slides.series.settings.dye_channels,
    )
    shape = np.ceil(slides.atlas.size_um[axes] / step_um).astype(int)
    flat, nodes = affine.grid_points(shape[1:]), affine.grid_points(shape[1:] // _NODE_STRIDE + 2) * _NODE_STRIDE

    def warped(section: Section) -> tuple[np.ndarray, list[np.ndarray]]:
        stack = slides.matrix(section)[[*axes, 3]] / np.c_[[step_um] * 3 + [1]]
        unbend = np.linalg.inv(stack[1:])
        preview = slides.preview(section)
        coarse = affine.apply(
            np.linalg.inv(preview.to_pixels), slides.bend(section).on_grid.inverse(affine.apply(unbend, nodes))
        )
        index = [
            ndimage.map_coordinates(coarse[..., axis], np.moveaxis(flat, -1, 0) / _NODE_STRIDE, order=1)
            for axis in (0, 1)
        ]
        images = [preview.stain(slides.series.settings.anatomy_channel, dyes).values]
        images += [np.max([stain_of(preview.channels[channel]) for channel in dyes], axis=0)] if dyes else []
        depth = affine.apply(unbend, flat) @ stack[0, :2] + stack[0, 2]
        return depth, [ndimage.map_coordinates(ndimage.gaussian_filter(image, 0.7), index, order=1) for image in images]

    volumes = np.zeros((1 + bool(dyes), *shape), np.float32)
    nearest, (rows, columns) = np.full(shape, _HALF_THICKNESS, np.float32), np.indices(tuple(shape[1:]))
    for depth, images in each(warped, slides.placed):
        for offset in range(-int(_HALF_THICKNESS), int(_HALF_THICKNESS) + 1):
            planes = np.clip(np.rint(depth).astype(int) + offset, 0, shape[0] - 1)
            closer = np.abs(planes - depth) < nearest[planes, rows, columns]
            where = planes[closer], rows[closer], columns[closer]
            nearest[where] = np.abs(planes - depth)[closer]
            volumes[(slice(None), *where)] = [image[closer] for image in images]
    return {role: volume.transpose(axes) for role, volume in zip(("anatomy", "dye"), volumes)}, step_um
