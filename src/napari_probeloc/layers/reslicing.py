"""A volume, or a box in it, held in memory so that any surface through it can be drawn as the mouse moves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..geometry import affine
from ..images.pyramid import Level
from ..sections.drawing import cut_plane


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
        report: Callable[[float], None],
    ) -> "Block":
        """The finest level that fits. `box` is the lowest and highest voxel; `shown`, two percentiles of grey."""
        for level in levels:
            shape, to_level = np.array(level.array.shape), np.linalg.inv(level.to_full)
            corners = np.array([0 * shape, shape]) if box is None else affine.apply(to_level, box)
            low = np.clip(np.floor(corners[0]), 0, shape - 2).astype(int)
            high = np.clip(np.ceil(corners[1]) + 1, low + 2, shape).astype(int)
            if np.prod(high - low, dtype=float) <= most_voxels:
                break
        own = np.dtype(level.array.dtype)
        values = np.empty(high - low, own if own in (np.uint8, np.uint16) else np.float32)
        for start in range(low[0], high[0], 32):
            report((start - low[0]) / len(values))
            stop = min(start + 32, high[0])
            values[start - low[0] : stop - low[0]] = level.array[start:stop, low[1] : high[1], low[2] : high[2]]
        dark, bright = np.percentile(values.ravel()[:: values.size // 10**6 | 1], shown).tolist()
        block = cls(values, affine.scaling(np.ones(3), -low) @ to_level, (dark, max(bright, dark + 1e-3)))
        block.cut(np.zeros((2, 2, 3)), (2, 2))  # compiled now, and not at the first click
        return block

    def cut(self, voxels: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """`voxels` are the nodes of `cut_plane`."""
        return cut_plane(self.values, affine.apply(self.to_index, voxels), shape, smooth=True)
