"""Which sections to look at again, and the table of all of them."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ....atlas.working import unit_um
from ....geometry.planes import PLANE_AXES
from ....sections.evidence import Evidence
from ....sections.placement import placement_to_matrix
from ....sections.plane_search.ordering import compute_step_tolerance_um
from ....support.arrays import Floats
from ....support.words import format_list
from ....tracks.trajectory import Trajectory
from ...saved.probe_records import Track
from ...saved.section_records import Section
from ..presentation import SECTION_COLUMNS
from .section_map import SectionMap

_LEAST_QUALITY = 0.22
_SHARE_OF_USUAL = 0.55
_LEAST_MARGIN = 0.035
_MOST_OUTSIDE = 0.05
_CROSSED = 3.0  # in units: by so much, a section's own match may lie before its predecessor's by chance
_OVERHANG = 4.0  # a line's error grows by this many times for each of its own lengths beyond its ends
_PLAUSIBLE_SCALE = (0.75, 1.5)
_BY_HAND_RADIUS = 3.0  # in units: assumed for a section that was placed by hand or by another tool, and never warped


def state_of(section: Section) -> str:
    if section.excluded:
        return "excluded"
    if section.placement is not None:
        return "pinned" if section.pinned else "interpolated" if section.placed_by == "interpolated" else "placed"
    return "levelled" if section.levelled_by else "new"


def seems_face_down(section: Section) -> bool:
    return bool(section.evidence and section.evidence.face_down and not section.pinned)


def section_doubts(slides: SectionMap) -> dict[int, list[str]]:
    """By section id, each with its next step. A pinned section is the user's word, and raises none."""
    doubts = placing_doubts(slides)
    for section in filter(seems_face_down, slides.placed):
        cues = " and its ".join(section.evidence.face_down if section.evidence else ())
        doubts[section.id].insert(0, f"it seems to lie face down, by its {cues}: flip it, or pin it if it is right")
    return doubts


def placing_doubts(slides: SectionMap) -> dict[int, list[str]]:
    """Those that remain whichever way a section faces."""
    qualities = [section.quality for section in slides.placed if section.quality is not None]
    least = max(_LEAST_QUALITY, _SHARE_OF_USUAL * float(np.median(qualities or [0])))
    doubts: dict[int, list[str]] = {section.id: [] for section in slides.series.sections}
    for section in slides.included:
        if section.placement is None:
            if slides.series.fit is not None:
                doubts[section.id].append("no tissue was found on it: check anatomy_channel, or paint its mask")
        elif not section.pinned:
            if section.quality is not None and section.quality < least:
                doubts[section.id].append("it matches the atlas poorly: check its mask, or place it by hand")
            if not all(_PLAUSIBLE_SCALE[0] < scale < _PLAUSIBLE_SCALE[1] for scale in section.placement.scale):
                doubts[section.id].append("it had to be scaled far: check its mask, and then the pixel size")
            if section.evidence is not None:
                doubts[section.id] += _from_evidence(section.evidence, slides)
    for section in _out_of_step(slides):
        doubts[section.id].append("it is out of step with its neighbours: check its number")
    return doubts


def _from_evidence(evidence: Evidence, slides: SectionMap) -> list[str]:
    found, settings = [], slides.series.settings
    if evidence.order == "doubtful":
        where = _way_off(evidence.own_um, slides)
        found.append(f"by itself it matches best {where} its place in the series: check its number, or exclude it")
    elif evidence.margin < _LEAST_MARGIN:
        can_hint = settings.plane == "coronal" and settings.ap_um is None
        fix = "give a rough ap_um, or place it by hand" if can_hint else "check it, and pin it"
        found.append(f"a plane {_way_off(evidence.rival_um, slides)} this one matches nearly as well: {fix}")
    if evidence.side_margin < _LEAST_MARGIN:
        found.append("it matches the other hemisphere nearly as well: check its side, and pin it")
    if evidence.outside > _MOST_OUTSIDE:
        found.append(f"{evidence.outside:.0%} of it lies outside the atlas's brain: mask what is torn off or foreign")
    return found


def _way_off(offset_um: float, slides: SectionMap) -> str:
    sides = [("in front of", "behind"), ("above", "below"), ("left of", "right of")]
    return f"{abs(offset_um):.0f} µm {sides[PLANE_AXES[slides.series.settings.plane][0]][offset_um > 0]}"


def _is_moved(section: Section) -> bool:
    return bool(section.evidence and section.evidence.order == "moved")


def radius90_um(slides: SectionMap, section: Section, doubts: list[str]) -> float:
    assumed_um = _BY_HAND_RADIUS * unit_um(slides.atlas)
    return max(section.evidence.radius90_um if section.evidence else assumed_um, 2 * assumed_um * bool(doubts))


def point_radii90_um(slides: SectionMap, ids: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Of points on sections. Where a section's side is in doubt, the mirror image is as likely a place."""
    radii_um, doubts = np.full(len(ids), np.nan), placing_doubts(slides)
    for section in slides.placed:
        fits_both = section.evidence and section.evidence.side_margin < _LEAST_MARGIN and not section.pinned
        mirror_um = 2 * np.abs(positions[ids == section.id, 2] - slides.atlas.midline_um)
        mirror_um *= bool(fits_both) or seems_face_down(section)
        radii_um[ids == section.id] = radius90_um(slides, section, doubts[section.id]) + mirror_um
    return radii_um


def _out_of_step(slides: SectionMap) -> list[Section]:
    fit, plane = slides.series.fit, slides.series.settings.plane
    placed = [section for section in slides.placed if not _is_moved(section) and not seems_face_down(section)]
    if fit is None or fit.step_um is None or not slides.series.settings.evenly_spaced or len(placed) < 3:
        return []
    matrices = np.array([placement_to_matrix(slides.starting_placement(s), plane)[PLANE_AXES[plane]] for s in placed])
    normal = np.cross(matrices[..., 0], matrices[..., 1]).mean(axis=0)
    steps = np.abs(np.diff(matrices[..., 2] @ (normal / np.linalg.norm(normal))))
    expected = np.abs(fit.step_um * np.diff([section.number for section in placed]))
    odd = np.abs(steps - expected) > 4 * compute_step_tolerance_um(expected, unit_um(slides.atlas))
    return [section for section, flag in zip(placed, np.r_[odd, 0] + np.r_[0, odd]) if flag and not section.pinned]


def section_table(slides: SectionMap) -> pd.DataFrame:
    """Doubtful sections first, the worst at the top; then the others in their order."""
    doubts, rows = section_doubts(slides), []
    ordered = sorted(slides.series.sections, key=lambda s: (not doubts[s.id], (s.quality or 0) if doubts[s.id] else 0))
    for section in ordered:
        where = None if section.excluded else section.placement
        figures = (
            [*where.centre_um, *where.angles_deg[:2], float(np.sqrt(np.prod(where.scale)))] if where else [np.nan] * 6
        )
        quality, reasons = np.nan if section.quality is None else section.quality, doubts[section.id]
        radius_um = radius90_um(slides, section, reasons) if where else np.nan
        margin = section.evidence.margin if where and section.evidence and section.placed_by == "automatic" else np.nan
        verdict = [bool(reasons), "; ".join(reasons), radius_um, margin]
        rows.append([section.name, section.number, state_of(section), *figures, quality, *verdict])
    return pd.DataFrame(rows, columns=SECTION_COLUMNS)


def _depth_um(slides: SectionMap, section: Section) -> float:
    return slides.starting_placement(section).centre_um[PLANE_AXES[slides.series.settings.plane][0]]


def _crossed_over(slides: SectionMap, doubts: dict[int, list[str]]) -> list[str]:
    """Doubtful neighbours whose own best matches lie against the series' direction, if there are many."""
    kept = [(own, own.evidence) for own in slides.placed if own.evidence and not own.pinned and not _is_moved(own)]
    if not slides.series.settings.ordered or len(kept) < 3:
        return []
    depths_um = np.array([_depth_um(slides, section) for section, _ in kept])
    steps_um = np.diff(depths_um + [evidence.own_um for _, evidence in kept]) * np.sign(depths_um[-1] - depths_um[0])
    pairs = [
        f"{first.name} and {second.name}"
        for ((first, _), (second, _)), step_um in zip(pairwise(kept), steps_um)
        if step_um < -_CROSSED * unit_um(slides.atlas) and doubts[first.id] and doubts[second.id]
    ]
    return pairs if len(pairs) >= 0.3 * len(steps_um) else []


def series_warnings(slides: SectionMap) -> list[str]:
    doubts, settings, fit = section_doubts(slides), slides.series.settings, slides.series.fit
    warnings = list(slides.series.notes)
    if slides.series.flipped_by_hand and slides.series.origin == "study":
        warnings.append(
            "The series was flipped by hand, so left and right are not as the study file says. Correct it too."
        )
    if doubtful := [section.name for section in slides.series.sections if doubts[section.id]]:
        names = format_list(doubtful, 6)
        warnings.append(
            f"{len(doubtful)} of {len(slides.included)} sections need a look (sections.csv says why): {names}"
        )
    if turned := [section.name for section in slides.placed if seems_face_down(section)]:
        warnings.append(
            f"These seem to lie face down: {format_list(turned, 6)}. Until they are flipped, what is marked on them is in "
            "the other hemisphere. List them under face_down in [sections], or use Flip in Slice prep."
        )
    if fit and fit.order_is_lost:
        order = [section.name for section in sorted(slides.placed, key=lambda own: _depth_um(slides, own))]
        warnings.append(
            "The sections' numbers do not give their order, so each was placed by its own match, in the order "
            f"{format_list(order, 12)}. If they were mounted in no order, add ordered = false to [sections]."
        )
    elif crossed := _crossed_over(slides, doubts):
        warnings.append(
            f"The sections' numbers may not give their order: {format_list(crossed, 6)} match better the other way round. "
            "If they were mounted in no order, add ordered = false to [sections]."
        )
    if fit and settings.plane == "sagittal" and (fit.order_is_lost or not settings.ordered):
        warnings.append(
            f"Sagittal sections in no order do not show their side. All were put in the {settings.first_section} "
            "hemisphere, as first_section says. Keep the other hemisphere's sections in a study of their own."
        )
    if moved := [section.name for section in slides.placed if _is_moved(section)]:
        warnings.append(
            f"These are out of order, and were placed where they match: {format_list(moved, 6)}. Check their numbers."
        )
    if fit and fit.step_um and settings.spacing_um and not 0.8 < abs(fit.step_um) / settings.spacing_um < 1.3:
        warnings.append(
            f"The sections fit {abs(fit.step_um):.0f} µm apart, but spacing_um says {settings.spacing_um:g}."
        )
    return warnings


def track_doubts(slides: SectionMap, track: Track) -> list[str]:
    doubts, placed = section_doubts(slides), {section.id for section in slides.placed}
    ids = [int(point[0]) for point in track.points]
    found = (
        ["much of its track is on doubtful sections"]
        if ids and np.mean([bool(doubts.get(i)) for i in ids]) > 0.3
        else []
    )
    return found + (["part of its track is on sections that are excluded or not placed"] if set(ids) - placed else [])


def errors_along_track(
    slides: SectionMap, points: Floats, trajectory: Trajectory, positions: Floats
) -> tuple[Floats, Floats]:
    """At positions along a track: the sections' 90% radius, and by what factor the marking's error has grown."""
    marked, unit = slides.to_atlas(points), unit_um(slides.atlas)
    radii_um, is_placed = point_radii90_um(slides, points[:, 0], marked), np.isfinite(marked[:, 0])
    ends, along_um, marks_um = (own @ trajectory.direction for own in (trajectory.vertices[[0, -1]], positions, marked))
    # A site leans most on the sections near it.
    shares = 1 / (1 + ((along_um[:, None] - marks_um[is_placed]) / (10 * unit)) ** 2)
    growth = 1 + _OVERHANG * np.abs(along_um - np.clip(along_um, *ends)) / max(trajectory.length_um, unit)
    return shares @ radii_um[is_placed] / shares.sum(axis=1), growth
