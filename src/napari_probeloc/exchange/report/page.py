"""This module renders report.html, which shows one brain on one self-contained page."""

import base64
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from threading import Lock

import jinja2

from ...project.insertions.named_tracks import find_track_owner
from ...project.results.accuracy_check import fit_shank_peaks, summarize_accuracy
from ...project.results.tables import Results
from ...project.routes.registry import open_routes
from ...project.routes.route import Route
from ...project.saved import Track
from ...project.state.brain import Brain
from ...project.state.histology import Histology
from ...support import Floats, LastValueCache, Progress, map_parallel
from ...support.drawing.raster import encode_jpeg
from ...support.drawing.sketch import Sketch
from .figures import draw_accuracy_figure, draw_overview_figure, draw_shank_figure
from .methods import compose_methods
from .plans import compare_plans, list_planned_lines
from .track_figure import draw_track_figure

DrawFigure = Callable[[], Sketch]
_STEP = "Drawing the report"
_FIGURES_AT_ONCE = 3  # chosen by hand, since each may hold 240 MB of histology
_MOST_SHANKS, _MOST_TRACKS = 24, 24  # how many get a figure; chosen by hand, so that the page stays small and quick


def render_template(template: str, **values: object) -> str:
    return _load_template(template).render(**values)


@cache
def _load_template(template: str) -> jinja2.Template:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["number"] = _format_number
    return environment.get_template(template)


def _format_number(value: float, digits: int = 0) -> str:
    """Write NaN as a dash. Adding 0 turns -0 into 0."""
    return "–" if value != value else f"{round(value, digits) + 0:.{digits}f}"


def embed_figure(draw: DrawFigure) -> str:
    """Draw a figure, and return it as the address of a JPEG image that is held in the page itself."""
    return "data:image/jpeg;base64," + base64.b64encode(encode_jpeg(draw())).decode()


def render_report(brain: Brain, results: Results, progress: Progress) -> str:
    insertions = results.insertions.fillna({"hemisphere": "–", "depth_from": "–", "evidence": ""})
    doubtful = set(insertions["probe"][insertions["needs_review"].astype(bool)])
    (brain_figures, tracks, shanks), routes = plan_figures(brain, results), open_routes(brain)
    doubtful_first = sorted(shanks.items(), key=lambda item: item[0][0] not in doubtful)
    figures = [*brain_figures.items(), *doubtful_first[:_MOST_SHANKS], *list(tracks.items())[:_MOST_TRACKS]]
    progress(_STEP, 0.0)
    drawn = map_parallel(embed_figure, [draw for _, draw in figures], partial(progress, _STEP), _FIGURES_AT_ONCE)
    pictures = dict(zip([key for key, _ in figures], drawn))
    return render_template(
        "brain.html.j2",
        state=brain.state,
        atlas=brain.atlas,
        warnings=results.warnings,
        site_count=len(results.sites),
        insertions=insertions.to_dict("records"),
        regions={name: rows[::-1].to_dict("records") for name, rows in results.regions.groupby("probe", sort=False)},
        findings=results.findings.to_dict("records"),
        several_shanks={probe.name for probe in brain.state.insertions if len(brain.probe(probe).shank_x_um) > 1},
        targets=results.targets.to_dict("records"),
        plans=compare_plans(results),
        check=summarize_accuracy(results.accuracy) if brain.state.target_check else "",
        parts=[part for route in routes if (part := route.report_part())],
        tracks_note=" ".join(route.tracks_note for route in routes),
        pictures=pictures,
        shanks=list(shanks),
        tracks=[(track, find_track_owner(brain, track.name)) for track in tracks],
        methods=compose_methods(brain, results),
    )


def plan_figures(
    brain: Brain, results: Results
) -> tuple[dict[str, DrawFigure], dict[Track, DrawFigure], dict[tuple[str, int], DrawFigure]]:
    """Return functions that draw the figures of the whole brain by name, of each track, and of each (probe, shank).

    Nothing is drawn or read yet. Only the histology around the latest track is kept for the next figure.
    """
    images, routes, latest = brain.shown_map, open_routes(brain), LastValueCache[Histology]()
    reading_histology = Lock()
    get_placements = cache(lambda probe: brain.placements(brain.insertion(probe)))

    def read_histology(around: Floats) -> Histology:
        with reading_histology:  # figures that are drawn side by side often need the same
            return latest.get(images.histology_key(around), partial(images.read_histology, around, lambda _: None))

    def draw_track(route: Route, track: Track) -> Sketch:
        return draw_track_figure(route, track, read_histology(brain.trajectory(track).vertices))

    def draw_shank(probe: str, shank: int) -> Sketch:
        placement = get_placements(probe)[shank]
        sites = results.sites[(results.sites["probe"] == probe) & (results.sites["shank"] == shank)]
        histology = read_histology(placement.trajectory.vertices)
        return draw_shank_figure(brain, brain.insertion(probe), shank, placement, sites, histology)

    figures: dict[str, DrawFigure] = {}
    if len(results.tracks) or len(results.plans):
        lines = list_planned_lines(brain)
        figures["probes"] = partial(draw_overview_figure, brain.atlas, results.tracks, results.sites, lines)
    figures |= {part.name: part.draw for route in routes if (part := route.report_part())}
    if len(results.accuracy):
        figures["accuracy_check"] = lambda: draw_accuracy_figure(fit_shank_peaks(brain))
    tracks = {track: partial(draw_track, route, track) for route in routes for track in route.reported_tracks()}
    shanks = dict.fromkeys(zip(results.sites["probe"], results.sites["shank"]))
    return figures, dict(tracks), {key: partial(draw_shank, *key) for key in shanks}
