"""The atlas as an RGBA picture over, or beside, an upright section."""

import numpy as np

from ...geometry import affine
from ...geometry.plane_cuts import STRIDE, node_shape
from ...project.routes.sections.pictures import upright_box
from ...project.routes.sections.section_map import SectionMap
from ...project.saved.section_records import Section
from ...sections.placement import SectionPlacement, placement_to_matrix
from ..pictures.atlas_renderer import AtlasPainter, Style

_WIDTH = 760


class Overlay:
    """The picture's grid for one section. Pixel (0, 0) lies at `corner_um` of the upright section."""

    def __init__(self, slides: SectionMap, section: Section) -> None:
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
        return painter.paint(affine.apply(placement_to_matrix(placement, self._plane), self._bent), self.shape, style)
