"""A volume, or a box in it, held in memory so that any surface through it can be drawn as the mouse moves."""

from dataclasses import dataclass

import numpy as np

from ..geometry import affine
from ..geometry.plane_cuts import cut_plane
from ..images.pyramid import Level, level_box
from ..support.progress import Report


@dataclass(frozen=True, eq=False)
class Block:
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
    ) -> "Block":
        """The finest level that fits. `box` is the lowest and highest voxel; `shown`, two percentiles of grey."""
        values, to_index = level_box(levels, box, most_voxels, report)
        dark, bright = np.percentile(values.ravel()[:: values.size // 10**6 | 1], shown).tolist()
        block = cls(values, to_index, (dark, max(bright, dark + 1e-3)))
        block.cut(np.zeros((2, 2, 3)), (2, 2))  # compiled now, and not at the first click
        return block

    def cut(self, voxels: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """`voxels` are the nodes of `cut_plane`."""
        return cut_plane(self.values, affine.apply(self.to_index, voxels), shape, smooth=True)
