"""Which sections to look at again, and the table of all of them."""

import numpy as np
import pandas as pd

from ..atlas.working import unit_um
from ..geometry.planes import PLANE_AXES
from ..sections.ordering import step_tolerance
from ..sections.placement import placement_matrix
from ..support.words import listed
from .model import Section, Track
from .slides import Slides

SECTION_COLUMNS = [
    "section",
    "number",
    "state",
    "ap_um",
    "dv_um",
    "ml_um",
    "tilt_up_deg",
    "tilt_side_deg",
    "scale",
    "quality",
    "needs_review",
    "review_reasons",
]
_LEAST_QUALITY = 0.22
_SHARE_OF_USUAL = 0.55
_PLAUSIBLE_SCALE = (0.75, 1.5)


def state_of(section: Section) -> str:
    if section.excluded:
        return "excluded"
    if section.placement is not None:
        return "pinned" if section.pinned else "interpolated" if section.placed_by == "interpolated" else "placed"
    return "levelled" if section.levelled_by else "new"


def section_doubts(slides: Slides) -> dict[int, list[str]]:
    """By section id. A pinned section is the user's word, and raises none."""
    qualities = [section.quality for section in slides.placed if section.quality is not None]
    least = max(_LEAST_QUALITY, _SHARE_OF_USUAL * float(np.median(qualities or [0])))
    doubts: dict[int, list[str]] = {section.id: [] for section in slides.series.sections}
    for section in slides.included:
        if section.placement is None:
            if slides.series.fit is not None:
                doubts[section.id].append("it was not placed; check its mask")
        elif not section.pinned:
            if section.quality is not None and section.quality < least:
                doubts[section.id].append("it matches the atlas poorly")
            if not all(_PLAUSIBLE_SCALE[0] < scale < _PLAUSIBLE_SCALE[1] for scale in section.placement.scale):
                doubts[section.id].append("it had to be scaled far; check the pixel size")
    for section in _out_of_step(slides):
        doubts[section.id].append("it is out of step with its neighbours")
    return doubts


def _out_of_step(slides: Slides) -> list[Section]:
    fit, plane = slides.series.fit, slides.series.settings.plane
    if fit is None or fit.step_um is None or not slides.series.settings.evenly_spaced or len(slides.placed) < 3:
        return []
    matrices = np.array(
        [placement_matrix(slides.starting_placement(s), plane)[PLANE_AXES[plane]] for s in slides.placed]
    )
    normal = np.cross(matrices[..., 0], matrices[..., 1]).mean(axis=0)
    steps = np.abs(np.diff(matrices[..., 2] @ (normal / np.linalg.norm(normal))))
    expected = np.abs(fit.step_um * np.diff([section.number for section in slides.placed]))
    odd = np.abs(steps - expected) > 4 * step_tolerance(expected, unit_um(slides.atlas))
    return [
        section for section, flag in zip(slides.placed, np.r_[odd, 0] + np.r_[0, odd]) if flag and not section.pinned
    ]


def section_table(slides: Slides) -> pd.DataFrame:
    """Doubtful sections first, the worst at the top; then the others in their order."""
    doubts, rows = section_doubts(slides), []
    ordered = sorted(slides.series.sections, key=lambda s: (not doubts[s.id], (s.quality or 0) if doubts[s.id] else 0))
    for section in ordered:
        where = None if section.excluded else section.placement
        figures = (
            [*where.centre_um, *where.angles_deg[:2], float(np.sqrt(np.prod(where.scale)))] if where else [np.nan] * 6
        )
        quality, reasons = np.nan if section.quality is None else section.quality, doubts[section.id]
        rows.append(
            [section.name, section.number, state_of(section), *figures, quality, bool(reasons), "; ".join(reasons)]
        )
    return pd.DataFrame(rows, columns=SECTION_COLUMNS)


def series_warnings(slides: Slides) -> list[str]:
    doubts, settings, fit = section_doubts(slides), slides.series.settings, slides.series.fit
    warnings = list(slides.series.notes)
    if slides.series.flipped_by_hand and slides.series.origin == "study":
        warnings.append(
            "The series was flipped by hand, so left and right are not as the study file says. Correct it too."
        )
    if doubtful := [section.name for section in slides.series.sections if doubts[section.id]]:
        names = listed(doubtful, 6)
        warnings.append(
            f"{len(doubtful)} of {len(slides.included)} sections need a look (sections.csv says why): {names}"
        )
    if fit and fit.step_um and settings.spacing_um and not 0.8 < abs(fit.step_um) / settings.spacing_um < 1.3:
        warnings.append(
            f"The sections fit {abs(fit.step_um):.0f} µm apart, but spacing_um says {settings.spacing_um:g}."
        )
    return warnings


def track_doubts(slides: Slides, track: Track) -> list[str]:
    doubts, placed = section_doubts(slides), {section.id for section in slides.placed}
    ids = [int(point[0]) for point in track.points]
    found = (
        ["much of its track is on doubtful sections"]
        if ids and np.mean([bool(doubts.get(i)) for i in ids]) > 0.3
        else []
    )
    return found + (["part of its track is on sections that are excluded or not placed"] if set(ids) - placed else [])
