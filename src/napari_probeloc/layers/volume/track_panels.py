"""This module shows all the dye in a maximum intensity projection, and one track resliced from two sides.

The reslices are a curved planar reformation (Kanitsar et al. 2002, "CPR - Curved Planar Reformation", IEEE
Visualization).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...atlas.working import WorkingImage
from ...geometry import affine, polyline
from ...geometry.plane_cuts import STRIDE, node_shape
from ...geometry.planes import PLANE_AXES
from ...project.state.histology import ImageBlock
from ...support import Floats, Floats32

# Chosen by eye: a panel's half width, the margin at each end, and half a thick slice (1000, 800, 150 µm in the mouse).
_HALF_WIDTH_UNITS, _MARGIN_UNITS, _HALF_THICKNESS_UNITS = 20.0, 16.0, 3.0
_ROWS = 700  # pixels along a reslice, about as many as a screen shows
_SIDE_NAMES = (("anterior", "posterior"), ("superior", "inferior"), ("left", "right"))


@dataclass(frozen=True, eq=False)
class MaxProjection:
    """The brightest dye along each line of sight. Its world is micrometres in the upright working image."""

    image: WorkingImage
    plane: str

    @cached_property
    def _planes(self) -> np.ndarray:
        return self.image.values.transpose(PLANE_AXES[self.plane])

    @property
    def _steps(self) -> Floats:
        return self.image.voxel_um[PLANE_AXES[self.plane][1:]]

    @property
    def step_um(self) -> float:
        return float(self._steps.min())

    @cached_property
    def picture(self) -> np.ndarray:
        shape = tuple((self.size_um / self.step_um).astype(int))
        return ndimage.affine_transform(self._planes.max(axis=0), self.step_um / self._steps, 0, shape, order=1)

    @property
    def size_um(self) -> Floats:
        return self._steps * np.array(self._planes.shape[1:], np.float64)

    def to_world(self, voxels: Floats) -> Floats:
        return affine.apply(np.linalg.inv(self.image.to_source), voxels)[..., PLANE_AXES[self.plane][1:]] * self._steps

    def find_brightest_voxel(self, world: Floats) -> Floats | None:
        """Find the brightest voxel that lies behind a point of the world, or just beside it."""
        row, column = np.round(world / self._steps).astype(int)
        if not (0 <= row < self._planes.shape[1] and 0 <= column < self._planes.shape[2]):
            return None
        corner = np.array([0, max(row - 1, 0), max(column - 1, 0)])
        near, index = self._planes[:, corner[1] : row + 2, corner[2] : column + 2], np.zeros(3)
        index[PLANE_AXES[self.plane]] = corner + np.unravel_index(near.argmax(), near.shape)
        return affine.apply(self.image.to_source, index)


@dataclass(frozen=True, eq=False)
class TrackReslice:
    """Two panels along a track. `to_frame` takes voxels to µm: down the track, across panel 0 and across panel 1."""

    to_frame: Floats
    length_um: float
    unit_um: float
    across_axes: tuple[int, int]

    @classmethod
    def from_track(cls, voxels: Floats, to_um: Floats, unit_um: float) -> "TrackReslice":
        places = affine.apply(to_um, voxels)
        centre, down = polyline.fit_line(places)
        longest = int(np.abs(down).argmax())
        down, (second, first) = down * np.sign(down[longest]), (axis for axis in range(3) if axis != longest)
        one = polyline.normalize(np.eye(3)[first] - down[first] * down)
        other = np.cross(down, one)
        distances, matrix = (places - centre) @ down, np.eye(4)
        matrix[:3, :3] = down, one, other * np.sign(other[second])
        matrix[:3, 3] = -matrix[:3, :3] @ (centre + (distances.min() - _MARGIN_UNITS * unit_um) * down)
        return cls(matrix @ to_um, float(np.ptp(distances) + 2 * _MARGIN_UNITS * unit_um), unit_um, (first, second))

    @property
    def half_width_um(self) -> float:
        return _HALF_WIDTH_UNITS * self.unit_um

    @property
    def step_um(self) -> float:
        return self.length_um / _ROWS

    @property
    def shape(self) -> tuple[int, int]:
        return _ROWS, round(2 * self.half_width_um / self.step_um)

    @property
    def box(self) -> Floats:
        """The lowest and highest voxel that can be shown."""
        corners = (affine.grid_points((2, 2, 2)) - [0, 0.5, 0.5]) * [self.length_um, *[2 * self.half_width_um] * 2]
        voxels = self.to_voxels(corners.reshape(-1, 3))
        return np.array([voxels.min(axis=0), voxels.max(axis=0)])

    def holds(self, voxels: Floats) -> bool:
        places = self.from_voxels(voxels) - [self.length_um / 2, 0, 0]
        return bool((np.abs(places) <= [self.length_um / 2, self.half_width_um, self.half_width_um]).all())

    def get_side_names(self, panel: int) -> tuple[str, str]:
        return _SIDE_NAMES[self.across_axes[panel]]

    def from_voxels(self, voxels: Floats) -> Floats:
        return affine.apply(self.to_frame, voxels)

    def to_voxels(self, places: Floats) -> Floats:
        return affine.apply(np.linalg.inv(self.to_frame), places)

    def to_panel(self, panel: int, voxels: Floats) -> Floats:
        return self.from_voxels(voxels)[..., [0, 1 + panel]] + np.array([0, self.half_width_um], np.float64)

    def from_panel(self, panel: int, within_um: Floats, track: Floats, behind_um: float = 0.0) -> Floats:
        """Convert points on a panel to voxels. A panel curves with the track in the direction that it does not show."""
        path, places = self.from_voxels(track), np.empty((*within_um.shape[:-1], 3))
        path = path[np.argsort(path[:, 0])]
        places[..., 0], places[..., 1 + panel] = within_um[..., 0], within_um[..., 1] - self.half_width_um
        places[..., 2 - panel] = np.interp(within_um[..., 0], path[:, 0], path[:, 2 - panel]) + behind_um
        return self.to_voxels(places)

    def make_nodes(self, panel: int, track: Floats, behind_um: float = 0.0) -> Floats:
        within_um = affine.grid_points(node_shape(self.shape)) * STRIDE * self.step_um
        return self.from_panel(panel, within_um, track, behind_um)

    def render(self, block: ImageBlock, panel: int, track: Floats, *, thick: bool) -> Floats32:
        """Render one panel. A thick slice shows the dye even where the track has strayed from it."""
        depths = np.linspace(-1, 1, 9) * _HALF_THICKNESS_UNITS * self.unit_um if thick else [0.0]
        return np.asarray(np.max([block.cut(self.make_nodes(panel, track, um), self.shape) for um in depths], axis=0))
