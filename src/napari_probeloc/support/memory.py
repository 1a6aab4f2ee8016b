"""This module provides caches: one that holds one large value, and one that holds many small ones."""

from collections.abc import Callable
from threading import Lock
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


class RecentValuesCache(Generic[Value]):
    """A cache of the last `count` values that were made. Several threads may make different values at once."""

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, Lock()
        self._kept: dict[str, Value] = {}

    def get(self, key: str, make: Callable[[], Value]) -> Value:
        """Return the cached value for this key, and otherwise call `make`."""
        if (value := self._kept.get(key)) is None:
            value = make()
            with self._lock:
                self._kept[key] = value
                if len(self._kept) > self._count:
                    del self._kept[next(iter(self._kept))]
        return value
