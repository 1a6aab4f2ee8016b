"""This module maps the face of a localised probe into the atlas, so that unrecorded sites have positions too.

It interpolates linearly between the shanks' centre lines, which makes a ruled surface.
"""

from collections.abc import Callable

import numpy as np

from ...support import Floats, problem
from ...tracks.angles import compute_shank_axis
from ..state.brain import Brain

Surface = Callable[[Floats, Floats], Floats]


def build_probe_surface(brain: Brain, name: str) -> Surface:
    """Return the function from (x, y) on the probe, in µm, to the atlas. It runs straight on past the outer shanks."""
    insertion = brain.insertion(name)
    placed, shanks = brain.placements(insertion), len(brain.probe(insertion).shank_x_um)
    if len(placed) < shanks:
        fix = "Give each a track, or give one a track and the probe a roll."
        raise problem(f'Probe "{name}"', "has shanks with no place.", fix)
    centres = np.array([placed[shank].x_um for shank in range(shanks)])
    sideways = compute_shank_axis(placed[0].trajectory.direction, insertion.roll_deg or 0)

    def locate(x_um: Floats, y_um: Floats) -> Floats:
        x_um, y_um = np.broadcast_arrays(x_um, y_um)
        lines = np.array([placed[shank].positions(y_um) for shank in range(shanks)])
        if shanks == 1:
            return np.asarray(lines[0] + np.multiply.outer(x_um - centres[0], sideways))
        left = np.clip(np.searchsorted(centres, x_um) - 1, 0, shanks - 2)
        first, second = (np.take_along_axis(lines, (left + step)[None, ..., None], axis=0)[0] for step in (0, 1))
        return np.asarray(first + ((x_um - centres[left]) / np.diff(centres)[left])[..., None] * (second - first))

    return locate
