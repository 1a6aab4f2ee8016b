"""Where every site of a localised probe lies, whether it was recorded or not."""

import numpy as np

from ...channelmaps.layout import get_layout
from ..insertions.probe_surface import probe_surface
from .project import Project


def site_positions(project: Project, probe: str) -> np.ndarray:
    """The atlas position of every site that a probe could record, indexed [shank, row, column]."""
    layout = get_layout(project._brain.insertion(probe).model)
    return probe_surface(project._brain, probe)(layout.x_um, layout.y_um)
