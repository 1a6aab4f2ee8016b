"""The automatic steps for sections: level, place and warp."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..geometry import affine, polyline
from ..geometry.planes import PLANE_AXES
from ..sections.bending import sheet_of, split_sheet
from ..sections.cutting import AtlasBlock
from ..sections.levelling import Axis, long_axis, symmetry_axis
from ..sections.ordering import Spacing
from ..sections.placement import Levelling
from ..sections.series import METHOD, Member, fit_series, warp_in_plane
from ..sections.sheet import Sheet
from ..sections.tissue import Tissue
from ..support.errors import problem
from ..support.parallel import each
from ..support.progress import Progress
from . import assets
from .brain import Brain
from .model import PACKAGE_VERSION, Section, SeriesFit
from .section_edits import UNPLACED, levelled, lying_at, other_side, with_sections
from .slides import Slides, starts_on_the_given_side


def with_levelling(brain: Brain, sections: list[Section], progress: Progress) -> Brain:
    """By each section's mirror line, or its length if it is sagittal. The side that is up in the image stays up."""
    slides = brain.slides

    def level(section: Section) -> Section:
        tissue = slides.tissue(section)
        if tissue is None:
            return section
        axis = long_axis(tissue) if slides.series.settings.plane == "sagittal" else symmetry_axis(tissue)
        now_down = np.linalg.inv(section.levelling.matrix(1))[:2, 0]
        down = axis.down if axis.down @ now_down >= 0 else -axis.down
        top, below, centre = affine.apply(tissue.to_pixels, [axis.point, axis.point + down, tissue.centre])
        centred = replace(section.levelling, pivot=(float(centre[0]), float(centre[1])))
        return levelled(slides, section, centred.along_midline(top, below), "automatic")

    return with_sections(brain, each(level, sections, partial(progress, "Levelling the sections")))


def with_fit(brain: Brain, progress: Progress) -> Brain:
    """Place and warp every section that is neither excluded nor pinned."""
    slides, settings = brain.slides, brain.slides.series.settings
    brain.store.start_writing()
    tissues = each(slides.tissue, slides.included, partial(progress, "Finding the tissue"))
    usable = [(section, tissue) for section, tissue in zip(slides.included, tissues) if tissue is not None]
    if not usable:
        raise problem(
            brain.store.folder, "has no section on which tissue is found.", "Check anatomy_channel, or paint the masks."
        )
    block = AtlasBlock.of(brain.atlas, settings.plane)
    spacing = Spacing(np.array([section.number for section, _ in usable]), settings.spacing_um, settings.evenly_spaced)
    fit = fit_series([_member(slides, *pair, block) for pair in usable], spacing, block, settings.plane, progress)
    changed = {
        s.id: s.but(**UNPLACED) for s, tissue in zip(slides.included, tissues) if tissue is None and not s.pinned
    }
    for (section, tissue), sheet, quality in zip(usable, fit.sheets, fit.qualities):
        if not section.pinned:
            section = _lying_on(slides, section, sheet, tissue, block, relevel=section.levelled_by != "manual")
            section = section.but(placed_by="automatic")
        changed[section.id] = section.but(quality=round(quality, 3))
    record = SeriesFit(method=METHOD, step_um=fit.step_um, package_version=PACKAGE_VERSION)
    brain = with_sections(brain.but(series=slides.series.but(fit=record)), changed.values())
    return _on_the_given_side(brain) if settings.plane == "sagittal" else brain


def with_warp(brain: Brain, sections: list[Section], progress: Progress) -> Brain:
    """Fit sections within the planes that they were given."""
    slides = brain.slides
    block = AtlasBlock.of(brain.atlas, slides.series.settings.plane)
    brain.store.start_writing()

    def warp(section: Section) -> Section:
        tissue = slides.tissue(section)
        if tissue is None or section.placement is None:
            raise problem(section.name, "has no tissue, or no place in the atlas yet.", "Check its mask, and place it.")
        sheet, quality = warp_in_plane(tissue, _sheet(slides, section, tissue, block), block)
        warped = _lying_on(slides, section, sheet, tissue, block, relevel=False)
        return warped.but(quality=round(quality, 3))

    return with_sections(brain, each(warp, sections, partial(progress, "Warping")))


def _sheet(slides: Slides, section: Section, tissue: Tissue, block: AtlasBlock) -> Sheet:
    return sheet_of(slides.matrix(section), slides.bend(section), tissue, block, slides.series.settings.plane)


def _member(slides: Slides, section: Section, tissue: Tissue, block: AtlasBlock) -> Member:
    by_hand, axis = section.levelled_by == "manual", None
    if by_hand:
        to_own = np.linalg.inv(section.levelling.matrix(1) @ tissue.to_pixels)
        axis = Axis(to_own[:2, 2], polyline.unit(to_own[:2, 0]))
    shows_its_facing = slides.series.settings.plane == "sagittal" and not by_hand
    pinned = _sheet(slides, section, tissue, block) if section.pinned else None
    return Member(tissue, None if shows_its_facing else section.levelling.mirrored, axis, pinned)


def _lying_on(
    slides: Slides, section: Section, sheet: Sheet, tissue: Tissue, block: AtlasBlock, *, relevel: bool
) -> Section:
    plane = slides.series.settings.plane
    matrix, warp = split_sheet(sheet, tissue, block, plane)
    levelling = section.levelling
    if relevel:  # upright as the atlas is, with the pivot on its midline
        to_pixels = np.linalg.inv(np.vstack([matrix[PLANE_AXES[plane][1:]], [0, 0, 1]]))
        centre = affine.apply(tissue.to_pixels, tissue.centre)
        top = centre if plane == "sagittal" else affine.apply(to_pixels, [0, slides.atlas.midline_um])
        levelling = Levelling(tuple(centre.tolist()), mirrored=bool(np.linalg.det(to_pixels) < 0))
        levelling, section = levelling.along_midline(top, top + to_pixels[:2, 0]), section.but(levelled_by="automatic")
    return lying_at(slides, section, matrix, levelling).but(warp=assets.put_warp(slides.store, warp), pairs=())


def _on_the_given_side(brain: Brain) -> Brain:
    """A sagittal series fits both hemispheres alike, so the user's word decides, unless pinned sections have."""
    slides = brain.slides
    if any(section.pinned for section in slides.placed) or starts_on_the_given_side(slides, slides.placed):
        return brain
    return with_sections(brain, [other_side(slides, section) for section in slides.placed])
