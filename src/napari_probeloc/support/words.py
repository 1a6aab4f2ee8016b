"""This module formats counts, lists and directions for messages."""

from collections.abc import Sequence


def format_offset(value: float, unit: str, positive: str, negative: str) -> str:
    """Format a signed value with the word for its direction, such as "120 µm anterior"."""
    amount = f"{abs(value):.0f}{unit}" if unit == "°" else f"{abs(value):.0f} {unit}"
    return f"{amount} {positive if value >= 0 else negative}"


def format_count(count: int, noun: str) -> str:
    """Format a count with its noun, such as "1 section" or "3 sections"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def format_list(items: Sequence[object], most: int, separator: str = ", ") -> str:
    """Join the first `most` items and count the rest, such as "a, b and 3 more"."""
    shown = separator.join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
