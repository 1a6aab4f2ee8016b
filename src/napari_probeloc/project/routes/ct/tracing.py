"""This module turns the metal in a CT into tracks. Each gets a probe of its own, unless a planned probe claims it."""

from functools import partial
from itertools import count

import numpy as np

from ....ct.envelope import build_envelope
from ....ct.materials import BONE_LEVEL
from ....ct.wires import MetalImage, find_exit_direction, find_wires
from ....geometry import affine, polyline
from ....images.pyramid import read_box
from ....probes.generic import make_wire_probe
from ....support import Floats, Progress, silent
from ...insertions import edits, named_tracks
from ...insertions.track_matching import with_matched_probes
from ...saved import Origin, Shank, Track
from ...state.brain import Brain
from ..volume.volume_map import get_volume, get_volume_warp, open_levels
from .registration import get_ct_settings, read_segmented_scan

NO_METAL = "The scan shows no metal in the brain. If it has electrodes, lower the metal threshold, or add their tips."
_MAX_VOXELS = 6e7  # of the box in which metal is looked for, chosen by hand to limit the memory


def with_found_electrodes(brain: Brain, progress: Progress) -> Brain:
    """Propose the scan's electrodes as tracks, in place of the earlier proposals.

    An electrode that was corrected, removed or given a recording is not proposed again.
    """
    warp, voxel_um = get_volume_warp(brain), np.array(get_volume(brain).voxel_um)
    found = sorted(_find_electrodes(brain, progress), key=lambda voxels: warp.forward(voxels[0])[[0, 2]].tolist())
    kept = {shank.track for insertion in brain.state.insertions if insertion.holds_work for shank in insertion.shanks}
    earlier = {track.name for track in brain.state.tracks if track.origin == "automatic" and track.name not in kept}
    brain = _without_unused_probes(edits.without_tracks(brain, earlier))
    decided = [track for track in (*brain.state.tracks, *brain.state.rejected_tracks) if track.space == "volume"]
    ends = np.reshape([track.points[at] for track in decided if track.points for at in (0, -1)], (-1, 3))
    for number, voxels in enumerate(found, 1):
        if not (np.linalg.norm((ends - voxels[-1]) * voxel_um, axis=1) < 1.2 * voxel_um.max()).any():
            brain = _with_wire_track(brain, voxels, number, "automatic")
    return with_wire_probes(with_matched_probes(brain))


def with_wire_probes(brain: Brain) -> Brain:
    """Give a probe of one wire to every track in the CT that has no probe, so that it has a site."""
    brain = _without_unused_probes(brain)
    taken = brain.state.followed_tracks | {insertion.name for insertion in brain.state.insertions}
    for track in brain.state.tracks:
        if track.space == "volume" and track.name not in taken:
            wire = edits.make_insertion(brain.store, track.name, make_wire_probe("wire"), None)
            wire = wire.but(shanks=(Shank(index=0, track=track.name),), origin="automatic")
            brain = edits.with_insertion(brain, wire)
    return brain


def with_new_tip(brain: Brain, voxel: Floats) -> Brain:
    """Add a last track that follows the metal from a tip out of the brain, or runs straight up if there is none."""
    envelope, voxel_um = build_envelope(brain.atlas), np.array(get_volume(brain).voxel_um)
    metal, to_voxels = _read_metal(brain, voxel + np.outer([-1, 1], 0.1 * envelope.size_um / voxel_um), silent)
    warp, point_um = get_volume_warp(brain), affine.apply(np.linalg.inv(to_voxels), voxel)
    tip, outward = warp.forward(voxel), find_exit_direction(metal, point_um)
    up = np.array([0, -1, 0]) if outward is None else warp.forward(affine.apply(to_voxels, point_um + outward)) - tip
    line = tip + np.outer(np.linspace(0.05, 2, 400) * envelope.size_um, polyline.normalize(up))
    entry = line[np.argmax(envelope.outside_um(line) > 0)]
    return with_wire_probes(_with_wire_track(brain, np.array([warp.inverse(entry), voxel]), 1, "manual"))


def with_moved_tip(brain: Brain, name: str, voxel: Floats) -> Brain:
    """Move a track's tip to a voxel, and keep those of its points that lie clearly above it."""
    track = named_tracks.get_named_track(brain, name)
    trajectory, warp = brain.trajectory(track), get_volume_warp(brain)
    points = warp.inverse(brain.to_atlas(track.space, np.array(track.points)))
    heights = np.array([trajectory.along_track_um(position) for position in warp.forward(points)])
    clear_um = max(trajectory.along_track_um(warp.forward(voxel)), 0) + 2 * max(get_volume(brain).voxel_um)
    above = points[np.argsort(-heights)][: max(int((heights > clear_um).sum()), 1)]
    brain = brain.but(rejected_tracks=(*brain.state.rejected_tracks, *([track] if track.origin == "automatic" else [])))
    moved = np.vstack([above, voxel]).round(2).tolist()
    return named_tracks.with_named_track(brain, name, "volume", space="volume", points=moved, adjustment=None)


def _without_unused_probes(brain: Brain) -> Brain:
    """Remove the probes that were made for wires, once they have lost their tracks and hold nothing of the user's."""
    kept = (
        probe for probe in brain.state.insertions if probe.origin != "automatic" or probe.shanks or probe.holds_work
    )
    return brain.but(insertions=tuple(kept))


def _with_wire_track(brain: Brain, voxels: Floats, first: int, origin: Origin) -> Brain:
    """Add a track named "wire N", where N is the first free number from `first` on."""
    taken = {track.name for track in brain.state.tracks} | {insertion.name for insertion in brain.state.insertions}
    number = next(number for number in count(first) if f"wire {number}" not in taken)
    color = named_tracks.TRACK_COLORS[(number - 1) % len(named_tracks.TRACK_COLORS)]
    track = Track(name=f"wire {number}", space="volume", points=voxels.round(2).tolist(), color=color, origin=origin)
    return brain.but(tracks=(*brain.state.tracks, track))


def _find_electrodes(brain: Brain, progress: Progress) -> list[Floats]:
    """Return each electrode as a line of voxels."""
    envelope, warp = build_envelope(brain.atlas), get_volume_warp(brain)
    around = warp.inverse(envelope.surface + 0.1 * envelope.size_um * envelope.normals(envelope.surface))
    metal, to_voxels = _read_metal(brain, np.array([around.min(axis=0), around.max(axis=0)]), progress)

    def outside_um(points_um: Floats) -> Floats:
        return envelope.outside_um(warp.forward(affine.apply(to_voxels, points_um)))

    metal = metal.adapt_threshold() if get_ct_settings(brain).metal is None else metal
    wires = find_wires(metal, outside_um, partial(progress, "Finding the electrodes"))
    return [affine.apply(to_voxels, wire) for wire in wires]


def _read_metal(brain: Brain, box: Floats, progress: Progress) -> tuple[MetalImage, Floats]:
    """Read a box of the scan. Also return the matrix from micrometres in that box to the scan's voxels."""
    head, pyramid = read_segmented_scan(brain, progress).head, open_levels(brain, get_volume(brain).anatomy)
    values, to_index = read_box(pyramid, box, _MAX_VOXELS, partial(progress, "Reading the scan"))
    voxel_um, levels = np.array(get_volume(brain).voxel_um) / np.diag(to_index)[:3], head.greys
    threshold = BONE_LEVEL * (levels.metal - levels.soft) / (levels.bone - levels.soft)
    metal = MetalImage(levels.normalize(values), voxel_um, threshold, head.size_um)
    return metal, np.linalg.inv(to_index) @ affine.scaling(1 / voxel_um)
