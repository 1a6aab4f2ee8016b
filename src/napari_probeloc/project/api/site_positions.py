"""This module finds where every site of a localised probe lies, whether it was recorded or not."""

from ...channelmaps.layout import get_layout
from ...support import Floats
from ..insertions.probe_surface import build_probe_surface
from .project import Project


def site_positions(project: Project, probe: str) -> Floats:
    """Compute the atlas position of every site that a Neuropixels probe could record from.

    Use it to choose the channels for the next session of a chronic implant. Sites beyond the outermost anchors are
    extrapolated. A single shank with no roll is taken to have a roll of 0.

    Parameters
    ----------
    project : Project
        The open project.
    probe : str
        The probe's name.

    Returns
    -------
    numpy.ndarray, shape (shanks, rows, 2, 3)
        The (ap, dv, ml) in µm of the site at each [shank, row, column]. Rows count up from the tip.

    Raises
    ------
    ProbelocError
        If there is no such probe, channel maps cannot be designed for its model, or one of its shanks has no place in
        the atlas.
    """
    layout = get_layout(project._brain.insertion(probe).model)
    return build_probe_surface(project._brain, probe)(layout.x_um, layout.y_um)
