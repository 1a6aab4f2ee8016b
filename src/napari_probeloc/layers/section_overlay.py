"""The atlas as an RGBA picture over, or beside, an upright section."""

from typing import Literal

import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.contrast import brain_image, numbered_labels
from ..geometry import affine
from ..project.model import Section
from ..project.section_pictures import upright_box
from ..project.slides import Slides
from ..sections.drawing import STRIDE, cut_plane, draw_borders, node_shape
from ..sections.placement import SectionPlacement, placement_matrix
from ..support.errors import ProbelocError

Style = Literal["outlines", "blend", "side by side", "labels"]
_WIDTH = 760


class AtlasPainter:
    """Slow to make, because it loads the atlas's images and compiles; quick to use."""

    def __init__(self, atlas: Atlas) -> None:
        self.atlas = atlas
        ids, self._numbers = numbered_labels(atlas)
        colors = np.c_[atlas.regions.colors(ids), np.where(ids == 0, 0, 255)].astype(np.uint8)
        self._fills = colors.view(np.uint32).ravel()
        self._ink = np.full(len(ids), 0xFFFFE000, np.uint32)  # cyan shows on brown, blue and grey stains alike
        try:
            image = brain_image(atlas) if atlas.reference_names else None
        except ProbelocError:  # the project has moved to a computer without the atlas
            image = None
        self._image = None if image is None else np.ascontiguousarray(image)
        self._white = 1.0 if image is None else float(np.percentile(image[::4, ::4, ::4], 99.5)) or 1.0
        self.paint(np.zeros((3, 3, 3)), (STRIDE, STRIDE), "side by side")

    def paint(self, nodes_um: np.ndarray, shape: tuple[int, int], style: Style) -> np.ndarray:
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
            colors = self._ink if style == "outlines" else self._fills
            draw_borders(cut_plane(self._numbers, nodes, shape, smooth=False), colors, packed)
        return packed.view(np.uint8).reshape(*shape, 4)


class Overlay:
    """The picture's grid for one section. Pixel (0, 0) lies at `corner_um` of the upright section."""

    def __init__(self, slides: Slides, section: Section) -> None:
        low, high = upright_box(section)
        self.corner_um, self.step_um = low - 0.04 * (high - low), 1.08 * float((high - low).max()) / _WIDTH
        rows, columns = (1.08 * (high - low) // self.step_um).astype(int).tolist()
        self.shape, self._plane = (rows, columns), slides.series.settings.plane
        upright = self.corner_um + affine.grid_points(node_shape(self.shape)) * STRIDE * self.step_um
        levelling = section.levelling.matrix(section.pixel_um)
        self._bent = affine.apply(
            levelling, slides.bend(section).forward(affine.apply(np.linalg.inv(levelling), upright))
        )

    def offset_um(self, style: Style) -> np.ndarray:
        return np.array([0, self.shape[1] * self.step_um * (style == "side by side")])

    def picture(self, painter: AtlasPainter, placement: SectionPlacement, style: Style) -> np.ndarray:
        return painter.paint(affine.apply(placement_matrix(placement, self._plane), self._bent), self.shape, style)
