"""This module shows one section at a time as 2D layers. The world is the upright section, in micrometres."""

from typing import Any

import dask.array
import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer
from napari.utils.colormaps import Colormap, DirectLabelColormap
from numpy.typing import ArrayLike, NDArray

from ...atlas.working import unit_um
from ...geometry import affine
from ...geometry.plane_cuts import STRIDE, node_shape
from ...geometry.planes import PLANE_SIDES
from ...project.api.project import Project
from ...project.routes.sections.pictures import compute_upright_box, parse_color
from ...project.routes.sections.section_map import SectionMap, get_section_map
from ...project.saved import Section
from ...sections.placement import SectionPlacement, placement_to_matrix
from ...support import Floats
from ..frames import Frame
from ..pictures.atlas_renderer import AtlasRenderer, Style
from ..pictures.canvas import Mark, PictureCanvas

_OVERLAY_PIXELS = (
    760  # along the longer side of the atlas's picture; chosen by hand, to be sharp and still follow the mouse
)


class SectionOverlay:
    """The grid of the atlas's picture over one section. Pixel (0, 0) lies at `corner_um` of the upright section."""

    def __init__(self, sections: SectionMap, section: Section) -> None:
        low, high = compute_upright_box(section)
        self.corner_um, self.step_um = low - 0.04 * (high - low), 1.08 * float((high - low).max()) / _OVERLAY_PIXELS
        rows, columns = (1.08 * (high - low) // self.step_um).astype(int).tolist()
        self.shape, self._plane = (rows, columns), sections.series.settings.plane
        upright = self.corner_um + affine.grid_points(node_shape(self.shape)) * STRIDE * self.step_um
        levelling = section.levelling.matrix(section.pixel_um)
        pixels = affine.apply(np.linalg.inv(levelling), upright)
        self._warped_nodes = affine.apply(levelling, sections.get_warp(section).forward(pixels))

    def get_offset_um(self, style: Style) -> Floats:
        return np.array([0, self.shape[1] * self.step_um * (style == "side by side")])

    def render(self, renderer: AtlasRenderer, placement: SectionPlacement, style: Style) -> NDArray[np.uint8]:
        positions = affine.apply(placement_to_matrix(placement, self._plane), self._warped_nodes)
        return renderer.render(positions, self.shape, style)


class SectionCanvas(PictureCanvas):
    """The layers of the section that is being worked on: its channels, the atlas, the tracks and the tissue mask."""

    def __init__(self, viewer: ViewerModel, project: Project, frame: Frame, section: Section) -> None:
        super().__init__(viewer, project, frame, "sections")
        self.section = section
        self.overlay = SectionOverlay(self.sections, section)
        self._shown: object = None
        self._n_channels = 0
        self._style: Style | None = None

    def bring_back(self, project: Project, frame: Frame) -> bool:
        was_shown, is_shown = self.is_shown, super().bring_back(project, frame)
        if is_shown and not was_shown:
            self.remove("mask")  # its strokes may have been undone meanwhile
        return is_shown

    @property
    def sections(self) -> SectionMap:
        return get_section_map(self.project._brain)

    @property
    def mark_um(self) -> float:
        return 3 * unit_um(self.project.atlas)

    @property
    def _to_upright(self) -> Floats:
        return self.section.levelling.matrix(self.section.pixel_um)

    def to_world(self, pixels: ArrayLike) -> Floats:
        return affine.apply(self._to_upright, pixels)

    def to_pixels(self, world: ArrayLike) -> Floats:
        return affine.apply(np.linalg.inv(self._to_upright), world)

    def show(self, section: Section) -> None:
        self.section, self.overlay = section, SectionOverlay(self.sections, section)
        image = (section.pyramid, section.crop)
        to_world = self._to_upright @ affine.scaling([1, 1], section.crop[:2])
        for number, look in enumerate(self.sections.series.looks):
            layer = self.find_layer(f"channel {number}")
            if layer is None:
                settings = {"blending": "additive", "interpolation2d": "linear", "contrast_limits": look.limits}
                layer = self._add("image", f"channel {number}", self._crop_pyramid(number), multiscale=True, **settings)
                self._move_under_drawings(layer)
            elif image != self._shown:
                layer.data_level = 0
                layer.data = self._crop_pyramid(number)
            if layer.colormap.name != look.color:
                layer.colormap = Colormap([(0, 0, 0), tuple(parse_color(look.color))], name=look.color)
            if not np.array_equal(layer.affine.affine_matrix, to_world):
                layer.affine = to_world
            if tuple(layer.contrast_limits) != look.limits or layer.visible != look.visible:
                layer.contrast_limits, layer.visible = look.limits, look.visible
        for number in range(len(self.sections.series.looks), self._n_channels):
            self.remove(f"channel {number}")  # the series was imported again, with fewer
        self._shown, self._n_channels = image, len(self.sections.series.looks)

    def fit_section(self, style: Style | None) -> None:
        low, high = compute_upright_box(self.section)
        self.fit_to_window(low, high + (self.overlay.get_offset_um(style) if style else 0))

    def show_atlas(self, renderer: AtlasRenderer, placement: SectionPlacement, style: Style | None) -> None:
        """Show the atlas over or beside the section, or hide it if there is no style."""
        earlier, overlay = self.find_layer("atlas"), self.overlay
        if style is not None:
            corner = overlay.corner_um + overlay.get_offset_um(style)
            picture = overlay.render(renderer, placement, style)
            layer = self.show_picture("atlas", picture, corner, overlay.step_um, rgb=True)
            if earlier is None or style != self._style or not layer.visible:
                layer.visible, layer.opacity, self._style = True, 0.45 if style == "blend" else 1.0, style
        elif earlier is not None:
            earlier.visible = False

    def show_tracks(self, selected: str | None, extra: Floats, moving: tuple[int, Floats] | None = None) -> None:
        """Show every track's points on this section, and `extra` points of the world, such as a first click.

        `moving` is the index and the present place of the selected track's point that is being dragged.
        """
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
        low, high = compute_upright_box(self.section)
        for share, side in zip((0.07, 0.93), PLANE_SIDES[self.sections.series.settings.plane]):
            marks.append(Mark(low + (high - low) * [0.95, share], label=side))
        self.show_lines(segments, self.mark_um / 6)
        self.show_marks(marks)

    def show_mask(self) -> tuple[Labels, Floats]:
        """Show the tissue mask for painting. Return its layer, and the matrix from its grid to the section's pixels."""
        self.remove("mask")
        preview = self.sections.read_preview(self.section)
        mask = self.sections.segment_stain(self.section, preview).mask.astype(np.uint8)
        colors = DirectLabelColormap(color_dict={0: "transparent", None: "lime"})
        to_world = self._to_upright @ preview.to_pixels
        layer = self._add("labels", "mask", mask, affine=to_world, opacity=0.3, colormap=colors)
        self.viewer.layers.selection.active = layer
        layer.brush_size, layer.mode = 20, "paint"
        return layer, preview.to_pixels

    def remove(self, role: str) -> None:
        if layer := self.find_layer(role):
            self.viewer.layers.remove(layer)

    def _move_under_drawings(self, layer: Layer) -> None:
        """A channel that is added later, or again, would otherwise lie over the atlas and the tracks."""
        drawings = filter(None, map(self.find_layer, ("atlas", "lines", "marks", "mask")))
        if places := [self.viewer.layers.index(drawing) for drawing in drawings]:
            self.viewer.layers.move(self.viewer.layers.index(layer), min(places))

    def _crop_pyramid(self, channel: int) -> list[Any]:
        top, left, bottom, right = self.section.crop
        cuts = [
            dask.array.from_zarr(level.array)[channel, top // f : -(-bottom // f), left // f : -(-right // f)]
            for level in self.sections.open_levels(self.section)
            for f in [int(level.factors[1])]
        ]
        return [cut for i, cut in enumerate(cuts) if i == 0 or min(cut.shape) > 16]

    def _add(self, kind: str, role: str, data: object, **options: Any) -> Layer:
        layer = super()._add(kind, role, data, **options)
        if (first := self.find_layer("channel 0")) is not None:
            self.viewer.layers.selection.active = first
        return layer
