"""napari's mouse events, as the widgets read them."""

from collections.abc import Generator
from typing import Any

import numpy as np

_CLICK_PIXELS = 4


def was_click(event: Any) -> Generator[None, None, bool]:
    """Wait for the button's release. A drag is left to napari, which pans."""
    start, moved = np.array(event.pos), 0.0
    yield
    while event.type == "mouse_move":
        moved = max(moved, float(np.linalg.norm(event.pos - start)))
        yield
    return moved <= _CLICK_PIXELS


def world_of(event: Any) -> np.ndarray:
    return np.array(event.position[-2:], float)
