"""These checks notice edits by hand that were made on something that has changed since."""

from collections.abc import Iterator

import numpy as np

from ....atlas.working import unit_um
from ....support import format_list
from ...insertions.edit_bases import identify_point_images, locate_anchors, place_without_anchors
from ...state.brain import Brain
from .depth import describe_depth_offset
from .finding import Check, Disagreement, PlacedProbe, check

_MOVED_UNITS = 1.5  # 75 µm in the mouse, as for an automatic alignment. It was chosen by hand.


@check(
    "anchors_of_another_recording",
    cause="The recording was replaced, sorted again or removed after the depth was set.",
    fix="Set the anchors again in Fine-tune, or remove them and align the probe again.",
)
def check_anchors_recording(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The anchors were set, by hand or automatically, on a recording that the probe no longer has."""
    for shank in placed.insertion.shanks:
        made_on = shank.basis.recordings if shank.basis and shank.anchors else ()
        if gone := placed.insertion.list_lost_recordings(made_on):
            message = f"its anchors were set on a recording that has since changed or gone ({format_list(gone, 4)})"
            yield Disagreement(message, shank=shank.index)


@check(
    "moved_anchors",
    cause="The track or the registration was changed after the anchors were set.",
    fix="Look at the anchors in Fine-tune, and set them again.",
)
def check_anchors_unmoved(placed: PlacedProbe) -> Iterator[Disagreement]:
    """An anchor that was set by hand lies more than 75 µm (in the mouse) from the place that it was set on."""
    for shank in placed.insertion.shanks:
        if shank.basis is None or not (by_hand := {anchor.y_um for anchor in shank.manual_anchors}):
            continue
        now = locate_anchors(placed.brain, shank)
        moves_um = [np.linalg.norm(now[y_um] - at) for y_um, *at in shank.basis.places if y_um in by_hand & set(now)]
        if (moved_um := float(np.max(moves_um, initial=0))) > _MOVED_UNITS * unit_um(placed.brain.atlas):
            message = f"its anchors lie up to {moved_um:.0f} µm from the places that they were set on"
            yield Disagreement(message, shank=shank.index)


@check(
    "nudge_of_another_depth",
    cause="The end of the track, or the manipulator's depth, was corrected after the probe had been nudged.",
    fix="Remove the anchors that hold the nudge, or set them again in Fine-tune.",
)
def check_nudged_depth(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A small shift or stretch by hand holds the probe at a depth that has since changed by over 75 µm in the mouse."""
    for shank, _, _ in placed.tracked_shanks:
        if shank.anchors and shank.basis and (tip := shank.basis.nudged_tip):
            now = place_without_anchors(placed.brain, placed.insertion, shank)
            deeper_um = now.trajectory.along_track_um(np.array(tip)) - float(now.depths.along_track_um(-now.tip_um))
            if abs(deeper_um) > _MOVED_UNITS * unit_um(placed.brain.atlas):
                message = f"it was nudged from a depth that has since become {describe_depth_offset(deeper_um)}"
                yield Disagreement(message, shank=shank.index)


@check(
    "track_of_another_image",
    cause="The volume, or the file of a section, was replaced after the track was marked on it.",
    fix="Check that the track still lies on the dye. If it does not, draw or trace it again.",
)
def check_track_images(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The track was marked on an image that the project no longer has."""
    for shank in placed.insertion.shanks:
        track = placed.brain.track(shank.track)
        if track.drawn_on and (gone := set(track.drawn_on) - set(placed.brain.state.identify_images(track))):
            message = f"{len(gone)} of the {len(track.drawn_on)} images that its track was marked on changed afterwards"
            yield Disagreement(message, shank=shank.index, track=track.name)


@check(
    "fit_of_another_image",
    cause="The volume, or the file of a section, was replaced after it was fitted by hand.",
    fix="Check that the atlas still fits the image. If it does not, correct the landmarks, or place the section again.",
)
def check_fitted_images(brain: Brain) -> Iterator[Disagreement]:
    """Landmarks were marked, or a section was pinned, on an image that the project no longer has."""
    for section in brain.state.fitted_on:
        image = brain.state.list_manual_fits().get(section, ("",))[0]
        what = f"the section {section} was pinned" if section else "the landmarks were marked"
        yield from _report_replaced_image(brain, what, image, section)


@check(
    "paint_of_another_image",
    cause="The file of a section, or the CT scan, was replaced after it was painted by hand.",
    fix="Check that the paint still covers what it should. If it does not, paint it again, and then fit again.",
)
def check_painted_images(brain: Brain) -> Iterator[Disagreement]:
    """A section's mask was painted, or a part of a CT was painted out, on an image that the project no longer has."""
    for section in brain.state.painted_on:
        image = brain.state.list_paintings().get(section, ("",))[0]
        what = f"the mask of {section} was painted" if section else "parts of the CT were painted out"
        yield from _report_replaced_image(brain, what, image, section)


def _report_replaced_image(brain: Brain, what: str, image: str, section: str) -> Iterator[Disagreement]:
    """Mark each probe whose track lies on the image."""
    probes = [
        insertion.name
        for insertion in brain.state.insertions
        if any(image in brain.state.identify_images(brain.track(shank.track)) for shank in insertion.shanks)
    ]
    for probe in probes or [""]:
        yield Disagreement(f"{what} on an image that has since been replaced", probe=probe, section=section)


@check(
    "points_of_another_image",
    cause="The volume, or the file of a section, was replaced after the points were marked on it.",
    fix="Check that the points still lie where they should. If they do not, mark them again.",
)
def check_point_images(brain: Brain) -> Iterator[Disagreement]:
    """Points that are no track, such as lesions or cells, were marked on an image that the project no longer has."""
    for marks in brain.state.point_sets:
        if marks.drawn_on and set(marks.drawn_on) - set(identify_point_images(brain, marks)):
            yield Disagreement(f'the points "{marks.name}" were marked on an image that has since been replaced')


@check(
    "edit_hides_new_track",
    cause="The study's track was corrected after the track had been edited by hand.",
    fix="Draw the track again. To use the study's track instead, add --discard-edits to the command probeloc run.",
)
def check_study_track_unchanged(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A track that was edited by hand is still used, although the study now gives another than it did then."""
    for shank in placed.insertion.shanks:
        if placed.brain.track(shank.track).study_has_changed:
            message = "its track was edited by hand, and hides a newer one that the study gives"
            yield Disagreement(message, shank=shank.index, track=shank.track)


@check(
    "probe_not_in_study",
    cause="The probe was removed from the study file, or was renamed there and changed too much to be recognised.",
    fix="Remove the probe in the viewer, or put it back into the study.",
)
def check_probe_in_study(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The study no longer lists the probe, which is kept only because it holds edits by hand."""
    if placed.insertion.has_left_study:
        yield Disagreement("it is no longer in the study, and is kept only for its edits by hand")


@check(
    "doubled_probe",
    cause="A probe was added again under another name, or two probes name the same recording by mistake.",
    fix="Remove one of the probes, or give each its own recording.",
)
def check_probes_differ(brain: Brain) -> Iterator[Disagreement]:
    """Two probes read the same recording from the same place, so that its clusters are counted twice."""
    owners: dict[tuple[str, str], list[str]] = {}
    for insertion in brain.state.insertions:
        for key in {(one.source.path, one.measured) for one in insertion.recordings if one.source}:
            owners.setdefault(key, []).append(insertion.name)
    for names in owners.values():
        for name in names if len(names) > 1 else ():
            others = format_list([other for other in names if other != name], 4)
            yield Disagreement(f"it has the same recording as {others}", probe=name)


PROBE_CHECKS: list[Check[PlacedProbe]] = [
    check_anchors_recording,
    check_anchors_unmoved,
    check_nudged_depth,
    check_track_images,
    check_study_track_unchanged,
    check_probe_in_study,
]
BRAIN_CHECKS: list[Check[Brain]] = [check_fitted_images, check_painted_images, check_point_images, check_probes_differ]
