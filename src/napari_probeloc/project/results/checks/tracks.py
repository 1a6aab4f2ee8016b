"""These checks look at a probe's tracks: their shape, their dye, and how they came to be this probe's."""

from collections.abc import Iterator

from .finding import Disagreement, PlacedProbe, check

_MIN_DYED_SHARE = 0.4  # This is a share of the track's depth. It was chosen by hand.


@check(
    "track_shape",
    cause="Points of two tracks are mixed, or the probe did not come from above.",
    fix="Remove the points that do not belong, or say which end is the entry, with enters_from in the study file.",
)
def check_track_shape(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The track zigzags, so that it is over 15% longer than a straight line; or it runs within 15° of horizontal."""
    for shank, track, placement in placed.tracked_shanks:
        yield from (Disagreement(doubt, shank=shank.index, track=track.name) for doubt in placement.trajectory.doubts)


@check(
    "ambiguous_match",
    cause="Two probes were planned close together, or the row of tracks does not lie as the probe's roll says.",
    fix="Look at the track, and give it to the right probe yourself.",
)
def check_match(placed: PlacedProbe) -> Iterator[Disagreement]:
    """A traced track was given to this probe by its planned entry, but fits another probe's nearly as well."""
    for shank in placed.insertion.shanks:
        if shank.match_is_doubtful:
            message = "its track fits another probe's planned entry nearly as well"
            yield Disagreement(message, shank=shank.index, track=shank.track)


@check(
    "dye_end_not_imaged",
    cause="The sections that hold the tip were lost, excluded or not imaged.",
    fix="Image the next sections, or set anchors.",
)
def check_dye_end_imaged(placed: PlacedProbe) -> Iterator[Disagreement]:
    """The images stop where the dye stops, and the depth is counted from there."""
    for shank, track, _ in placed.tracked_shanks:
        if track.tracing and track.tracing.end_is_open and not shank.anchors:
            message = "the images stop where its dye does, so it may go deeper"
            yield Disagreement(message, shank=shank.index, track=track.name)


@check("short_dye", cause="The dye is faint over part of the track.", fix="Mark the track's entry too.")
def check_dyed_length(placed: PlacedProbe) -> Iterator[Disagreement]:
    """Traced dye shows along less than 40% of the track's depth."""
    for shank, track, placement in placed.tracked_shanks:
        length_um, depth_um = placement.trajectory.length_um, placement.surface_um
        if track.tracing and depth_um and length_um < _MIN_DYED_SHARE * depth_um:
            message = (
                f"dye shows along only {length_um / 1000:.1f} of its {depth_um / 1000:.1f} mm, so its angle is unsure"
            )
            yield Disagreement(message, shank=shank.index, track=track.name)


PROBE_CHECKS = [check_track_shape, check_match, check_dye_end_imaged, check_dyed_length]
