"""These checks compare the depth, however it was set, and the sites with the recording."""

from collections.abc import Iterator

import numpy as np

from ...insertions.automatic_depth import COMPARED_QUANTILES
from ...insertions.pinned_anchors import list_pinned_anchors, measure_move_um
from ...insertions.recordings import load_recorded_channels
from ...saved import Insertion, Shank, Track, assets
from ...state.brain import Brain
from ..site_errors import draw_fit_errors, load_fit_detail
from .depth import describe_depth_offset, has_track_moved, name_prior_source
from .finding import Check, Disagreement, PlacedProbe, check

# Anchors are marked if less than this share of the alignments that the recording allows comes this near to them, in the
# mean over the sites. Chosen on 100 IBL insertions, so that IBL's own manual alignments are rarely marked.
_MIN_AGREEING_SHARE, _AGREEING_UM = 0.02, 200.0


@check(
    "anchors_against_recording",
    cause="An anchor lies on the wrong landmark, the recording is another probe's, or the automatic depth is wrong.",
    fix="Compare the anchors with the recording in Fine-tune. If they are right, accept this finding.",
)
def check_anchors_fit_recording(placed: PlacedProbe) -> Iterator[Disagreement]:
    """Anchors by hand put the sites over 200 µm from nearly every alignment that the recording and the dye allow."""
    for shank, _, placement in placed.tracked_shanks:
        fit, detail = shank.fit, load_fit_detail(placed.brain, shank)
        if not (fit and detail and shank.manual_anchors) or has_track_moved(fit, placement):
            continue
        if "unaided_um" in detail:
            y_um, allowed_um = detail["unaided_y_um"].astype(float), detail["unaided_um"].astype(float)
        else:
            y_um = np.quantile(detail.get("y_um", placed.probe.y_um), COMPARED_QUANTILES).astype(float)
            if (errors_um := draw_fit_errors(placed.brain, shank, y_um)) is None:
                continue
            allowed_um = errors_um
        fitted = fit.solutions[0].anchors if fit.solutions else fit.given
        deeper_um = allowed_um - measure_move_um(shank, placement, fitted, y_um)[:, None]
        if np.mean(np.abs(deeper_um).mean(axis=0) < _AGREEING_UM) < _MIN_AGREEING_SHARE:
            offset = describe_depth_offset(float(max(np.median(deeper_um, axis=1), key=abs)))
            yield Disagreement(f"its anchors put sites up to {offset} than its recording does", shank=shank.index)


@check(
    "unused_recording",
    cause="The probe was not aligned after its recording or track was added, or after its anchors were removed.",
    fix="Align the probe, or set its anchors in Fine-tune.",
)
def check_recording_used(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The probe has a recording, but nobody aligned it. A study that says `align = false` is not marked."""
    insertion = placed.insertion
    if not insertion.recordings or not np.ptp(placed.probe.y_um):
        return
    for shank, track, placement in placed.tracked_shanks:
        was_tried = shank.fit and (shank.anchors if shank.fit.solutions else not shank.fit.given)
        if was_tried or placed.brain.tip_evidence(track) or _was_left_by_study(insertion, shank, track):
            continue
        if not list_pinned_anchors(insertion, placed.probe, shank, placement):
            source = name_prior_source(placed, placement)
            message = f"it has not been aligned to its recording, so its depth is from {source}"
            yield Disagreement(message, shank=shank.index)


def _was_left_by_study(insertion: Insertion, shank: Shank, track: Track) -> bool:
    """Whether a study had both the recording and the track. It aligns every such probe, unless it is told not to."""
    has_recordings = all(recording.origin == "study" for recording in insertion.recordings)
    return has_recordings and track.origin != "manual" and shank.fit is None


@check(
    "channels_on_uncertain_sites",
    cause="The channels' positions say one thing, and their numbers or shank ids another.",
    fix="Give the recording's own probe file as the model, or add the recording again with an offset "
    "(ephys_offset_um), or accept this finding.",
)
def check_sites_certain(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A recording's channels were joined to the likeliest sites, but they fit others nearly as well."""
    for recording in placed.insertion.recordings:
        if recording.site_doubt:
            yield Disagreement(f'the channels of "{recording.name}" {recording.site_doubt}')


@check(
    "channels_joined_by_number",
    cause="An earlier release joined channels to sites by their numbers, which sorting a part of the probe changes.",
    fix="Run the study again, or remove the recording and add it again. Its channels are then joined by position.",
)
def check_joined_by_position(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A recording from an earlier release has only some of the probe's channels, numbered from 0 without a gap."""
    store = placed.brain.store
    for recording in (recording for recording in placed.insertion.recordings if recording.site_doubt is None):
        channel, count = load_recorded_channels(store, recording), len(assets.get_probe(store, recording.probe))
        if 0 < len(channel) < count and channel.max() == len(channel) - 1:
            yield Disagreement(
                f'"{recording.name}" was put on the first {len(channel)} of its {count} channels by number'
            )


PROBE_CHECKS: list[Check[PlacedProbe]] = [
    check_anchors_fit_recording,
    check_recording_used,
    check_sites_certain,
    check_joined_by_position,
]
BRAIN_CHECKS: list[Check[Brain]] = []
