"""This module defines what a route hands to the viewer, the report and the exports, whichever route it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry import affine
from ...geometry.orientation import Orientation
from ...images.pyramid import Level
from ...support import Floats, Integers
from ...support.drawing.panel import Panel
from ...support.drawing.sketch import Sketch
from ..saved import Space

NODE_STRIDE = 8  # chosen by hand: a map is smooth, so it is evaluated at every eighth voxel and interpolated between
_MAX_SHOWN_VOXELS = 90e6  # chosen by hand, so that a laptop's graphics card holds them with room to spare

# The columns of sections.csv. Every project writes that file, and a route without sections leaves it empty.
SECTION_COLUMNS = [
    *["section", "number", "state", "ap_um", "dv_um", "ml_um", "tilt_up_deg", "tilt_side_deg", "scale", "quality"],
    *["needs_review", "review_reasons", "radius90_um", "margin"],
]
ExportedImage = tuple[np.ndarray, Floats, Floats]  # the values, their voxel size, and where the first voxel lies


@dataclass(frozen=True)
class Importer:
    """A button that brings in a route's images.

    `function` names, as "module:name", what the button calls with its panel and the session. It is only a name, because
    a route must not import Qt.
    """

    label: str
    tooltip: str
    function: str


@dataclass(frozen=True)
class Editor:
    """A button that opens one of the widgets in napari.yaml. Some are of use only once the images are registered."""

    widget: str
    tooltip: str
    needs_registration: bool = False


@dataclass(frozen=True, eq=False)
class AtlasImage:
    """One channel, resampled into the atlas for the viewer."""

    values: np.ndarray
    voxel_um: Floats
    limits: tuple[float, float]


@dataclass(frozen=True, eq=False)
class VoxelGrid:
    """Images that form one 3D array. The viewer can show them unwarped, and tracks can be drawn straight onto them.

    `open_channels` gives each channel's pyramid and contrast limits. `from_atlas` takes positions to voxels.
    """

    space: Space
    shape: tuple[int, int, int]
    voxel_um: tuple[float, float, float]
    orientation: Orientation
    open_channels: Callable[[], dict[str, tuple[list[Level], tuple[float, float]]]]
    from_atlas: Callable[[Floats], Floats]


@dataclass(frozen=True)
class ReportPart:
    """The part of the report by which a reader judges the registration. `name` is its figure's file name."""

    name: str
    title: str
    note: str
    figure_text: str
    draw: Callable[[], Sketch]
    findings: Sequence[str] = ()


@dataclass(frozen=True)
class CloseUp:
    """One panel of a track's figure. `draw` takes the panel and its height in pixels."""

    title: str
    width_per_height: float
    draw: Callable[[Panel, int], None]


def compute_contrast_limits(values: np.ndarray, white_percentile: float) -> tuple[float, float]:
    """Return the grey levels that show as black and as white."""
    low, high = np.percentile(values, [1, white_percentile]).tolist()
    return low, max(high, low + 1e-3)


def make_display_grid(size_um: Floats, finest_um: float) -> tuple[Integers, Floats, Floats]:
    """Return the shape and voxel size of a grid that is small enough to show, and its nodes' positions."""
    voxel_um = np.full(3, max(finest_um, np.cbrt(np.prod(size_um) / _MAX_SHOWN_VOXELS)))
    shape = np.ceil(size_um / voxel_um).astype(int)
    return shape, voxel_um, affine.grid_points(shape // NODE_STRIDE + 2) * NODE_STRIDE * voxel_um
