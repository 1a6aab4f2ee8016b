"""This module samples the brightness of each image channel along a track, which gives its intensity profile."""

import numpy as np

from ...alignment.placement import Placement
from ...atlas.working import unit_um
from ...support import Floats
from ..state.brain import Brain

_RADIUS_UNITS = 0.8  # This is 40 µm in the mouse, chosen by hand as about half the width of a dyed track.


def sample_intensity_profiles(brain: Brain, placement: Placement) -> tuple[Floats, dict[str, np.ndarray]]:
    """Return distances along the track in µm, and each channel's brightness there, which is NaN off the images.

    Each value is the mean of five samples: one on the track, and four around it.
    """
    trajectory = placement.trajectory
    along_um = np.arange(-1000, max(placement.surface_um or 0, trajectory.length_um) + 500, 10.0)
    across = np.linalg.svd(trajectory.direction[None])[2][1:] * _RADIUS_UNITS * unit_um(brain.atlas)
    positions = trajectory.at(along_um)[:, None] + np.vstack([np.zeros(3), across, -across])
    return along_um, brain.shown_map.sample_channels(positions)
