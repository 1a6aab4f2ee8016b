"""This module shows a CT's electrodes in a translucent brain and skull."""

from collections.abc import Sequence

import numpy as np

from ...ct.envelope import build_envelope
from ...ct.materials import BONE_LEVEL
from ...geometry import affine
from ...project.routes.ct.plane import compute_upright_matrix
from ...project.routes.ct.registration import SegmentedScan
from ...project.routes.volume.volume_map import get_volume_warp
from ...project.state.brain import Brain
from ...support import Floats
from ..surfaces import (
    LayerData,
    make_brain_surface,
    make_lines_layer,
    make_region_surface,
    make_side_labels,
    make_surface,
)

_SKULL_REACH = 0.3  # bone is shown up to this share of the brain's size away from the brain; chosen by eye


def make_ct_layers(brain: Brain, scan: SegmentedScan, regions: Sequence[str]) -> list[LayerData]:
    """Make the 3D layers, in the scan's true micrometres, rotated to lie as the atlas does."""
    to_world, atlas, head, envelope = compute_upright_matrix(brain), brain.atlas, scan.head, build_envelope(brain.atlas)

    def from_atlas(positions: Floats) -> Floats:
        return affine.apply(to_world, get_volume_warp(brain).inverse(positions))

    bone, from_index = head.smooth > BONE_LEVEL, scan.to_voxels @ affine.scaling(head.voxel_um)
    bone_voxels = np.argwhere(bone)
    outside_um = envelope.outside_um(get_volume_warp(brain).forward(affine.apply(from_index, bone_voxels)))
    bone[tuple(bone_voxels.T)] = (outside_um < _SKULL_REACH * head.size_um) & (outside_um > -0.05 * head.size_um)
    layers = [
        make_surface("skull", bone, lambda index: affine.apply(to_world @ from_index, index), 0.07, (240, 225, 190)),
        make_brain_surface(atlas.labels, lambda index: from_atlas(index * atlas.voxel_um)),
        *(make_region_surface(atlas, region, from_atlas) for region in regions),
    ]
    tracks = [track for track in brain.state.tracks if brain.can_place(track)]
    lines = [from_atlas(brain.trajectory(track).vertices) for track in tracks]
    electrodes = make_lines_layer("electrodes", lines, [track.color for track in tracks], head.size_um / 90)
    sides = head.size_um * np.array([[0, 0, -1], [0, 0, 1], [-1.2, 0, 0]])
    return [*layers, electrodes, make_side_labels(sides, ["left", "right", "front"])]
