"""These checks ask whether a probe has a place in the brain at all, and whether that place is the one intended."""

from collections.abc import Iterator

import numpy as np

from ....alignment.evidence import estimate_dye_sd_um
from ....alignment.rigid_probe import measure_angle_deg
from ....alignment.search_grid import DYE_BEYOND_TIP_UM
from ....tracks.angles import angles_to_direction
from ...insertions.fine_tuning import list_stretches
from .depth import describe_depth_offset
from .finding import Disagreement, PlacedProbe, check

# All were chosen by hand, so that a sound insertion stays unmarked.
PLAUSIBLE_STRETCH = (0.7, 1.4)
_FAR_FROM_MANIPULATOR_UM = 400.0
_FAR_FROM_PLAN_SHARE = 0.08  # This is a share of the atlas's length, and about 1 mm in the mouse.
_FAR_FROM_PLAN_DEG = 20.0  # An atlas's own tilt, and an ordinary miss, each add about 5°.
_MISFIT_UM = 400.0  # Between two anchors, 3 of IBL's 100 manual alignments gain or lose more at an implausible stretch.
_FAR_FROM_DYE_SDS = 2.5


@check(
    "no_track",
    cause="No track was given, traced or matched to it, or the images that its track lies on are not registered.",
    fix="Give it a track under Pairing in the guide. If none is free, register the images, and then draw, trace or "
    "import its track.",
)
def check_has_track(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The probe has no track in the atlas, and so no sites."""
    if not placed.placements:
        yield Disagreement("its track has no place in the atlas yet" if placed.insertion.shanks else "it has no track")


@check(
    "shank_without_track",
    cause="Only some shanks have a track, and nothing says on which side of them the others lie.",
    fix="Give each shank a track, or give the probe its roll (roll_deg).",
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
    """The anchors make the probe less than 0.7, or more than 1.4, times as long as it is.

    The same holds for the part between two anchors, if that makes it over 0.4 mm too long or too short.
    """
    whole = {index: placement.stretch(placed.probe.y_um.max()) for index, placement in placed.placements.items()}
    for index, stretch in whole.items():
        if not is_plausible_stretch(stretch):
            yield Disagreement(f"its anchors stretch it by {stretch:.2f}, which is implausible", shank=index)
    for shank, _, _ in placed.tracked_shanks if all(map(is_plausible_stretch, whole.values())) else ():
        for lower, upper, stretch in list_stretches(placed.brain, placed.insertion, shank):
            if not is_plausible_stretch(stretch) and abs(stretch - 1) * (upper - lower) > _MISFIT_UM:
                between = f"between y_um = {lower:.0f} and {upper:.0f}"
                message = f"its anchors stretch it by {stretch:.2f} {between}, which is implausible"
                yield Disagreement(message, shank=shank.index)


def is_plausible_stretch(stretch: float) -> bool:
    return PLAUSIBLE_STRETCH[0] <= stretch <= PLAUSIBLE_STRETCH[1]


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
    fix="Check the probe's manipulator depth (manipulator_depth_um), and then the anchors in Fine-tune.",
)
def check_manipulator_depth(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The probe's depth differs from the manipulator's by more than 0.4 mm, and also by more than 15%."""
    if placed.placements and (given_um := placed.insertion.manipulator_depth_um) is not None:
        off_um = float(np.mean([placement.depth_um for placement in placed.placements.values()])) - given_um
        if abs(off_um) > max(_FAR_FROM_MANIPULATOR_UM, 0.15 * given_um):
            yield Disagreement(f"it is {describe_depth_offset(off_um)} than the manipulator said")


@check(
    "track_against_manipulator",
    cause="The manipulator's depth is mistyped or not counted from the brain's surface, or the dye fades early.",
    fix="Check the probe's manipulator depth (manipulator_depth_um) and the end of the track. If only the track is "
    "short, accept this finding.",
)
def check_manipulator_against_track(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The manipulator alone gives the depth, and puts the tip over 650 µm (in the mouse) from where the dye does.

    The track that goes deepest speaks for a probe with several shanks.
    """
    ends = [
        (float(placement.depths.along_track_um(-placement.tip_um)), track.end_spread_um)
        for _, track, placement in placed.tracked_shanks
        if placement.depth_from == "manipulator"
    ]
    for tip_um, spread_um in sorted(ends)[-1:]:
        if abs(tip_um - DYE_BEYOND_TIP_UM) > _FAR_FROM_DYE_SDS * estimate_dye_sd_um(placed.brain.atlas, spread_um):
            yield Disagreement(f"its track ends {describe_depth_offset(tip_um)} than the manipulator puts its tip")


@check(
    "other_hemisphere",
    cause="Left and right are exchanged, in the images' orientation or in the plan.",
    fix="Check the side given for the images (orientation or image_right), and the probe's planned entry "
    "(planned_entry_um), in which left is negative.",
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
    fix="Check which track the probe has, and its planned entry (planned_entry_um).",
)
def check_planned_entry(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The probe enters more than 8% of the atlas's length from its planned entry, which is 1 mm in the mouse."""
    miss_um, is_mirrored = _measure_planned_miss(placed)
    if not is_mirrored and miss_um > _FAR_FROM_PLAN_SHARE * placed.brain.atlas.size_um.max():
        yield Disagreement(f"it enters {miss_um:.0f} µm from where it was planned")


@check(
    "angle_against_plan",
    cause="An angle of the plan has the wrong sign or is missing, or the track is wrong or another probe's.",
    fix="Check the two angles in Plan (ap_angle_deg and ml_angle_deg), and then the track.",
)
def check_planned_angle(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The track runs more than 20° from the direction of the probe's plan."""
    if (plan := placed.insertion.plan) and placed.placements:
        ends = np.mean([placement.trajectory.vertices[[0, -1]] for placement in placed.placements.values()], axis=0)
        planned = angles_to_direction(plan.ap_angle_deg, plan.ml_angle_deg)
        if (off_deg := measure_angle_deg(placed.brain.in_vivo.direction_between(*ends), planned)) > _FAR_FROM_PLAN_DEG:
            yield Disagreement(f"its track runs {off_deg:.0f}° from its planned direction")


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
    check_manipulator_against_track,
    check_planned_side,
    check_planned_entry,
    check_planned_angle,
]
