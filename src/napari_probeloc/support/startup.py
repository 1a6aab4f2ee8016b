"""This module makes a process start and end sooner. Only a command's own process is tuned, never a user's Python."""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Python looks for garbage after every 700 new objects. Imports make a million, and nearly no garbage. Chosen by hand.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes. Chosen by hand: keeping larger arrays raises the peak.
_ALLOCATOR_SETTINGS = {-1: 256 * 2**20, -3: 32 * 2**20}


def tune_process() -> None:
    """Set up a process that runs one command and then ends."""
    # The work is spread over our own threads, with which those of BLAS would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python searches all its objects once more as it ends
    _reuse_freed_memory()


@contextmanager
def pause_garbage_collection() -> Iterator[None]:
    if was_enabled := gc.isenabled():  # only the thread that will switch it on again may switch it off
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _reuse_freed_memory() -> None:
    """On Linux, each large array is otherwise given back to the system, which has to clear new pages for the next."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # the C library is not glibc
            for setting, size in _ALLOCATOR_SETTINGS.items():
                ctypes.CDLL(None).mallopt(setting, size)
