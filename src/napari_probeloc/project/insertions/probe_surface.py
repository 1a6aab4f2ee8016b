"""The surface through a localised probe's shanks, for all its sites whether recorded or not."""

from collections.abc import Callable

import numpy as np

from ...support.errors import problem
from ...tracks.angles import compute_shank_axis
from ..state.brain import Brain

Surface = Callable[[np.ndarray, np.ndarray], np.ndarray]


def probe_surface(brain: Brain, name: str) -> Surface:
    """From (x, y) on the probe to the atlas: between the shanks, and straight on beyond the outer ones."""
    insertion = brain.insertion(name)
    placed, shanks = brain.placements(insertion), len(brain.probe(insertion).shank_x_um)
    if len(placed) < shanks:
        raise problem(
            f'Probe "{name}"',
            "has shanks with no place.",
            "Give each a track, or give one a track and the probe a roll.",
        )
    centres = np.array([placed[shank].x_um for shank in range(shanks)])
    sideways = compute_shank_axis(placed[0].trajectory.direction, insertion.roll_deg or 0)

    def surface(x_um: np.ndarray, y_um: np.ndarray) -> np.ndarray:
        x_um, y_um = np.broadcast_arrays(x_um, y_um)
        lines = np.array([placed[shank].positions(y_um) for shank in range(shanks)])
        if shanks == 1:
            return lines[0] + np.multiply.outer(x_um - centres[0], sideways)
        left = np.clip(np.searchsorted(centres, x_um) - 1, 0, shanks - 2)
        first, second = (np.take_along_axis(lines, (left + step)[None, ..., None], axis=0)[0] for step in (0, 1))
        return first + ((x_um - centres[left]) / np.diff(centres)[left])[..., None] * (second - first)

    return surface
