"""This module holds images in memory, so that any surface through them can be drawn as the mouse moves."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ...geometry import affine
from ...geometry.plane_cuts import cut_plane
from ...images.pyramid import Level, read_box
from ...support import Floats, Report

HISTOLOGY_WIDTH_UNITS = 72.0  # The width that is shown across a track is 3.6 mm in the mouse, chosen by eye.


@dataclass(frozen=True, eq=False)
class ImageBlock:
    """Part of a volume in memory.

    `to_index` is the matrix from the full volume's voxels to those of `values`. `limits` are its contrast limits.
    """

    values: np.ndarray
    to_index: Floats
    limits: tuple[float, float]

    @classmethod
    def from_pyramid(
        cls,
        levels: list[Level],
        box: Floats | None,
        max_voxels: float,
        percentiles: tuple[float, float],
        report: Report,
    ) -> Self:
        """Read the finest level that fits. `box` is the lowest and highest voxel, and `percentiles` give the limits."""
        values, to_index = read_box(levels, box, max_voxels, report)
        dark, bright = _find_percentiles(values.ravel()[:: values.size // 10**6 | 1], percentiles).tolist()
        block = cls(values, to_index, (dark, max(bright, dark + 1e-3)))
        block.cut(np.zeros((2, 2, 3)), (2, 2))  # This compiles the cut now, and not at the first click.
        return block

    def cut(self, voxels: Floats, shape: tuple[int, int]) -> np.ndarray:
        """Return the picture on a surface, whose nodes for `cut_plane` are voxels of the full volume."""
        return cut_plane(self.values, affine.apply(self.to_index, voxels), shape, smooth=True)


def _find_percentiles(values: np.ndarray, percentiles: tuple[float, float]) -> Floats:
    """Return what `np.percentile` does. Grey levels are counted, which is quicker than putting them in order."""
    if values.dtype.kind != "u":
        return np.asarray(np.percentile(values, percentiles))
    ranks, counted = np.multiply(percentiles, (len(values) - 1) / 100), np.cumsum(np.bincount(values))
    below, above = np.searchsorted(counted, [np.floor(ranks), np.ceil(ranks).clip(max=len(values) - 1)], "right")
    return np.asarray(below + (above - below) * (ranks % 1))


@dataclass(frozen=True, eq=False)
class Histology:
    """The channels around a track, by name. `from_atlas` takes atlas positions to what the blocks' `cut` expects."""

    blocks: dict[str, ImageBlock] = field(default_factory=dict)
    from_atlas: Callable[[Floats], Floats] = np.asarray
    title: str = "Histology"

    def __bool__(self) -> bool:
        return bool(self.blocks)

    def cut(self, nodes: Floats, shape: tuple[int, int]) -> list[tuple[str, np.ndarray, tuple[float, float]]]:
        """Return each channel's name, picture and contrast limits, on a surface whose nodes are atlas positions."""
        voxels = self.from_atlas(nodes)
        return [(name, block.cut(voxels, shape), block.limits) for name, block in self.blocks.items()]
