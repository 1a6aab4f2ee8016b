"""report.html: one brain on one self-contained page."""

import base64
import io
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from ...project.insertions.named_tracks import follower
from ...project.results.tables import Results
from ...project.results.target_check import check_summary, checked_shanks
from ...project.routes.presentation import ReportPart
from ...project.routes.registry import open_routes
from ...project.routes.route import Route
from ...project.saved.probe_records import Track
from ...project.state.brain import Brain
from ...project.state.histology import Histology
from ...support.memory import LastValueCache
from ...support.plotting import styled
from ...support.progress import Progress
from ...tracks.trajectory import Trajectory
from .figures import probes_figure
from .methods import methods_of
from .probe_figure import check_figure, probe_figure
from .track_figure import track_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Maker = Callable[[], "Figure"]
ReadHistology = Callable[[Trajectory], Histology]
_MOST_SHANKS, _MOST_TRACKS = 24, 24


def rendered(template: str, **values: Any) -> str:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["number"] = lambda value, digits=0: (
        "–" if value != value else f"{round(value, digits) + 0:.{digits}f}"
    )
    return environment.get_template(template).render(**values)


def embedded(make: Maker) -> str:
    with styled():
        make().savefig(picture := io.BytesIO(), format="jpeg", dpi=125, pil_kwargs={"quality": 88})
    return "data:image/jpeg;base64," + base64.b64encode(picture.getvalue()).decode()


def report_html(brain: Brain, results: Results, progress: Progress) -> str:
    insertions = results.insertions.fillna({"hemisphere": "–", "depth_from": "–", "evidence": ""})
    doubtful = set(insertions["probe"][insertions["needs_review"].astype(bool)])
    histology, pictures = histology_reader(brain), dict[Any, str]()
    shanks, tracks = plan_shank_figures(brain, results, histology), plan_track_figures(brain, histology)
    first = sorted(shanks, key=lambda key: key[0] not in doubtful)[:_MOST_SHANKS]
    makers: list[tuple[Any, Maker]] = [
        *plan_brain_figures(brain, results).items(),
        *((key, shanks[key]) for key in first),
    ]
    makers += list(tracks.items())[:_MOST_TRACKS]
    for number, (key, make) in enumerate(makers):
        progress("Drawing the report", number / len(makers))
        pictures[key] = embedded(make)
    return rendered(
        "brain.html.j2",
        state=brain.state,
        atlas=brain.atlas,
        warnings=results.warnings,
        site_count=len(results.sites),
        insertions=insertions.to_dict("records"),
        regions={name: rows[::-1].to_dict("records") for name, rows in results.regions.groupby("probe", sort=False)},
        targets=results.targets.to_dict("records"),
        plans=results.plans.to_dict("records"),
        check=check_summary(results.accuracy) if brain.state.target_check else "",
        parts=_route_parts(brain),
        tracks_note=" ".join(route.tracks_note for route in open_routes(brain)),
        pictures=pictures,
        shanks=list(shanks),
        tracks=[(track, follower(brain, track.name)) for track in tracks],
        methods=methods_of(brain, results),
    )


def plan_brain_figures(brain: Brain, results: Results) -> dict[str, Maker]:
    makers: dict[str, Maker] = {}
    if len(results.tracks):
        makers["probes"] = partial(probes_figure, brain.atlas, results.tracks, results.sites)
    makers |= {part.name: part.draw for part in _route_parts(brain)}
    if len(results.accuracy):
        makers["accuracy_check"] = lambda: check_figure(checked_shanks(brain))
    return makers


def _route_parts(brain: Brain) -> list[ReportPart]:
    return [part for route in open_routes(brain) if (part := route.report_part())]


def histology_reader(brain: Brain) -> ReadHistology:
    images, last = brain.shown_map, LastValueCache[Histology]()

    def read_around(course: Trajectory) -> Histology:
        return last.get(
            images.histology_key(course.vertices), partial(images.read_histology, course.vertices, lambda _: None)
        )

    return read_around


def plan_track_figures(brain: Brain, histology: ReadHistology) -> dict[Track, Maker]:
    def make(route: Route, track: Track) -> "Figure":
        return track_figure(route, track, histology(brain.trajectory(track)))

    return {track: partial(make, route, track) for route in open_routes(brain) for track in route.reported_tracks()}


def plan_shank_figures(brain: Brain, results: Results, histology: ReadHistology) -> dict[tuple[str, int], Maker]:
    placements = cache(lambda name: brain.placements(brain.insertion(name)))

    def make(probe: str, shank: int, sites: Any) -> "Figure":
        placement = placements(probe)[shank]
        return probe_figure(brain, brain.insertion(probe), shank, placement, sites, histology(placement.trajectory))

    return {
        key: partial(make, key[0], key[1], sites)
        for key, sites in results.sites.groupby(["probe", "shank"], sort=False)
    }
