"""This module reads NumPy and MATLAB files as plain data, and never runs code from them."""

import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .errors import problem, reading

MAX_MAT_BYTES = 16e9  # chosen by hand, so that a damaged header cannot ask for unlimited memory
_MI_COMPRESSED = 15  # the MAT-file format's tag for a compressed variable


def read_mat(file: Path) -> dict[str, Any]:
    """Read the variables of a MATLAB file of version 7 or 7.3. An array of structs comes as one list for each field."""
    import pymatreader

    with reading(file, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, such as tables, that are not needed
        if (size := _estimate_mat_bytes(file)) > MAX_MAT_BYTES:
            fix = f"A MATLAB file may hold {MAX_MAT_BYTES / 1e9:.0f} GB. Save only the variables that are needed."
            raise problem(file, f"claims {size / 1e9:,.0f} GB.", fix)
        return {name: value for name, value in pymatreader.read_mat(file).items() if not name.startswith("__")}


def _estimate_mat_bytes(file: Path) -> int:
    """Estimate from its headers alone how much memory the file takes once it is unpacked."""
    import h5py
    from scipy.io import matlab

    if h5py.is_hdf5(file):  # type: ignore[attr-defined]  # the stubs lack it
        sizes: list[int] = []
        with h5py.File(str(file), "r") as saved:
            saved.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        return sum(sizes)
    stream: Any  # SciPy takes an open file, but its stubs allow only a path
    with file.open("rb") as stream:
        cells: int = sum(math.prod(shape) for _, shape, kind in matlab.whosmat(stream) if kind in ("cell", "struct"))
        return 8 * cells + (_sum_variable_bytes(stream) if matlab.matfile_version(stream)[0] == 1 else 0)


def _sum_variable_bytes(stream: BinaryIO) -> int:
    """Add up the unpacked sizes that the variables of a version 5 to 7 file declare."""
    stream.seek(126)  # the header ends with two bytes that give the byte order
    tag, total = struct.Struct("<2I" if stream.read(2) == b"IM" else ">2I"), 0
    while len(head := stream.read(tag.size)) == tag.size:
        (kind, size), start = tag.unpack(head), stream.tell()
        is_packed = kind == _MI_COMPRESSED
        total += tag.unpack(zlib.decompressobj().decompress(stream.read(4096), tag.size))[1] if is_packed else size
        stream.seek(start + size)
    return total


def load_array(file: Path, *, mapped: bool = False) -> np.ndarray:
    """Load a .npy file of numbers, never a pickle. A single column is flattened, and `mapped` memory-maps the file."""
    with reading(file, "a NumPy array of numbers", "Copy the file again."):
        array = np.load(file, mmap_mode="r", allow_pickle=False)
        if array.dtype.kind not in "uifb":
            raise ValueError(f"it holds {array.dtype}")
        array = array if mapped else np.array(array)
        return array.reshape(-1) if array.ndim == 2 and array.shape[1] == 1 else array
