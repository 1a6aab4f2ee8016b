"""This module shows a probe's shanks over the anatomy, as 2D layers.

The world is (-y, x) on the probe, in µm, with x drawn wider than it is.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from napari.components import ViewerModel
from napari.layers import Layer
from numpy.typing import NDArray
from scipy import ndimage

from ...atlas.atlas import Atlas
from ...channelmaps.blueprint import Blueprint, Category, ChannelMap
from ...channelmaps.layout import SiteLayout
from ...project.state.brain import Brain
from ...support import Floats, Floats32, Integers, Mask
from ...support.plotting import find_border_pixels
from ..frames import PROBE_MAP
from ..viewer import add_layer, fit_camera

_WIDENING = 5  # chosen by eye: a shank is too narrow to click on at its true scale
CATEGORY_COLORS = {
    Category.PRESELECTED: (255, 255, 255),
    Category.FULL: (60, 220, 90),
    Category.HALF: (255, 170, 30),
    Category.QUARTER: (70, 160, 255),
    Category.LOW: (200, 130, 255),
    Category.UNSET: (170, 170, 170),
    Category.EXCLUDED: (110, 30, 30),
}
_LAYERS = {"anatomy", "region names", "feature", "sites"}
_CELL_UM, _MARGIN_UM = 8, 240  # a pixel's width, and the anatomy beside the outer shanks; chosen by eye
_SITE_CELLS, _FEATURE_CELLS = 4, 2  # the pixels across one site, and across its value in the strip beside the shank


class ProbeCanvas:
    """The layers of a channel map. Each picture has a row for each row of sites, and a column for every 8 µm."""

    def __init__(self, viewer: ViewerModel, layout: SiteLayout) -> None:
        self.viewer, self.layout = viewer, layout
        self._lefts = np.rint((np.array(layout.part.shank_x_um) + _MARGIN_UM) / _CELL_UM).astype(int) - _SITE_CELLS
        self.shape = (layout.shape[1], int(self._lefts[-1] + 2 * _SITE_CELLS + _MARGIN_UM / _CELL_UM))
        self._step = np.array([layout.pitch_um, _CELL_UM * _WIDENING])
        self._corner = np.array([-layout.y_um.max(), -_MARGIN_UM * _WIDENING])

    @property
    def is_whole(self) -> bool:
        """Whether all of its layers are in the viewer."""
        return {layer.metadata.get(PROBE_MAP) for layer in self.viewer.layers} >= _LAYERS

    def make_grid_um(self) -> tuple[Integers, NDArray[np.floating]]:
        """Give the x and the y on the probe of each pixel."""
        rows, columns = np.indices(self.shape)
        return columns * _CELL_UM - _MARGIN_UM, (self.shape[0] - 1 - rows) * self.layout.pitch_um

    def find_sites_between(self, corner: Floats, opposite: Floats) -> Mask:
        """Find the sites whose pixels a rectangle of the world touches."""
        low, high = np.sort((np.array([corner, opposite]) - self._corner) / self._step + 0.5, axis=0)
        shank, row, column = np.indices(self.layout.shape)
        top, left = self.shape[0] - 1 - row, self._lefts[shank] + _SITE_CELLS * column
        return np.asarray((top + 1 > low[0]) & (top <= high[0]) & (left + _SITE_CELLS > low[1]) & (left <= high[1]))

    def show_anatomy(self, atlas: Atlas | None, positions: Floats | None, grey: np.ndarray | None) -> None:
        """Show the regions in their colours, or their borders over a grey image, and write their acronyms."""
        picture, places, names = np.zeros((*self.shape, 3), np.uint8), [], []
        if atlas is not None and positions is not None:
            ids = atlas.region_ids(positions)
            colors = atlas.regions.colors(ids)
            if grey is None:
                fill = 0.42 * colors
            else:
                fill = (200 * np.clip(grey / (np.percentile(grey, 99.5) or 1), 0, 1))[..., None]
            picture = np.where(find_border_pixels(ids)[..., None], 0.8 * colors, fill).astype(np.uint8)
            for side, shank in ((0, 0), (1, -1))[: 1 + (len(self._lefts) > 1)]:
                along = ids[:, self._lefts[shank] + _SITE_CELLS]
                starts = np.flatnonzero(np.diff(along, prepend=-(2**40), append=-(2**40)))
                for start, stop in pairwise(starts):
                    if along[start] and stop - start >= 6:
                        places.append(((start + stop - 1) / 2, (self.shape[1] - 8) if side else 11))
                        names.append(atlas.regions[along[start]].acronym[:14])
        self._put("image", "anatomy", picture)
        invisible = {"size": 0, "border_color": "transparent", "face_color": "transparent"}
        layer = self._put("points", "region names", np.reshape(places, (-1, 2)), **invisible)
        text = {"string": {"array": names}, "color": "white", "size": 8} if names else {"string": {"constant": ""}}
        layer.text, layer.editable = text, False

    def show_sites(
        self, blueprint: Blueprint, channel_map: ChannelMap, touched: Mask | None = None, displaced: Mask | None = None
    ) -> None:
        """Show each site in its category's colour: bright if it is recorded, and otherwise dark.

        While the user draws, the `touched` sites are yellow, and those that they would displace are red.
        """
        color_table = np.zeros((max(Category) + 1, 3))
        color_table[list(CATEGORY_COLORS)] = list(CATEGORY_COLORS.values())
        colors = color_table[blueprint.categories] * np.where(channel_map.selected, 1, 0.3)[..., None]
        for mask, color in ((touched, (255, 255, 0)), (displaced, (255, 0, 0))):
            if mask is not None:
                colors[mask] = color
        self._put("image", "sites", self._render_strips(colors, 0, _SITE_CELLS))

    def show_feature(self, values: Floats | None) -> None:
        """Show a value for each site beside its shank, from purple for the least to yellow. NaN is left clear."""
        if values is None or not np.isfinite(values).any():
            picture = np.zeros((*self.shape, 4), np.uint8)
        else:
            low, high = np.nanmin(values), np.nanmax(values)
            colors = 255 * colormaps["viridis"]((values - low) / (high - low or 1))
            picture = self._render_strips(colors, 2 * _SITE_CELLS + 1, _FEATURE_CELLS)
        self._put("image", "feature", picture)

    def look_at(self, from_y_um: float, to_y_um: float) -> None:
        left, width = self._corner[1], self.shape[1] * self._step[1]
        fit_camera(self.viewer, np.array([-to_y_um, left]), np.array([-from_y_um, left + width]))

    def _render_strips(self, colors: Floats, offset: int, cells: int) -> NDArray[np.uint8]:
        picture = np.zeros((*self.shape, 4), np.uint8)
        for left, color in zip(self._lefts + offset, colors):
            picture[:, left : left + 2 * cells, 3] = 255
            picture[:, left : left + 2 * cells, : color.shape[-1]] = color[::-1].repeat(cells, axis=1)
        return picture

    def _put(self, kind: str, name: str, data: np.ndarray, **options: Any) -> Layer:
        if layer := next((layer for layer in self.viewer.layers if layer.metadata.get(PROBE_MAP) == name), None):
            if not np.array_equal(layer.data, data):
                layer.data = data
            return layer
        options |= {"rgb": True} if kind == "image" else {"ndim": 2}
        place = {"scale": self._step, "translate": self._corner, "metadata": {PROBE_MAP: name}, "units": ("um", "um")}
        return add_layer(self.viewer, (data, options, kind), name=name, **place)


def sample_volume(volume: np.ndarray, voxel_um: Floats | float, positions: Floats) -> Floats32:
    return ndimage.map_coordinates(volume, np.moveaxis(positions / voxel_um, -1, 0), np.float32, order=1)


def make_histology_sampler(brain: Brain) -> Callable[[Floats], Floats32] | None:
    """Read a brain's image, which is slow, and return a function that samples it. Return None if none is registered."""
    if (anatomy := brain.shown_map.read_anatomy()) is None:
        return None
    values, to_index = anatomy
    return lambda positions: sample_volume(values, 1.0, to_index(positions))
