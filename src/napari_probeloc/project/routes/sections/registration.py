"""The automatic steps for sections: level, place and warp."""

from dataclasses import replace
from functools import partial

import numpy as np

from ....geometry import affine, polyline
from ....geometry.planes import PLANE_AXES
from ....sections.deformation.bspline import BSplineTransform
from ....sections.deformation.section_warp import compose_transform, decompose_transform
from ....sections.evidence import Evidence, estimate_radius90_um
from ....sections.placement import Levelling
from ....sections.plane_search.ordering import Spacing
from ....sections.plane_search.series_search import SeriesSection
from ....sections.preprocessing.levelling import Axis, find_sagittal_axis, find_symmetry_axis
from ....sections.preprocessing.tissue import Tissue
from ....sections.reference.atlas_block import AtlasBlock
from ....sections.reference.contrasts import build_references
from ....sections.series import METHOD, fit_series, warp_in_plane
from ....support.errors import problem
from ....support.parallel import map_parallel
from ....support.progress import Progress
from ...saved import assets
from ...saved.model import PACKAGE_VERSION
from ...saved.section_records import Section, SeriesFit
from ...state.brain import Brain
from .depth_hints import depth_hints_um, planned_entries, plans_digest
from .editing import UNPLACED, levelled, lying_at, other_side, with_sections
from .section_map import SectionMap, section_map, starts_on_the_given_side

_HAND_DEPTH_SPREAD = 1.5  # in units: how well a plane is chosen by eye


def with_levelling(brain: Brain, sections: list[Section], progress: Progress) -> Brain:
    """By each section's mirror line, or its length if it is sagittal. The side that is up in the image stays up."""
    slides = section_map(brain)

    def level(section: Section) -> Section:
        tissue = slides.tissue(section)
        if tissue is None:
            return section
        axis = find_sagittal_axis(tissue) if slides.series.settings.plane == "sagittal" else find_symmetry_axis(tissue)
        now_down = np.linalg.inv(section.levelling.matrix(1))[:2, 0]
        down = axis.down if axis.down @ now_down >= 0 else -axis.down
        top, below, centre = affine.apply(tissue.to_pixels, [axis.point, axis.point + down, tissue.centre])
        centred = replace(section.levelling, pivot=(float(centre[0]), float(centre[1])))
        return levelled(slides, section, centred.align_to_midline(top, below), "automatic")

    return with_sections(brain, map_parallel(level, sections, partial(progress, "Levelling the sections")))


def with_fit(brain: Brain, progress: Progress) -> Brain:
    """Place and warp every section that is neither excluded nor pinned.

    The probes' planned entries say roughly where partial fields lie.
    """
    slides, settings = section_map(brain), section_map(brain).series.settings
    planned = planned_entries(brain)
    brain.store.start_writing()
    tissues = map_parallel(slides.tissue, slides.included, partial(progress, "Finding the tissue"))
    usable = [(section, tissue) for section, tissue in zip(slides.included, tissues) if tissue is not None]
    if not usable:
        fix = "Check that anatomy_channel shows the whole section, or paint the masks in Slice prep."
        raise problem(brain.store.folder, "has no section on which tissue is found.", fix)
    block = AtlasBlock.from_atlas(brain.atlas, settings.plane)
    numbers = np.array([section.number for section, _ in usable])
    spacing = Spacing(numbers, settings.spacing_um, settings.evenly_spaced and settings.ordered, settings.ordered)
    members = [
        replace(
            _member(slides, section, tissue, block),
            hints_um=depth_hints_um(brain, planned if tissue.is_partial else ()),
        )
        for section, tissue in usable
    ]
    fit = fit_series(members, spacing, build_references(brain.atlas, block), settings.plane, progress)
    changed = {
        s.id: s.but(**UNPLACED) for s, tissue in zip(slides.included, tissues) if tissue is None and not s.pinned
    }
    for (section, tissue), sheet, quality, evidence in zip(usable, fit.splines, fit.qualities, fit.evidence):
        if not section.pinned:
            section = _lying_on(slides, section, sheet, tissue, block, relevel=section.levelled_by != "manual")
            section = section.but(placed_by="automatic", evidence=evidence)
        changed[section.id] = section.but(quality=round(quality, 3))
    record = SeriesFit(
        method=METHOD,
        step_um=fit.step_um,
        contrast=fit.contrast,
        order_is_lost=fit.order_is_lost,
        planned=plans_digest(planned),
        package_version=PACKAGE_VERSION,
    )
    brain = with_sections(brain.but(series=slides.series.but(fit=record)), changed.values())
    return _on_the_given_side(brain) if settings.plane == "sagittal" else brain


def with_warp(brain: Brain, sections: list[Section], progress: Progress) -> Brain:
    """Fit sections within the planes that they were given."""
    slides = section_map(brain)
    block = AtlasBlock.from_atlas(brain.atlas, slides.series.settings.plane)
    references = build_references(brain.atlas, block)
    brain.store.start_writing()

    def warp(section: Section) -> Section:
        tissue = slides.tissue(section)
        if tissue is None or section.placement is None:
            raise problem(section.name, "has no tissue, or no place in the atlas yet.", "Check its mask, and place it.")
        sheet, quality = warp_in_plane(tissue, _sheet(slides, section, tissue, block), references)
        warped = _lying_on(slides, section, sheet, tissue, block, relevel=False)
        radius_um = estimate_radius90_um(quality, _HAND_DEPTH_SPREAD * block.unit_um, 0, block.unit_um)
        return warped.but(quality=round(quality, 3), evidence=section.evidence or Evidence(round(radius_um)))

    return with_sections(brain, map_parallel(warp, sections, partial(progress, "Warping")))


def _sheet(slides: SectionMap, section: Section, tissue: Tissue, block: AtlasBlock) -> BSplineTransform:
    return compose_transform(slides.matrix(section), slides.bend(section), tissue, block, slides.series.settings.plane)


def _member(slides: SectionMap, section: Section, tissue: Tissue, block: AtlasBlock) -> SeriesSection:
    by_hand, axis = section.levelled_by == "manual", None
    if by_hand:
        to_own = np.linalg.inv(section.levelling.matrix(1) @ tissue.to_pixels)
        axis = Axis(to_own[:2, 2], polyline.normalize(to_own[:2, 0]))
    shows_its_facing = slides.series.settings.plane == "sagittal" and not by_hand
    pinned = _sheet(slides, section, tissue, block) if section.pinned else None
    return SeriesSection(tissue, None if shows_its_facing else section.levelling.mirrored, axis, pinned)


def _lying_on(
    slides: SectionMap, section: Section, sheet: BSplineTransform, tissue: Tissue, block: AtlasBlock, *, relevel: bool
) -> Section:
    plane = slides.series.settings.plane
    matrix, warp = decompose_transform(sheet, tissue, block, plane)
    levelling = section.levelling
    if relevel:  # upright as the atlas is, with the pivot on its midline
        to_pixels = np.linalg.inv(np.vstack([matrix[PLANE_AXES[plane][1:]], [0, 0, 1]]))
        centre = affine.apply(tissue.to_pixels, tissue.centre)
        top = centre if plane == "sagittal" else affine.apply(to_pixels, [0, slides.atlas.midline_um])
        levelling = Levelling(tuple(centre.tolist()), mirrored=bool(np.linalg.det(to_pixels) < 0))
        levelling, section = (
            levelling.align_to_midline(top, top + to_pixels[:2, 0]),
            section.but(levelled_by="automatic"),
        )
    return lying_at(slides, section, matrix, levelling).but(warp=assets.put_warp(slides.store, warp), pairs=())


def _on_the_given_side(brain: Brain) -> Brain:
    """A sagittal series fits both hemispheres alike, so the user's word decides, unless pinned sections have."""
    slides = section_map(brain)
    if any(section.pinned for section in slides.placed):
        return brain
    settings, midline_um = slides.series.settings, slides.atlas.midline_um
    ml_um = {section.id: slides.starting_placement(section).centre_um[2] for section in slides.placed}
    if not settings.ordered or (slides.series.fit and slides.series.fit.order_is_lost):
        wrong = [s for s in slides.placed if (ml_um[s.id] < midline_um) != (settings.first_section == "left")]
    else:
        kept = [s for s in slides.placed if not (s.evidence and s.evidence.order == "moved")]
        turn, middle_um = not starts_on_the_given_side(slides, kept), np.median([ml_um[s.id] for s in kept])
        strays = [s for s in slides.placed if s not in kept and (ml_um[s.id] < midline_um) != (middle_um < midline_um)]
        wrong = [section for section in slides.placed if turn != (section in strays)]
    return with_sections(brain, [other_side(slides, section) for section in wrong])
