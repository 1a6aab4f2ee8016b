"""This module opens other programs' OME-Zarr images, versions 0.1 to 0.5, which are read where they are."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..support import Mask, problem, reading
from .pyramid import Level
from .stack import Stack, choose_channel, parse_unit_um, parse_voxel_size
from .zarr_files import check_codecs, replace_nonfinite

_MARKERS = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
# An image whose smallest level is larger than this is converted first. Chosen by hand to bound memory.
_BROWSABLE_VOXELS = 2e8
_MOVED_ADVICE = "If it has moved, open the project in napari and say where, or use project.volume.relocate."


@dataclass(frozen=True, eq=False)
class _Channel:
    """One channel at the first time point, as a lazy 3D array. `fixed` has an index for each axis, or None in space."""

    array: Any
    fixed: tuple[int | None, ...]
    ndim = 3

    def _keep_spatial(self, sizes: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(size for size, index in zip(sizes, self.fixed) if index is None)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._keep_spatial(self.array.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return self._keep_spatial(self.array.chunks)

    @property
    def dtype(self) -> np.dtype:
        return cast(np.dtype, self.array.dtype).newbyteorder("=")

    def __getitem__(self, where: Any) -> np.ndarray:
        wanted = iter((*(where if isinstance(where, tuple) else (where,)), *[slice(None)] * 3))
        index = tuple(next(wanted) if i is None else i for i in self.fixed)
        return replace_nonfinite(np.asarray(self.array[index], self.dtype))


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / marker).is_file() for marker in _MARKERS)


def open_zarr(path: Path, channel: int | None) -> Stack:
    levels, voxel_um = _read_multiscales(path, channel, "Check that the folder is whole, or save it again.")
    full, smallest = levels[0].array, levels[-1].array

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path, f"a volume, at planes {start} to {stop - 1}"):
            return np.asarray(full[start:stop])

    found = (file for file in (path / smallest.array.path).rglob("*") if file.is_file())
    markers = [path / marker for marker in _MARKERS if (path / marker).is_file()]
    files = (*markers, *sorted(itertools.islice(found, 4096)))
    return Stack(
        path, files, full.shape, full.dtype, voxel_um, read, is_pyramid=np.prod(smallest.shape) <= _BROWSABLE_VOXELS
    )


def open_zarr_levels(path: Path, channel: int | None) -> list[Level]:
    return _read_multiscales(path, channel, _MOVED_ADVICE)[0]


def _read_multiscales(
    path: Path, channel: int | None, fix: str
) -> tuple[list[Level], tuple[float, float, float] | None]:
    """Return the levels of one channel and the voxel size. `fix` is the advice to give if reading fails."""
    import zarr

    with reading(path, "an OME-Zarr image", fix):
        group: Any = zarr.open_group(path, mode="r")
        if "multiscales" not in _get_ome(group) and "0" in group and "1" not in group:  # as bioformats2raw writes it
            group = group["0"]
        if "multiscales" not in _get_ome(group):
            raise problem(path, "holds no single OME-Zarr image.", "Name the folder of one image inside it.")
        image = _get_ome(group)["multiscales"][0]
        axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in image.get("axes", "tczyx")]
        kinds = [axis.get("type") or {"c": "channel", "t": "time"}.get(axis["name"], "space") for axis in axes]
        spatial = np.equal(kinds, "space")
        arrays = [check_codecs(group[dataset["path"]]) for dataset in image["datasets"]]
        if spatial.sum() != 3:
            raise problem(path, f"has {spatial.sum()} axes in space.", "Give a 3D image.")
        chosen = choose_channel(path, channel, arrays[0].shape[kinds.index("channel")] if "channel" in kinds else 1)
        fixed = tuple({"space": None, "channel": chosen}.get(kind, 0) for kind in kinds)
        scales = [_get_transform(dataset, "scale", spatial) for dataset in image["datasets"]]
        shifts = [_get_transform(dataset, "translation", spatial) for dataset in image["datasets"]]
        levels = []
        for array, scale, shift in zip(arrays, scales, shifts):
            halvings = np.round(np.divide(arrays[0].shape, array.shape))[spatial]
            factors = halvings if scale is None or scales[0] is None else np.round(scale / scales[0], 6)
            first = None if shift is None else (shift - (0 if shifts[0] is None else shifts[0])) / scales[0]
            levels.append(Level(_Channel(array, fixed), factors, first))
        units = np.array([parse_unit_um(axis.get("unit")) for axis in axes])[spatial]
        steps = [part for part in (scales[0], _get_transform(image, "scale", spatial)) if part is not None]
        return levels, parse_voxel_size(units * np.prod(steps, axis=0)) if steps else None


def _get_ome(group: Any) -> Any:
    return group.attrs.get("ome", group.attrs)


def _get_transform(owner: dict[str, Any], kind: str, spatial: Mask) -> Any:
    """Return the spatial part of a "scale" or "translation" in the metadata, or None if there is none."""
    given = (step[kind] for step in owner.get("coordinateTransformations", ()) if step["type"] == kind)
    return next((np.array(values, float)[spatial] for values in given), None)
