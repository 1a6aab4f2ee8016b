"""These checks notice numbers that are in another unit, or are counted from another origin.

A brain of another species is noticed by its route, which knows the fitted scale.
"""

from collections.abc import Iterator

import numpy as np

from ....alignment.anchors import Anchor
from ....probes.neuropixels import list_part_numbers, load_part
from ....probes.probe import Probe
from ....support import Floats
from ...insertions.recordings import load_cluster_heights
from ...saved import assets
from ...state.brain import Brain
from .finding import Check, Disagreement, PlacedProbe, check

# All were chosen by hand. A sorter's depth is a centre of mass, which scatters about its peak channel.
_FAR_FROM_CHANNEL_UM = 300.0
_COMMON_OFFSET_UM = 40.0  # twice the 20 µm at which IBL's files put the lowest row
_ENOUGH_CLUSTERS = 10  # for their median to tell of an origin
_BELOW_TIP_UM = 1000.0  # an anchor may be dragged a little beyond the probe's end
_UM_PER_MM = 1000.0


@check(
    "cluster_depths_against_channels",
    cause="The depths are counted from the top or from the tip, are not in µm, or belong to another sorting.",
    fix="Give each cluster's y_um in µm up from the lowest site row, or leave it empty to use its channel's.",
)
def check_cluster_depths(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A cluster lies over 0.3 mm from its own channel, or most lie over 40 µm to one side of theirs.

    Both limits are wider on a probe whose rows are far apart. Clusters that are labelled as noise do not count.
    """
    for recording in placed.insertion.recordings:
        ids, y_um, site_y_um = load_cluster_heights(placed.brain.store, recording)
        if not len(ids):
            continue
        rows_um = np.unique(assets.get_probe(placed.brain.store, recording.probe).y_um)
        pitch_um = float(np.median(np.diff(rows_um))) if len(rows_um) > 1 else 0.0
        off_um, has_enough = y_um - site_y_um, len(ids) >= _ENOUGH_CLUSTERS
        far, usual_um = np.abs(off_um) > max(_FAR_FROM_CHANNEL_UM, 2 * pitch_um), float(np.median(off_um))
        is_shifted = has_enough and abs(usual_um) > max(_COMMON_OFFSET_UM, pitch_um / 2)
        clusters = f'clusters of "{recording.name}"'
        if far.any() or is_shifted:
            if is_shifted and np.median(np.abs(off_um - usual_um)) < abs(usual_um) / 2:
                side = "above" if usual_um > 0 else "below"
                yield Disagreement(f"the {clusters} lie about {abs(usual_um):.0f} µm {side} their channels")
            else:
                worst = int(np.abs(off_um).argmax())
                yield Disagreement(
                    f"the {clusters} lie up to {abs(off_um[worst]):.0f} µm from their channels (cluster {ids[worst]})"
                    + _explain_depths(y_um, site_y_um)
                )
        elif len(np.unique(y_um)) >= _ENOUGH_CLUSTERS and np.ptp(y_um) < 2 * np.ptp(rows_um) / _UM_PER_MM:
            # A file with no channels had its clusters put on the nearest ones, so the two cannot disagree.
            yield Disagreement(f"all the {clusters} lie within {np.ptp(y_um):.1f} µm, as if their depths were in mm")


def _explain_depths(y_um: Floats, site_y_um: Floats) -> str:
    if len(y_um) < _ENOUGH_CLUSTERS or not np.ptp(site_y_um):
        return ""
    slope = float(np.polyfit(site_y_um, y_um, 1)[0])
    if abs(slope + 1) < 0.2:
        return ", as if their depths were counted from the top"
    return ", as if their depths were in mm" if abs(abs(slope) * _UM_PER_MM - 1) < 0.2 else ""


@check(
    "channels_upside_down",
    cause="The channels' heights are counted down from the top, or the channels were numbered anew.",
    fix="Give y_um up from the lowest site row, or give the recording's own probe file as the model.",
)
def check_channel_heights(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A Neuropixels recording's channels run down the probe as their numbers rise, where they cannot be wired."""
    for recording in placed.insertion.recordings:
        probe = assets.get_probe(placed.brain.store, recording.probe)
        if _runs_against_wiring(probe):
            first, last = probe.channel.argmin(), probe.channel.argmax()
            yield Disagreement(
                f'"{recording.name}" puts channel {probe.channel[first]} {probe.y_um[first] - probe.y_um[last]:.0f} µm '
                f"above channel {probe.channel[last]}, against the wiring of {probe.model}"
            )


def _runs_against_wiring(probe: Probe) -> bool:
    steps_um = np.diff(probe.y_um[np.argsort(probe.channel)])
    if (steps_um < 0).sum() <= (steps_um > 0).sum() or probe.model not in list_part_numbers():
        return False
    part = load_part(probe.model)
    if (wiring := part.compute_wiring()) is None:
        return False
    possible = set(zip(wiring.ravel().tolist(), part.y_um.ravel().round().tolist()))
    return bool(np.mean([site in possible for site in zip(probe.channel.tolist(), probe.y_um.round().tolist())]) < 0.5)


@check(
    "anchors_in_another_unit",
    cause="The anchors are in millimetres or metres, or are counted down from the top.",
    fix="Give y_um in µm up from the lowest site row, and along_track_um in µm up from the track's deep end.",
)
def check_anchor_units(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A shank's anchors all lie within a few µm of its lowest row, or one lies over 1 mm below its tip."""
    for shank, _, placement in placed.tracked_shanks:
        if not (anchors := shank.manual_anchors):
            continue
        # No number of millimetres on this probe or its track can be larger than this.
        most_mm = 1.5 * max(placement.trajectory.length_um, float(placed.probe.y_um.max())) / _UM_PER_MM
        highest_um = max(abs(anchor.y_um) for anchor in anchors)
        if len(shank.anchors) == 1:
            is_small = _is_in_millimetres(anchors[0], most_mm, placed.probe, shank.anchors_source is not None)
        else:
            is_small = len(anchors) > 1 and highest_um < most_mm
        if is_small:
            numbers = f"y_um = {anchors[-1].y_um:g} and along_track_um = {anchors[-1].along_track_um:g}"
            yield Disagreement(f"its highest anchor has {numbers}, which look too small for µm", shank=shank.index)
        elif (below_um := -placed.probe.tip_um - anchors[0].y_um) > _BELOW_TIP_UM:
            yield Disagreement(f"one of its anchors lies {below_um:.0f} µm below its tip", shank=shank.index)


def _is_in_millimetres(anchor: Anchor, most_mm: float, probe: Probe, is_from_file: bool) -> bool:
    """Judge a lone anchor. One on the lowest row or the tip may have been nudged by a few µm, unless it was typed."""
    if max(abs(anchor.y_um), abs(anchor.along_track_um)) >= most_mm:
        return False
    return anchor.y_um not in (0, -probe.tip_um) or (is_from_file and anchor.along_track_um != 0)


PROBE_CHECKS: list[Check[PlacedProbe]] = [check_cluster_depths, check_channel_heights, check_anchor_units]
BRAIN_CHECKS: list[Check[Brain]] = []
