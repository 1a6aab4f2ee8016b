"""This module renders the atlas on any surface through it, as an RGBA picture."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...atlas.atlas import Atlas
from ...atlas.contrast import get_numbered_labels, make_brain_image
from ...geometry.plane_cuts import STRIDE, cut_plane, draw_borders
from ...support import Floats, ProbelocError

Style = Literal["outlines", "blend", "side by side", "labels"]


class AtlasRenderer:
    """A renderer that is slow to make, because it loads the atlas's images and compiles, and then quick to use."""

    def __init__(self, atlas: Atlas) -> None:
        self.atlas = atlas
        ids, self._numbers = get_numbered_labels(atlas)
        colors = np.c_[atlas.regions.colors(ids), np.where(ids == 0, 0, 255)].astype(np.uint8)
        self._fills = colors.view(np.uint32).ravel()
        self._outline_colors = np.full(len(ids), 0xFFFFE000, np.uint32)  # cyan, which shows on any stain
        try:
            image = make_brain_image(atlas) if atlas.reference_names else None
        except ProbelocError:  # the project has moved to a computer without the atlas
            image = None
        self._image = None if image is None else np.ascontiguousarray(image)
        self._white = 1.0 if image is None else float(np.percentile(image[::4, ::4, ::4], 99.5)) or 1.0
        self.render(np.zeros((3, 3, 3)), (STRIDE, STRIDE), "side by side")

    def render(self, nodes_um: Floats, shape: tuple[int, int], style: Style) -> NDArray[np.uint8]:
        """Render the surface whose nodes, as `cut_plane` takes them, lie at these atlas positions."""
        nodes = nodes_um / self.atlas.voxel_um
        if style in ("blend", "side by side") and self._image is not None:
            grey = np.clip(cut_plane(self._image, nodes, shape, smooth=True) * np.float32(255 / self._white), 0, 255)
            packed = grey.astype(np.uint32) * np.uint32(0x010101 if style == "side by side" else 0x010100)
            packed |= np.uint32(0xFF000000)
        elif style != "outlines":
            packed = self._fills[cut_plane(self._numbers, nodes, shape, smooth=False)]
        else:
            packed = np.zeros(shape, np.uint32)
        if style in ("outlines", "side by side"):
            colors = self._outline_colors if style == "outlines" else self._fills
            draw_borders(cut_plane(self._numbers, nodes, shape, smooth=False), colors, packed)
        return np.asarray(packed).view(np.uint8).reshape(*shape, 4)
