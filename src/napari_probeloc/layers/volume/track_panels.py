"""All the dye seen through the brain, and beside it one track, resliced along its length from two sides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...atlas.working import WorkingImage
from ...geometry import affine, polyline
from ...geometry.plane_cuts import STRIDE, node_shape
from ...geometry.planes import PLANE_AXES
from ...project.state.histology import ImageBlock

# In units, which are 50 µm in the mouse.
_HALF_WIDTH, _BEYOND, _HALF_THICKNESS = 20.0, 16.0, 3.0
_ROWS = 700
_ENDS = (("anterior", "posterior"), ("superior", "inferior"), ("left", "right"))


@dataclass(frozen=True, eq=False)
class Overview:
    """The brightest dye along each line of sight. Its world is micrometres in the upright working image."""

    image: WorkingImage
    plane: str

    @cached_property
    def _seen(self) -> np.ndarray:
        return self.image.values.transpose(PLANE_AXES[self.plane])

    @property
    def _steps(self) -> np.ndarray:
        return self.image.voxel_um[PLANE_AXES[self.plane][1:]]

    @property
    def step_um(self) -> float:
        return float(self._steps.min())

    @cached_property
    def picture(self) -> np.ndarray:
        shape = tuple((self.size_um / self.step_um).astype(int))
        return ndimage.affine_transform(self._seen.max(axis=0), self.step_um / self._steps, 0, shape, order=1)

    @property
    def size_um(self) -> np.ndarray:
        return self._steps * self._seen.shape[1:]

    def to_world(self, voxels: np.ndarray) -> np.ndarray:
        return affine.apply(np.linalg.inv(self.image.to_source), voxels)[..., PLANE_AXES[self.plane][1:]] * self._steps

    def voxel_at(self, world: np.ndarray) -> np.ndarray | None:
        """The brightest that lies behind a place, or just beside it."""
        row, column = np.round(world / self._steps).astype(int)
        if not (0 <= row < self._seen.shape[1] and 0 <= column < self._seen.shape[2]):
            return None
        corner = np.array([0, max(row - 1, 0), max(column - 1, 0)])
        near, index = self._seen[:, corner[1] : row + 2, corner[2] : column + 2], np.zeros(3)
        index[PLANE_AXES[self.plane]] = corner + np.unravel_index(near.argmax(), near.shape)
        return affine.apply(self.image.to_source, index)


@dataclass(frozen=True, eq=False)
class Reslice:
    """`to_frame` takes voxels to micrometres (down the track, across panel 0, across panel 1)."""

    to_frame: np.ndarray
    length_um: float
    unit_um: float
    across_axes: tuple[int, int]

    @classmethod
    def along(cls, voxels: np.ndarray, to_um: np.ndarray, unit_um: float) -> "Reslice":
        places = affine.apply(to_um, voxels)
        centre, down = polyline.fit_line(places)
        longest = int(np.abs(down).argmax())
        down, (second, first) = down * np.sign(down[longest]), (axis for axis in range(3) if axis != longest)
        one = polyline.normalize(np.eye(3)[first] - down[first] * down)
        other = np.cross(down, one)
        distances, matrix = (places - centre) @ down, np.eye(4)
        matrix[:3, :3] = down, one, other * np.sign(other[second])
        matrix[:3, 3] = -matrix[:3, :3] @ (centre + (distances.min() - _BEYOND * unit_um) * down)
        return cls(matrix @ to_um, float(np.ptp(distances) + 2 * _BEYOND * unit_um), unit_um, (first, second))

    @property
    def half_width_um(self) -> float:
        return _HALF_WIDTH * self.unit_um

    @property
    def step_um(self) -> float:
        return self.length_um / _ROWS

    @property
    def shape(self) -> tuple[int, int]:
        return _ROWS, round(2 * self.half_width_um / self.step_um)

    @property
    def box(self) -> np.ndarray:
        """The lowest and highest voxel that can be shown."""
        corners = (affine.grid_points((2, 2, 2)) - [0, 0.5, 0.5]) * [self.length_um, *[2 * self.half_width_um] * 2]
        voxels = self.to_voxels(corners.reshape(-1, 3))
        return np.array([voxels.min(axis=0), voxels.max(axis=0)])

    def holds(self, voxels: np.ndarray) -> bool:
        places = self.of(voxels) - [self.length_um / 2, 0, 0]
        return bool((np.abs(places) <= [self.length_um / 2, self.half_width_um, self.half_width_um]).all())

    def sides(self, panel: int) -> tuple[str, str]:
        return _ENDS[self.across_axes[panel]]

    def of(self, voxels: np.ndarray) -> np.ndarray:
        return affine.apply(self.to_frame, voxels)

    def to_voxels(self, places: np.ndarray) -> np.ndarray:
        return affine.apply(np.linalg.inv(self.to_frame), places)

    def on_panel(self, panel: int, voxels: np.ndarray) -> np.ndarray:
        return self.of(voxels)[..., [0, 1 + panel]] + [0, self.half_width_um]

    def voxels_at(self, panel: int, within_um: np.ndarray, track: np.ndarray, behind_um: float = 0.0) -> np.ndarray:
        """A panel bends with the track in the direction that it does not show."""
        course, places = self.of(track), np.empty((*within_um.shape[:-1], 3))
        course = course[np.argsort(course[:, 0])]
        places[..., 0], places[..., 1 + panel] = within_um[..., 0], within_um[..., 1] - self.half_width_um
        places[..., 2 - panel] = np.interp(within_um[..., 0], course[:, 0], course[:, 2 - panel]) + behind_um
        return self.to_voxels(places)

    def nodes(self, panel: int, track: np.ndarray, behind_um: float = 0.0) -> np.ndarray:
        return self.voxels_at(
            panel, affine.grid_points(node_shape(self.shape)) * STRIDE * self.step_um, track, behind_um
        )

    def picture(self, block: ImageBlock, panel: int, track: np.ndarray, *, thick: bool) -> np.ndarray:
        """A thick slice shows the dye even where the track has strayed from it."""
        depths = np.linspace(-1, 1, 9) * _HALF_THICKNESS * self.unit_um if thick else [0.0]
        return np.max([block.cut(self.nodes(panel, track, depth), self.shape) for depth in depths], axis=0)
