"""report.html: a plain summary of one brain, in one file."""

import base64
import io
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from ..project.brain import Brain
from ..project.results import Results
from .figures import overlay_figure, probes_figure, sections_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_SECTIONS = 80


def report_html(brain: Brain, results: Results) -> str:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["number"] = lambda value, digits=0: "–" if value != value else f"{value:.{digits}f}"
    state, atlas = brain.state, brain.atlas
    sections = results.sections[results.sections["state"] != "excluded"]
    shown = sections["section"].tolist()[:_MOST_SECTIONS]
    return environment.get_template("report.html.j2").render(
        state=state,
        atlas=atlas,
        warnings=results.warnings,
        insertions=results.insertions.fillna({"hemisphere": "–", "depth_from": "–"}).to_dict("records"),
        regions={name: rows[::-1].to_dict("records") for name, rows in results.regions.groupby("probe", sort=False)},
        sections=sections.to_dict("records"),
        section_overlays=_embedded(sections_figure(brain.slides, shown)) if shown else None,
        registration=brain.map.summary if state.volume else None,
        overlay=_embedded(overlay_figure(brain)) if brain.is_mapped("volume") else None,
        probes=_embedded(probes_figure(atlas, results.tracks, results.sites)) if len(results.tracks) else None,
    )


def _embedded(figure: "Figure") -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="jpeg", dpi=110, pil_kwargs={"quality": 88})
    return "data:image/jpeg;base64," + base64.b64encode(picture.getvalue()).decode()
