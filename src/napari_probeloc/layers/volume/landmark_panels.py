"""The brain and the atlas side by side in one plane. Each panel has coordinates (ap, dv, ml) of its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ...atlas.working import unit_um
from ...geometry import affine
from ...geometry.plane_cuts import STRIDE, cut_plane, draw_borders, node_shape
from ...geometry.planes import PLANE_AXES
from ...geometry.splines import make_affine_warp
from ...geometry.warp import Warp
from ...project.routes.volume.volume_map import saved_volume, volume_map
from ...project.state.brain import Brain
from ...project.state.histology import ImageBlock
from ..pictures.atlas_renderer import AtlasPainter

Side = Literal["brain", "atlas"]
Overlay = Literal["borders", "blend", "grid", "none"]
_GRID_UNITS = 10
_CELLS = (np.indices((96, 96, 96)) % 2 * np.array([1, 2, 4])[:, None, None, None]).sum(axis=0).astype(np.uint16)


@dataclass(frozen=True, eq=False)
class Panels:
    """`focus` is an atlas position in the plane. The brain's plane goes through its partner, `ahead_um` further on."""

    brain: Brain
    plane: str
    focus: np.ndarray
    ahead_um: float = 0.0
    warped: bool = False
    stacked: bool = False
    pixels: int = 500  # along a panel; as many as the screen shows, so that thin lines stay whole

    @cached_property
    def map(self) -> Warp:
        return volume_map(self.brain).best_guess(self.brain.atlas.size_um)

    @cached_property
    def _shown(self) -> Warp:
        """From voxels to the brain's panel."""
        if self.warped:
            return self.map
        to_um, through = volume_map(self.brain).pairs.to_um, PLANE_AXES[self.plane][0]
        shift = self.brain.atlas.size_um / 2 - affine.apply(to_um, np.array(saved_volume(self.brain).shape) / 2)
        shift[through] = (self.focus - affine.apply(to_um, self.map.inverse(self.focus)))[through]
        return make_affine_warp(affine.scaling(np.ones(3), shift) @ to_um)

    @cached_property
    def size_um(self) -> np.ndarray:
        """Of one panel, down and across."""
        scan = np.abs(volume_map(self.brain).pairs.to_um[:3, :3]) @ saved_volume(self.brain).shape
        return np.maximum(scan, self.brain.atlas.size_um)[PLANE_AXES[self.plane][1:]]

    @property
    def step_um(self) -> float:
        return float(self.size_um.max() / self.pixels)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = np.round(self.size_um / self.step_um).astype(int).tolist()
        return rows, columns

    def corner(self, side: Side) -> np.ndarray:
        return self.size_um * ([1.08, 0] if self.stacked else [0, 1.02]) * (side == "atlas")

    def side_at(self, world: np.ndarray) -> Side | None:
        sides: tuple[Side, ...] = ("brain", "atlas")
        return next((s for s in sides if (np.abs((world - self.corner(s)) / self.size_um - 0.5) < 0.5).all()), None)

    def point_at(self, side: Side, world: np.ndarray, behind_um: float = 0.0) -> np.ndarray:
        """Voxels on the brain's side, and positions on the atlas's."""
        places = self._places(side, world - self.corner(side), behind_um)
        return self._shown.inverse(places) if side == "brain" else places

    def to_world(self, side: Side, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where points are drawn, and how far behind the plane they lie."""
        places, (through, *within) = self._shown.forward(points) if side == "brain" else points, PLANE_AXES[self.plane]
        return places[..., within] - self._origin + self.corner(side), places[..., through] - self._depth(side)

    def brain_picture(self, block: ImageBlock) -> np.ndarray:
        return block.cut(self._voxels, self.shape)

    def atlas_picture(self, painter: AtlasPainter) -> np.ndarray:
        return painter.paint(self._nodes("atlas"), self.shape, "side by side")

    def overlay(self, painter: AtlasPainter, kind: Overlay, warp: Warp) -> np.ndarray:
        """The atlas over the brain, through a map that may be newer than the panels."""
        positions = warp.forward(self._voxels)
        if kind in ("borders", "blend"):
            picture = painter.paint(positions, self.shape, "outlines" if kind == "borders" else "blend")
            picture[..., 3] //= 2
            return picture
        packed = np.zeros(self.shape, np.uint32)
        if kind == "grid":  # square in the space that is not shown
            places = affine.apply(volume_map(self.brain).pairs.to_um, self._voxels) if self.warped else positions
            cells = places / (_GRID_UNITS * unit_um(self.brain.atlas)) + 24
            cells[..., PLANE_AXES[self.plane][0]] = 1
            draw_borders(cut_plane(_CELLS, cells, self.shape, smooth=False), np.full(8, 0xC040FF80, np.uint32), packed)
        return packed.view(np.uint8).reshape(*self.shape, 4)

    @cached_property
    def _voxels(self) -> np.ndarray:
        return self._shown.inverse(self._nodes("brain"))

    @property
    def _origin(self) -> np.ndarray:
        return (self.brain.atlas.size_um[PLANE_AXES[self.plane][1:]] - self.size_um) / 2

    def _depth(self, side: Side) -> float:
        return float(self.focus[PLANE_AXES[self.plane][0]] + self.ahead_um * (side == "brain"))

    def _nodes(self, side: Side) -> np.ndarray:
        return self._places(side, affine.grid_points(node_shape(self.shape)) * STRIDE * self.step_um, 0.0)

    def _places(self, side: Side, within_um: np.ndarray, behind_um: float) -> np.ndarray:
        places = np.full((*within_um.shape[:-1], 3), self._depth(side) + behind_um)
        places[..., PLANE_AXES[self.plane][1:]] = within_um + self._origin
        return places
