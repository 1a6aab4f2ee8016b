"""The metal in a CT as tracks, each with a probe of its own unless a planned probe claims it."""

from functools import partial
from itertools import count

import numpy as np

from ....ct.envelope import build_envelope
from ....ct.materials import BONE_LEVEL
from ....ct.wires import MetalImage, find_exit_direction, find_wires
from ....geometry import affine, polyline
from ....images.pyramid import read_box
from ....probes.generic import make_wire_probe
from ....support.progress import Progress, silent
from ...insertions import edits, named_tracks
from ...insertions.track_matching import with_matched_probes
from ...saved.probe_records import Shank, Track
from ...state.brain import Brain
from ..volume.volume_map import open_levels, saved_volume, volume_warp
from .registration import ct_settings, scan_of

NO_METAL = "The scan shows no metal in the brain. If it has electrodes, lower the metal threshold, or add their tips."
_MOST_VOXELS = 6e7


def with_found_electrodes(brain: Brain, progress: Progress) -> Brain:
    """In place of the earlier proposals. What was corrected, removed or given a recording is not proposed again."""
    found = sorted(_wires(brain, progress), key=lambda voxels: volume_warp(brain).forward(voxels[0])[[0, 2]].tolist())
    kept = {shank.track for insertion in brain.state.insertions if insertion.holds_work for shank in insertion.shanks}
    earlier = {track.name for track in brain.state.tracks if track.origin == "automatic" and track.name not in kept}
    brain, voxel_um = (
        _without_idle_wires(named_tracks.without_tracks(brain, earlier)),
        np.array(saved_volume(brain).voxel_um),
    )
    settled = [track for track in (*brain.state.tracks, *brain.state.rejected_tracks) if track.space == "volume"]
    ends = np.reshape([track.points[at] for track in settled if track.points for at in (0, -1)], (-1, 3))
    for number, voxels in enumerate(found, 1):
        if not (np.linalg.norm((ends - voxels[-1]) * voxel_um, axis=1) < 1.2 * voxel_um.max()).any():
            track = _new_wire(brain, voxels, number).but(origin="automatic")
            brain = brain.but(tracks=(*brain.state.tracks, track))
    return with_wire_probes(with_matched_probes(brain))


def with_wire_probes(brain: Brain) -> Brain:
    """Every track in a CT has a probe, so that it has a site."""
    brain = _without_idle_wires(brain)
    followed = brain.state.followed_tracks
    taken = {insertion.name for insertion in brain.state.insertions}
    for track in brain.state.tracks:
        if track.space == "volume" and track.name not in followed | taken:
            wire = edits.new_insertion(brain.store, track.name, make_wire_probe("wire"), None)
            brain = edits.with_insertion(
                brain, wire.but(shanks=(Shank(index=0, track=track.name),), origin="automatic")
            )
    return brain


def with_new_tip(brain: Brain, voxel: np.ndarray) -> Brain:
    """Its track, the project's last, follows the metal out of the brain; with none there, it runs straight up."""
    size_um, voxel_um = build_envelope(brain.atlas).size_um, np.array(saved_volume(brain).voxel_um)
    metal, to_voxels = _metal_in(brain, voxel + np.outer([-1, 1], 0.1 * size_um / voxel_um), silent)
    place = affine.apply(np.linalg.inv(to_voxels), voxel)
    tip, way = volume_warp(brain).forward(voxel), find_exit_direction(metal, place)
    way = (
        np.array([0, -1, 0]) if way is None else volume_warp(brain).forward(affine.apply(to_voxels, place + way)) - tip
    )
    line = tip + np.outer(np.linspace(0.05, 2, 400) * size_um, polyline.normalize(way))
    entry = line[np.argmax(build_envelope(brain.atlas).outside_um(line) > 0)]
    track = _new_wire(brain, np.array([volume_warp(brain).inverse(entry), voxel]), 1)
    return with_wire_probes(brain.but(tracks=(*brain.state.tracks, track)))


def with_moved_tip(brain: Brain, name: str, voxel: np.ndarray) -> Brain:
    track = named_tracks.existing(brain, name)
    course, points = (
        brain.trajectory(track),
        volume_warp(brain).inverse(brain.to_atlas(track.space, np.array(track.points))),
    )
    heights = np.array([course.along_track_um(position) for position in volume_warp(brain).forward(points)])
    clear_um = max(course.along_track_um(volume_warp(brain).forward(voxel)), 0) + 2 * max(saved_volume(brain).voxel_um)
    above = points[np.argsort(-heights)][: max(int((heights > clear_um).sum()), 1)]
    brain = brain.but(rejected_tracks=(*brain.state.rejected_tracks, *([track] if track.origin == "automatic" else [])))
    moved = np.vstack([above, voxel]).round(2).tolist()
    return named_tracks.with_named_track(brain, name, "volume", space="volume", points=moved, adjustment=None)


def _without_idle_wires(brain: Brain) -> Brain:
    kept = (
        insertion
        for insertion in brain.state.insertions
        if insertion.origin != "automatic" or insertion.shanks or insertion.holds_work
    )
    return brain.but(insertions=tuple(kept))


def _new_wire(brain: Brain, voxels: np.ndarray, first: int) -> Track:
    taken = {track.name for track in brain.state.tracks} | {insertion.name for insertion in brain.state.insertions}
    number = next(number for number in count(first) if f"wire {number}" not in taken)
    color = named_tracks.TRACK_COLORS[(number - 1) % len(named_tracks.TRACK_COLORS)]
    return Track(name=f"wire {number}", space="volume", points=voxels.round(2).tolist(), color=color)


def _wires(brain: Brain, progress: Progress) -> list[np.ndarray]:
    envelope = build_envelope(brain.atlas)
    around = volume_warp(brain).inverse(envelope.surface + 0.1 * envelope.size_um * envelope.normals(envelope.surface))
    metal, to_voxels = _metal_in(brain, np.array([around.min(axis=0), around.max(axis=0)]), progress)

    def outside_um(places: np.ndarray) -> np.ndarray:
        return envelope.outside_um(volume_warp(brain).forward(affine.apply(to_voxels, places)))

    metal = metal.adapt_threshold() if ct_settings(brain).metal is None else metal
    found = find_wires(metal, outside_um, partial(progress, "Finding the electrodes"))
    return [affine.apply(to_voxels, wire) for wire in found]


def _metal_in(brain: Brain, box: np.ndarray, progress: Progress) -> tuple[MetalImage, np.ndarray]:
    """And the matrix from its places to the scan's voxels."""
    head, levels = scan_of(brain, progress).head, open_levels(brain, saved_volume(brain).anatomy)
    values, to_index = read_box(levels, box, _MOST_VOXELS, partial(progress, "Reading the scan"))
    voxel_um, greys = np.array(saved_volume(brain).voxel_um) / np.diag(to_index)[:3], head.greys
    threshold = BONE_LEVEL * (greys.metal - greys.soft) / (greys.bone - greys.soft)
    metal = MetalImage(greys.normalize(values), voxel_um, threshold, head.size_um)
    return metal, np.linalg.inv(to_index) @ affine.scaling(1 / voxel_um)
