"""The electrodes in a transparent brain and skull."""

from collections.abc import Sequence

import numpy as np

from ...ct.envelope import build_envelope
from ...ct.materials import BONE_LEVEL
from ...geometry import affine
from ...project.routes.ct.plane import levelled
from ...project.routes.ct.registration import Scan
from ...project.routes.volume.volume_map import volume_warp
from ...project.state.brain import Brain
from ..solids import LayerData, brain_solid, region_solid, segments_of, side_words, solid

_SKULL_REACH = 0.3  # of the brain's size


def ct_solids(brain: Brain, scan: Scan, regions: Sequence[str]) -> list[LayerData]:
    to_places, atlas, head, envelope = levelled(brain), brain.atlas, scan.head, build_envelope(brain.atlas)

    def from_atlas(positions: np.ndarray) -> np.ndarray:
        return affine.apply(to_places, volume_warp(brain).inverse(positions))

    bone, from_index = head.smooth > BONE_LEVEL, scan.to_voxels @ affine.scaling(head.voxel_um)
    at = np.argwhere(bone)
    outside_um = envelope.outside_um(volume_warp(brain).forward(affine.apply(from_index, at)))
    bone[tuple(at.T)] = (outside_um < _SKULL_REACH * head.size_um) & (outside_um > -0.05 * head.size_um)
    layers = [
        solid("skull", bone, lambda index: affine.apply(to_places @ from_index, index), 0.07, (240, 225, 190)),
        brain_solid(atlas.labels, lambda index: from_atlas(index * atlas.voxel_um)),
        *(region_solid(atlas, region, from_atlas) for region in regions),
    ]
    tracks = [track for track in brain.state.tracks if brain.can_place(track)]
    lines = [from_atlas(brain.trajectory(track).vertices) for track in tracks]
    inks = [track.color for track, line in zip(tracks, lines) for _ in line[1:]] or "yellow"
    look = {"name": "electrodes", "edge_color": inks, "edge_width": head.size_um / 90, "vector_style": "line"}
    names, sides = ["left", "right", "front"], head.size_um * np.array([[0, 0, -1], [0, 0, 1], [-1.2, 0, 0]])
    return [*layers, (segments_of(lines), look | {"ndim": 3}, "vectors"), side_words(sides, names)]
