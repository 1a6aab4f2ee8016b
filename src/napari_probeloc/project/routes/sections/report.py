"""What the report says about a series of sections."""

from functools import partial

from ....support.words import format_count
from ...state.brain import Brain
from ..presentation import ReportPart
from .figures import sections_figure, tracks_on_sections
from .quality import section_table
from .section_map import section_map

TRACKS_NOTE = (
    "Each track is shown on two cuts along it, through all the sections, and then on the sections that it crosses. "
    "Its line should lie on the dye, and stop where the dye does. A dashed line is only a suggestion."
)
_MOST_SECTIONS = 80  # more would make the page slow to open


def describe_sections(brain: Brain) -> ReportPart | None:
    series, table = section_map(brain).series, section_table(section_map(brain)).query("state != 'excluded'")
    if not len(table):
        return None
    settings, step_um = series.settings, series.fit and series.fit.step_um
    spacing = f", fitted {abs(step_um):.0f} µm apart for each section number" if step_um else ""
    side = f"the right of each file was said to be the animal's {settings.image_right}. Here its right is on the right"
    if settings.plane == "sagittal":
        side = f"the series was said to start on the {settings.first_section}"
    lines = "A track is drawn as a line where it lies in a section, and as dots where it passes close by. "
    note = (
        f"{len(table)} {settings.plane} sections{spacing}. Doubtful ones come first, with their quality in brackets. "
        "The atlas's borders should follow the anatomy: if they do not, the section is on a wrong plane. "
        f"{lines if tracks_on_sections(brain) else ''}No image shows left and right: {side}."
    )
    doubtful = table[table["needs_review"]]
    findings = [f"{name}: {reasons}" for name, reasons in zip(doubtful["section"], doubtful["review_reasons"])]
    draw = partial(sections_figure, brain, table["section"].tolist()[:_MOST_SECTIONS])
    return ReportPart("sections", "Sections", note, "The atlas's borders on the sections", draw, findings)


def describe_placement(brain: Brain) -> str:
    series, placed, fit = section_map(brain).series, section_map(brain).placed, section_map(brain).series.fit
    ways = {
        "automatic": f"automatically ({fit.method}; reference: {fit.contrast})" if fit else "automatically",
        "imported": "from a QuickNII-format registration (Puchades et al. 2019)",
        "manual": "by hand",
        "interpolated": "by interpolation",
    }
    counts = {words: sum(section.placed_by == way for section in placed) for way, words in ways.items()}
    listed = ", ".join(f"{count} {words}" for words, count in counts.items() if count)
    sections = format_count(len(placed), f"{series.settings.plane} section")
    return f"Of {sections} ({placed[0].pixel_um:g} µm per pixel), we placed {listed}."
