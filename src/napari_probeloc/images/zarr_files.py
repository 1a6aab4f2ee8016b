"""Zarr folders, opened for reading as data only."""

from pathlib import Path
from typing import Any

import zarr

WRITE_EMPTY_CHUNKS = {"write_empty_chunks": True}  # looking for empty ones takes longer than compressing them


def open_own_group(path: Path) -> Any:
    """We write version 3, in which no codec unpickles."""
    return zarr.open_group(path, mode="r", zarr_format=3)


def check_codecs(array: Any) -> Any:
    """An array of version 2 may name pickle as its codec, and reading it would then run any code."""
    codecs = [*array.filters, *array.compressors]
    if array.dtype.kind not in "uifb" or any(getattr(codec, "codec_id", "") == "pickle" for codec in codecs):
        raise ValueError("it holds pickles or other objects, which could run code")
    return array
