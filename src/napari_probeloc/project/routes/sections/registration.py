"""This module runs the automatic steps on a project's sections: it levels, places and warps them.

The methods are in the package `sections`. Here they get their inputs from the project, and their results are saved in
it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ....geometry import affine, polyline
from ....sections.deformation.bspline import BSplineTransform
from ....sections.deformation.section_warp import compose_transform, decompose_transform
from ....sections.evidence import Evidence, estimate_radius90_um
from ....sections.placement import Levelling
from ....sections.plane_search.ordering import Spacing
from ....sections.plane_search.series_search import SeriesSection
from ....sections.preprocessing.levelling import Axis, find_sagittal_axis, find_symmetry_axis
from ....sections.preprocessing.tissue import Tissue
from ....sections.reference.atlas_block import AtlasBlock
from ....sections.reference.reference_cache import recall_references
from ....sections.series import METHOD, fit_series, warp_in_plane
from ....support import Progress, map_parallel, problem
from ...saved import PACKAGE_VERSION, Section, SeriesFit, assets
from ...state.brain import Brain
from .depth_hints import compute_depth_hints_um, digest_plans, list_planned_entries
from .editing import UNPLACED, mirror_section, with_levelling, with_matrix, with_sections
from .section_map import SectionMap, get_section_map, starts_on_the_given_side

_MANUAL_DEPTH_SPREAD_UNITS = 1.5  # the error of a plane that was chosen by eye: 75 µm in the mouse, assumed


def with_automatic_levelling(brain: Brain, sections: list[Section], progress: Progress) -> Brain:
    """Level sections by their line of symmetry, or their long axis if they are sagittal. What is up stays up."""
    section_map = get_section_map(brain)

    def level(section: Section) -> Section:
        tissue = section_map.find_tissue(section)
        if tissue is None:
            return section
        axis = find_sagittal_axis(tissue) if section_map.settings.plane == "sagittal" else find_symmetry_axis(tissue)
        now_down = np.linalg.inv(section.levelling.matrix(1))[:2, 0]
        down = axis.down if axis.down @ now_down >= 0 else -axis.down
        top, below, centre = affine.apply(tissue.to_pixels, [axis.point, axis.point + down, tissue.centre])
        centred = replace(section.levelling, pivot=(float(centre[0]), float(centre[1])))
        return with_levelling(section_map, section, centred.align_to_midline(top, below), "automatic")

    return with_sections(brain, map_parallel(level, sections, partial(progress, "Levelling the sections")))


def with_fit(brain: Brain, progress: Progress) -> Brain:
    """Place and warp every section that is neither excluded nor pinned.

    The probes' planned entries say roughly where partial fields lie.
    """
    section_map, settings = get_section_map(brain), get_section_map(brain).settings
    brain.store.start_writing()
    tissues = map_parallel(section_map.find_tissue, section_map.included, partial(progress, "Finding the tissue"))
    usable = [(section, tissue) for section, tissue in zip(section_map.included, tissues) if tissue is not None]
    if not usable:
        fix = "Check that anatomy_channel shows the whole section, or paint the masks in Slice prep."
        raise problem(brain.store.folder, "has no section on which tissue is found.", fix)
    references = recall_references(brain.atlas, settings.plane)
    block = references[0].block
    numbers = np.array([section.number for section, _ in usable])
    spacing = Spacing(numbers, settings.spacing_um, settings.evenly_spaced and settings.ordered, settings.ordered)
    prepared = [_prepare_section(brain, section, tissue, block) for section, tissue in usable]
    fit = fit_series(prepared, spacing, references, settings.plane, progress)
    blank = [section for section, tissue in zip(section_map.included, tissues) if tissue is None]
    changed = [section.but(**UNPLACED) for section in blank if not section.pinned]
    for (section, tissue), spline, quality, evidence in zip(usable, fit.splines, fit.qualities, fit.evidence):
        if not section.pinned:
            section = _with_spline(section_map, section, spline, tissue, block, relevel=section.levelled_by != "manual")
            section = section.but(placed_by="automatic", evidence=evidence)
        changed.append(section.but(quality=round(quality, 3)))
    record = SeriesFit(
        method=METHOD,
        step_um=fit.step_um,
        contrast=fit.contrast,
        order_is_lost=fit.order_is_lost,
        planned=digest_plans(list_planned_entries(brain)),
        package_version=PACKAGE_VERSION,
    )
    brain = with_sections(brain.but(series=section_map.series.but(fit=record)), changed)
    return _with_given_side(brain) if settings.plane == "sagittal" else brain


def with_warp(brain: Brain, sections: list[Section], progress: Progress) -> Brain:
    """Fit sections within the planes that they were given."""
    section_map = get_section_map(brain)
    references = recall_references(brain.atlas, section_map.settings.plane)
    block = references[0].block
    brain.store.start_writing()

    def warp(section: Section) -> Section:
        tissue = section_map.find_tissue(section)
        if tissue is None or section.placement is None:
            raise problem(section.name, "has no tissue, or no place in the atlas yet.", "Check its mask, and place it.")
        spline, quality = warp_in_plane(tissue, _compose_spline(section_map, section, tissue, block), references)
        warped = _with_spline(section_map, section, spline, tissue, block, relevel=False)
        radius_um = estimate_radius90_um(quality, _MANUAL_DEPTH_SPREAD_UNITS * block.unit_um, 0, block.unit_um)
        return warped.but(quality=round(quality, 3), evidence=section.evidence or Evidence(round(radius_um)))

    return with_sections(brain, map_parallel(warp, sections, partial(progress, "Warping")))


def _compose_spline(section_map: SectionMap, section: Section, tissue: Tissue, block: AtlasBlock) -> BSplineTransform:
    return compose_transform(
        section_map.compute_matrix(section), section_map.get_warp(section), tissue, block, section_map.settings.plane
    )


def _prepare_section(brain: Brain, section: Section, tissue: Tissue, block: AtlasBlock) -> SeriesSection:
    """Gather what the search may rely on: the levelling by hand, the pinned fit, and the hints of depth."""
    section_map, by_hand, axis = get_section_map(brain), section.levelled_by == "manual", None
    if by_hand:
        to_tissue = np.asarray(np.linalg.inv(section.levelling.matrix(1) @ tissue.to_pixels), float)
        axis = Axis(to_tissue[:2, 2], polyline.normalize(to_tissue[:2, 0]))
    shows_its_facing = section_map.settings.plane == "sagittal" and not by_hand
    pinned = _compose_spline(section_map, section, tissue, block) if section.pinned else None
    hints_um = compute_depth_hints_um(brain, list_planned_entries(brain) if tissue.is_partial else ())
    return SeriesSection(
        tissue, None if shows_its_facing else section.levelling.mirrored, axis, pinned, hints_um=hints_um
    )


def _with_spline(
    section_map: SectionMap,
    section: Section,
    spline: BSplineTransform,
    tissue: Tissue,
    block: AtlasBlock,
    *,
    relevel: bool,
) -> Section:
    """Save a fitted transform as a section's placement and warp."""
    plane = section_map.settings.plane
    matrix, warp = decompose_transform(spline, tissue, block, plane)
    levelling = section.levelling
    if relevel:  # upright as the atlas is, with the pivot on its midline
        to_pixels = np.linalg.inv(np.vstack([matrix[section_map.axes[1:]], [0, 0, 1]]))
        centre = affine.apply(tissue.to_pixels, tissue.centre)
        top = centre if plane == "sagittal" else affine.apply(to_pixels, [0, section_map.atlas.midline_um])
        levelling = Levelling(tuple(centre.tolist()), mirrored=bool(np.linalg.det(to_pixels) < 0))
        levelling = levelling.align_to_midline(top, top + to_pixels[:2, 0])
        section = section.but(levelled_by="automatic")
    return with_matrix(section_map, section, matrix, levelling).but(
        warp=assets.put_warp(section_map.store, warp), pairs=()
    )


def _with_given_side(brain: Brain) -> Brain:
    """A sagittal series fits both hemispheres alike, so the user's word decides, unless pinned sections have."""
    section_map = get_section_map(brain)
    placed, settings, midline_um = section_map.placed, section_map.settings, section_map.atlas.midline_um
    if any(section.pinned for section in placed):
        return brain
    ml_um = {section.id: section_map.get_starting_placement(section).centre_um[2] for section in placed}
    if not settings.ordered or (section_map.series.fit and section_map.series.fit.order_is_lost):
        wrong = [
            section for section in placed if (ml_um[section.id] < midline_um) != (settings.first_section == "left")
        ]
    else:
        kept = [section for section in placed if not (section.evidence and section.evidence.order == "moved")]
        is_left = np.median([ml_um[section.id] for section in kept]) < midline_um
        strays = [section for section in placed if section not in kept and (ml_um[section.id] < midline_um) != is_left]
        starts_correctly = starts_on_the_given_side(section_map, kept)
        wrong = [section for section in placed if starts_correctly == (section in strays)]
    return with_sections(brain, [mirror_section(section_map, section) for section in wrong])
