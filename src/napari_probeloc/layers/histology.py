"""A brain's own image at atlas positions."""

from collections.abc import Callable

import numpy as np

from ..atlas.working import unit_um
from ..geometry import affine
from ..images.pyramid import level_for
from ..project.brain import Brain
from ..project.section_stack import stacked_sections
from .probe_canvas import sampled


def histology_sampler(brain: Brain) -> Callable[[np.ndarray], np.ndarray] | None:
    """Slow to make, because it reads the image. None where the project has no mapped image."""
    if brain.is_mapped("volume"):
        level = level_for(brain.levels(brain.volume.anatomy), brain.volume.voxel_um, unit_um(brain.atlas))
        values, to_level = level.array[:], np.linalg.inv(level.to_full)
        return lambda positions: sampled(values, 1.0, affine.apply(to_level, brain.warp.inverse(positions)))
    if brain.is_mapped("sections"):
        stacks, step_um = stacked_sections(brain.slides)
        return lambda positions: sampled(stacks["anatomy"], step_um, positions)
    return None
