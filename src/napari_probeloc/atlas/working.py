"""The small copy of an atlas on which images are fitted."""

from dataclasses import dataclass

import numpy as np

from ..geometry import affine
from ..images.shrinking import shrunk
from .atlas import Atlas
from .contrast import brain_image

_VOXELS_ALONG_ATLAS = 264


@dataclass(frozen=True, eq=False)
class WorkingImage:
    """`values` has the axes (ap, dv, ml). `to_source` takes its indices to the scan's voxels, or to atlas positions."""

    values: np.ndarray
    voxel_um: np.ndarray
    to_source: np.ndarray


def unit_um(atlas: Atlas) -> float:
    """The length by which methods scale from one species to another: 50 µm in the mouse."""
    return float(atlas.size_um.max() / _VOXELS_ALONG_ATLAS)


def mirror_line_um(atlas: Atlas) -> float:
    """The ml about which the voxels are symmetric. It is half a voxel short of Allen's nominal midline."""
    labelled = np.flatnonzero(atlas.labels[::8, ::8].any(axis=(0, 1)))
    middle_um = float((labelled[0] + labelled[-1]) / 2 * atlas.voxel_um[2])
    return middle_um if abs(middle_um - atlas.midline_um) <= atlas.voxel_um[2] else atlas.midline_um


def working_voxel_um(atlas: Atlas) -> float:
    return float(max(unit_um(atlas), atlas.voxel_um.min()))


def working_atlas(atlas: Atlas) -> WorkingImage:
    factors = np.maximum(np.round(working_voxel_um(atlas) / atlas.voxel_um), 1)
    voxel_um = atlas.voxel_um * factors
    values = shrunk(brain_image(atlas), factors.astype(int))
    return WorkingImage(values, voxel_um, affine.scaling(voxel_um, (voxel_um - atlas.voxel_um) / 2))
