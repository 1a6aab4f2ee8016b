"""What the landmark widget shows in the viewer, and which pair lies under the mouse."""

from dataclasses import replace

import numpy as np

from ...atlas.working import unit_um
from ...geometry.planes import PLANE_AXES, PLANE_SIDES
from ...layers.pictures.atlas_renderer import AtlasPainter
from ...layers.pictures.canvas import Mark, PictureCanvas
from ...layers.volume.landmark_panels import Overlay, Panels, Side
from ...project.routes.volume.volume_map import saved_volume, volume_map
from ...project.saved.volume_records import Landmark
from ...project.state.brain import Brain
from ...project.state.histology import ImageBlock

BOTH: tuple[Side, Side] = ("brain", "atlas")
COLORS = {"chosen": "#ffff00", "used": "#7dff6b", "suspect": "#ff4040", "off": "#a0a0a0", "hint": "#ff6bd6"}
_SEEN_WITHIN, _MARK = 4.0, 4.5  # in units


def point_of(pair: Landmark, side: Side) -> np.ndarray | None:
    point = pair.voxel if side == "brain" else pair.position_um
    return None if point is None else np.array(point)


def with_point(pair: Landmark, side: Side, point: np.ndarray) -> Landmark:
    a, b, c = point.round(2).tolist()
    return replace(pair, voxel=(a, b, c)) if side == "brain" else replace(pair, position_um=(a, b, c))


class LandmarkView:
    def __init__(self, brain: Brain, block: ImageBlock, painter: AtlasPainter) -> None:
        self.block, self.painter = block, painter
        self.panels = Panels(brain, "coronal", brain.atlas.size_um / 2)
        self.overlay: Overlay = "borders"
        self.chosen: int | None = None
        self.wanted: np.ndarray | None = None  # where a landmark would help most

    @property
    def unit_um(self) -> float:
        return unit_um(self.panels.brain.atlas)

    @property
    def depth_um(self) -> float:
        return float(self.panels.focus[PLANE_AXES[self.panels.plane][0]])

    def change(self, **changes: object) -> None:
        self.panels = replace(self.panels, **changes)  # type: ignore[arg-type]

    def go_to_depth(self, depth_um: float) -> None:
        focus, through = self.panels.focus.copy(), PLANE_AXES[self.panels.plane][0]
        focus[through] = np.clip(depth_um, 0, self.panels.brain.atlas.size_um[through])
        self.change(focus=focus)

    def go_to(self, pair: Landmark) -> None:
        """Bring both of its points, or their predictions, into their planes."""
        voxel, position = (self.point_or_prediction(pair, side) for side in BOTH)
        if voxel is not None and position is not None:
            self.change(focus=position, ahead_um=0.0)
            self.change(ahead_um=float(self.panels.to_world("brain", voxel)[1]))

    def point_or_prediction(self, pair: Landmark, side: Side) -> np.ndarray | None:
        marked, other = point_of(pair, side), point_of(pair, "atlas" if side == "brain" else "brain")
        if marked is not None or other is None:
            return marked
        return self.panels.map.inverse(other) if side == "brain" else self.panels.map.forward(other)

    def pair_at(self, side: Side, world: np.ndarray, reach_um: float) -> tuple[int, float] | None:
        """Its number, and how far behind the plane it lies."""
        near = [(np.linalg.norm(at - world), n, behind) for n, at, behind in self._seen(self.panels.brain, side)]
        apart, number, behind = min(near, default=(np.inf, 0, 0.0))
        return (number, behind) if apart <= max(reach_um, _MARK * self.unit_um / 2) else None

    def pixels_for(self, canvas: PictureCanvas) -> int:
        return int(np.clip(canvas.viewer.scene.camera.zoom * self.panels.size_um.max(), 200, 1600))

    def draw(self, canvas: PictureCanvas) -> None:
        if (pixels := self.pixels_for(canvas)) != self.panels.pixels:
            self.change(pixels=pixels)
        panels, step_um = self.panels, self.panels.step_um
        picture = panels.brain_picture(self.block)
        canvas.show_picture("brain", picture, panels.corner("brain"), step_um, contrast_limits=self.block.limits)
        canvas.show_picture("atlas", panels.atlas_picture(self.painter), panels.corner("atlas"), step_um, rgb=True)
        self.draw_map(canvas, panels.brain)

    def draw_map(self, canvas: PictureCanvas, brain: Brain) -> None:
        """`brain` may be a trial, while a pair is dragged."""
        panels, size_um, settled = self.panels, _MARK * self.unit_um, brain is self.panels.brain
        overlay = panels.overlay(self.painter, self.overlay, volume_map(brain).best_guess(brain.atlas.size_um))
        canvas.show_picture("overlay", overlay, panels.corner("brain"), panels.step_um, rgb=True)
        pairs, suspects, marks = saved_volume(brain).landmarks.pairs, volume_map(panels.brain).suspects, []
        for side in BOTH:
            for number, world, behind in self._seen(brain, side):
                state = "suspect" if number in suspects else "used" if pairs[number].enabled else "off"
                nearness = 1 - 0.5 * abs(behind) / (_SEEN_WITHIN * self.unit_um)
                marks.append(Mark(world, COLORS["chosen" if number == self.chosen else state], size_um * nearness))
            for share, label in zip((0.15, 0.5, 0.85), np.insert(PLANE_SIDES[panels.plane], 1, side)):
                marks.append(Mark(panels.corner(side) + panels.size_um * [1.03, share], label=str(label)))
            if (
                self.chosen is not None
                and point_of(pairs[self.chosen], side) is None
                and volume_map(brain).warp is not None
            ):
                marks += self._hints(side, self.point_or_prediction(pairs[self.chosen], side), "chosen", "cross")
        marks += self._hints("atlas", self.wanted, "hint", "star")
        marks += self._hints("brain", volume_map(brain).folds if settled else None, "suspect", "x")
        canvas.show_marks(marks)

    def fit_to_window(self, canvas: PictureCanvas) -> None:
        """One above the other, if that shows them larger."""
        room = np.array(canvas.viewer.canvas.size) / self.panels.size_um
        self.change(stacked=bool((room / [2, 1]).min() > (room / [1, 2]).min()))
        canvas.fit_to_window(np.zeros(2), self.panels.corner("atlas") + self.panels.size_um * [1.08, 1])

    def _hints(self, side: Side, points: np.ndarray | None, state: str, symbol: str) -> list[Mark]:
        if points is None or not len(points):
            return []
        world, behind = self.panels.to_world(side, points.reshape(-1, 3))
        near = world[np.abs(behind) <= _SEEN_WITHIN * self.unit_um]
        return [Mark(at, COLORS[state], 1.5 * _MARK * self.unit_um, symbol) for at in near]

    def _seen(self, brain: Brain, side: Side) -> list[tuple[int, np.ndarray, float]]:
        pairs = saved_volume(brain).landmarks.pairs
        placed = {n: point for n, pair in enumerate(pairs) if (point := point_of(pair, side)) is not None}
        if not placed:
            return []
        found = zip(placed, *self.panels.to_world(side, np.array(list(placed.values()))))
        return [(n, world, float(behind)) for n, world, behind in found if abs(behind) <= _SEEN_WITHIN * self.unit_um]
