"""This module opens Imaris files, and BigDataViewer's HDF5 with its XML. It reads the first time point in full."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..support import problem, reading
from .stack import Stack, choose_channel, parse_unit_um, parse_voxel_size

HDF5_ENDINGS = (".ims", ".h5", ".hdf5", ".xml")
_Dataset = tuple[str, Any, tuple[float, float, float] | None]  # its name in the file, its shape and its voxel size


def open_hdf5(path: Path, channel: int | None) -> Stack:
    import h5py

    data, setups = _read_bdv_xml(path)
    with reading(data, "an Imaris or BigDataViewer file"), h5py.File(str(data), "r") as file:
        is_imaris = "DataSet" in file
        name, shape, size_um = (
            _locate_imaris(data, file, channel) if is_imaris else _locate_bdv(path, file, channel, setups)
        )
        file_dtype = file[name].dtype
        if len(shape) != 3 or any(size > held for size, held in zip(shape, file[name].shape)):
            raise problem(data, f"claims the shape {shape}, but holds {file[name].shape}.", "Save it again.")
    # BigDataViewer stores unsigned values as signed ones, since Java has no unsigned type.
    dtype = np.dtype("u2") if file_dtype == "i2" and not is_imaris else file_dtype.newbyteorder("=")

    def read(start: int, stop: int) -> np.ndarray:
        with reading(data, f"a volume, at planes {start} to {stop - 1}"), h5py.File(str(data), "r") as file:
            return np.asarray(file[name][start:stop, : shape[1], : shape[2]].astype(dtype, copy=False))

    return Stack(path, (data,), shape, dtype, size_um, read)


def _read_bdv_xml(path: Path) -> tuple[Path, dict[int, ElementTree.Element]]:
    """Find the HDF5 file, and the view setups that a BigDataViewer XML gives for it, if there is one."""
    is_xml = path.suffix.casefold() == ".xml"
    description = path if is_xml else path.with_suffix(".xml")
    if path.suffix.casefold() == ".ims" or not description.is_file():
        return path, {}
    with reading(description, "BigDataViewer's XML"):
        root = ElementTree.parse(description).getroot()
        data = root.findtext(".//ImageLoader/hdf5")
        if is_xml and not data:
            raise problem(path, "names no HDF5 file.", "In BigDataViewer or BigStitcher, save it as HDF5.")
        setups = {int(setup.findtext("id", "")): setup for setup in root.iter("ViewSetup")}
    for kind in ("tile", "angle"):
        if len({setup.findtext(f"attributes/{kind}") for setup in setups.values()}) > 1:
            raise problem(description, f"holds more than one {kind}, not stitched.", "Fuse them in BigStitcher first.")
    return (path.parent / str(data).strip() if is_xml else path), setups


def _locate_imaris(path: Path, file: Any, channel: int | None) -> _Dataset:
    """Find a channel's dataset. Imaris pads arrays to whole chunks, so the true shape is read from attributes."""
    level = file["DataSet/ResolutionLevel 0/TimePoint 0"]
    channel_group, image = level[f"Channel {choose_channel(path, channel, len(level))}"], file["DataSetInfo/Image"]

    def read(group: Any, key: str) -> str:
        value = group.attrs.get(key, "")
        return value if isinstance(value, str) else np.asarray(value).tobytes().decode(errors="replace").strip("\0")

    shape = tuple(int(read(channel_group, f"ImageSize{axis}") or read(image, axis)) for axis in "ZYX")
    extents = [
        float(read(image, f"ExtMax{axis}") or 0) - float(read(image, f"ExtMin{axis}") or 0) for axis in (2, 1, 0)
    ]
    unit_um = parse_unit_um(read(image, "Unit") or "um")
    return channel_group["Data"].name, shape, parse_voxel_size(np.abs(extents) / shape * unit_um)


def _locate_bdv(path: Path, file: Any, channel: int | None, setups: dict[int, ElementTree.Element]) -> _Dataset:
    times = sorted(name for name in file if re.fullmatch(r"t\d{5}", name))
    if not times:
        raise problem(
            path, "is HDF5, but neither Imaris's nor BigDataViewer's.", "Save it as one of those, or as TIFF."
        )
    names = sorted(file[times[0]], key=lambda name: int(name[1:]))
    name = names[choose_channel(path, channel, len(names))]
    cells, setup = file[f"{times[0]}/{name}/0/cells"], setups.get(int(name[1:]))
    if setup is None:
        return cells.name, cells.shape, None
    sizes = np.array(setup.findtext("voxelSize/size", "0 0 0").split(), float)[::-1]
    return cells.name, cells.shape, parse_voxel_size(sizes * parse_unit_um(setup.findtext("voxelSize/unit", "")))
