"""These checks ask whether a probe has a place in the brain at all, and whether that place is the one intended."""

from collections.abc import Iterator

import numpy as np

from .depth import describe_depth_offset
from .finding import Disagreement, PlacedProbe, check

# All three were chosen by hand, so that a sound insertion stays unmarked.
PLAUSIBLE_STRETCH = (0.7, 1.4)
_FAR_FROM_MANIPULATOR_UM = 400.0
_FAR_FROM_PLAN_SHARE = 0.08  # This is a share of the atlas's length, and about 1 mm in the mouse.


@check(
    "no_track",
    cause="No track was given, traced or matched to it, or the images that its track lies on are not registered.",
    fix="Register the images, and then draw, trace or import its track.",
)
def check_has_track(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The probe has no track in the atlas, and so no sites."""
    if not placed.placements:
        yield Disagreement("its track has no place in the atlas yet" if placed.insertion.shanks else "it has no track")


@check(
    "shank_without_track",
    cause="Only some shanks have a track, and nothing says on which side of them the others lie.",
    fix="Give each shank a track, or give the probe its roll_deg.",
)
def check_every_shank_placed(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A shank has recorded sites, but no place in the brain."""
    if placed.placements and (missing := sorted(set(placed.probe.shank.tolist()) - set(placed.placements))):
        shanks = ", ".join(map(str, missing))
        message = f"shank {shanks} has no track and the probe has no roll angle, so it has no sites"
        yield Disagreement(message, shank=missing[0])


@check(
    "implausible_stretch",
    cause="An anchor pairs a feature of the recording with the wrong border, or its numbers are in another unit.",
    fix="Look at the anchors in Fine-tune, and move or remove the wrong one.",
)
def check_stretch(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The anchors make the probe less than 0.7, or more than 1.4, times as long as it is."""
    for index, placement in placed.placements.items():
        if not PLAUSIBLE_STRETCH[0] <= (stretch := placement.stretch(placed.probe.y_um.max())) <= PLAUSIBLE_STRETCH[1]:
            yield Disagreement(f"its anchors stretch it by {stretch:.2f}, which is implausible", shank=index)


@check(
    "outside_brain",
    cause="The track's points are in another unit or order of axes, or the depth is far off.",
    fix="Look at the track in the report, and correct its points or its anchors.",
)
def check_inside_brain(placed: PlacedProbe) -> Iterator[Disagreement]:
    """None of the sites of a shank lies in the brain."""
    for index, placement in placed.placements.items():
        if not placed.brain.atlas.region_ids(placement.positions(placed.probe.y_um)).any():
            yield Disagreement("none of a shank's sites lies in the brain", shank=index)


@check(
    "depth_against_manipulator",
    cause="The alignment is wrong, or the manipulator's depth was not counted in µm from the brain's surface.",
    fix="Check manipulator_depth_um, and then the anchors in Fine-tune.",
)
def check_manipulator_depth(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The probe's depth differs from the manipulator's by more than 0.4 mm, and also by more than 15%."""
    if placed.placements and (given_um := placed.insertion.manipulator_depth_um) is not None:
        off_um = float(np.mean([placement.depth_um for placement in placed.placements.values()])) - given_um
        if is_far_from_manipulator(off_um, given_um):
            yield Disagreement(f"it is {describe_depth_offset(off_um)} than the manipulator said")


def is_far_from_manipulator(off_um: float, given_um: float) -> bool:
    return abs(off_um) > max(_FAR_FROM_MANIPULATOR_UM, 0.15 * given_um)


@check(
    "other_hemisphere",
    cause="Left and right are exchanged, in the images' orientation or in the plan.",
    fix="Check orientation or image_right, and the sign of right in planned_entry_um.",
)
def check_planned_side(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The probe enters near the mirror image of its planned entry. Nothing else can show that images are mirrored."""
    if _measure_planned_miss(placed)[1]:
        yield Disagreement(
            "it enters the other hemisphere than planned: check left and right in the image's orientation"
        )


@check(
    "far_from_plan",
    cause="The track belongs to another probe, the registration is off, or the plan is not in µm from bregma.",
    fix="Check which track the probe has, and its planned_entry_um.",
)
def check_planned_entry(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The probe enters more than 8% of the atlas's length from its planned entry, which is 1 mm in the mouse."""
    miss_um, is_mirrored = _measure_planned_miss(placed)
    if not is_mirrored and miss_um > _FAR_FROM_PLAN_SHARE * placed.brain.atlas.size_um.max():
        yield Disagreement(f"it enters {miss_um:.0f} µm from where it was planned")


def _measure_planned_miss(placed: PlacedProbe) -> tuple[float, bool]:
    """Return how far the entry is from the plan (NaN if unknown), and whether its mirror image fits much better."""
    plan, atlas = placed.insertion.planned_entry_um, placed.brain.atlas
    entries = [placement.entry for placement in placed.placements.values()]
    if plan is None or atlas.bregma_um is None or not entries or np.isnan(entries).any():
        return np.nan, False
    anterior, _, right = placed.brain.in_vivo.from_bregma(atlas, np.mean(entries, axis=0))
    miss, mirrored = (float(np.hypot(anterior - plan.anterior, side * right - plan.right)) for side in (1, -1))
    return miss, bool(miss > _FAR_FROM_PLAN_SHARE * atlas.size_um.max() / 2 and mirrored < miss / 2)


PROBE_CHECKS = [
    check_has_track,
    check_every_shank_placed,
    check_stretch,
    check_inside_brain,
    check_manipulator_depth,
    check_planned_side,
    check_planned_entry,
]
