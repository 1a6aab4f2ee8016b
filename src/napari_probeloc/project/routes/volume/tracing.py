"""This module proposes tracks from a volume's dye channel.

`volumes.dye` finds the spots of dye, and `tracks.ridge_tracing` links them into lines.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ....atlas.tissue import classify_tissue
from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.warp import Warp
from ....support import Floats, Integers, LastValueCache, Mask, Progress, problem
from ....support.fingerprint import digest
from ....tracks.ridge_tracing import trace_ridge_through, trace_ridges
from ....tracks.ridges import Ridges
from ....tracks.spots import Spots
from ....tracks.tracing import TracedTrack
from ....volumes.dye import MIN_CONTRAST, DyeVolume
from ....volumes.preprocessing import resample_onto
from ...insertions.dye_survey import FoundDye, with_dye_survey
from ...insertions.named_tracks import Proposal, find_track_along, gather_expected_tracks, list_tracks
from ...insertions.retracing import with_retraced_tracks
from ...insertions.track_matching import with_traced_track
from ...saved import Channel
from ...state.brain import Brain
from .registration import read_working_channel
from .volume_map import get_volume, get_volume_map, get_volume_warp

_WORKING_VOXEL_UNITS = 0.8  # 40 µm in the mouse, chosen by hand
_INVERSE_STEP_UNITS = 16.0  # the grid of the warp's rough inverse, chosen by hand


@dataclass(frozen=True, eq=False)
class _DetectedDye:
    """The spots of dye, in micrometres in its working image. `to_scan` takes those to the volume's voxels."""

    dye: DyeVolume
    to_scan: Floats
    points_um: Floats
    weights: Floats


_LAST: LastValueCache[_DetectedDye] = LastValueCache()  # so that a click need not read the brain again


def recall_detected_dye(brain: Brain, channel: Channel, progress: Progress) -> _DetectedDye:
    """Detect the dye, unless that was just done. It needs no map to the atlas."""
    volume = get_volume(brain)
    key = (volume.anatomy, channel, volume.orientation, volume.voxel_um, unit_um(brain.atlas))
    return _LAST.get(key, partial(_detect_dye, brain, channel, progress))


@dataclass(frozen=True, eq=False)
class _VolumeDye:
    """A `DyeImage` of a whole brain. `chosen` holds the indices of its spots among those that were detected."""

    brain: Brain
    detected: _DetectedDye
    warp: Warp
    chosen: Integers
    spots: Spots
    threshold: float = MIN_CONTRAST

    @classmethod
    def from_brain(cls, brain: Brain, warp: Warp, progress: Progress, *, in_brain: bool) -> "_VolumeDye":
        """Detect the dye. With `in_brain`, keep only the spots in the brain or at its surface."""
        volume, unit = get_volume(brain), unit_um(brain.atlas)
        if volume.dye is None:
            raise problem(brain.store.folder, "has no dye channel.", "Set the volume again, with its dye.")
        detected = recall_detected_dye(brain, volume.dye, progress)
        positions = warp.forward(affine.apply(detected.to_scan, detected.points_um))
        neighbours = positions[:, None] + 1.5 * unit * np.vstack([np.eye(3), -np.eye(3)])
        chosen = np.flatnonzero(brain.atlas.region_ids(neighbours).any(axis=1) | (not in_brain))
        count, widths_um = len(chosen), detected.dye.measure_widths_um(detected.points_um[chosen])
        spots = Spots(
            positions[chosen], detected.weights[chosen], widths_um, np.zeros((count, 3)), np.zeros(count, bool)
        )
        return cls(brain, detected, warp, chosen, spots)

    @property
    def ridges(self) -> Ridges:
        image = self.detected.dye
        return Ridges(self, self._to_working_image, image.at, float(image.voxel_um.max()), image.unit_um)

    def is_imaged(self, positions: Floats) -> Mask:
        """A ventricle holds no dye, so a gap there says little."""
        ids, regions = self.brain.atlas.region_ids(positions), self.brain.atlas.regions
        ventricles = [region for region in np.unique(ids).tolist() if classify_tissue(regions, region) == "ventricle"]
        return ~np.isin(ids, ventricles)

    def amount_at(self, positions: Floats) -> Floats:
        if not positions.size:
            return np.zeros(positions.shape[:-1])
        return self.detected.dye.at(self._to_working_image(positions.reshape(-1, 3))).reshape(positions.shape[:-1])

    brightness_at = amount_at

    @cached_property
    def _rough_inverse(self) -> Warp:
        step_um = _INVERSE_STEP_UNITS * unit_um(self.brain.atlas)
        nodes = affine.grid_points(tuple((self.brain.atlas.size_um // step_um).astype(int) + 2)) * step_um
        return Warp.from_targets(self.warp.inverse(nodes), 0, step_um)

    def _to_working_image(self, positions: Floats) -> Floats:
        """Invert the warp to within a few micrometres, which is enough here and much faster than doing it exactly."""
        voxels = guess = self._rough_inverse.forward(positions)
        for _ in range(2):
            voxels = voxels + guess - self._rough_inverse.forward(self.warp.forward(voxels))
        return affine.apply(np.linalg.inv(self.detected.to_scan), voxels)

    def make_proposal(self, track: TracedTrack) -> Proposal:
        """A whole brain shows the line itself, so the track's path and its end are taken from the image."""
        line_um = self.detected.dye.fit_centreline(self.detected.points_um[self.chosen[track.line.inliers]])
        voxels = affine.apply(self.detected.to_scan, line_um)
        return Proposal(voxels, track.confidence, replace(track.end, is_open=False))


def with_traced_volume(brain: Brain, progress: Progress) -> Brain:
    """Propose a track for each line of dye that lies mostly in the brain, and match the probes to them."""
    found = find_volume_dye(brain, progress)
    brain = with_dye_survey(brain, "volume", identify_volume_dye(brain), found)
    return with_retraced_tracks(brain, "volume", found.proposals, progress)


def find_volume_dye(brain: Brain, progress: Progress) -> FoundDye:
    dye = _VolumeDye.from_brain(brain, get_volume_warp(brain), progress, in_brain=True)
    tracks = trace_ridges(dye.ridges, brain.atlas, gather_expected_tracks(brain), partial(progress, "Linking the dye"))
    tracks = [track for track in tracks if np.mean(brain.atlas.region_ids(track.curve) != 0) > 0.5]
    return FoundDye(
        affine.apply(dye.detected.to_scan, dye.detected.points_um),
        dye.detected.weights / dye.threshold,
        [dye.make_proposal(track) for track in tracks],
        [track.line.median_amount / dye.threshold for track in tracks],
    )


def identify_volume_dye(brain: Brain) -> list[str]:
    if (volume := get_volume(brain)).dye is None:
        return []
    channels = [(one.source.fingerprint, one.index, one.rearrangement) for one in (volume.anatomy, volume.dye)]
    return [digest(channels, volume.orientation, volume.voxel_um, volume.fit and volume.fit.warp)]


def _detect_dye(brain: Brain, channel: Channel, progress: Progress) -> _DetectedDye:
    unit = unit_um(brain.atlas)
    anatomy = read_working_channel(brain, get_volume(brain).anatomy, _WORKING_VOXEL_UNITS * unit, progress)
    image = resample_onto(anatomy, read_working_channel(brain, channel, _WORKING_VOXEL_UNITS * unit, progress))
    progress("Finding the dye", 0.0)
    dye = DyeVolume.from_channels(image.values, anatomy.values, image.voxel_um, unit)
    progress("Finding the dye", 0.6)
    return _DetectedDye(dye, image.to_source @ affine.scaling(1 / image.voxel_um), *dye.find_spots())


def with_track_through(brain: Brain, voxel: Floats, progress: Progress) -> tuple[Brain, str]:
    """Trace the track that passes a voxel, in place of any that runs there already. Its name is returned too."""
    dye = _VolumeDye.from_brain(brain, get_volume_map(brain).guess_warp(brain.atlas.size_um), progress, in_brain=False)
    if (traced := trace_ridge_through(dye.ridges, brain.atlas, dye.warp.forward(voxel))) is None:
        cause = f"has no line of dye at the voxel {voxel.round().astype(int).tolist()}."
        raise problem(brain.state.name, cause, "Choose a place on the dye, or mark the track's points yourself.")
    found, voxel_um, tracks = dye.make_proposal(traced), get_volume(brain).voxel_um, list_tracks(brain, "volume")
    lines = {track.name: np.array(track.points) * voxel_um for track in tracks if len(track.points) > 1}
    return with_traced_track(brain, "volume", found, find_track_along(brain, lines, found.points * voxel_um))
