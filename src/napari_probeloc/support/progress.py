"""Progress reports. A callback may raise `Cancelled` to stop the work."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with the name of the current step and the fraction of that step that is done."""


def silent(step: str, fraction: float) -> None:
    """Report to nobody."""


Report = Callable[[float], None]
"""The same within one step."""
