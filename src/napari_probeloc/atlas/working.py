"""This module downsamples an atlas, by block averaging, to the working resolution at which images are registered.

It also defines the working unit, `unit_um`. Methods give their lengths in units so that they carry over to other
species.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry import affine
from ..images.downsampling import downsample
from ..support import Floats
from .atlas import Atlas, find_middle_voxel
from .contrast import make_brain_image

_VOXELS_ALONG_ATLAS = 264  # chosen so that the 13,200 µm of the Allen mouse atlas give a unit of 50 µm


@dataclass(frozen=True, eq=False)
class WorkingImage:
    """A scan or an atlas at the working resolution, with `values` along the axes (ap, dv, ml).

    `to_source` is the 4 x 4 affine matrix from its indices to the scan's voxels, or to atlas positions.
    """

    values: np.ndarray
    voxel_um: Floats
    to_source: Floats


def unit_um(atlas: Atlas) -> float:
    """Return the working unit, by which methods scale from one species to another. It is 50 µm in the mouse."""
    return float(atlas.size_um.max() / _VOXELS_ALONG_ATLAS)


def find_mirror_plane_um(atlas: Atlas) -> float:
    """Return the ml about which the voxels are symmetric. In Allen's atlas it is half a voxel short of the midline."""
    middle_um = float(find_middle_voxel(atlas.labels[::8, ::8]) * atlas.voxel_um[2])
    return middle_um if abs(middle_um - atlas.midline_um) <= atlas.voxel_um[2] else atlas.midline_um


def get_working_voxel_um(atlas: Atlas) -> float:
    """Return the voxel size for registration: one unit, unless the atlas itself is coarser."""
    return float(max(unit_um(atlas), atlas.voxel_um.min()))


def make_working_atlas(atlas: Atlas) -> WorkingImage:
    """Downsample the atlas's brain image by the whole factors that come nearest to the working voxel size."""
    factors = np.maximum(np.round(get_working_voxel_um(atlas) / atlas.voxel_um), 1)
    voxel_um = atlas.voxel_um * factors
    values = downsample(make_brain_image(atlas), factors.astype(int))
    return WorkingImage(values, voxel_um, affine.scaling(voxel_um, (voxel_um - atlas.voxel_um) / 2))
