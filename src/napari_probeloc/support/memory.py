"""A cache of one large value."""

from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class LastOne(Generic[Value]):
    """The old value is let go before the new one is made, so the two never take memory together."""

    def __init__(self) -> None:
        self._kept: tuple[object, Value] | None = None

    def get(self, key: object, make: Callable[[], Value]) -> Value:
        kept = self._kept
        if kept is None or kept[0] != key:
            kept = self._kept = None
            kept = self._kept = key, make()
        return kept[1]
