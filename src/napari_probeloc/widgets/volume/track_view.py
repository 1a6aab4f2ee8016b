"""Draw the dye track widget's pictures: an overview of the brain, and two reslices along the chosen track."""

from dataclasses import dataclass

import numpy as np

from ...geometry.planes import PLANE_SIDES
from ...layers.pictures.atlas_renderer import AtlasRenderer
from ...layers.pictures.canvas import Mark, PictureCanvas
from ...layers.volume.track_panels import MaxProjection, TrackReslice
from ...project.routes.volume.volume_map import get_volume_map, get_volume_warp
from ...project.saved import Track
from ...project.state.brain import Brain
from ...project.state.histology import ImageBlock
from ...support import Floats

_OVERVIEW_SHRINK = 0.4  # its scale beside the reslices; chosen by hand


@dataclass(frozen=True, eq=False)
class TrackCloseUp:
    """The part of the volume round one track."""

    reslice: TrackReslice
    anatomy: ImageBlock
    dye: ImageBlock | None


@dataclass(frozen=True, eq=False)
class TrackView:
    """The reslices start at the world's origin, at their true size. The overview is to their left, and smaller."""

    overview: MaxProjection
    renderer: AtlasRenderer
    unit_um: float
    close_up: TrackCloseUp | None

    @property
    def _overview_corner(self) -> Floats:
        return np.array([0, -1.04 * _OVERVIEW_SHRINK * self.overview.size_um[1]])

    def to_overview(self, voxels: Floats) -> Floats:
        return np.asarray(self._overview_corner + _OVERVIEW_SHRINK * self.overview.to_world(voxels))

    def find_overview_voxel(self, world: Floats) -> Floats | None:
        return self.overview.find_brightest_voxel((world - self._overview_corner) / _OVERVIEW_SHRINK)

    def corner(self, panel: int) -> Floats:
        reslice = self.close_up.reslice if self.close_up else None
        return np.array([0, panel * reslice.shape[1] * reslice.step_um if reslice else 0])

    def find_panel(self, world: Floats) -> int | None:
        if self.close_up is None or not 0 <= world[0] <= self.close_up.reslice.length_um:
            return None
        return next((panel for panel in (0, 1) if self.corner(panel)[1] <= world[1] < self.corner(panel + 1)[1]), None)

    def draw(self, canvas: PictureCanvas, brain: Brain, chosen: Track | None, *, borders: bool) -> None:
        picture = self.overview.picture
        limits = np.percentile(picture, [5, 99.8]) + np.array([0, 1e-3])
        step_um = _OVERVIEW_SHRINK * self.overview.step_um
        canvas.show_picture("overview", picture, self._overview_corner, step_um, contrast_limits=limits)
        close_up, points = self.close_up, np.array(chosen.points if chosen else [])
        pictures: dict[str, np.ndarray] = {role: np.zeros((2, 2), "f4") for role in ("anatomy", "dye")}
        pictures["atlas"] = np.zeros((2, 2, 4), "u1")
        if close_up is not None and chosen is not None:
            reslice = close_up.reslice
            for role, block in (("anatomy", close_up.anatomy), ("dye", close_up.dye)):
                if block is not None:
                    pictures[role] = np.hstack([reslice.render(block, p, points, thick=role == "dye") for p in (0, 1)])
            if borders and get_volume_map(brain).warp is not None:
                nodes = [get_volume_warp(brain).forward(reslice.make_nodes(panel, points)) for panel in (0, 1)]
                pictures["atlas"] = np.hstack([self.renderer.render(node, reslice.shape, "outlines") for node in nodes])
                pictures["atlas"][..., 3] //= 3
            pictures["anatomy"][:, reslice.shape[1] - 2 : reslice.shape[1] + 2] = 0
        step_um = close_up.reslice.step_um if close_up else 1.0
        canvas.show_picture("anatomy", pictures["anatomy"], (0, 0), step_um, opacity=0.7)
        canvas.show_picture("dye", pictures["dye"], (0, 0), step_um, colormap="magenta", blending="additive")
        canvas.show_picture("atlas", pictures["atlas"], (0, 0), step_um, rgb=True)
        self.draw_tracks(canvas, brain, chosen)

    def set_contrast(self, canvas: PictureCanvas) -> None:
        for role in ("anatomy", "dye"):
            if (block := getattr(self.close_up, role, None)) is not None and (
                layer := canvas.find_layer(role)
            ) is not None:
                layer.contrast_limits = block.limits

    def draw_tracks(self, canvas: PictureCanvas, brain: Brain, chosen: Track | None) -> None:
        """Draw every track on the overview, and the chosen one on the reslices. It may be a trial, during a drag."""
        lines, marks, size_um = [], [], _OVERVIEW_SHRINK * self.overview.size_um
        for share, side in zip((0.1, 0.9), PLANE_SIDES[self.overview.plane]):
            marks.append(Mark(self._overview_corner + size_um * [1.04, share], label=side[0].upper()))
        marks.append(Mark(self._overview_corner + size_um * [1.04, 0.5], label="not to scale"))
        for track in brain.state.tracks:
            if track.space == "volume" and len(track.points) > 1:
                world = self.to_overview(np.array(track.points))
                lines.append((world[np.argsort(world[:, int(np.ptp(world, axis=0).argmax())])], track.color))
                if chosen is not None and track.name == chosen.name:
                    marks += [Mark(end, track.color, 4 * self.unit_um) for end in lines[-1][0][[0, -1]]]
        if self.close_up is not None and chosen is not None:
            reslice = self.close_up.reslice
            for panel in (0, 1):
                world = reslice.to_panel(panel, np.array(chosen.points)) + self.corner(panel)
                lines.append((world[np.argsort(world[:, 0])], f"{chosen.color}60"))
                marks += [Mark(point, chosen.color, 2.2 * self.unit_um) for point in world]
                for share, side in zip((0.25, 1.75), reslice.get_side_names(panel)):
                    at = self.corner(panel) + np.array([1.02 * reslice.length_um, share * reslice.half_width_um])
                    marks.append(Mark(at, label=side[0].upper()))
        canvas.show_lines(lines, 0.4 * self.unit_um)
        canvas.show_marks(marks)

    def fit_to_window(self, canvas: PictureCanvas) -> None:
        length_um = self.close_up.reslice.length_um if self.close_up else 0
        height = max(_OVERVIEW_SHRINK * self.overview.size_um[0], length_um)
        canvas.fit_to_window(self._overview_corner, np.array([1.07 * height, self.corner(2)[1]]))
