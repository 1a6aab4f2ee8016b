"""This module defines the callbacks that report progress. A callback may raise `Cancelled` to stop the work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, float], None]
"""A callback that takes the name of the current step and the fraction of that step that is done."""


def silent(step: str, fraction: float) -> None:
    """Ignore a progress report. This is the default callback."""


Report = Callable[[float], None]
"""A callback within one step, which takes only the fraction that is done."""

COMPILING = "Preparing the fast routines, which happens only once after installing"
_LISTENERS: list[Callable[[], object]] = []


@contextmanager
def listen_for_compiling(listener: Callable[[], object]) -> Iterator[None]:
    """Call `listener` whenever a kernel starts to compile. It may be called from any thread, and must not raise."""
    _LISTENERS.append(listener)
    try:
        yield
    finally:
        _LISTENERS.remove(listener)


def announce_compiling() -> None:
    for listener in tuple(_LISTENERS):
        listener()
