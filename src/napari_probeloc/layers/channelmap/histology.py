"""A brain's own image at atlas positions."""

from collections.abc import Callable

import numpy as np

from ...project.state.brain import Brain
from .canvas import sampled


def histology_sampler(brain: Brain) -> Callable[[np.ndarray], np.ndarray] | None:
    """Slow to make, because it reads the image. None where the project has no mapped image."""
    if (anatomy := brain.shown_map.read_anatomy()) is None:
        return None
    values, to_index = anatomy
    return lambda positions: sampled(values, 1.0, to_index(positions))
