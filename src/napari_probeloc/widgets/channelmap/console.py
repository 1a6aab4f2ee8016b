"""Give napari's console the design in the channel map widget. Qt is imported only when it is asked for."""

from typing import Any

from ...channelmaps.design import Design


def channel_map_design(viewer: Any) -> Design:
    """Return the design in a viewer's channel map widget, which is opened if need be.

    Parameters
    ----------
    viewer : napari.Viewer
        A viewer with a window.

    Returns
    -------
    Design
        The design of the probe model that the widget shows. The widget follows any change that is made to it.

    Examples
    --------
    >>> design = probeloc.channel_map_design(viewer)
    >>> design.apply(lambda blueprint, _: blueprint.painted(probeloc.Category.FULL, y_um=(0, 2000)))
    """
    from ..common.session import bring_forward

    design: Design = bring_forward(viewer, "Channel map").design
    return design
