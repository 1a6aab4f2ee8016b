"""The widget's design, for napari's console. Qt is imported only when it is asked for."""

from typing import Any

from ...channelmaps.design import Design


def channel_map_design(viewer: Any) -> Design:
    """The design in a viewer's channel map widget, which is opened if need be."""
    from ..common.dock import bring_forward

    return bring_forward(viewer, "Channel map").design
