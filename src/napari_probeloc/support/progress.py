"""This module defines the callbacks that report progress. A callback may raise `Cancelled` to stop the work."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""A callback that takes the name of the current step and the fraction of that step that is done."""


def silent(step: str, fraction: float) -> None:
    """Ignore a progress report. This is the default callback."""


Report = Callable[[float], None]
"""A callback within one step, which takes only the fraction that is done."""
