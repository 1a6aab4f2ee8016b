"""This module opens volumes in a TIFF stack, or in a folder with one TIFF for each plane."""

import re
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any, cast

import numpy as np
import tifffile

from ..support import Problems, problem, reading
from ..support.text import natural_order
from .stack import Stack, choose_channel, parse_unit_um, parse_voxel_size

TIFF_ENDINGS = (".tif", ".tiff", ".btf")


def open_tiff(path: Path, channel: int | None) -> Stack:
    """Open a plain, ImageJ or OME stack. An OME-TIFF may keep its planes in the files beside it."""
    with reading(path, "a TIFF stack"), tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        # Some writers save each page as a series of its own.
        paged = len(series.shape) == 2 and len(tiff.pages) > 1
        axes, sizes = ("ZYX", (len(tiff.pages), *series.shape)) if paged else (series.axes, series.shape)
        c_axis = axes.find("C") if len(axes) == 4 else -1
        if not axes.endswith("YX") or len(axes) != 3 + (c_axis >= 0):
            cause = f"is not one volume: its shape is {sizes}, with the axes {axes}."
            raise problem(path, cause, "Save each channel as its own grey stack, or name the folder of its planes.")
        pages = np.arange(np.prod(sizes[:-2])).reshape(sizes[:-2])
        chosen = choose_channel(path, channel, sizes[c_axis] if c_axis >= 0 else 1)
        planes_at, plane = (np.ravel(pages.take(chosen, c_axis) if c_axis >= 0 else pages).tolist(), sizes[-2:])
        offset, dtype = None if paged else series.dataoffset, series.dtype
        plane_bytes, file_dtype = plane[0] * plane[1] * dtype.itemsize, dtype.newbyteorder(tiff.byteorder)
        if offset is not None and offset + pages.size * plane_bytes > path.stat().st_size:
            raise problem(path, "is cut short: it ends before its last plane.", "Copy it again.")
        claimed = (tiff.imagej_metadata or {}).get("images", pages.size)
        if claimed != pages.size:
            raise problem(path, f"is cut short: it holds {pages.size} of its {claimed} planes.", "Copy it again.")
        locations = [] if offset is not None else _locate_pages(path, list(tiff.pages if paged else series), planes_at)
        voxel_um = parse_voxel_size(read_voxel_size_um(tiff))

    def read(start: int, stop: int) -> np.ndarray:
        planes = np.empty((stop - start, *plane), dtype)
        with reading(path, f"a TIFF stack, at planes {start} to {stop - 1}"), ExitStack() as opened:
            files: dict[Path, Any] = {}
            for number, out in enumerate(planes, start):
                if offset is not None:  # ImageJ's stacks past 4 GB have only one page header
                    at = offset + planes_at[number] * plane_bytes
                    out[:] = np.fromfile(path, file_dtype, out.size, offset=at).reshape(plane)
                    continue
                file, at = locations[number]
                if file not in files:
                    files[file] = opened.enter_context(tifffile.TiffFile(file, is_ome=False))
                files[file].filehandle.seek(at)
                out[:] = tifffile.TiffPage(files[file], number).asarray(maxworkers=1)
        return planes

    files = tuple(dict.fromkeys([path, *(file for file, _ in locations if file != path.resolve())]))
    return Stack(path, files, (len(planes_at), plane[0], plane[1]), dtype, voxel_um, read)


def _locate_pages(path: Path, pages: list[Any], wanted: list[int]) -> list[tuple[Path, int]]:
    """Find the file and offset of each plane. A missing one is refused, since tifffile would fill it with zeros."""
    locations, sizes = [], {}
    for plane, number in enumerate(wanted):
        if number >= len(pages) or pages[number] is None:
            raise problem(path, f"lacks its plane {plane}.", "Copy it again, with all the files that belong to it.")
        file = Path(pages[number].parent.filehandle.path)
        if file not in sizes:
            sizes[file] = file.stat().st_size
        if max(np.add(pages[number].dataoffsets, pages[number].databytecounts)) > sizes[file]:
            raise problem(file, f"is cut short, in plane {plane}.", "Copy it again.")
        locations.append((file, pages[number].offset))
    return locations


def read_voxel_size_um(tiff: Any) -> list[float]:
    """Read the voxel size (z, y, x) of an OME or ImageJ file, with 0 for any axis that lacks a size or a unit.

    A plain TIFF's dots per inch are seldom a calibration, so they are not used.
    """
    if tiff.is_ome:
        pixels = re.search(r"<(?:\w+:)?Pixels\s[^>]*>", tiff.ome_metadata)
        metadata = dict(re.findall(r'(\w+)="([^"]*)"', pixels[0] if pixels else ""))
        keys = ("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX")
        return [float(metadata.get(key, 0)) * parse_unit_um(metadata.get(f"{key}Unit", "um")) for key in keys]
    metadata, per_unit = tiff.imagej_metadata or {}, tiff.pages[0].resolution
    lengths = {
        "zunit": metadata.get("spacing", 0),
        "yunit": 1 / (per_unit[1] or np.inf),
        "unit": 1 / (per_unit[0] or np.inf),
    }
    return [float(length) * parse_unit_um(metadata.get(key, metadata.get("unit"))) for key, length in lengths.items()]


def open_planes(folder: Path) -> Stack:
    """Open a folder of numbered planes. Every missing, cut or odd-sized plane is reported at once."""
    files = [f for f in folder.iterdir() if f.suffix.casefold() in TIFF_ENDINGS and not f.name.startswith(".")]
    files.sort(key=lambda file: natural_order(file.name))
    if not files:
        raise problem(folder, "holds no TIFF files.", "Name the folder that holds one TIFF for each plane.")
    problems = Problems()
    with problems.collect():
        _check_numbering(folder, files)
    kinds: dict[Path, tuple[tuple[int, ...], np.dtype]] = {}
    for file in files:
        with problems.collect(), reading(file, "a TIFF plane"), tifffile.TiffFile(file, is_ome=False) as tiff:
            page = tiff.pages[0]
            if max(np.add(page.dataoffsets, page.databytecounts)) > file.stat().st_size:
                raise problem(file, "is cut short.", "Copy this plane again.")
            kinds[file] = (tiff.series[0].shape, cast(np.dtype, page.dtype))
    if kinds:
        shape, dtype = Counter(kinds.values()).most_common(1)[0][0]
        if len(shape) != 2:
            raise problem(folder, f"holds images of the shape {shape}.", "Each file must be one grey plane.")
        for file in [file for file, kind in kinds.items() if kind != (shape, dtype)][:10]:
            cause = f"is {kinds[file][0]} {kinds[file][1]}, but the other planes are {shape} {dtype}."
            problems.add(problem(file, cause, "Replace it, or move it out of the folder."))
    problems.raise_any()

    def read(start: int, stop: int) -> np.ndarray:
        planes = np.empty((stop - start, *shape), dtype)
        for plane, file in zip(planes, files[start:stop]):
            with reading(file, "a TIFF plane"):
                plane[:] = tifffile.imread(file, is_ome=False)
        return planes

    return Stack(folder, tuple(files), (len(files), shape[0], shape[1]), dtype, None, read)


def _check_numbering(folder: Path, files: list[Path]) -> None:
    """Refuse a lost plane, or a second channel among the planes, which would shift everything after it."""
    parts = [natural_order(file.stem) for file in files]
    varying = [i for i, column in enumerate(zip(*parts)) if len(set(column)) > 1]
    if len({len(p) for p in parts}) > 1 or any(i % 2 == 0 for i in varying):
        odd = next(f for f, p in zip(files, parts) if p[::2] != parts[0][::2])
        cause = f"holds files that are not one numbered series, such as {files[0].name} and {odd.name}."
        raise problem(folder, cause, "Keep one channel's planes in the folder, and nothing else.")
    for position in varying:
        numbers = np.array([p[position] for p in parts])
        steps = np.diff(numbers)
        if (steps <= 0).any():
            at = int(np.argmax(steps <= 0))
            cause = f"holds more than one series: see {files[at].name} and {files[at + 1].name}."
            raise problem(folder, cause, "Keep one channel's planes in the folder, and nothing else.")
        for at in np.flatnonzero(steps > 1.5 * np.median(steps)).tolist():
            cause = f"lacks a plane between {files[at].name} and {files[at + 1].name}."
            raise problem(folder, cause, "Restore it, or put a copy of a neighbour in its place.")
