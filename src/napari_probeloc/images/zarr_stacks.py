"""Other programs' OME-Zarr images, versions 0.1 to 0.5, which are read where they are."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..support.errors import problem, reading
from .pyramid import Level
from .stack import Stack, choose_channel, parse_unit_um, parse_voxel_size
from .zarr_files import check_codecs

_MARKERS = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
_BROWSABLE_VOXELS = 2e8
_MOVED_ADVICE = "If it has moved, open the project in napari and say where, or use project.volume.relocate."


@dataclass(frozen=True, eq=False)
class _Channel:
    """One channel at the first time point, as a lazy 3D array."""

    array: Any
    fixed: tuple[int | None, ...]
    ndim = 3

    def _spatial(self, sizes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(size for size, index in zip(sizes, self.fixed) if index is None)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._spatial(self.array.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return self._spatial(self.array.chunks)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.array.dtype).newbyteorder("=")

    def __getitem__(self, where: Any) -> np.ndarray:
        wanted = iter((*(where if isinstance(where, tuple) else (where,)), *[slice(None)] * 3))
        values = np.asarray(self.array[tuple(next(wanted) if i is None else i for i in self.fixed)], self.dtype)
        return np.nan_to_num(values, posinf=0, neginf=0) if values.dtype.kind == "f" else values


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / marker).is_file() for marker in _MARKERS)


def open_zarr(path: Path, channel: int | None) -> Stack:
    levels, voxel_um = _read_multiscales(path, channel, "Check that the folder is whole, or save it again.")
    full, smallest = levels[0].array, levels[-1].array

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path, f"a volume, at planes {start} to {stop - 1}"):
            return full[start:stop]

    found = (file for file in (path / smallest.array.path).rglob("*") if file.is_file())
    files = (
        *(path / marker for marker in _MARKERS if (path / marker).is_file()),
        *sorted(itertools.islice(found, 4096)),
    )
    return Stack(
        path, files, full.shape, full.dtype, voxel_um, read, is_pyramid=np.prod(smallest.shape) <= _BROWSABLE_VOXELS
    )


def open_zarr_levels(path: Path, channel: int | None) -> list[Level]:
    return _read_multiscales(path, channel, _MOVED_ADVICE)[0]


def _read_multiscales(
    path: Path, channel: int | None, fix: str
) -> tuple[list[Level], tuple[float, float, float] | None]:
    with reading(path, "an OME-Zarr image", fix):
        group = zarr.open_group(path, mode="r")
        if (
            "multiscales" not in _get_ome_attributes(group) and "0" in group and "1" not in group
        ):  # as bioformats2raw writes it
            group = group["0"]
        if "multiscales" not in _get_ome_attributes(group):
            raise problem(path, "holds no single OME-Zarr image.", "Name the folder of one image inside it.")
        image = _get_ome_attributes(group)["multiscales"][0]
        axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in image.get("axes", "tczyx")]
        kinds = [axis.get("type") or {"c": "channel", "t": "time"}.get(axis["name"], "space") for axis in axes]
        spatial, arrays = (
            np.equal(kinds, "space"),
            [check_codecs(group[dataset["path"]]) for dataset in image["datasets"]],
        )
        if spatial.sum() != 3:
            raise problem(path, f"has {spatial.sum()} axes in space.", "Give a 3D image.")
        chosen = choose_channel(path, channel, arrays[0].shape[kinds.index("channel")] if "channel" in kinds else 1)
        fixed = tuple({"space": None, "channel": chosen}.get(kind, 0) for kind in kinds)
        scales, shifts = (
            [_get_transform(d, kind, spatial) for d in image["datasets"]] for kind in ("scale", "translation")
        )
        levels = []
        for array, scale, shift in zip(arrays, scales, shifts):
            halvings = np.round(np.divide(arrays[0].shape, array.shape))[spatial]
            factors = halvings if scale is None or scales[0] is None else np.round(scale / scales[0], 6)
            first = None if shift is None else (shift - (0 if shifts[0] is None else shifts[0])) / scales[0]
            levels.append(Level(_Channel(array, fixed), factors, first))
        units = np.array([parse_unit_um(axis.get("unit")) for axis in axes])[spatial]
        steps = [part for part in (scales[0], _get_transform(image, "scale", spatial)) if part is not None]
        return levels, parse_voxel_size(units * np.prod(steps, axis=0)) if steps else None


def _get_ome_attributes(group: Any) -> Any:
    return group.attrs.get("ome", group.attrs)


def _get_transform(owner: dict[str, Any], kind: str, spatial: np.ndarray) -> Any:
    given = (step[kind] for step in owner.get("coordinateTransformations", ()) if step["type"] == kind)
    return next((np.array(values, float)[spatial] for values in given), None)
