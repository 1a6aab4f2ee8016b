"""Counts, lists and directions in sentences."""

from collections.abc import Sequence


def toward(value: float, unit: str, positive: str, negative: str) -> str:
    amount = f"{abs(value):.0f}{unit}" if unit == "°" else f"{abs(value):.0f} {unit}"
    return f"{amount} {positive if value >= 0 else negative}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def listed(items: Sequence[object], most: int, separator: str = ", ") -> str:
    shown = separator.join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
