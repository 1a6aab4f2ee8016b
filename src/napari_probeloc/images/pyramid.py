"""This module reads the levels of an OME-Zarr pyramid lazily."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import affine
from ..support import Floats, Report, reading
from .zarr_files import open_own_group


@dataclass(frozen=True)
class Level:
    """Voxel `i` of this level is the mean of a block of `factors` voxels of the full image.

    `first` is where its first voxel lies in the full image, if not in the middle of the first block.
    """

    array: Any
    factors: np.ndarray
    first: Floats | None = None

    @property
    def to_full(self) -> Floats:
        """The matrix from this level's voxel indices to those of the full image."""
        return affine.scaling(self.factors, (self.factors - 1) / 2 if self.first is None else self.first)


def open_pyramid(path: Path) -> list[Level]:
    """Open the levels, finest first. No pixels are read."""
    with reading(path, "an OME-Zarr pyramid", "Run the study again to convert the image anew."):
        group = open_own_group(path)
        datasets = group.attrs["ome"]["multiscales"][0]["datasets"]
        scales = np.array([dataset["coordinateTransformations"][0]["scale"] for dataset in datasets])
        return [Level(group[d["path"]], np.round(scale / scales[0])) for d, scale in zip(datasets, scales)]


def choose_level(levels: list[Level], voxel_um: ArrayLike, wanted_um: float) -> Level:
    """Choose the coarsest level that loses no detail at the wanted voxel size."""
    limit = np.maximum(1.01 * wanted_um / np.asarray(voxel_um), 1)
    return [level for level in levels if (level.factors <= limit).all()][-1]


def read_box(levels: list[Level], box: Floats | None, max_voxels: float, report: Report) -> tuple[np.ndarray, Floats]:
    """Read the box between a lowest and a highest voxel, at the finest level that fits in `max_voxels`.

    Return its values, and the matrix from the full image's voxels to their indices. With no box, read everything.
    """
    for level in levels:
        shape, to_level = np.array(level.array.shape), np.linalg.inv(level.to_full)
        corners = np.array([0 * shape, shape]) if box is None else affine.apply(to_level, box)
        low = np.clip(np.floor(corners[0]), 0, shape - 2).astype(int)
        high = np.clip(np.ceil(corners[1]) + 1, low + 2, shape).astype(int)
        if np.prod(high - low, dtype=float) <= max_voxels:
            break
    file_dtype = np.dtype(level.array.dtype)
    values = np.empty(high - low, file_dtype if file_dtype in (np.uint8, np.uint16) else np.float32)
    for start in range(low[0], high[0], 32):
        report((start - low[0]) / len(values))
        stop = min(start + 32, high[0])
        values[start - low[0] : stop - low[0]] = level.array[start:stop, low[1] : high[1], low[2] : high[2]]
    return values, affine.scaling(np.ones(3), -low) @ to_level
