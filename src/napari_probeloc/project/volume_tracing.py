"""Propose tracks from a volume's dye channel."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..atlas.working import unit_um
from ..geometry import affine
from ..geometry.warp import Warp
from ..support.errors import problem
from ..support.memory import LastOne
from ..support.progress import Progress
from ..tracks.linking import link, link_through
from ..volumes.dye import Dye
from ..volumes.working import on_grid_of, tissue_contrast
from .brain import Brain
from .model import Channel
from .named_tracks import with_proposals
from .track_matching import with_matched_probes
from .volume_registration import working_channel

_WORKING_VOXEL = 0.8  # in units


@dataclass(frozen=True, eq=False)
class _Found:
    """Spots, as places in the dye's working image. `to_scan` takes those to the volume's voxels."""

    dye: Dye
    to_scan: np.ndarray
    places: np.ndarray
    weights: np.ndarray

    def line(self, members: np.ndarray) -> np.ndarray:
        return affine.apply(self.to_scan, self.dye.line_through(self.places[members]))


_LAST: LastOne[_Found] = LastOne()  # so that a click need not read the brain again


def with_traced_volume(brain: Brain, progress: Progress) -> Brain:
    found, positions, near = _spots(brain, brain.warp, progress)
    unit, report = unit_um(brain.atlas), partial(progress, "Linking the dye")
    tracks = link(positions[near], found.weights[near], partial(_can_hold_dye, brain), unit, report)
    lines = [found.line(near[track.members]) for track in tracks]
    lines = [line for line in lines if np.mean(brain.atlas.region_ids(brain.warp.forward(line)) != 0) > 0.5]
    return with_matched_probes(with_proposals(brain, "volume", lines))


def traced_from(brain: Brain, voxel: np.ndarray, progress: Progress) -> np.ndarray:
    """The points of the track that passes a voxel."""
    warp = brain.map.best_guess(brain.atlas.size_um)
    found, positions, _ = _spots(brain, warp, progress)
    seen, click = partial(_can_hold_dye, brain), warp.forward(voxel)
    track = link_through(positions, found.weights, seen, unit_um(brain.atlas), click)
    if track is None:
        cause = f"has no line of dye at the voxel {voxel.round().astype(int).tolist()}."
        raise problem(brain.state.name, cause, "Choose a place on the dye, or mark the track's points yourself.")
    return found.line(track.members)


def _can_hold_dye(brain: Brain, positions: np.ndarray) -> np.ndarray:
    """A ventricle holds none, so a gap there says little."""
    ids = brain.atlas.region_ids(positions)
    hollow = [
        region_id
        for region_id in np.unique(ids)
        if region_id and "ventricle" in brain.atlas.regions[region_id].name.casefold()
    ]
    return ~np.isin(ids, hollow)


def _spots(brain: Brain, warp: Warp, progress: Progress) -> tuple[_Found, np.ndarray, np.ndarray]:
    """The spots, their atlas positions, and which of them lie in the brain or at its surface."""
    volume, unit = brain.volume, unit_um(brain.atlas)
    if volume.dye is None:
        raise problem(brain.store.folder, "has no dye channel.", "Set the volume again, with its dye.")
    key = (volume.anatomy, volume.dye, volume.orientation, volume.voxel_um, unit)
    found = _LAST.get(key, partial(_found_in, brain, volume.dye, progress))
    positions = warp.forward(affine.apply(found.to_scan, found.places))
    round_about = positions[:, None] + 1.5 * unit * np.vstack([np.eye(3), -np.eye(3)])
    return found, positions, np.flatnonzero(brain.atlas.region_ids(round_about).any(axis=1))


def _found_in(brain: Brain, channel: Channel, progress: Progress) -> _Found:
    unit = unit_um(brain.atlas)
    anatomy = working_channel(brain, brain.volume.anatomy, _WORKING_VOXEL * unit, progress)
    image = on_grid_of(anatomy, working_channel(brain, channel, _WORKING_VOXEL * unit, progress))
    progress("Finding the dye", 0.0)
    dye = Dye.of(image.values, anatomy.values, tissue_contrast(anatomy.values)[1], image.voxel_um, unit)
    progress("Finding the dye", 0.6)
    return _Found(dye, image.to_source @ affine.scaling(1 / image.voxel_um), *dye.spots())
