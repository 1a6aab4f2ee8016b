"""OME-Zarr pyramids: written once, a block at a time, and read lazily."""

import itertools
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import ArrayLike

from ..geometry import affine
from ..support.atomic import PARTIAL, replace, writing
from ..support.errors import reading
from ..support.parallel import each
from ..support.progress import Progress, silent
from .pictures import Picture
from .stack import Stack

_SLAB_BYTES = 128 * 2**20
_BYTES_AT_ONCE = 400 * 2**20
_SMALLEST_SIDE = 192
_CHUNK_SIDE = 256
_TILE_SIDE = 4096


@dataclass(frozen=True)
class Level:
    """Voxel `i` of this level is the mean of a block of `factors` voxels of the full image.

    `first` is where its first voxel lies in the full image, if not in the middle of the first block.
    """

    array: Any
    factors: np.ndarray
    first: np.ndarray | None = None

    @property
    def to_full(self) -> np.ndarray:
        """The matrix from this level's voxel indices to those of the full image."""
        matrix = np.diag(np.append(self.factors, 1.0))
        matrix[:-1, -1] = (self.factors - 1) / 2 if self.first is None else self.first
        return matrix


def write_pyramid(stack: Stack, voxel_um: ArrayLike, target: Path, progress: Progress = silent) -> None:
    """A volume. `target` appears only when it is whole; a conversion that was stopped goes on where it was."""
    plane_bytes = stack.shape[1] * stack.shape[2] * stack.dtype.itemsize
    depth = 2 ** int(np.log2(np.clip(_SLAB_BYTES // plane_bytes, 1, 32)))
    side = _CHUNK_SIDE * int(np.sqrt(32 // depth))  # thin chunks are wide, or a large brain has millions of files
    report = partial(progress, f"Converting {stack.path.name}")
    with _staged_group(target, resume=True) as (group, done):
        array = _new_level(group, "zyx", stack.shape, stack.dtype, (depth, side, side))

        def copy(start: int) -> None:
            stop = min(start + depth, stack.shape[0])
            array[start:stop] = _finite(stack.read(start, stop))

        at_once = 1 if stack.in_order else _BYTES_AT_ONCE // (depth * plane_bytes)
        done.work_through("s0", copy, range(0, stack.shape[0], depth), lambda share: report(0.8 * share), at_once)
        steps, chunks = np.asarray(voxel_um, float), (32, _CHUNK_SIDE, _CHUNK_SIDE)
        _add_smaller_levels(group, done, stack.path.name, steps, chunks, report)


def write_picture(picture: Picture, pixel_um: float, target: Path, report: Callable[[float], None]) -> None:
    """A section's channels, a tile at a time."""
    chunks = (1, _TILE_SIDE // 4, _TILE_SIDE // 4)
    with _staged_group(target) as (group, done), picture.opened() as pixels:
        array = _new_level(group, "cyx", picture.shape, picture.dtype, chunks)
        for top, left in itertools.product(*(range(0, size, _TILE_SIDE) for size in picture.shape[1:])):
            report(0.8 * top / picture.shape[1])
            rows, columns = (slice(at, min(at + _TILE_SIDE, size)) for at, size in zip((top, left), picture.shape[1:]))
            array[:, rows, columns] = _finite(pixels(rows, columns))
        _add_smaller_levels(group, done, picture.name, np.array([1, pixel_um, pixel_um]), chunks, report)


def write_level(target: Path, values: np.ndarray, voxel_um: np.ndarray, first_um: np.ndarray) -> None:
    """A volume with no smaller levels, which would mix labels."""
    group = zarr.open_group(target, mode="w")
    _new_level(group, "zyx", values.shape, values.dtype, (32, _CHUNK_SIDE, _CHUNK_SIDE))[:] = values
    facts = _ome_metadata("image", "zyx", voxel_um, [np.ones(3, int)])
    facts["multiscales"][0]["datasets"][0]["coordinateTransformations"][1]["translation"] = first_um.tolist()
    group.attrs["ome"] = facts


@dataclass(frozen=True)
class _Journal:
    """An empty file for each block that has been written."""

    folder: Path

    def work_through(
        self,
        level: str,
        write: Callable[[Any], None],
        blocks: Sequence[Any],
        report: Callable[[float], None],
        at_once: int,
    ) -> None:
        def once(number: int) -> None:
            mark = self.folder / f"{level}-{number}-of-{len(blocks)}"
            if not mark.exists():
                write(blocks[number])
                mark.touch()

        report(0.0)
        each(once, range(len(blocks)), report, at_once)


@contextmanager
def _staged_group(target: Path, *, resume: bool = False) -> Iterator[tuple[Any, _Journal]]:
    """A target's name is a digest of its contents, so what is staged for it is never another image's."""
    staged = target.with_name(target.name + PARTIAL)
    journal = _Journal(staged / "written")
    try:
        with writing(target):
            group = zarr.open_group(staged, mode="a" if resume and journal.folder.is_dir() else "w")
            journal.folder.mkdir(exist_ok=True)
            yield group, journal
            shutil.rmtree(journal.folder)
            replace(staged, target)
    finally:
        if not resume:
            shutil.rmtree(staged, ignore_errors=True)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, posinf=0, neginf=0) if values.dtype.kind == "f" else values


def _add_smaller_levels(
    group: Any, done: _Journal, name: str, steps: np.ndarray, chunks: tuple[int, ...], report: Callable[[float], None]
) -> None:
    array, factors = group["s0"], [np.ones(3, int)]
    axes = "".join(array.metadata.dimension_names)
    spatial = np.array([axis != "c" for axis in axes])
    while max(np.array(array.shape)[spatial]) > (_SMALLEST_SIDE if spatial.all() else 2 * _SMALLEST_SIDE):
        size = np.where(spatial & (np.array(array.shape) > 1), steps * factors[-1], np.inf)
        halved = np.where(size < 1.5 * size.min(), 2, 1)  # the finest axes first, towards cubic voxels
        smaller = _new_level(group, axes, -(-np.array(array.shape) // halved), array.dtype, chunks, len(factors))
        _shrink_into(array, smaller, halved, done, lambda share: report(1 - 0.2 / (len(factors) + share)))
        array = smaller
        factors.append(factors[-1] * halved)
    group.attrs["ome"] = _ome_metadata(name, axes, steps, factors)
    report(1.0)


def open_pyramid(path: Path) -> list[Level]:
    """The levels, finest first. No pixels are read."""
    with reading(path, "an OME-Zarr pyramid", "Run the study again to convert the image anew."):
        group = zarr.open_group(path, mode="r")
        datasets = group.attrs["ome"]["multiscales"][0]["datasets"]
        scales = np.array([dataset["coordinateTransformations"][0]["scale"] for dataset in datasets])
        return [Level(group[d["path"]], np.round(scale / scales[0])) for d, scale in zip(datasets, scales)]


def level_for(levels: list[Level], voxel_um: ArrayLike, wanted_um: float) -> Level:
    """The coarsest level that loses no detail at the wanted voxel size."""
    limit = np.maximum(1.01 * wanted_um / np.asarray(voxel_um), 1)
    return [level for level in levels if (level.factors <= limit).all()][-1]


def level_box(
    levels: list[Level], box: np.ndarray | None, most_voxels: float, report: Callable[[float], None]
) -> tuple[np.ndarray, np.ndarray]:
    """Between a lowest and a highest voxel, at the finest level that fits; and the matrix from voxels to its index."""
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
    return values, affine.scaling(np.ones(3), -low) @ to_level


def block_mean(block: np.ndarray, factors: ArrayLike) -> np.ndarray:
    """Means over blocks, as float32. An incomplete last block repeats its edge."""
    for axis, factor in enumerate(np.asarray(factors, int).tolist()):
        if factor > 1:
            padding = [(0, -size % factor * (i == axis)) for i, size in enumerate(block.shape)]
            block = np.pad(block, padding, mode="edge") if padding[axis][1] else block
            parts = [block[(slice(None),) * axis + (slice(start, None, factor),)] for start in range(factor)]
            total = parts[0].astype(np.float32)
            for part in parts[1:]:
                total += part
            block = total / np.float32(factor)
    return block.astype(np.float32, copy=False)


def shrunk(array: Any, factors: np.ndarray, report: Callable[[float], None] = lambda _: None) -> np.ndarray:
    """`block_mean` of a lazy array, a slab at a time."""
    planes = np.clip(_SLAB_BYTES // (4 * int(np.prod(array.shape[1:])) * factors[0]), 1, 32)
    depth, slabs = int(planes * factors[0]), []
    for start in range(0, array.shape[0], depth):
        report(start / array.shape[0])
        slabs.append(block_mean(np.asarray(array[start : start + depth]), factors))
    return np.concatenate(slabs)


def _new_level(
    group: Any, axes: str, shape: ArrayLike, dtype: np.dtype, chunks: tuple[int, ...], number: int = 0
) -> Any:
    sizes = np.asarray(shape).tolist()
    compressor = zarr.codecs.BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
    if f"s{number}" in group:
        return group[f"s{number}"]
    return group.create_array(
        f"s{number}",
        shape=sizes,
        chunks=np.minimum(sizes, chunks).tolist(),
        dtype=dtype,
        compressors=compressor,
        dimension_names=list(axes),
    )


def _shrink_into(
    source: Any, target: Any, factors: np.ndarray, done: _Journal, report: Callable[[float], None]
) -> None:
    def shrink(corner: tuple[int, ...]) -> None:
        taken = tuple(slice(c * f, (c + size) * f) for c, size, f in zip(corner, target.chunks, factors))
        means = block_mean(source[taken], factors)
        where = tuple(slice(c, c + size) for c, size in zip(corner, means.shape))
        target[where] = means if target.dtype.kind == "f" else np.rint(means)

    corners = list(itertools.product(*(range(0, size, step) for size, step in zip(target.shape, target.chunks))))
    done.work_through(target.basename, shrink, corners, report, 4)


def _ome_metadata(name: str, names: str, voxel_um: np.ndarray, factors: list[np.ndarray]) -> dict[str, Any]:
    datasets = [
        {
            "path": f"s{number}",
            "coordinateTransformations": [
                {"type": "scale", "scale": (voxel_um * factor).tolist()},
                {"type": "translation", "translation": (voxel_um * (factor - 1) / 2).tolist()},
            ],
        }
        for number, factor in enumerate(factors)
    ]
    axes = [{"name": n} | ({"type": "channel"} if n == "c" else {"type": "space", "unit": "micrometer"}) for n in names]
    return {"version": "0.5", "multiscales": [{"name": name, "axes": axes, "datasets": datasets}]}
