"""NumPy's and MATLAB's files, read as data only."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .errors import reading


def read_mat(file: Path) -> dict[str, Any]:
    """Of version 7 or 7.3. An array of structs comes as one list for each field."""
    import pymatreader

    with reading(file, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, such as tables, that are not needed
        return {name: value for name, value in pymatreader.read_mat(file).items() if not name.startswith("__")}


def load_array(file: Path, *, mapped: bool = False) -> np.ndarray:
    """Never a pickle. A column comes back flat."""
    with reading(file, "a NumPy array of numbers", "Copy the file again."):
        array = np.load(file, mmap_mode="r", allow_pickle=False)
        if array.dtype.kind not in "uifb":
            raise ValueError(f"it holds {array.dtype}")
        array = array if mapped else np.array(array)
        return array.reshape(-1) if array.ndim == 2 and array.shape[1] == 1 else array
