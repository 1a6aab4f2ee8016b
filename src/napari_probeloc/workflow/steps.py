"""This module says how far a brain has come in each of the five steps, what is wrong there, and what to do next."""

from dataclasses import dataclass, replace
from typing import Literal

from ..exchange.result_files import encode_csv
from ..geometry.orientation import SIDE_NAMES, Orientation
from ..project.insertions.automatic_depth import can_be_aligned
from ..project.results.checks.gravity import RANKED_CHECKS, Topic
from ..project.results.tables import COLUMNS, Results, derive_results
from ..project.routes.registry import open_routes
from ..project.state.brain import Brain
from ..support import format_count, format_list
from .proposal.setup import AXIS_STARTS
from .run_everything import get_results_folder, lacks_depth

STEP_TITLES = ("Images", "Map to the atlas", "Tracks", "Depth", "Results")
StepState = Literal["done", "to check", "to do", "waiting"]
_UNRECORDED = "with no recording"
_RUN = 'Press "Run everything"'


@dataclass(frozen=True)
class Step:
    """`summary` says what there is, `problem` what is wrong, and `advice` what to do next."""

    state: StepState
    summary: str
    problem: str = ""
    advice: str = ""
    needs_pairing: bool = False


def describe_steps(brain: Brain) -> list[Step]:
    """Describe the steps, in the order of `STEP_TITLES`. This derives the results, so it may take a few seconds."""
    results = derive_results(brain)
    return [
        _describe_images(brain),
        _with_findings(_describe_map(brain), results, ("images",)),
        _with_findings(_describe_tracks(brain), results, ("pairing", "track", "probe")),
        _with_findings(_describe_depth(brain), results, ("depth",)),
        _describe_results(brain, results),
    ]


def _with_findings(step: Step, results: Results, topics: tuple[Topic, ...]) -> Step:
    """Give a step that is otherwise done its gravest open finding."""
    order, rows = list(RANKED_CHECKS), results.findings[~results.findings["accepted"]].to_dict("records")
    own = [row for row in rows if RANKED_CHECKS[row["finding"]][1] in topics]
    if step.state != "done" or not own:
        return step
    worst = min(own, key=lambda row: order.index(row["finding"]))
    more = f" {len(own) - 1} more under Review." if len(own) > 1 else ""
    problem = f"{worst['probe'] or worst['section'] or 'The brain'}: {worst['message']}.{more}"
    needs_pairing = any(RANKED_CHECKS[row["finding"]][1] == "pairing" for row in own)
    return replace(step, state="to check", problem=problem, advice=worst["fix"], needs_pairing=needs_pairing)


def _describe_images(brain: Brain) -> Step:
    series, volume = brain.state.series, brain.state.volume
    if series is not None:
        settings = series.settings
        count = format_count(sum(not section.excluded for section in series.sections), f"{settings.plane} section")
        side = f"Their right is the animal's {settings.image_right}."
        side = f"They start on the animal's {settings.first_section}." if settings.plane == "sagittal" else side
        if series.notes:
            advice = "Correct those files if you need them, and import the sections again."
            return Step("to check", f"{count}. {side}", format_list(series.notes, 1, " "), advice)
        return Step("done", f"{count}. {side}")
    if volume is not None:
        sizes = " × ".join(f"{size:.4g}" for size in volume.voxel_um)
        kind = "A CT scan" if volume.modality == "ct" else "A whole brain"
        axis = Orientation(volume.orientation).axes[2]
        side = f"{AXIS_STARTS[axis]} is the animal's {SIDE_NAMES[volume.orientation[axis]]}."
        return Step("done", f"{kind}, with voxels of {sizes} µm. {side}")
    if open_routes(brain) or brain.state.tracks:
        return Step("done", "Images are loaded." if open_routes(brain) else "None. The tracks are given in the atlas.")
    return Step("to do", "There are none yet.", advice="Add sections, a whole-brain image or a CT scan.")


def _describe_map(brain: Brain) -> Step:
    routes = open_routes(brain)
    if not routes:
        return Step("done", "None is needed.") if brain.state.tracks else Step("waiting", "It needs the images.")
    status = " ".join([*(route.status for route in routes), f"The atlas is {brain.atlas.name}."])
    if not all(route.is_ready for route in routes):
        return Step("to do", status, advice=f"{_RUN}, or make the map by hand.")
    if doubts := [doubt for route in routes for doubt in route.doubts if not brain.state.insertions]:
        return Step("to check", status, f"It is doubtful: {'; '.join(doubts)}.", "Look at the fit, and correct it.")
    # A doubt is a finding, and the step of the tracks says that there are none. Other warnings are said only here.
    warnings = [text for route in routes if brain.state.tracks and not route.doubts for text in route.warnings()]
    return Step("done", status, " ".join(warnings))


def _describe_tracks(brain: Brain) -> Step:
    routes, insertions = open_routes(brain), brain.state.insertions
    tracks = [track for track in brain.state.tracks if not track.is_suggestion]
    if not tracks and not (routes and all(route.is_ready for route in routes)) and (routes or not insertions):
        return Step("waiting", "They need the map.")
    bare = [insertion.name for insertion in insertions if not insertion.shanks]
    spare = [track for track in tracks if track.name not in brain.state.followed_tracks]
    summary = f"{format_count(len(tracks), 'track')} and {format_count(len(insertions), 'probe')}."
    if not insertions and tracks:
        return Step("to do", summary, "No probe has been added.", "Add each probe, and give it its track.", True)
    lacks = f"{format_list(bare, 3)} {'has' if len(bare) == 1 else 'have'} no track." if bare else ""
    if bare and (spare or len(tracks) < len(brain.state.tracks)):
        return Step("to do", summary, lacks, 'Click "no track" in the table, and choose one.', True)
    if bare or not tracks:
        if any(route.can_trace for route in routes):
            advice = "Mark the track by hand." if brain.state.study else f"{_RUN}, or mark the track by hand."
        else:
            advice = (
                "Give the images a dye channel, or mark the track by hand." if routes else "Draw or import its track."
            )
        return Step("to do", summary, lacks or "No track has been found.", advice)
    return Step("done", summary + (f" {format_count(len(spare), 'track')} without a probe." if spare else ""))


def _describe_depth(brain: Brain) -> Step:
    placed = [insertion for insertion in brain.state.insertions if brain.list_mapped_shanks(insertion)]
    if not placed:
        return Step("waiting", "It needs a probe on its track.")
    if waiting := [insertion.name for insertion in placed if lacks_depth(brain, insertion)]:
        summary = f"{len(placed) - len(waiting)} of {format_count(len(placed), 'probe')} aligned."
        return Step("to do", summary, f"Only the track gives the depth of {format_list(waiting, 3)}.", f"{_RUN}.")
    by_source: dict[str, list[str]] = {}
    for insertion in placed:
        if any(shank.manual_anchors for shank in insertion.shanks):
            source = "set by hand"
        elif can_be_aligned(brain, insertion) and any(shank.anchors for shank in insertion.shanks):
            source = "found from the recording"
        elif any(brain.tip_evidence(brain.track(shank.track)) for shank in insertion.shanks):
            source = "at the tip that the scan shows"
        else:
            source = "from the track alone" if insertion.recordings else _UNRECORDED
        by_source.setdefault(source, []).append(insertion.name)
    summary = " ".join(f"{format_list(names, 2)}: {source}." for source, names in by_source.items())
    return Step("done", summary, advice="A recording would make the depth more exact." * (_UNRECORDED in by_source))


def _describe_results(brain: Brain, results: Results) -> Step:
    if results.sites.empty:
        return Step("waiting", "They need a probe on its track.")
    folder, open_count = get_results_folder(brain), int((~results.findings["accepted"]).sum())
    summary = f"{format_count(len(results.sites), 'site')} on {format_count(results.sites['probe'].nunique(), 'probe')}"
    try:
        is_current = all((folder / f"{n}.csv").read_bytes() == encode_csv(getattr(results, n)) for n in COLUMNS)
    except OSError:
        return Step("to do", f"{summary}.", "The tables have not been written.", f"{_RUN}.")
    if not is_current:
        return Step("to do", f"{summary}.", "The tables on disk are older than your last change.", f"{_RUN}.")
    summary += f", in {folder.name}/sites.csv."
    if open_count:
        advice = "Correct or accept each under Review, before you use the tables."
        return Step("to check", summary, f"{format_count(open_count, 'finding')} to review.", advice)
    return Step("done", summary, advice="Read the report, or export its figures.")
