"""Counts, lists and directions in sentences."""


def toward(value: float, unit: str, positive: str, negative: str) -> str:
    return f"{abs(value):.0f}{' ' * (unit != '°')}{unit} {positive if value >= 0 else negative}"
