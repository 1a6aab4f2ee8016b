"""Propose tracks from a volume's dye channel."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....atlas.tissue import classify_tissue
from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.warp import Warp
from ....support.arrays import Floats
from ....support.errors import problem
from ....support.memory import LastValueCache
from ....support.progress import Progress
from ....tracks.spots import Spots
from ....tracks.tracing import TracedTrack, trace_track_through, trace_tracks
from ....volumes.dye import MIN_CONTRAST, DyeVolume
from ....volumes.preprocessing import normalize_tissue, resample_onto
from ...insertions.named_tracks import Proposal, expected_tracks, find_track_along, tracks_in, with_proposals
from ...insertions.track_matching import with_matched_probes, with_traced_track
from ...saved.volume_records import Channel
from ...state.brain import Brain
from .registration import working_channel
from .volume_map import saved_volume, volume_map, volume_warp

_WORKING_VOXEL = 0.8  # in units


@dataclass(frozen=True, eq=False)
class _Found:
    """Spots, as places in the dye's working image. `to_scan` takes those to the volume's voxels."""

    dye: DyeVolume
    to_scan: np.ndarray
    places: np.ndarray
    weights: np.ndarray

    def line(self, members: np.ndarray) -> np.ndarray:
        return affine.apply(self.to_scan, self.dye.fit_centreline(self.places[members]))


_LAST: LastValueCache[_Found] = LastValueCache()  # so that a click need not read the brain again


@dataclass(frozen=True, eq=False)
class _VolumeDye:
    """A `DyeImage`. `chosen` index those of the found spots that it has."""

    brain: Brain
    found: _Found
    warp: Warp
    chosen: np.ndarray
    spots: Spots
    threshold: float = MIN_CONTRAST

    @classmethod
    def of(cls, brain: Brain, warp: Warp, progress: Progress, *, in_brain: bool) -> "_VolumeDye":
        """With `in_brain`, only the spots in the brain or at its surface."""
        volume, unit = saved_volume(brain), unit_um(brain.atlas)
        if volume.dye is None:
            raise problem(brain.store.folder, "has no dye channel.", "Set the volume again, with its dye.")
        key = (volume.anatomy, volume.dye, volume.orientation, volume.voxel_um, unit)
        found = _LAST.get(key, partial(_found_in, brain, volume.dye, progress))
        positions = warp.forward(affine.apply(found.to_scan, found.places))
        round_about = positions[:, None] + 1.5 * unit * np.vstack([np.eye(3), -np.eye(3)])
        chosen = np.flatnonzero(brain.atlas.region_ids(round_about).any(axis=1) | (not in_brain))
        count, widths_um = len(chosen), found.dye.measure_widths_um(found.places[chosen])
        spots = Spots(positions[chosen], found.weights[chosen], widths_um, np.zeros((count, 3)), np.zeros(count, bool))
        return cls(brain, found, warp, chosen, spots)

    def is_imaged(self, places: np.ndarray) -> np.ndarray:
        """A ventricle holds no dye, so a gap there says little."""
        ids = self.brain.atlas.region_ids(places)
        hollow = [
            own for own in np.unique(ids).tolist() if classify_tissue(self.brain.atlas.regions, own) == "ventricle"
        ]
        return ~np.isin(ids, hollow)

    def amount_at(self, places: np.ndarray) -> np.ndarray:
        if not places.size:
            return np.zeros(places.shape[:-1])
        own = affine.apply(np.linalg.inv(self.found.to_scan), self.warp.inverse(places.reshape(-1, 3)))
        return self.found.dye.at(own).reshape(places.shape[:-1])

    brightness_at = amount_at

    def proposal(self, track: TracedTrack) -> Proposal:
        """A whole brain shows the line itself, so its course and its end are taken from the image."""
        return Proposal(
            self.found.line(self.chosen[track.line.inliers]), track.confidence, replace(track.end, is_open=False)
        )


def with_traced_volume(brain: Brain, progress: Progress) -> Brain:
    dye = _VolumeDye.of(brain, volume_warp(brain), progress, in_brain=True)
    tracks = trace_tracks(dye, brain.atlas, expected_tracks(brain), partial(progress, "Linking the dye"))
    proposals = [dye.proposal(track) for track in tracks if np.mean(brain.atlas.region_ids(track.curve) != 0) > 0.5]
    return with_matched_probes(with_proposals(brain, "volume", proposals))


def traced_from(brain: Brain, voxel: np.ndarray, progress: Progress) -> Proposal:
    """The track that passes a voxel."""
    dye = _VolumeDye.of(brain, volume_map(brain).best_guess(brain.atlas.size_um), progress, in_brain=False)
    if (track := trace_track_through(dye, brain.atlas, dye.warp.forward(voxel))) is None:
        cause = f"has no line of dye at the voxel {voxel.round().astype(int).tolist()}."
        raise problem(brain.state.name, cause, "Choose a place on the dye, or mark the track's points yourself.")
    return dye.proposal(track)


def _found_in(brain: Brain, channel: Channel, progress: Progress) -> _Found:
    unit = unit_um(brain.atlas)
    anatomy = working_channel(brain, saved_volume(brain).anatomy, _WORKING_VOXEL * unit, progress)
    image = resample_onto(anatomy, working_channel(brain, channel, _WORKING_VOXEL * unit, progress))
    progress("Finding the dye", 0.0)
    dye = DyeVolume.from_channels(
        image.values, anatomy.values, normalize_tissue(anatomy.values)[1], image.voxel_um, unit
    )
    progress("Finding the dye", 0.6)
    return _Found(dye, image.to_source @ affine.scaling(1 / image.voxel_um), *dye.find_spots())


def with_track_through(brain: Brain, voxel: Floats, progress: Progress) -> tuple[Brain, str]:
    """Trace the track that passes a voxel, in place of any that runs there already. Its name is returned too."""
    found, voxel_um = traced_from(brain, voxel, progress), saved_volume(brain).voxel_um
    lines = {own.name: np.array(own.points) * voxel_um for own in tracks_in(brain, "volume") if len(own.points) > 1}
    return with_traced_track(brain, "volume", found, find_track_along(brain, lines, found.points * voxel_um))
