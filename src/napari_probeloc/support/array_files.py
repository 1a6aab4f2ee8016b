"""NumPy's and MATLAB's files, read as data only."""

import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .errors import problem, reading

MAX_MAT_BYTES = 16e9
_COMPRESSED = 15  # the tag of a zipped variable


def read_mat(file: Path) -> dict[str, Any]:
    """Of version 7 or 7.3. An array of structs comes as one list for each field."""
    import pymatreader

    with reading(file, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, such as tables, that are not needed
        if (size := _claimed_bytes(file)) > MAX_MAT_BYTES:
            fix = f"A MATLAB file may hold {MAX_MAT_BYTES / 1e9:.0f} GB. Save only the variables that are needed."
            raise problem(file, f"claims {size / 1e9:,.0f} GB.", fix)
        return {name: value for name, value in pymatreader.read_mat(file).items() if not name.startswith("__")}


def _claimed_bytes(file: Path) -> int:
    """Once unpacked, by the headers alone."""
    import h5py
    from scipy.io import matlab

    if h5py.is_hdf5(file):
        sizes: list[int] = []
        with h5py.File(file, "r") as saved:
            saved.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        return sum(sizes)
    with file.open("rb") as stream:
        cells = sum(math.prod(shape) for _, shape, kind in matlab.whosmat(stream) if kind in ("cell", "struct"))
        return 8 * cells + (_unpacked_bytes(stream) if matlab.matfile_version(stream)[0] == 1 else 0)


def _unpacked_bytes(stream: BinaryIO) -> int:
    stream.seek(126)
    tag, total = struct.Struct("<2I" if stream.read(2) == b"IM" else ">2I"), 0
    while len(head := stream.read(tag.size)) == tag.size:
        (kind, size), start = tag.unpack(head), stream.tell()
        total += (
            tag.unpack(zlib.decompressobj().decompress(stream.read(4096), tag.size))[1] if kind == _COMPRESSED else size
        )
        stream.seek(start + size)
    return total


def load_array(file: Path, *, mapped: bool = False) -> np.ndarray:
    """Never a pickle. A column comes back flat."""
    with reading(file, "a NumPy array of numbers", "Copy the file again."):
        array = np.load(file, mmap_mode="r", allow_pickle=False)
        if array.dtype.kind not in "uifb":
            raise ValueError(f"it holds {array.dtype}")
        array = array if mapped else np.array(array)
        return array.reshape(-1) if array.ndim == 2 and array.shape[1] == 1 else array
