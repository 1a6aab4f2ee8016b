"""The brightness of the images' channels along a track."""

import numpy as np

from ...alignment.placement import Placement
from ...atlas.working import unit_um
from ...support.arrays import Floats
from ..state.brain import Brain

_RADIUS_UNITS = 0.8  # 40 µm in the mouse, about half a dyed track's width


def intensities_along(brain: Brain, placement: Placement) -> tuple[Floats, dict[str, np.ndarray]]:
    """Places along the track, and by channel the mean within 40 µm (in the mouse) of each. NaN far from any image."""
    course = placement.trajectory
    along_um = np.arange(-1000, max(placement.surface_um or 0, course.length_um) + 500, 10.0)
    across = np.linalg.svd(course.direction[None])[2][1:] * _RADIUS_UNITS * unit_um(brain.atlas)
    positions = course.at(along_um)[:, None] + np.vstack([np.zeros(3), across, -across])
    return along_um, brain.shown_map.sample_channels(positions)
