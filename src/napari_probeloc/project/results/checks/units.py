"""These checks notice numbers that are in another unit, or are counted from another origin.

A brain of another species is noticed by its route, which knows the fitted scale.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ....alignment.anchors import Anchor, DepthMap
from ....alignment.evidence import estimate_dye_sd_um
from ....alignment.search_grid import DYE_BEYOND_TIP_UM
from ....probes.neuropixels import list_part_numbers, load_part
from ....probes.probe import Probe
from ....support import Floats
from ...insertions.recordings import load_cluster_heights, load_recording_tables
from ...saved import assets
from ...state.brain import Brain
from .depth import describe_depth_offset
from .finding import Check, Disagreement, PlacedProbe, check

# All were chosen by hand. A sorter's depth is a centre of mass, which scatters about its peak channel.
_FAR_FROM_CHANNEL_UM = 300.0
_COMMON_OFFSET_UM = 40.0  # twice the 20 µm at which IBL's files put the lowest row
_ENOUGH_CLUSTERS = 10  # for their median to tell of an origin
_BELOW_TIP_UM = 1000.0  # an anchor may be dragged a little beyond the probe's end
_UNLIKELY_SDS, _LIKELY_SDS = 2.8, 2.0  # of the tip's distance from the end of the dye
_PLAUSIBLE_UV = (1.0, 5000.0)  # the medians of IBL's, the Allen Institute's and Steinmetz's probes are 6 to 110 µV
_LEAST_LENGTH_UM, _LEAST_DEPTH_UM = 2.0, 50.0
_UM_PER_MM = 1000.0


@check(
    "cluster_depths_against_channels",
    cause="The depths are counted from the top or from the tip, are not in µm, or belong to another sorting.",
    fix="In the recording's table of clusters, give y_um in µm up from the lowest site row, or leave it empty to "
    "use the channel's.",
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
    fix="In the recording's table of channels, give y_um up from the lowest site row, or give the recording's own "
    "probe file as the model.",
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
    fix="Set the anchors again in Fine-tune. Or, in their table, give y_um in µm up from the lowest site row, and "
    "along_track_um in µm up from the track's deep end.",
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


@check(
    "anchors_from_the_top",
    cause="Both columns of the anchors are counted down from the top, or the track stops far from the probe's tip.",
    fix="Set the anchors again in Fine-tune. Or, in their table, give y_um in µm up from the lowest site row, and "
    "along_track_um in µm up from the track's deep end.",
)
def check_anchor_origins(placed: PlacedProbe) -> Iterator[Disagreement]:
    """Anchors put the tip over 0.7 mm (in the mouse) from the track's end, but near it if they are read downwards.

    The manipulator's depth takes the place of the track's end, if there is one. Anchors that a recording has judged are
    left to `anchors_against_recording`.
    """
    brain, probe, depth_um = placed.brain, placed.probe, placed.insertion.manipulator_depth_um
    for shank, track, placement in placed.tracked_shanks:
        if not shank.manual_anchors or track.shape == "ibl" or (shank.fit and shank.fit.detail):
            continue
        surface_um, sd_um = placement.surface_um, estimate_dye_sd_um(brain.atlas, track.end_spread_um)
        expected_um = surface_um - depth_um if depth_um and surface_um else DYE_BEYOND_TIP_UM
        deeper_um = expected_um - float(placement.depths.along_track_um(-probe.tip_um))
        tops_um = [placement.trajectory.length_um, *([surface_um] if surface_um else [])]
        misses_um = [abs(expected_um - _read_tip_downwards_um(shank.anchors, probe, top_um)) for top_um in tops_um]
        if abs(deeper_um) > _UNLIKELY_SDS * sd_um and min(misses_um) < _LIKELY_SDS * sd_um:
            offset = describe_depth_offset(deeper_um)
            message = f"its anchors put its tip {offset} than expected, but fit if they are counted from the top"
            yield Disagreement(message, shank=shank.index)


def _read_tip_downwards_um(anchors: Sequence[Anchor], probe: Probe, track_top_um: float) -> float:
    """Return the tip's place along the track if the anchors count down from the top site and from `track_top_um`."""
    top_um = float(probe.y_um.max())
    upwards = [Anchor(top_um - anchor.y_um, track_top_um - anchor.along_track_um) for anchor in reversed(anchors)]
    return float(DepthMap.from_anchors(upwards).along_track_um(-probe.tip_um))


@check(
    "voltages_in_another_unit",
    cause="The column is in volts, in millivolts or in a sorter's own unit, although its name says µV.",
    fix="Convert it to µV. With one recording the depth does not depend on the unit, so you may accept this finding.",
)
def check_voltage_units(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The median of a recording's `amplitude_uv` or `rms_ap_uv` is under 1 µV, or over 5,000 µV."""
    if not placed.insertion.recordings:
        return
    channels, clusters = load_recording_tables(placed.brain.store, placed.insertion)
    for table, column in ((clusters, "amplitude_uv"), (channels, "rms_ap_uv")):
        if column not in table:
            continue
        sizes_uv = np.abs(pd.to_numeric(table[column], errors="coerce").to_numpy(float))
        for name in table["recording"].unique():
            own_uv = sizes_uv[(table["recording"] == name).to_numpy() & (sizes_uv > 0)]
            if len(own_uv) and not _PLAUSIBLE_UV[0] <= (usual := float(np.median(own_uv))) <= _PLAUSIBLE_UV[1]:
                unit = "V" if usual < 1e-3 else "mV" if usual < 1 else "a smaller unit"
                yield Disagreement(f'the median {column} of "{name}" is {usual:.2g}, as if it were in {unit}')


@check(
    "setting_in_another_unit",
    cause="The length was given in millimetres.",
    fix="Change the probe, and give that length in µm.",
)
def check_setting_units(placed: PlacedProbe) -> Iterator[Disagreement]:
    """`tip_um` or `track_radius90_um` is under 2, or `manipulator_depth_um` is under 50."""
    settings = {
        "tip_um": (placed.probe.tip_um, _LEAST_LENGTH_UM),
        "track_radius90_um": (placed.insertion.track_radius90_um, _LEAST_LENGTH_UM),
        "manipulator_depth_um": (placed.insertion.manipulator_depth_um, _LEAST_DEPTH_UM),
    }
    for name, (value, least) in settings.items():
        if value and 0 < value < least:
            yield Disagreement(f"its {name} is {value:g}, which looks too small for µm")


PROBE_CHECKS: list[Check[PlacedProbe]] = [
    check_cluster_depths,
    check_channel_heights,
    check_anchor_units,
    check_anchor_origins,
    check_voltage_units,
    check_setting_units,
]
BRAIN_CHECKS: list[Check[Brain]] = []
