"""Images held in memory, so that any surface through them can be drawn as the mouse moves."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...geometry import affine
from ...geometry.plane_cuts import cut_plane
from ...images.pyramid import Level, read_box
from ...support.arrays import Floats
from ...support.progress import Report

HISTOLOGY_WIDTH_UNITS = 72.0  # how much is shown across a track: 3.6 mm in the mouse, chosen by eye


@dataclass(frozen=True, eq=False)
class ImageBlock:
    """`to_index` takes the full volume's voxels to those of `values`."""

    values: np.ndarray
    to_index: np.ndarray
    limits: tuple[float, float]

    @classmethod
    def read(
        cls,
        levels: list[Level],
        box: np.ndarray | None,
        most_voxels: float,
        shown: tuple[float, float],
        report: Report,
    ) -> "ImageBlock":
        """The finest level that fits. `box` is the lowest and highest voxel; `shown`, two percentiles of grey."""
        values, to_index = read_box(levels, box, most_voxels, report)
        dark, bright = np.percentile(values.ravel()[:: values.size // 10**6 | 1], shown).tolist()
        block = cls(values, to_index, (dark, max(bright, dark + 1e-3)))
        block.cut(np.zeros((2, 2, 3)), (2, 2))  # compiled now, and not at the first click
        return block

    def cut(self, voxels: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """`voxels` are the nodes of `cut_plane`."""
        return cut_plane(self.values, affine.apply(self.to_index, voxels), shape, smooth=True)


@dataclass(frozen=True, eq=False)
class Histology:
    """The channels around a track, by name. `from_atlas` takes atlas positions to what the blocks' `cut` expects."""

    blocks: dict[str, ImageBlock] = field(default_factory=dict)
    from_atlas: Callable[[Floats], Floats] = np.asarray
    title: str = "Histology"

    def __bool__(self) -> bool:
        return bool(self.blocks)

    def cut(self, nodes: Floats, shape: tuple[int, int]) -> list[tuple[str, np.ndarray, tuple[float, float]]]:
        """Each channel's name, picture and contrast limits, on a surface whose nodes are atlas positions."""
        voxels = self.from_atlas(nodes)
        return [(name, block.cut(voxels, shape), block.limits) for name, block in self.blocks.items()]
