"""This module holds what all Zarr readers and writers share. It opens folders as data only, never as pickles."""

from pathlib import Path
from typing import Any

import numpy as np

# Looking for empty chunks takes longer than compressing them.
WRITE_EMPTY_CHUNKS = {"write_empty_chunks": True}


def open_own_group(path: Path) -> Any:
    """Open a group that Probeloc wrote. Only Zarr version 3 is accepted, in which no codec unpickles."""
    import zarr

    return zarr.open_group(path, mode="r", zarr_format=3)


def check_codecs(array: Any) -> Any:
    """Return the array if it is safe to read. One of version 2 may name pickle as its codec, which runs any code."""
    codecs = [*array.filters, *array.compressors]
    if array.dtype.kind not in "uifb" or any(getattr(codec, "codec_id", "") == "pickle" for codec in codecs):
        raise ValueError("it holds pickles or other objects, which could run code")
    return array


def replace_nonfinite(values: np.ndarray) -> np.ndarray:
    """Replace NaN and infinities by 0, since they would spread through every mean."""
    return np.nan_to_num(values, posinf=0, neginf=0) if values.dtype.kind == "f" else values
