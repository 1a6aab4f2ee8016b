"""Registers a whole series to the atlas with a shared tilt and a fitted spacing, then warps each section.

`fit_series` runs the stages in `plane_search` and `refinement`. docs/sections-method.md describes the method.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..geometry.masks import dilate_mask, erode_mask, fill_holes
from ..geometry.planes import Plane
from ..support import Floats, Mask, Progress, map_parallel
from .deformation.bspline import BSplineTransform
from .deformation.matching import (
    LOOSE_UNITS,
    PARTIAL_FIELD_FACTOR,
    STIFF_UNITS,
    SUPPLE_UNITS,
    SectionMatcher,
    make_coarse_matcher,
)
from .evidence import FAR_UNITS, Evidence, compute_area_weight, estimate_radius90_um, summarise_depth_losses
from .plane_search.depth_assignment import DepthAssignment, assign_depths
from .plane_search.flip_detection import Asymmetry, find_face_down_cues
from .plane_search.ordering import Spacing
from .plane_search.series_search import SeriesEstimate, SeriesSearch, SeriesSection
from .preprocessing.tissue import Tissue
from .reference.atlas_block import AtlasBlock
from .reference.contrasts import NUCLEAR, Reference, select_synthesis_inputs
from .refinement.contrast_synthesis import synthesise_contrast
from .refinement.joint_fit import Stack, refine_in_plane, refine_jointly

# This is saved with each fit.
METHOD = "search in several contrasts, shared tilt, stain synthesis, B-spline"
_NEW_SEARCH_SLOPE = 0.035  # After a larger change of slope, 2°, the depths are searched again. Chosen by hand.
_OWN_SLOPE_NOISE = 0.035  # How far one section by itself misjudges each slope. Chosen by hand.


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """Each section's transform, quality and evidence, and what was found for the series.

    `step_um` is the fitted depth from one section number to the next, if they are evenly spaced. `contrast` names the
    reference that matched best. With `order_is_lost`, the section numbers were given up.
    """

    splines: list[BSplineTransform]
    qualities: list[float]
    evidence: list[Evidence]
    step_um: float | None
    contrast: str
    order_is_lost: bool


def fit_series(
    sections: list[SeriesSection], spacing: Spacing, references: list[Reference], plane: Plane, progress: Progress
) -> SeriesFit:
    """Register every section that is not pinned, and estimate the quality and the error of all."""
    pinned = np.array([section.pinned is not None for section in sections])
    if pinned.all():
        return _score_pinned_series(sections, references)
    search = SeriesSearch(sections, plane)
    estimate = search.estimate_series(references, partial(progress, "Searching the atlas"))
    if pinned.any():  # A tilt that was set by hand is good to a few degrees.
        by_hand = np.mean([section.pinned.slopes for section in sections if section.pinned], axis=0)
        estimate = replace(estimate, slopes=by_hand + np.clip(estimate.slopes - by_hand, -0.05, 0.05))
    reference, block, tissues = estimate.reference, estimate.reference.block, [section.tissue for section in sections]
    coarse = map_parallel(lambda tissue: make_coarse_matcher(tissue, reference), tissues)
    assignment, face_down, own_slopes = _find_planes(search, estimate, spacing, coarse, plane, progress)
    side_margins = map_parallel(
        lambda i: search.measure_side_margin(i, estimate, coarse[i], assignment.splines[i]), range(len(sections))
    )
    stack = Stack(assignment.splines, assignment.step_um, assignment.spacing, pinned, assignment.in_order)
    masked = map_parallel(lambda pair: _mask_tears(*pair, block), list(zip(tissues, stack.splines)))
    coarse = map_parallel(
        lambda i: coarse[i] if masked[i] is tissues[i] else make_coarse_matcher(masked[i], reference),
        range(len(masked)),
    )
    stack = refine_jointly(stack, coarse, [STIFF_UNITS] * 4, partial(progress, "Refining the tilt"))

    fine = map_parallel(partial(SectionMatcher, block=block, volume=reference.values, halved=False), masked)

    def learn_stain(chosen: list[Reference]) -> list[SectionMatcher]:
        volume = synthesise_contrast(chosen, masked, stack.splines)
        return [matcher.with_volume(volume) for matcher in fine]

    sources = select_synthesis_inputs(reference, references)
    for schedule, name in (([STIFF_UNITS] * 3, "Learning the stain"), ([SUPPLE_UNITS] * 4, "Warping the sections")):
        stack = refine_jointly(stack, fine := learn_stain(sources), schedule, partial(progress, name))
    # The nuclear reference tells planes apart best, but its layers are predicted and lie a little off.
    if reference.name == NUCLEAR:
        fine = learn_stain(sources[1:])
    # The planes stay fixed, since so flexible a transform would fit a wrong plane too.
    stack = refine_in_plane(stack, fine, LOOSE_UNITS, 3)
    qualities = map_parallel(lambda i: coarse[i].compute_quality(stack.splines[i]), range(len(sections)))
    slope_spread, mirror_um = _estimate_slope_error(own_slopes), block.midline_um if plane == "sagittal" else 0.0
    outside = map_parallel(lambda pair: _measure_outside_share(*pair, block), list(zip(tissues, stack.splines)))
    evidence = [
        replace(
            _build_evidence(assignment, i, tissues[i], spline, qualities[i], slope_spread, mirror_um),
            face_down=face_down[i],
            outside=outside[i],
            side_margin=round(side_margins[i] * compute_area_weight(tissues[i].mask.sum()), 3),
        )
        for i, spline in enumerate(stack.splines)
    ]
    # A section that seems to lie face down was fitted as if turned over. Turning it is the user's decision.
    splines = [spline.mirror(block.midline_um) if cues else spline for spline, cues in zip(stack.splines, face_down)]
    has_step = assignment.spacing.even and assignment.in_order.sum() > 1
    step_um = stack.step_um if has_step else None
    return SeriesFit(
        splines, qualities, evidence, step_um, reference.name, spacing.ordered > assignment.spacing.ordered
    )


def warp_in_plane(
    tissue: Tissue, spline: BSplineTransform, references: list[Reference]
) -> tuple[BSplineTransform, float]:
    """Fit one section within the plane that it was given. Return its transform and its quality."""
    block, fits = references[0].block, []
    for reference in references:
        coarse = make_coarse_matcher(tissue, reference)
        fits.append((reference, coarse, coarse.fit_from_start(spline, (10, 6), None)))
    reference, coarse, spline = max(fits, key=lambda fit: fit[1].compute_merit(fit[2], None))
    tissue = _mask_tears(tissue, spline, block)
    volume = synthesise_contrast(select_synthesis_inputs(reference, references), [tissue], [spline])
    spline = SectionMatcher(tissue, block, volume, halved=False).fit_in_plane(spline, LOOSE_UNITS, 6)
    return spline, coarse.compute_quality(spline)


def _find_planes(
    search: SeriesSearch,
    estimate: SeriesEstimate,
    spacing: Spacing,
    matchers: list[SectionMatcher],
    plane: Plane,
    progress: Progress,
) -> tuple[DepthAssignment, list[tuple[str, ...]], Floats]:
    """Return the sections' depths, the cues that show each to be face down, and the free sections' own slopes."""
    sections, block, report = search.sections, estimate.reference.block, partial(progress, "Spacing the sections")
    pinned = np.array([section.pinned is not None for section in sections])
    free, known = np.flatnonzero(~pinned).tolist(), {i: fit.spline for i, fit in estimate.single_fits.items()}
    profiles = search.build_profiles(estimate, free, matchers, known, report)
    assignment = assign_depths(sections, profiles, spacing, block)

    def fit_singly(i: int) -> BSplineTransform:
        """Start from the series' tilt, and also from its mirror image, which a face-down section has."""
        starts = [spline := assignment.splines[i]]
        if abs(spline.slopes[1]) > _NEW_SEARCH_SLOPE:
            starts.append(replace(spline, slopes=spline.slopes * [1, -1]))
        if i in known and abs(known[i].depth_um - spline.depth_um) < FAR_UNITS * block.unit_um:
            starts.append(known[i])
        fits = [matchers[i].fit_with_tilt(start, STIFF_UNITS, 2, estimate.scale) for start in starts]
        return max(fits, key=lambda fit: matchers[i].compute_merit(fit, estimate.scale))

    singles = map_parallel(
        lambda i: sections[i].pinned or fit_singly(i), range(len(sections)), partial(progress, "Fitting the tilt")
    )
    face_down: list[tuple[str, ...]] = [()] * len(sections)
    if plane != "sagittal" and len(sections) > 1:
        asymmetries = map_parallel(
            lambda i: Asymmetry.from_tissue(sections[i].tissue, singles[i], block), range(len(sections))
        )
        face_down = find_face_down_cues(asymmetries, pinned, block.unit_um)
    flipped = [i for i in free if face_down[i]]
    for i in flipped:
        search.flip_section(i)
        singles[i] = singles[i].mirror(block.midline_um)
    own_slopes = np.array([singles[i].slopes for i in free])
    slopes = np.median(own_slopes, axis=0)
    if not pinned.any() and np.abs(slopes - estimate.slopes).max() > _NEW_SEARCH_SLOPE:
        estimate, flipped = replace(estimate, slopes=slopes), free
    if flipped:
        profiles |= search.build_profiles(estimate, flipped, matchers, dict(enumerate(singles)), report)
        assignment = assign_depths(sections, profiles, spacing, block)
    return assignment, face_down, own_slopes


def _reslice_brain(tissue: Tissue, spline: BSplineTransform, block: AtlasBlock) -> Mask:
    return block.cut(block.brain, spline.depth_um, spline.slopes, spline.map_tissue(tissue)) > 0.5


def _measure_outside_share(tissue: Tissue, spline: BSplineTransform, block: AtlasBlock) -> float:
    return round(float(np.mean(~dilate_mask(fill_holes(_reslice_brain(tissue, spline, block)), 2)[tissue.mask])), 3)


def _mask_tears(tissue: Tissue, spline: BSplineTransform, block: AtlasBlock) -> Tissue:
    """Treat missing pieces as not imaged, so that a torn edge is not drawn towards the brain's outline."""
    torn = dilate_mask(erode_mask(_reslice_brain(tissue, spline, block) & ~tissue.mask, 3), 6) & ~erode_mask(
        tissue.mask, 1
    )
    return tissue.restrict_to(tissue.imaged & ~torn) if (torn & tissue.imaged).any() else tissue


def _estimate_slope_error(own_slopes: Floats) -> float:
    """Return the standard error of the shared tilt. Errors are correlated, so it falls slowly with more sections."""
    scatter = np.sum(np.abs(own_slopes - np.median(own_slopes, axis=0))) * 1.25 / 2
    return float((scatter + _OWN_SLOPE_NOISE) / len(own_slopes) / len(own_slopes) ** 0.35)


def _build_evidence(
    assignment: DepthAssignment,
    i: int,
    tissue: Tissue,
    spline: BSplineTransform,
    quality: float,
    slope_spread: float,
    mirror_um: float,
) -> Evidence:
    """Estimate one section's error.

    Depths are measured from `mirror_um` in either direction. So a sagittal plane's mirror image is no rival, since the
    user gives the side.
    """
    unit_um, own_um = tissue.step_um, assignment.splines[i].depth_um - mirror_um
    offsets_um = (np.abs(assignment.depths_um - mirror_um) - abs(own_um)) * np.sign(own_um)
    weight = (
        compute_area_weight(tissue.mask.sum() * max(assignment.in_order.sum(), 1) ** 0.5) if tissue.is_partial else 1
    )
    margin, rival_um, spread_um = summarise_depth_losses(weight * assignment.losses[i], offsets_um, unit_um)
    lever_um = np.linalg.norm(tissue.pixels.std(axis=0)) * unit_um
    spread_um = np.hypot(spread_um, (spline.depth_um - assignment.splines[i].depth_um) / 2)
    tilt_spread_um = slope_spread * lever_um * (PARTIAL_FIELD_FACTOR if tissue.is_partial else 1)
    radius_um = estimate_radius90_um(quality, spread_um, tilt_spread_um, unit_um)
    figures = round(radius_um), round(margin, 3), round(rival_um)
    return Evidence(*figures, assignment.orders[i], round(assignment.own_um[i]), is_partial=tissue.is_partial)


def _score_pinned_series(sections: list[SeriesSection], references: list[Reference]) -> SeriesFit:
    """Score a series in which every section is pinned, against the reference that suits it best."""
    splines, block = [section.pinned for section in sections if section.pinned], references[0].block
    by_reference = [
        [make_coarse_matcher(s.tissue, reference).compute_quality(spline) for s, spline in zip(sections, splines)]
        for reference in references
    ]
    best = int(np.argmax(np.sum(by_reference, axis=1)))
    evidence = [Evidence(estimate_radius90_um(quality, 0, 0, block.unit_um)) for quality in by_reference[best]]
    return SeriesFit(splines, by_reference[best], evidence, None, references[best].name, False)
