"""This module writes OME-Zarr pyramids (version 0.5), a block at a time."""

import itertools
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import Floats, Integers, Progress, Report, map_parallel, silent
from ..support.atomic import PARTIAL_SUFFIX, replace_path, writing
from .downsampling import SLAB_BYTES, block_mean
from .pictures import Picture
from .stack import Stack
from .zarr_files import WRITE_EMPTY_CHUNKS, replace_nonfinite

# These were chosen by hand. They are the bytes that all threads may hold together, the longest side at which a volume
# gets no further level, the side of a chunk, and the side of the tiles in which a section is read.
_BYTES_AT_ONCE = 400 * 2**20
_SMALLEST_SIDE_PIXELS = 192
_CHUNK_PIXELS = 256
_TILE_PIXELS = 4096


def write_pyramid(stack: Stack, voxel_um: ArrayLike, target: Path, progress: Progress = silent) -> None:
    """Convert a volume. `target` appears only when it is whole, and a stopped conversion resumes where it was."""
    plane_bytes = stack.shape[1] * stack.shape[2] * stack.dtype.itemsize
    depth = 2 ** int(np.log2(np.clip(SLAB_BYTES // plane_bytes, 1, 32)))
    side = _CHUNK_PIXELS * int(np.sqrt(32 // depth))  # thin chunks are wide, or a large brain has millions of files
    report = partial(progress, f"Converting {stack.path.name}")
    with _stage_group(target, resume=True) as (group, journal):
        array = _create_level(group, "zyx", stack.shape, stack.dtype, (depth, side, side))

        def copy(start: int) -> None:
            stop = min(start + depth, stack.shape[0])
            array[start:stop] = replace_nonfinite(stack.read(start, stop))

        at_once = 1 if stack.is_sequential else _BYTES_AT_ONCE // (depth * plane_bytes)
        _write_missing(journal, "s0", copy, range(0, stack.shape[0], depth), lambda done: report(0.8 * done), at_once)
        steps, chunks = np.asarray(voxel_um, float), (32, _CHUNK_PIXELS, _CHUNK_PIXELS)
        _add_smaller_levels(group, journal, stack.path.name, steps, chunks, report)


def write_picture(picture: Picture, pixel_um: float, target: Path, report: Report) -> None:
    """Convert a section's channels, a tile at a time."""
    chunks = (1, _TILE_PIXELS // 4, _TILE_PIXELS // 4)
    with _stage_group(target) as (group, journal), picture.open_tiles() as read_tile:
        array = _create_level(group, "cyx", picture.shape, picture.dtype, chunks)
        for top, left in itertools.product(*(range(0, end, _TILE_PIXELS) for end in picture.shape[1:])):
            report(0.8 * top / picture.shape[1])
            rows, columns = (slice(at, min(at + _TILE_PIXELS, end)) for at, end in zip((top, left), picture.shape[1:]))
            array[:, rows, columns] = replace_nonfinite(read_tile(rows, columns))
        _add_smaller_levels(group, journal, picture.name, np.array([1, pixel_um, pixel_um]), chunks, report)


def write_level(target: Path, values: np.ndarray, voxel_um: Floats, first_um: Floats) -> None:
    """Write a volume with no smaller levels, whose averaging would mix labels."""
    import zarr

    group = zarr.open_group(target, mode="w")
    _create_level(group, "zyx", values.shape, values.dtype, (32, _CHUNK_PIXELS, _CHUNK_PIXELS))[:] = values
    metadata = _build_ome_metadata("image", "zyx", voxel_um, [np.ones(3, int)])
    metadata["multiscales"][0]["datasets"][0]["coordinateTransformations"][1]["translation"] = first_um.tolist()
    group.attrs["ome"] = metadata


def _write_missing(
    journal: Path, level: str, write: Callable[[Any], None], blocks: Sequence[Any], report: Report, at_once: int
) -> None:
    """Write the blocks that the journal lacks. It is a folder with an empty file for each block that is written."""

    def write_once(number: int) -> None:
        mark = journal / f"{level}-{number}-of-{len(blocks)}"
        if not mark.exists():
            write(blocks[number])
            mark.touch()

    report(0.0)
    map_parallel(write_once, range(len(blocks)), report, at_once)


@contextmanager
def _stage_group(target: Path, *, resume: bool = False) -> Iterator[tuple[Any, Path]]:
    """Yield a temporary group that becomes `target` when it is whole, and the journal of its written blocks.

    A target's name is a digest of its contents, so what is already staged for it is never another image's.
    """
    import zarr

    staged = target.with_name(target.name + PARTIAL_SUFFIX)
    journal = staged / "written"
    try:
        with writing(target):
            group = zarr.open_group(staged, mode="a" if resume and journal.is_dir() else "w")
            journal.mkdir(exist_ok=True)
            yield group, journal
            shutil.rmtree(journal)
            replace_path(staged, target)
    finally:
        if not resume:
            shutil.rmtree(staged, ignore_errors=True)


def _add_smaller_levels(
    group: Any, journal: Path, name: str, steps: Floats, chunks: tuple[int, ...], report: Report
) -> None:
    """Halve the first level repeatedly until it is small, and then write the OME metadata."""
    array, factors = group["s0"], [np.ones(3, int)]
    axes = "".join(array.metadata.dimension_names)
    spatial = np.array([axis != "c" for axis in axes])
    while max(np.array(array.shape)[spatial]) > (_SMALLEST_SIDE_PIXELS if spatial.all() else 2 * _SMALLEST_SIDE_PIXELS):
        size = np.where(spatial & (np.array(array.shape) > 1), steps * factors[-1], np.inf)
        halved = np.where(size < 1.5 * size.min(), 2, 1)  # the finest axes first, towards cubic voxels
        smaller = _create_level(group, axes, -(-np.array(array.shape) // halved), array.dtype, chunks, len(factors))
        _downsample_into(array, smaller, halved, journal, lambda fraction: report(1 - 0.2 / (len(factors) + fraction)))
        array = smaller
        factors.append(factors[-1] * halved)
    group.attrs["ome"] = _build_ome_metadata(name, axes, steps, factors)
    report(1.0)


def _create_level(
    group: Any, axes: str, shape: ArrayLike, dtype: np.dtype, chunks: tuple[int, ...], number: int = 0
) -> Any:
    """Create a level's array, or return the one that a stopped conversion left."""
    from zarr.codecs import BloscCodec

    sizes = np.asarray(shape).tolist()
    if f"s{number}" in group:
        return group[f"s{number}"]
    return group.create_array(
        f"s{number}",
        shape=sizes,
        chunks=np.minimum(sizes, chunks).tolist(),
        dtype=dtype,
        # On brains and sections, LZ4 is about three times as fast as Zstandard, and its files are a tenth larger.
        compressors=BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle"),
        dimension_names=list(axes),
        config=WRITE_EMPTY_CHUNKS,
    )


def _downsample_into(source: Any, target: Any, factors: Integers, journal: Path, report: Report) -> None:
    def downsample_chunk(corner: tuple[int, ...]) -> None:
        taken = tuple(slice(c * f, (c + size) * f) for c, size, f in zip(corner, target.chunks, factors))
        means = block_mean(source[taken], factors)
        where = tuple(slice(c, c + size) for c, size in zip(corner, means.shape))
        target[where] = means if target.dtype.kind == "f" else np.rint(means)

    corners = list(itertools.product(*(range(0, size, step) for size, step in zip(target.shape, target.chunks))))
    _write_missing(journal, target.basename, downsample_chunk, corners, report, 4)


def _build_ome_metadata(name: str, names: str, voxel_um: Floats, factors: list[Integers]) -> dict[str, Any]:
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
