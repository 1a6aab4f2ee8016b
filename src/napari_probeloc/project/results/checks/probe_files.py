"""These checks ask whether the probe's file says enough to place its sites."""

from collections.abc import Iterator

import numpy as np

from ....ephys.wiring import ASSUMED_WIRING_NOTE
from ....probes.layout import OVERLAPPING_GROUPS_NOTE, SHANK_GAP_UM
from ....probes.openephys import OTHER_SETTINGS_NOTE
from .finding import Check, Disagreement, PlacedProbe, check


@check(
    "width_without_roll",
    cause="The shank is wide, or the probe's file gives several shanks as one.",
    fix="Give the probe its roll (roll_deg), and draw the track through its middle. Or number the shanks in its file.",
)
def check_width_placed(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The sites of one shank spread over more than 110 µm, but with no roll they are all put on its track."""
    probe = placed.probe
    if placed.insertion.roll_deg is not None:
        return
    widths = [
        (float(np.ptp(x_um)), shank) for shank in placed.placements if len(x_um := probe.x_um[probe.shank == shank])
    ]
    for width_um, shank in sorted(widths)[-1:]:
        if width_um > SHANK_GAP_UM:
            message = (
                f"its sites spread over {width_um:.0f} µm across a shank, but all lie on the track: it has no roll"
            )
            yield Disagreement(message, shank=shank)


@check(
    "groups_overlap",
    cause="The shanks were stacked for spike sorting, x was given within each shank, or the groups are tetrodes.",
    fix="Give a probe file with the true positions. If the groups do lie along one shank, accept this finding.",
)
def check_groups_apart(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The probe's file puts several groups of sites at the same x, so the distance between its shanks may be lost."""
    if OVERLAPPING_GROUPS_NOTE in placed.probe.notes:
        yield Disagreement("its file puts several groups of sites at the same x")


@check(
    "shank_numbers_against_x",
    cause="The probe's file numbers its shanks from the other side, or in no order.",
    fix="Give the probe's roll (roll_deg) as the direction in which the file's x grows, and then accept this finding.",
)
def check_shanks_follow_x(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The probe has a roll, but its shank numbers do not grow with x, so the roll could mean either direction."""
    steps_back = (np.diff(placed.probe.shank_x_um) < -SHANK_GAP_UM / 2).any()
    if steps_back and placed.placements and placed.insertion.roll_deg is not None:
        yield Disagreement("its shank numbers do not grow with x, and its roll is taken as the direction of x")


@check(
    "settings_against_recording",
    cause="The settings file was saved with another recording, or was changed since.",
    fix="Put the settings file that Open Ephys saved with this recording into its Record Node folder.",
)
def check_own_settings(placed: PlacedProbe) -> Iterator[Disagreement]:
    """An Open Ephys recording notes other electrodes for its channels than its settings file gives them."""
    if OTHER_SETTINGS_NOTE in placed.probe.notes:
        yield Disagreement("its recording names other electrodes than its Open Ephys settings do")


@check(
    "wiring_unknown",
    cause="A maker's model does not know your headstage, and the recording does not say where its channels lie.",
    fix='Name the wiring after "via" in the model, or give a probe file with your wiring, such as Kilosort\'s.',
)
def check_wiring_known(placed: PlacedProbe) -> Iterator[Disagreement]:
    """Neither the model nor the recording says which channel each site is wired to."""
    if ASSUMED_WIRING_NOTE in placed.probe.notes and placed.insertion.recordings:
        yield Disagreement("its recording's channels are taken to follow the order of its model's contacts")


PROBE_CHECKS: list[Check[PlacedProbe]] = [
    check_width_placed,
    check_groups_apart,
    check_shanks_follow_x,
    check_own_settings,
    check_wiring_known,
]
