"""This module shows the brain and the atlas side by side in one plane, for placing landmarks.

Each panel has its own 3D coordinates along (ap, dv, ml), in µm. The viewer's world is the two panels as they are drawn.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...atlas.working import unit_um
from ...geometry import affine
from ...geometry.plane_cuts import STRIDE, cut_plane, draw_borders, node_shape
from ...geometry.planes import PLANE_AXES
from ...geometry.splines import make_affine_warp
from ...geometry.warp import Warp
from ...project.routes.volume.volume_map import get_volume, get_volume_map
from ...project.state.brain import Brain
from ...project.state.histology import ImageBlock
from ...support import Floats, Floats32
from ..pictures.atlas_renderer import AtlasRenderer

Side = Literal["brain", "atlas"]
Overlay = Literal["borders", "blend", "grid", "none"]
_GRID_UNITS = 10  # the spacing of the grid that shows the warp: 500 µm in the mouse, chosen by eye
# Neighbouring cells have different labels, so their borders draw that grid.
_CHECKERBOARD = (np.indices((96, 96, 96)) % 2 * np.array([1, 2, 4])[:, None, None, None]).sum(axis=0).astype(np.uint16)


@dataclass(frozen=True, eq=False)
class LandmarkPanels:
    """The two panels. The atlas's plane goes through the position `focus`.

    The brain's plane goes through the partner of `focus`, and then `ahead_um` further on.
    """

    brain: Brain
    plane: str
    focus: Floats
    ahead_um: float = 0.0
    warped: bool = False
    stacked: bool = False
    pixels: int = 500  # along a panel; as many as the screen shows, so that thin lines stay whole

    @cached_property
    def map(self) -> Warp:
        return get_volume_map(self.brain).guess_warp(self.brain.atlas.size_um)

    @cached_property
    def _to_panel(self) -> Warp:
        """The map from the volume's voxels to the coordinates of the brain's panel."""
        if self.warped:
            return self.map
        to_um, through = get_volume_map(self.brain).pairs.to_um, PLANE_AXES[self.plane][0]
        shift = self.brain.atlas.size_um / 2 - affine.apply(to_um, np.array(get_volume(self.brain).shape) / 2)
        shift[through] = (self.focus - affine.apply(to_um, self.map.inverse(self.focus)))[through]
        return make_affine_warp(affine.scaling(np.ones(3), shift) @ to_um)

    @cached_property
    def size_um(self) -> Floats:
        """The height and width of one panel."""
        scan = np.abs(get_volume_map(self.brain).pairs.to_um[:3, :3]) @ get_volume(self.brain).shape
        return np.maximum(scan, self.brain.atlas.size_um)[PLANE_AXES[self.plane][1:]]

    @property
    def step_um(self) -> float:
        return float(self.size_um.max() / self.pixels)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = np.round(self.size_um / self.step_um).astype(int).tolist()
        return rows, columns

    def get_corner(self, side: Side) -> Floats:
        return np.asarray(self.size_um * ([1.08, 0] if self.stacked else [0, 1.02]) * (side == "atlas"))

    def find_side(self, world: Floats) -> Side | None:
        sides: tuple[Side, ...] = ("brain", "atlas")
        return next((s for s in sides if (np.abs((world - self.get_corner(s)) / self.size_um - 0.5) < 0.5).all()), None)

    def from_world(self, side: Side, world: Floats, behind_um: float = 0.0) -> Floats:
        """Convert points of the world to voxels on the brain's side, or to positions on the atlas's."""
        places = self._to_3d(side, world - self.get_corner(side), behind_um)
        return self._to_panel.inverse(places) if side == "brain" else places

    def to_world(self, side: Side, points: Floats) -> tuple[Floats, Floats]:
        """Tell where points are drawn, and how far behind the plane they lie."""
        places, (through, *within) = (
            self._to_panel.forward(points) if side == "brain" else points,
            PLANE_AXES[self.plane],
        )
        return places[..., within] - self._origin + self.get_corner(side), places[..., through] - self._get_depth_um(
            side
        )

    def render_brain(self, block: ImageBlock) -> Floats32:
        return block.cut(self._voxels, self.shape)

    def render_atlas(self, renderer: AtlasRenderer) -> NDArray[np.uint8]:
        return renderer.render(self._make_nodes("atlas"), self.shape, "side by side")

    def render_overlay(self, renderer: AtlasRenderer, kind: Overlay, warp: Warp) -> NDArray[np.uint8]:
        """Render the atlas or a grid over the brain, through a map that may be newer than the panels."""
        positions = warp.forward(self._voxels)
        if kind in ("borders", "blend"):
            picture = renderer.render(positions, self.shape, "outlines" if kind == "borders" else "blend")
            picture[..., 3] //= 2
            return picture
        packed = np.zeros(self.shape, np.uint32)
        if kind == "grid":  # square in the space that is not shown
            places = affine.apply(get_volume_map(self.brain).pairs.to_um, self._voxels) if self.warped else positions
            cells = places / (_GRID_UNITS * unit_um(self.brain.atlas)) + 24
            cells[..., PLANE_AXES[self.plane][0]] = 1
            draw_borders(
                cut_plane(_CHECKERBOARD, cells, self.shape, smooth=False), np.full(8, 0xC040FF80, np.uint32), packed
            )
        return packed.view(np.uint8).reshape(*self.shape, 4)

    @cached_property
    def _voxels(self) -> Floats:
        return self._to_panel.inverse(self._make_nodes("brain"))

    @property
    def _origin(self) -> Floats:
        return (self.brain.atlas.size_um[PLANE_AXES[self.plane][1:]] - self.size_um) / 2

    def _get_depth_um(self, side: Side) -> float:
        return float(self.focus[PLANE_AXES[self.plane][0]] + self.ahead_um * (side == "brain"))

    def _make_nodes(self, side: Side) -> Floats:
        return self._to_3d(side, affine.grid_points(node_shape(self.shape)) * STRIDE * self.step_um, 0.0)

    def _to_3d(self, side: Side, within_um: Floats, behind_um: float) -> Floats:
        places = np.full((*within_um.shape[:-1], 3), self._get_depth_um(side) + behind_um)
        places[..., PLANE_AXES[self.plane][1:]] = within_um + self._origin
        return places
