"""Draw the landmark widget's pictures in the viewer, and find the pair that lies under the mouse."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...atlas.working import unit_um
from ...geometry.planes import PLANE_AXES, PLANE_SIDES
from ...layers.pictures.atlas_renderer import AtlasRenderer
from ...layers.pictures.canvas import Mark, PictureCanvas
from ...layers.volume.landmark_panels import LandmarkPanels, Overlay, Side
from ...project.routes.volume.volume_map import get_volume, get_volume_map
from ...project.saved import Landmark
from ...project.state.brain import Brain
from ...project.state.histology import ImageBlock
from ...support import Floats

BOTH: tuple[Side, Side] = ("brain", "atlas")
COLORS = {"chosen": "#ffff00", "used": "#7dff6b", "suspect": "#ff4040", "off": "#a0a0a0", "hint": "#ff6bd6"}
_NEAR_UNITS, _MARK_UNITS = 4.0, 4.5  # how far off the plane a mark still shows, and its size; both chosen by hand


def get_point(pair: Landmark, side: Side) -> Floats | None:
    point = pair.voxel if side == "brain" else pair.position_um
    return None if point is None else np.array(point)


def with_point(pair: Landmark, side: Side, point: Floats) -> Landmark:
    a, b, c = point.round(2).tolist()
    return replace(pair, voxel=(a, b, c)) if side == "brain" else replace(pair, position_um=(a, b, c))


class LandmarkView:
    def __init__(self, brain: Brain, block: ImageBlock, renderer: AtlasRenderer) -> None:
        self.block, self.renderer = block, renderer
        self.panels = LandmarkPanels(brain, "coronal", brain.atlas.size_um / 2)
        self.overlay: Overlay = "borders"
        self.chosen: int | None = None
        self.wanted: Floats | None = None  # where a landmark would help most

    @property
    def unit_um(self) -> float:
        return unit_um(self.panels.brain.atlas)

    @property
    def depth_um(self) -> float:
        return float(self.panels.focus[PLANE_AXES[self.panels.plane][0]])

    def change(self, **changes: Any) -> None:
        self.panels = replace(self.panels, **changes)

    def go_to_depth(self, depth_um: float) -> None:
        focus, through = self.panels.focus.copy(), PLANE_AXES[self.panels.plane][0]
        focus[through] = np.clip(depth_um, 0, self.panels.brain.atlas.size_um[through])
        self.change(focus=focus)

    def go_to(self, pair: Landmark) -> None:
        """Bring both points of a pair, or their predictions, into their planes."""
        voxel, position = (self.get_or_predict(pair, side) for side in BOTH)
        if voxel is not None and position is not None:
            self.change(focus=position, ahead_um=0.0)
            self.change(ahead_um=float(self.panels.to_world("brain", voxel)[1]))

    def get_or_predict(self, pair: Landmark, side: Side) -> Floats | None:
        marked, other = get_point(pair, side), get_point(pair, "atlas" if side == "brain" else "brain")
        if marked is not None or other is None:
            return marked
        return self.panels.map.inverse(other) if side == "brain" else self.panels.map.forward(other)

    def find_pair(self, side: Side, world: Floats, reach_um: float) -> tuple[int, float] | None:
        """Find the pair at a place. Return its number, and how far behind the plane it lies."""
        near = [(np.linalg.norm(at - world), n, behind) for n, at, behind in self._list_near(self.panels.brain, side)]
        apart, number, behind = min(near, default=(np.inf, 0, 0.0))
        return (number, behind) if apart <= max(reach_um, _MARK_UNITS * self.unit_um / 2) else None

    def choose_pixels(self, canvas: PictureCanvas) -> int:
        return int(np.clip(canvas.viewer.scene.camera.zoom * self.panels.size_um.max(), 200, 1600))

    def draw(self, canvas: PictureCanvas) -> None:
        if (pixels := self.choose_pixels(canvas)) != self.panels.pixels:
            self.change(pixels=pixels)
        panels, step_um = self.panels, self.panels.step_um
        picture = panels.render_brain(self.block)
        canvas.show_picture("brain", picture, panels.get_corner("brain"), step_um, contrast_limits=self.block.limits)
        canvas.show_picture("atlas", panels.render_atlas(self.renderer), panels.get_corner("atlas"), step_um, rgb=True)
        self.draw_map(canvas, panels.brain)

    def draw_map(self, canvas: PictureCanvas, brain: Brain) -> None:
        """Draw the overlay and the marks. `brain` may be a trial, while a pair is dragged."""
        panels, size_um, is_saved = self.panels, _MARK_UNITS * self.unit_um, brain is self.panels.brain
        mapping = get_volume_map(brain)
        overlay = panels.render_overlay(self.renderer, self.overlay, mapping.guess_warp(brain.atlas.size_um))
        canvas.show_picture("overlay", overlay, panels.get_corner("brain"), panels.step_um, rgb=True)
        pairs, suspects, marks = get_volume(brain).landmarks.pairs, get_volume_map(panels.brain).outliers, []
        chosen = None if self.chosen is None else pairs[self.chosen]
        for side in BOTH:
            for number, world, behind in self._list_near(brain, side):
                state = "suspect" if number in suspects else "used" if pairs[number].enabled else "off"
                nearness = 1 - 0.5 * abs(behind) / (_NEAR_UNITS * self.unit_um)
                marks.append(Mark(world, COLORS["chosen" if number == self.chosen else state], size_um * nearness))
            for share, label in zip((0.15, 0.5, 0.85), np.insert(PLANE_SIDES[panels.plane], 1, side)):
                marks.append(Mark(panels.get_corner(side) + panels.size_um * [1.03, share], label=str(label)))
            if chosen is not None and get_point(chosen, side) is None and mapping.warp is not None:
                marks += self._make_hints(side, self.get_or_predict(chosen, side), "chosen", "cross")
        marks += self._make_hints("atlas", self.wanted, "hint", "star")
        marks += self._make_hints("brain", mapping.folds if is_saved else None, "suspect", "x")
        canvas.show_marks(marks)

    def fit_to_window(self, canvas: PictureCanvas) -> None:
        """Fill the window with the two panels, one above the other if that shows them larger."""
        room = np.array(canvas.viewer.canvas.size) / self.panels.size_um
        self.change(stacked=bool((room / [2, 1]).min() > (room / [1, 2]).min()))
        canvas.fit_to_window(np.zeros(2), self.panels.get_corner("atlas") + self.panels.size_um * [1.08, 1])

    def _make_hints(self, side: Side, points: Floats | None, state: str, symbol: str) -> list[Mark]:
        if points is None or not len(points):
            return []
        world, behind = self.panels.to_world(side, points.reshape(-1, 3))
        near = world[np.abs(behind) <= _NEAR_UNITS * self.unit_um]
        return [Mark(at, COLORS[state], 1.5 * _MARK_UNITS * self.unit_um, symbol) for at in near]

    def _list_near(self, brain: Brain, side: Side) -> list[tuple[int, Floats, float]]:
        """List the points near the plane: each one's pair, its place in the world, and its distance behind."""
        pairs = get_volume(brain).landmarks.pairs
        placed = {n: point for n, pair in enumerate(pairs) if (point := get_point(pair, side)) is not None}
        if not placed:
            return []
        found = zip(placed, *self.panels.to_world(side, np.array(list(placed.values()))))
        return [(n, at, float(behind)) for n, at, behind in found if abs(behind) <= _NEAR_UNITS * self.unit_um]
