"""This module compiles the hot loops with numba, on first use, and keeps the compiled code for later runs.

Every user waits once for that, so kernels are written to compile quickly. They use plain loops, since numba builds much
code for each array expression, slice assignment or reduction. They get their large arrays from the caller, and always
the same types of argument, since each combination is compiled anew.
"""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from .progress import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])


def compile_kernel(**options: Any) -> Callable[[Function], Function]:
    """Make a decorator for a loop that Python calls. It frees the GIL. `options` are those of `numba.njit`."""
    options = {"nogil": True, "no_cfunc_wrapper": True, **options}

    def decorate(function: Function) -> Function:
        # numba tries the package's folder and then the user's. A cluster's node may be able to write to neither.
        with suppress(RuntimeError):
            return cast(Function, numba.njit(cache=True, **options)(function))
        with suppress(OSError, RuntimeError):
            numba.config.CACHE_DIR = str(_make_private_folder())  # type: ignore[attr-defined]
            return cast(Function, numba.njit(cache=True, **options)(function))
        return cast(Function, numba.njit(**options)(function))

    return decorate


def compile_helper(**options: Any) -> Callable[[Function], Function]:
    """Make a decorator for a function that only kernels call. It is kept as part of them, and has no Python entry."""
    decorate: Callable[[Function], Function] = register_jitable(no_cfunc_wrapper=True, **options)
    return decorate


def _make_private_folder() -> Path:
    """Return a temporary folder that only this user can write to, since the code in it will be run."""
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows, the temporary folder is the user's own
    folder = Path(tempfile.gettempdir()) / f"probeloc-compiled-{user or 0}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if user is not None and (found.st_uid != user or found.st_mode & 0o022 or not stat.S_ISDIR(found.st_mode)):
        raise PermissionError(folder)
    return folder


class _Announcer(event.Listener):
    """Hears when numba really compiles one of our kernels, and not when it loads one that was kept."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.partition(".")[0] == __name__.partition(".")[0]:
            announce_compiling()

    def on_end(self, ended: Any) -> None:
        """Do nothing: the next report of progress replaces the announcement."""


event.register("numba:compile", _Announcer())  # type: ignore[no-untyped-call]
