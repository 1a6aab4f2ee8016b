"""This module keeps arrays that are slow to derive from an atlas in the user's cache folder, for later processes.

An entry is named by the contents of its inputs and by this package's own code, so it is never out of date. It is
checked whenever it is used. If the folder is damaged, unwritable or deleted, the arrays are simply derived again.

An entry is one file: a line of JSON that describes the arrays, and then their bytes. It is mapped into memory, so
processes that use the same atlas share it.
"""

import json
import math
import mmap
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np
import platformdirs

from .atomic import PARTIAL_SUFFIX
from .fingerprint import digest, digest_source_code

Arrays = Mapping[str, np.ndarray]
# All were chosen by hand. A smaller atlas is read in no time, and a larger one would fill the folder by itself. The
# Allen mouse has 77 million voxels at 25 µm, and takes 0.8 GB here.
_MIN_VOXELS, _MAX_VOXELS, _MAX_FOLDER_BYTES = 5e6, 3e8, 3e9
_MAX_SHARE_OF_FREE_SPACE = 0.1
_UNUSABLE = (OSError, ValueError, TypeError, KeyError, OverflowError)  # what a missing or damaged entry may raise
_SUFFIX = ".probeloc-arrays"
_ALIGNMENT_BYTES = 64  # a processor's cache line
_WORDS_PER_SUM = 509  # a prime, so that the sums do not line up with an image's rows and a mirror image has others
_lone_arrays: WeakValueDictionary[str, mmap.mmap] = WeakValueDictionary()  # the entries of one array, by its digest


def find_cache_folder() -> Path | None:
    """Return the folder that PROBELOC_CACHE names, or else the system's usual one. The value "off" gives None."""
    chosen = os.environ.get("PROBELOC_CACHE") or platformdirs.user_cache_dir("napari-probeloc", appauthor=False)
    return None if chosen == "off" else Path(chosen)


def recall_arrays(
    kind: str, voxels: int, list_inputs: Callable[[], Sequence[object]], derive: Callable[[], Arrays]
) -> Arrays:
    """Return what `derive` returns, from the cache if it is there. Changing the arrays does not change the cache.

    `list_inputs` must give all that the result depends on: arrays, and small values with a faithful `repr`. `voxels` is
    the size of the atlas, which decides whether the cache is used at all.
    """
    if (folder := find_cache_folder()) is None or not _MIN_VOXELS <= voxels <= _MAX_VOXELS:
        return derive()
    inputs = (_digest_input(part) if isinstance(part, np.ndarray) else part for part in list_inputs())
    file = folder / f"{kind}-{digest(digest_source_code(), *inputs)}{_SUFFIX}"
    with suppress(*_UNUSABLE):
        return _read_entry(file)
    arrays = derive()
    with suppress(*_UNUSABLE):
        _write_entry(file, arrays)
        return _read_entry(file)  # so that the first run needs no more memory than later ones
    return arrays


def _digest_array(array: np.ndarray) -> str:
    """Digest the sums of short stretches of an array, which is many times quicker than digesting every byte."""
    content = _view_bytes(array)
    whole = len(content) - len(content) % (8 * _WORDS_PER_SUM)
    sums = content[:whole].view(np.uint64).reshape(-1, _WORDS_PER_SUM).sum(axis=1)
    return digest(array.dtype.str, array.shape, sums.tobytes(), content[whole:].tobytes())


def _digest_input(array: np.ndarray) -> str:
    """Digest an array in the order in which it lies in memory, so that a flipped or transposed atlas is not copied.

    An input that is an unchanged entry need not stay in memory: the parts that are used later are read again.
    """
    flipped = tuple(axis for axis, stride in enumerate(array.strides) if stride < 0)
    order = np.argsort(-np.abs(array.strides), kind="stable").tolist()
    found = _digest_array(np.flip(array, flipped).transpose(order))
    content = _lone_arrays.get(found)
    if content is not None and np.may_share_memory(array, np.frombuffer(content, np.uint8)):
        _release_memory(content)
    return digest(found, flipped, order)


def _release_memory(content: mmap.mmap) -> None:
    """Any change to the mapped bytes would be lost."""
    if sys.platform == "linux":
        content.madvise(mmap.MADV_DONTNEED)


def _view_bytes(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def _read_entry(file: Path) -> Arrays:
    with file.open("rb") as stream:
        content = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY)
    header, arrays = json.loads(content.readline()), {}
    offset = content.tell()
    for name, dtype, shape in header["arrays"]:
        offset += -offset % _ALIGNMENT_BYTES
        arrays[name] = np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape)
        offset += arrays[name].nbytes
    digests = {name: _digest_array(array) for name, array in arrays.items()}
    if header["digest"] != digest(file.name, digests):
        raise ValueError("the entry is damaged")
    if len(digests) == 1:
        _lone_arrays.update(dict.fromkeys(digests.values(), content))
        _release_memory(content)
    with suppress(OSError):
        os.utime(file)  # the entries that have gone unused for longest are deleted first
    return arrays


def _write_entry(file: Path, arrays: Arrays) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    size = sum(array.nbytes for array in arrays.values())
    _delete_oldest_entries(file.parent, _MAX_FOLDER_BYTES - size)
    if size > _MAX_SHARE_OF_FREE_SPACE * shutil.disk_usage(file.parent).free:
        return
    described = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    digests = {name: _digest_array(array) for name, array in arrays.items()}
    handle, staged = tempfile.mkstemp(PARTIAL_SUFFIX + _SUFFIX, dir=file.parent)
    try:
        with os.fdopen(handle, "wb") as stream:
            stream.write(json.dumps({"digest": digest(file.name, digests), "arrays": described}).encode() + b"\n")
            for array in arrays.values():
                stream.write(bytes(-stream.tell() % _ALIGNMENT_BYTES))
                stream.write(_view_bytes(array).data)
        Path(staged).replace(file)
    finally:
        Path(staged).unlink(missing_ok=True)


def _delete_oldest_entries(folder: Path, bytes_to_keep: float) -> None:
    entries = [(file.stat(), file) for file in folder.glob(f"*{_SUFFIX}")]
    for facts, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        bytes_to_keep -= facts.st_size
        if bytes_to_keep < 0:
            with suppress(OSError):  # Windows refuses while another process uses it
                file.unlink()
