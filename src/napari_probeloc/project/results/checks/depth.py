"""These checks look at what an automatic alignment says about itself."""

from collections.abc import Iterator

import numpy as np

from ....alignment.anchors import Anchor
from ....alignment.evidence import estimate_dye_sd_um
from ....alignment.placement import Placement
from ....alignment.search_grid import DYE_BEYOND_TIP_UM
from ...insertions.pinned_anchors import find_followed_solution, list_pinned_anchors
from ...saved import DepthFit, Shank, Solution
from ..site_errors import draw_fit_errors
from .finding import Disagreement, PlacedProbe, check

# All were chosen by hand. An alignment is marked if a rival is this probable, if the 90th percentile of its error is
# this large, if its tip is this many standard deviations from where the dye puts it, or if its track moved this far.
_RIVAL_PROBABILITY, _VAGUE_UM, _FAR_FROM_DYE_SDS, _MOVED_UM = 0.2, 450.0, 2.4, 75.0


@check(
    "uninformative_recording",
    cause="The recording has few units, or the track stays within one kind of tissue.",
    fix="Set an anchor in Fine-tune, or give the probe its manipulator depth (manipulator_depth_um).",
)
def check_recording_informs(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The automatic alignment was tried, but the recording adds too little to what the dye says."""
    for shank, _, placement in placed.tracked_shanks:
        is_unsolved = shank.fit and not shank.fit.solutions and not shank.fit.given
        if is_unsolved and not list_pinned_anchors(placed.insertion, placed.probe, shank, placement):
            source = name_prior_source(placed, placement)
            message = f"its recording says too little to align it, so its depth is from {source}"
            yield Disagreement(message, shank=shank.index)


@check("stale_alignment", cause="The track or the registration was changed afterwards.", fix="Align the probe again.")
def check_track_unmoved(placed: PlacedProbe) -> Iterator[Disagreement]:
    """An end of the track has moved by more than 75 µm since the automatic depth was found."""
    for shank, fit, placement in _list_automatic_shanks(placed):
        if has_track_moved(fit, placement):
            moved_um = _measure_track_move_um(fit, placement)
            yield Disagreement(f"its track has moved since it was aligned, by {moved_um:.0f} µm", shank=shank.index)


@check(
    "ambiguous_depth",
    cause="The same pattern of activity fits two parts of the track.",
    fix="Compare the solutions in Fine-tune, and set an anchor at a landmark that tells them apart.",
)
def check_rivals(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A second alignment has a probability of 20% or more."""
    for shank, fit, _ in _list_automatic_shanks(placed):
        for rival in _list_serious_rivals(shank, fit)[:1]:
            in_use = (find_followed_solution(shank) or fit.solutions[0]).anchors
            deeper_um = measure_rival_offset_um(shank, rival.anchors) - measure_rival_offset_um(shank, in_use)
            offset = describe_depth_offset(deeper_um)
            yield Disagreement(f"its depth is ambiguous: a rival lies {offset}", shank=shank.index)


@check(
    "vague_depth",
    cause="The track crosses few borders that show in a recording.",
    fix="Set one anchor in Fine-tune, where it says that one helps most (anchor_hint), and align again.",
)
def check_depth_precision(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The automatic depth may be off by more than 450 µm, one time in ten."""
    for shank, fit, _ in _list_automatic_shanks(placed):
        errors_um = draw_fit_errors(placed.brain, shank, np.unique(placed.probe.y_um))
        if errors_um is None or _list_serious_rivals(shank, fit):
            continue
        if (error_um := np.percentile(np.abs(errors_um), 90)) > _VAGUE_UM:
            message = f"its recording fixes its depth only loosely, to within {error_um:.0f} µm"
            yield Disagreement(message, shank=shank.index)


@check(
    "depth_against_dye",
    cause="The dye ends early, the recording is another probe's, or the alignment is wrong.",
    fix="Look at the end of the dye, and check which recording the probe has.",
)
def check_tip_near_dye(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The automatic depth puts the tip much further from the end of the dye than is usual."""
    for shank, _, placement in _list_automatic_shanks(placed):
        deeper_um = DYE_BEYOND_TIP_UM - float(placement.depths.along_track_um(-placement.tip_um))
        if abs(deeper_um) > _FAR_FROM_DYE_SDS * estimate_dye_sd_um(placed.brain.atlas):
            offset = describe_depth_offset(deeper_um - DYE_BEYOND_TIP_UM)
            yield Disagreement(f"its tip is {offset} than the dye's end", shank=shank.index)


def _list_automatic_shanks(placed: PlacedProbe) -> list[tuple[Shank, DepthFit, Placement]]:
    """List the shanks whose depth rests on an automatic alignment, even if that was moved by hand."""
    return [(one, one.fit, at) for one, _, at in placed.tracked_shanks if one.fit and find_followed_solution(one)]


def _list_serious_rivals(shank: Shank, fit: DepthFit) -> list[Solution]:
    in_use = find_followed_solution(shank)
    return [other for other in fit.solutions if other is not in_use and other.probability >= _RIVAL_PROBABILITY]


def _measure_track_move_um(fit: DepthFit, placement: Placement) -> float:
    return float(np.abs(placement.trajectory.vertices[[0, -1]] - fit.track_ends).max())


def has_track_moved(fit: DepthFit, placement: Placement) -> bool:
    return _measure_track_move_um(fit, placement) > _MOVED_UM


def name_prior_source(placed: PlacedProbe, placement: Placement) -> str:
    """Name what gives a shank its depth when the recording does not."""
    by_manipulator = placed.insertion.manipulator_depth_um is not None and placement.surface_um is not None
    return "the manipulator" if by_manipulator else "the dye's end"


def measure_rival_offset_um(shank: Shank, anchors: tuple[Anchor, ...]) -> float:
    """Return how much deeper these anchors put the shank than its best solution does, in µm."""
    best = shank.fit.solutions[0].anchors if shank.fit else anchors
    return float(np.mean([one.along_track_um - other.along_track_um for one, other in zip(best, anchors)]))


def describe_depth_offset(deeper_um: float) -> str:
    return f"{abs(deeper_um):.0f} µm {'deeper' if deeper_um > 0 else 'shallower'}"


PROBE_CHECKS = [check_recording_informs, check_track_unmoved, check_rivals, check_depth_precision, check_tip_near_dye]
