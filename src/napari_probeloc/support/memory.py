"""This module provides a cache that holds one large value."""

from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class LastValueCache(Generic[Value]):
    """A cache that drops its value before it makes the next, so that the two never take memory together."""

    def __init__(self) -> None:
        self._kept: tuple[object, Value] | None = None

    def get(self, key: object, make: Callable[[], Value]) -> Value:
        """Return the cached value if it was made for this key, and otherwise call `make`."""
        kept = self._kept
        if kept is None or kept[0] != key:
            kept = self._kept = None  # both references must go before `make` runs
            kept = self._kept = key, make()
        return kept[1]
