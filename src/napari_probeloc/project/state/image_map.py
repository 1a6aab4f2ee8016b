"""This module defines the product's one idea as a type: every kind of image is a map from its pixels to the atlas.

Points on the images are rows of three numbers, whose meaning belongs to the map: a volume's voxel indices, or a
section's id with a row and a column. Positions are always (ap, dv, ml) in micrometres.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np

from ...atlas.atlas import Atlas
from ...atlas.in_vivo import InVivoSpace
from ...atlas.working import unit_um
from ...support import Floats, Report
from ...tracks.scatter import remove_scatter
from ...tracks.trajectory import Trajectory, argsort_along_line
from ..saved import Shape, Space, Track
from .arguments import as_points
from .histology import Histology


class ImageMap(Protocol):
    """All that tracks, error radii, reslicing and results need to know about a project's images.

    A map must say whether it is ready, carry points to the atlas, and give its error there. The other members have
    defaults, which suit images that show no doubts and no pixels.
    """

    space: ClassVar[Space]
    """The name under which tracks and points on these images are saved."""
    track_shape: ClassVar[Shape] = "polyline"
    """The line that a new track draws through its points."""
    marking_spread_units: ClassVar[float] = 0.5
    """The standard deviation of a mark on a track, in `unit_um`. Each route's value is assumed, not measured."""
    tip_evidence: ClassVar[str | None] = None
    """What `depth_from` says if the images show the electrode's very tip. Dye shows the tip only roughly."""
    knows_its_error: ClassVar[bool] = True
    """Whether the error radius covers the registration that led to these points."""

    @property
    @abstractmethod
    def atlas(self) -> Atlas: ...

    @property
    @abstractmethod
    def record(self) -> object:
        """What the project has saved about the images. Equal records give equal maps."""

    @property
    @abstractmethod
    def is_ready(self) -> bool:
        """Whether the images have been registered, so that their points have positions."""

    @abstractmethod
    def to_atlas(self, points: Floats) -> Floats:
        """Return the atlas positions of points on the images, with NaN for a point that has none."""

    @abstractmethod
    def radius90_um(self, points: Floats, positions: Floats) -> Floats:
        """Return the error that the map stays within nine times in ten, at each point. It is NaN where unknown."""

    def parse_points(self, where: str, given: Any) -> Floats:
        """Check points as a script gives them, and return them as the project saves them."""
        return as_points(given).reshape(-1, 3)

    def parse_table_points(self, where: object, points: Floats, image_names: np.ndarray | None) -> Floats:
        """Check and convert points from a file, which may name the image that each lies on."""
        return points

    def can_place(self, points: Floats) -> bool:
        """Whether enough of a track's points have a position to make a line."""
        return self.is_ready and len(points) > 1

    def place_points(self, points: Floats) -> Floats:
        """Return the positions of those points that have one."""
        positions = self.to_atlas(points)
        return positions[~np.isnan(positions[:, 0])]

    def place_polyline(self, points: Floats, in_vivo: InVivoSpace, *, smooth: bool) -> Floats:
        """Return the line through a track's points, in the atlas. Each piece is straight in the in-vivo space."""
        return in_vivo.line_in_atlas(in_vivo.from_atlas(self._join_points(self.place_points(points), smooth)))

    def _join_points(self, points_um: Floats, smooth: bool) -> Floats:
        """Put points in their order along the track, and with `smooth` take their scatter out."""
        ordered = points_um[argsort_along_line(points_um)]
        return remove_scatter(ordered, unit_um(self.atlas)) if smooth else ordered

    def track_errors_um(self, points: Floats, trajectory: Trajectory, positions: Floats) -> tuple[Floats, Floats]:
        """Return the map's 90% radius, and the standard deviation of the marking, at positions along a track."""
        marked = self.to_atlas(points)
        nearest = np.nanargmin(np.linalg.norm(positions[:, None] - marked, axis=-1), axis=1)
        return self.radius90_um(points, marked)[nearest], self.marking_spread_um(len(positions))

    def marking_spread_um(self, count: int) -> Floats:
        return np.full(count, self.marking_spread_units * unit_um(self.atlas))

    @property
    def doubts(self) -> list[str]:
        """Reasons to review the whole map, and so every track on it."""
        return []

    def track_doubts(self, track: Track) -> list[str]:
        """Reasons to review one track that come from the part of the images that it lies on."""
        return []

    @property
    def channel_names(self) -> list[str]:
        return []

    def sample_channels(self, positions: Floats) -> dict[str, np.ndarray]:
        """Return each channel's mean over each row of `positions`, of shape (rows, n, 3), or NaN off the images."""
        return {}

    def read_histology(self, around: Floats, report: Report) -> Histology:
        """Read the images near some positions into memory, so that any surface through them is quick to draw."""
        return Histology()

    def histology_key(self, around: Floats) -> object:
        """Return a value that stays equal for as long as `read_histology` would give the same."""
        return self.record, around.tolist()

    def read_anatomy(self) -> tuple[np.ndarray, Callable[[Floats], Floats]] | None:
        """Read a small copy of all the anatomy, with the function from atlas positions to indices into it."""
        return None
