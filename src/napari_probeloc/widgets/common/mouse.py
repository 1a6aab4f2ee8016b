"""Read napari's mouse events. A gesture is a generator, which napari resumes at each move and at the release."""

from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from ...support import Floats

_CLICK_PIXELS = 4  # how far the mouse may slip during a click; chosen by hand


def was_click(event: Any) -> Generator[None, None, bool]:
    """Wait for the button's release, and return whether the mouse stayed put. A drag is left to napari, which pans."""
    start, moved = np.array(event.pos), 0.0
    yield
    while event.type == "mouse_move":
        moved = max(moved, float(np.linalg.norm(event.pos - start)))
        yield
    return moved <= _CLICK_PIXELS


def follow_drag(viewer: Any, event: Any, moved_to: Callable[[Floats], object]) -> Generator[None, None, bool]:
    """Report each position of a drag in place of panning, and return whether the mouse moved at all."""
    viewer.scene.camera.mouse_pan = False
    yield
    has_moved = bool(event.type == "mouse_move")
    while event.type == "mouse_move":
        moved_to(get_world_point(event))
        yield
    return has_moved


def restore_panning_after(gesture: Iterator[None], viewer: Any) -> Iterator[None]:
    could_pan = viewer.scene.camera.mouse_pan
    try:
        yield from gesture
    finally:
        viewer.scene.camera.mouse_pan = could_pan


def get_world_point(event: Any) -> Floats:
    """The mouse's position on a 2D picture, as (down, right) in micrometres."""
    return np.array(event.position[-2:], float)
