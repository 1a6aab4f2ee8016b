"""One section at a time as 2D layers. The world is the upright section, in micrometres."""

from typing import Any

import dask.array
import numpy as np
from napari.utils.colormaps import Colormap, DirectLabelColormap

from ...atlas.working import unit_um
from ...geometry import affine
from ...geometry.planes import PLANE_SIDES
from ...project.api.project import Project
from ...project.routes.sections.pictures import rgb_of, upright_box
from ...project.routes.sections.section_map import SectionMap, section_map
from ...project.saved.section_records import Section
from ...sections.placement import SectionPlacement
from ..frames import Frame
from ..pictures.atlas_renderer import AtlasPainter, Style
from ..pictures.canvas import Mark, PictureCanvas
from .overlay import Overlay


class SectionCanvas(PictureCanvas):
    def __init__(self, viewer: Any, project: Project, frame: Frame, section: Section) -> None:
        super().__init__(viewer, project, frame)
        self.section = section
        self.overlay = Overlay(self.slides, section)
        self._shown: object = None
        self._style: Style | None = None

    @property
    def slides(self) -> SectionMap:
        return section_map(self.project._brain)

    @property
    def mark_um(self) -> float:
        return 3 * unit_um(self.project.atlas)

    def to_world(self, pixels: Any) -> np.ndarray:
        return affine.apply(self.section.levelling.matrix(self.section.pixel_um), pixels)

    def to_pixels(self, world: Any) -> np.ndarray:
        return affine.apply(np.linalg.inv(self.section.levelling.matrix(self.section.pixel_um)), world)

    def show(self, section: Section) -> None:
        self.section, self.overlay = section, Overlay(self.slides, section)
        image = (section.pyramid, section.crop)
        to_world = section.levelling.matrix(section.pixel_um) @ affine.scaling([1, 1], section.crop[:2])
        for number, look in enumerate(self.slides.series.looks):
            layer = self.layer(f"channel {number}")
            if layer is not None and image != self._shown:
                layer.data_level = 0
                layer.data = self._pyramid(number)
            if layer is None:
                options = {
                    "multiscale": True,
                    "blending": "additive",
                    "interpolation2d": "linear",
                    "contrast_limits": look.limits,
                }
                layer = self._add("image", f"channel {number}", self._pyramid(number), **options)
            if layer.colormap.name != look.color:
                layer.colormap = Colormap([(0, 0, 0), tuple(rgb_of(look.color))], name=look.color)
            if not np.array_equal(layer.affine.affine_matrix, to_world):
                layer.affine = to_world
            if tuple(layer.contrast_limits) != look.limits or layer.visible != look.visible:
                layer.contrast_limits, layer.visible = look.limits, look.visible
        self._shown = image

    def fit_section(self, style: Style | None) -> None:
        low, high = upright_box(self.section)
        self.fit_to_window(low, high + (self.overlay.offset_um(style) if style else 0))

    def show_atlas(self, painter: AtlasPainter, placement: SectionPlacement, style: Style | None) -> None:
        layer = self.layer("atlas")
        if style is None:
            if layer is not None:
                layer.visible = False
            return
        picture = self.overlay.picture(painter, placement, style)
        if layer is None:
            layer = self._add("image", "atlas", picture, rgb=True, interpolation2d="linear")
            self._style = None
        else:
            layer.data = picture
        corner = self.overlay.corner_um + self.overlay.offset_um(style)
        if not np.array_equal(layer.translate, corner) or layer.scale[0] != self.overlay.step_um:
            layer.scale, layer.translate = (self.overlay.step_um,) * 2, corner
        if style != self._style or not layer.visible:
            layer.visible, layer.opacity, self._style = True, 0.45 if style == "blend" else 1.0, style

    def show_tracks(
        self, selected: str | None, extra: np.ndarray, moving: tuple[int, np.ndarray] | None = None
    ) -> None:
        """Every track's points on this section, and `extra` world points, such as a first click or the pairs."""
        marks, segments = [], []
        for track in self.project._brain.state.tracks:
            pixels = [point[1:] for point in track.points if track.space == "sections" and point[0] == self.section.id]
            world = self.to_world(np.reshape(pixels, (-1, 2)))
            if moving is not None and track.name == selected:
                world[moving[0]] = moving[1]
            size_um = self.mark_um * (1.6 if track.name == selected else 1.1)
            marks += [Mark(point, track.color, size_um, track.marker) for point in world]
            if len(world) == 2 and track.shape == "line":
                segments.append((world, track.color))
        marks += [Mark(point, "#ff4040", 1.3 * self.mark_um, "cross") for point in extra]
        low, high = upright_box(self.section)
        for share, side in zip((0.07, 0.93), PLANE_SIDES[self.slides.series.settings.plane]):
            marks.append(Mark(low + (high - low) * [0.95, share], label=side))
        self.show_lines(segments, self.mark_um / 6)
        self.show_marks(marks)

    def show_mask(self) -> tuple[Any, np.ndarray]:
        """The paintable layer, and the matrix from its grid to the section's pixels."""
        self.remove("mask")
        preview = self.slides.preview(self.section)
        mask = self.slides.stain(self.section, preview).mask.astype(np.uint8)
        colors = DirectLabelColormap(color_dict={0: "transparent", None: "lime"})
        to_world = self.section.levelling.matrix(self.section.pixel_um) @ preview.to_pixels
        layer = self._add("labels", "mask", mask, affine=to_world, opacity=0.3, colormap=colors)
        self.viewer.layers.selection.active = layer
        layer.brush_size, layer.mode = 20, "paint"
        return layer, preview.to_pixels

    def remove(self, role: str) -> None:
        if (layer := self.layer(role)) is not None:
            self.viewer.layers.remove(layer)

    def _pyramid(self, channel: int) -> list[Any]:
        top, left, bottom, right = self.section.crop
        cuts = [
            dask.array.from_zarr(level.array)[channel, top // f : -(-bottom // f), left // f : -(-right // f)]
            for level in self.slides.levels(self.section)
            for f in [int(level.factors[1])]
        ]
        return [cut for i, cut in enumerate(cuts) if i == 0 or min(cut.shape) > 16]

    def _add(self, kind: str, role: str, data: Any, **options: Any) -> Any:
        layer = super()._add(kind, role, data, **options)
        if (first := self.layer("channel 0")) is not None:
            self.viewer.layers.selection.active = first
        return layer
