"""A probe's shanks over the anatomy, as 2D layers. The world is (-y, x) on the probe, with x drawn wider than it is."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from scipy import ndimage

from ...atlas.atlas import Atlas
from ...channelmaps.blueprint import Blueprint, Category, ChannelMap
from ...channelmaps.layout import SiteLayout
from ..frames import PROBE_MAP
from ..viewer import fit_camera

WIDENING = 5
CATEGORY_COLORS = {
    Category.PRESELECTED: (255, 255, 255),
    Category.FULL: (60, 220, 90),
    Category.HALF: (255, 170, 30),
    Category.QUARTER: (70, 160, 255),
    Category.LOW: (200, 130, 255),
    Category.UNSET: (170, 170, 170),
    Category.EXCLUDED: (110, 30, 30),
}
_CELL_UM, _MARGIN_UM = 8, 240
_SITE_CELLS, _STRIP_CELLS = 4, 5


class ProbeCanvas:
    """Every picture has a row for each row of sites, from the top, and a column for every 8 µm."""

    def __init__(self, viewer: Any, layout: SiteLayout) -> None:
        self.viewer, self.layout = viewer, layout
        self._lefts = np.rint((np.array(layout.part.shank_x_um) + _MARGIN_UM) / _CELL_UM).astype(int) - _SITE_CELLS
        self.shape = (layout.shape[1], int(self._lefts[-1] + 2 * _SITE_CELLS + _MARGIN_UM / _CELL_UM))
        self._step = np.array([layout.pitch_um, _CELL_UM * WIDENING])
        self._corner = np.array([-layout.y_um.max(), -_MARGIN_UM * WIDENING])

    def grid_um(self) -> tuple[np.ndarray, np.ndarray]:
        """The (x, y) on the probe of each pixel."""
        rows, columns = np.indices(self.shape)
        return columns * _CELL_UM - _MARGIN_UM, (self.shape[0] - 1 - rows) * self.layout.pitch_um

    def sites_between(self, corner: np.ndarray, opposite: np.ndarray) -> np.ndarray:
        """The sites whose cells a rectangle of the world touches."""
        low, high = np.sort((np.array([corner, opposite]) - self._corner) / self._step + 0.5, axis=0)
        shank, row, column = np.indices(self.layout.shape)
        top, left = self.shape[0] - 1 - row, self._lefts[shank] + _SITE_CELLS * column
        return (top + 1 > low[0]) & (top <= high[0]) & (left + _SITE_CELLS > low[1]) & (left <= high[1])

    def show_anatomy(self, atlas: Atlas | None, positions: np.ndarray | None, grey: np.ndarray | None) -> None:
        """Regions in their colours, or their borders over a grey image; and their names."""
        picture, places, names = np.zeros((*self.shape, 3), np.uint8), [], []
        if atlas is not None and positions is not None:
            ids = atlas.region_ids(positions)
            borders = (np.diff(ids, axis=0, append=ids[-1:]) != 0) | (np.diff(ids, axis=1, append=ids[:, -1:]) != 0)
            colors = atlas.regions.colors(ids)
            fill = (
                0.42 * colors
                if grey is None
                else (200 * np.clip(grey / (np.percentile(grey, 99.5) or 1), 0, 1))[..., None]
            )
            picture = np.where(borders[..., None], 0.8 * colors, fill).astype(np.uint8)
            for side, shank in ((0, 0), (1, -1))[: 1 + (len(self._lefts) > 1)]:
                along = ids[:, self._lefts[shank] + _SITE_CELLS]
                starts = np.flatnonzero(np.diff(along, prepend=-(2**40), append=-(2**40)))
                for start, stop in pairwise(starts):
                    if along[start] and stop - start >= 6:
                        places.append(((start + stop - 1) / 2, (self.shape[1] - 8) if side else 11))
                        names.append(atlas.regions[along[start]].acronym[:14])
        self._put("image", "anatomy", picture)
        layer = self._put(
            "points", "region names", np.reshape(places, (-1, 2)), size=0, border_width=0, face_color="transparent"
        )
        layer.text = (
            {"string": {"array": names}, "color": "white", "size": 8} if names else {"string": {"constant": ""}}
        )
        layer.editable = False

    def show_sites(
        self,
        blueprint: Blueprint,
        channel_map: ChannelMap,
        touched: np.ndarray | None = None,
        displaced: np.ndarray | None = None,
    ) -> None:
        """Recorded sites are bright, and the others dark, in their category's colour."""
        palette = np.zeros((max(Category) + 1, 3))
        palette[list(CATEGORY_COLORS)] = list(CATEGORY_COLORS.values())
        colors = palette[blueprint.categories] * np.where(channel_map.selected, 1, 0.3)[..., None]
        for mask, color in ((touched, (255, 255, 0)), (displaced, (255, 0, 0))):
            if mask is not None:
                colors[mask] = color
        self._put("image", "sites", self._strips(colors, 0, _SITE_CELLS))

    def show_feature(self, values: np.ndarray | None) -> None:
        """Beside each shank, from purple (least) to yellow; NaN is left clear."""
        if values is None or not np.isfinite(values).any():
            self._put("image", "feature", np.zeros((*self.shape, 4), np.uint8))
            return
        low, high = np.nanmin(values), np.nanmax(values)
        colors = 255 * colormaps["viridis"]((values - low) / (high - low or 1))
        self._put("image", "feature", self._strips(colors, 2 * _SITE_CELLS + 1, _STRIP_CELLS // 2))

    def look_at(self, from_y_um: float, to_y_um: float) -> None:
        left, width = self._corner[1], self.shape[1] * self._step[1]
        fit_camera(self.viewer, np.array([-to_y_um, left]), np.array([-from_y_um, left + width]))

    def _strips(self, colors: np.ndarray, offset: int, cells: int) -> np.ndarray:
        picture = np.zeros((*self.shape, 4), np.uint8)
        for left, color in zip(self._lefts + offset, colors):
            picture[:, left : left + 2 * cells, 3] = 255
            picture[:, left : left + 2 * cells, : color.shape[-1]] = color[::-1].repeat(cells, axis=1)
        return picture

    def _put(self, kind: str, name: str, data: np.ndarray, **options: Any) -> Any:
        layer = next((layer for layer in self.viewer.layers if layer.metadata.get(PROBE_MAP) == name), None)
        if layer is not None:
            layer.data = data
            return layer
        options |= {"rgb": True} if kind == "image" else {"ndim": 2}
        place = {"scale": self._step, "translate": self._corner, "metadata": {PROBE_MAP: name}, "units": ("um", "um")}
        return getattr(self.viewer, f"add_{kind}")(data, name=name, **place, **options)


def sampled(volume: np.ndarray, voxel_um: np.ndarray | float, positions: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(volume, np.moveaxis(positions / voxel_um, -1, 0), np.float32, order=1)
