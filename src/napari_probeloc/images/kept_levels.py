"""This module keeps small levels of pyramids in memory for the length of a run.

Registering, tracing, checking and drawing each read the same voxels, which would be decompressed again every time.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from .pyramid import Level, open_pyramid

# Both were chosen by hand. A mouse brain takes 40 to 100 MB at the resolution at which it is registered.
_MAX_LEVEL_BYTES, _MAX_BYTES = 120e6, 260e6


class _KeptPyramids:
    def __init__(self) -> None:
        self.levels: dict[Path, list[Level]] = {}
        self.free_bytes = _MAX_BYTES


class _KeptArray:
    """A Zarr array that is read whole when any of it is first wanted, if there is still room for it."""

    def __init__(self, array: Any, kept: _KeptPyramids) -> None:
        self.shape, self.dtype, self.ndim, self.chunks = array.shape, array.dtype, array.ndim, array.chunks
        self._array, self._kept, self._lock = array, kept, Lock()
        self._values: np.ndarray | None = None

    def __getitem__(self, index: Any) -> Any:
        with self._lock:
            if self._values is None and self._array.nbytes <= min(_MAX_LEVEL_BYTES, self._kept.free_bytes):
                self._kept.free_bytes -= self._array.nbytes
                self._values = self._array[:]
        return self._array[index] if self._values is None else self._values[index].copy()


_by_project: dict[Path, _KeptPyramids] = {}


@contextmanager
def keep_small_levels(project: Path) -> Iterator[None]:
    """Keep the small levels of the pyramids in a project's folder."""
    _by_project[project] = _KeptPyramids()
    try:
        yield
    finally:
        del _by_project[project]


def open_kept_pyramid(project: Path, asset: str) -> list[Level]:
    """Open a project's pyramid. Outside `keep_small_levels`, this is the same as `open_pyramid`."""
    path = project / asset
    if (kept := _by_project.get(project)) is None:
        return open_pyramid(path)
    if path not in kept.levels:
        levels = [replace(level, array=_KeptArray(level.array, kept)) for level in open_pyramid(path)]
        kept.levels.setdefault(path, levels)  # another thread may have been quicker
    return list(kept.levels[path])
