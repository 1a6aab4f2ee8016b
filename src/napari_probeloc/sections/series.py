"""Place a whole series in the atlas with a shared tilt and a fitted spacing, then warp each section."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..geometry.masks import grown_by, shrunk_by, without_holes
from ..geometry.planes import Plane
from ..support.parallel import each
from ..support.progress import Progress
from .cutting import AtlasBlock
from .evidence import FAR_UNITS, Evidence, credit_for_area, margin_and_spread, radius90_um
from .facing import Asymmetry, face_down_cues
from .matching import FIELD_DOUBT, LOOSE, RIGID, STIFF, SUPPLE, Matcher
from .ordering import Spacing
from .painting import painted
from .references import NUCLEAR, Reference, to_paint_from
from .relaxing import Stack, relaxed, settled_in_plane
from .search import Member, Overview, Search
from .seating import Seating, seated
from .sheet import Sheet
from .tissue import Tissue

METHOD = "search in several contrasts, shared tilt, stain synthesis, B-spline"
_NEW_TILT = 0.035  # a change of slope, 2°, after which the depths are searched again
_OWN_SLOPE_NOISE = 0.035  # how far one section alone misjudges each slope


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """`contrast` names the reference that the images chose. With `order_is_lost`, their numbers were given up."""

    sheets: list[Sheet]
    qualities: list[float]
    evidence: list[Evidence]
    step_um: float | None
    contrast: str
    order_is_lost: bool


def fit_series(
    members: list[Member], spacing: Spacing, references: list[Reference], plane: Plane, progress: Progress
) -> SeriesFit:
    pinned = np.array([member.pinned is not None for member in members])
    if pinned.all():
        return _as_pinned(members, references)
    search = Search(members, plane)
    overview = search.overview(references, partial(progress, "Searching the atlas"))
    if pinned.any():  # a hand's tilt is good to a few degrees
        by_hand = np.mean([member.pinned.slopes for member in members if member.pinned], axis=0)
        overview = replace(overview, slopes=by_hand + np.clip(overview.slopes - by_hand, -0.05, 0.05))
    reference, block, tissues = overview.reference, overview.reference.block, [member.tissue for member in members]
    coarse = each(lambda tissue: Matcher(tissue, block, reference.soft, halved=True), tissues)
    seating, face_down, own_slopes = _arranged(search, overview, spacing, coarse, plane, progress)
    side_margins = each(lambda i: search.side_margin(i, overview, coarse[i], seating.sheets[i]), range(len(members)))
    stack = Stack(seating.sheets, seating.step_um, seating.spacing, pinned, seating.in_order)
    whole = each(lambda pair: _without_tears(*pair, block), list(zip(tissues, stack.sheets)))
    coarse = [
        old if own is tissue else Matcher(own, block, reference.soft, halved=True)
        for old, own, tissue in zip(coarse, whole, tissues)
    ]
    stack = relaxed(stack, coarse, [STIFF] * 4, partial(progress, "Refining the tilt"))

    def matchers_painted_from(chosen: list[Reference]) -> list[Matcher]:
        volume = painted(chosen, whole, stack.sheets)
        return each(partial(Matcher, block=block, volume=volume, halved=False), whole)

    sources = to_paint_from(reference, references)
    for bends, name in (([STIFF] * 3, "Learning the stain"), ([SUPPLE] * 4, "Warping the sections")):
        stack = relaxed(stack, fine := matchers_painted_from(sources), bends, partial(progress, name))
    if reference.name == NUCLEAR:  # it tells the plane best, but as a prediction its layers lie a little off
        fine = matchers_painted_from(sources[1:])
    stack = settled_in_plane(stack, fine, LOOSE, 3)  # so loose a sheet would fit a wrong plane too
    qualities = [matcher.quality(sheet) for matcher, sheet in zip(coarse, stack.sheets)]
    slope_spread, mirror_um = _slope_spread(own_slopes), block.midline_um if plane == "sagittal" else 0.0
    evidence = [
        replace(
            _evidence(seating, i, tissues[i], sheet, qualities[i], slope_spread, mirror_um),
            face_down=face_down[i],
            outside=_outside(tissues[i], sheet, block),
            side_margin=round(side_margins[i] * credit_for_area(tissues[i].mask.sum()), 3),
        )
        for i, sheet in enumerate(stack.sheets)
    ]
    # A section that seems to lie face down was fitted as if turned over. Turning it is the user's decision.
    sheets = [sheet.mirrored(block.midline_um) if cues else sheet for sheet, cues in zip(stack.sheets, face_down)]
    has_step = seating.spacing.even and seating.in_order.sum() > 1
    step_um = stack.step_um if has_step else None
    return SeriesFit(sheets, qualities, evidence, step_um, reference.name, spacing.ordered > seating.spacing.ordered)


def warp_in_plane(tissue: Tissue, sheet: Sheet, references: list[Reference]) -> tuple[Sheet, float]:
    """Fit one section within the plane that it was given. Returns the sheet and its quality."""
    block, fits = references[0].block, []
    for reference in references:
        coarse = Matcher(tissue, block, reference.soft, halved=True)
        fits.append((reference, coarse, coarse.settle(coarse.settle(sheet, RIGID, 10), STIFF, 6)))
    reference, coarse, sheet = max(fits, key=lambda fit: fit[1].merit(fit[2], None))
    tissue = _without_tears(tissue, sheet, block)
    sheet = Matcher(
        tissue, block, painted(to_paint_from(reference, references), [tissue], [sheet]), halved=False
    ).settle(sheet, LOOSE, 6)
    return sheet, coarse.quality(sheet)


def _arranged(
    search: Search, overview: Overview, spacing: Spacing, matchers: list[Matcher], plane: Plane, progress: Progress
) -> tuple[Seating, list[tuple[str, ...]], np.ndarray]:
    """The sections in their planes, what shows each to lie face down, and the tilts that the free ones give alone."""
    members, block, report = search.members, overview.reference.block, partial(progress, "Spacing the sections")
    pinned = np.array([member.pinned is not None for member in members])
    free, known = np.flatnonzero(~pinned).tolist(), {i: fit.sheet for i, fit in overview.alone.items()}
    profiles = search.profiles(overview, free, matchers, known, report)
    seating = seated(members, profiles, spacing, block)

    def fitted_alone(i: int) -> Sheet:
        """From the series' tilt, and from its opposite, which a section that lies face down has."""
        starts = [sheet := seating.sheets[i]]
        if abs(sheet.slopes[1]) > _NEW_TILT:
            starts.append(replace(sheet, slopes=sheet.slopes * [1, -1]))
        if i in known and abs(known[i].depth_um - sheet.depth_um) < FAR_UNITS * block.unit_um:
            starts.append(known[i])
        fits = [matchers[i].settle_freely(start, STIFF, 2, overview.scale) for start in starts]
        return max(fits, key=lambda fit: matchers[i].merit(fit, overview.scale))

    alone = each(
        lambda i: members[i].pinned or fitted_alone(i), range(len(members)), partial(progress, "Fitting the tilt")
    )
    face_down: list[tuple[str, ...]] = [()] * len(members)
    if plane != "sagittal" and len(members) > 1:
        sides = each(lambda i: Asymmetry.of(members[i].tissue, alone[i], block), range(len(members)))
        face_down = face_down_cues(sides, pinned, block.unit_um)
    turned = [i for i in free if face_down[i]]
    for i in turned:
        search.turn_over(i)
        alone[i] = alone[i].mirrored(block.midline_um)
    own_slopes = np.array([alone[i].slopes for i in free])
    slopes = np.median(own_slopes, axis=0)
    if not pinned.any() and np.abs(slopes - overview.slopes).max() > _NEW_TILT:
        overview, turned = replace(overview, slopes=slopes), free
    if turned:
        profiles |= search.profiles(overview, turned, matchers, dict(enumerate(alone)), report)
        seating = seated(members, profiles, spacing, block)
    return seating, face_down, own_slopes


def _brain_under(tissue: Tissue, sheet: Sheet, block: AtlasBlock) -> np.ndarray:
    return block.cut(block.brain, sheet.depth_um, sheet.slopes, sheet.at(*map(np.arange, tissue.mask.shape))) > 0.5


def _outside(tissue: Tissue, sheet: Sheet, block: AtlasBlock) -> float:
    return round(float(np.mean(~grown_by(without_holes(_brain_under(tissue, sheet, block)), 2)[tissue.mask])), 3)


def _without_tears(tissue: Tissue, sheet: Sheet, block: AtlasBlock) -> Tissue:
    """Where a piece is missing, the tissue's edge is none of the brain's, and must not be drawn to one."""
    torn = grown_by(shrunk_by(_brain_under(tissue, sheet, block) & ~tissue.mask, 3), 6) & ~shrunk_by(tissue.mask, 1)
    return tissue.within(tissue.imaged & ~torn) if (torn & tissue.imaged).any() else tissue


def _slope_spread(own_slopes: np.ndarray) -> float:
    """The standard error of the shared tilt. Neighbours err alike, so it falls slowly with their number."""
    scatter = np.sum(np.abs(own_slopes - np.median(own_slopes, axis=0))) * 1.25 / 2
    return float((scatter + _OWN_SLOPE_NOISE) / len(own_slopes) / len(own_slopes) ** 0.35)


def _evidence(
    seating: Seating, i: int, tissue: Tissue, sheet: Sheet, quality: float, slope_spread: float, mirror_um: float
) -> Evidence:
    """Depths count from `mirror_um`, either way: a sagittal plane's mirror image is no rival: the side is given."""
    unit_um, own_um = tissue.step_um, seating.sheets[i].depth_um - mirror_um
    offsets_um = (np.abs(seating.depths_um - mirror_um) - abs(own_um)) * np.sign(own_um)
    credit = credit_for_area(tissue.mask.sum() * max(seating.in_order.sum(), 1) ** 0.5) if tissue.is_partial else 1
    margin, rival_um, spread_um = margin_and_spread(credit * seating.shortfalls[i], offsets_um, unit_um)
    lever_um = np.linalg.norm(np.argwhere(tissue.mask).std(axis=0)) * unit_um
    spread_um = np.hypot(spread_um, (sheet.depth_um - seating.sheets[i].depth_um) / 2)
    tilt_spread_um = slope_spread * lever_um * (FIELD_DOUBT if tissue.is_partial else 1)
    radius_um = radius90_um(quality, spread_um, tilt_spread_um, unit_um)
    figures = round(radius_um), round(margin, 3), round(rival_um)
    return Evidence(*figures, seating.orders[i], round(seating.own_um[i]), is_partial=tissue.is_partial)


def _as_pinned(members: list[Member], references: list[Reference]) -> SeriesFit:
    sheets, block = [member.pinned for member in members if member.pinned], references[0].block
    by_reference = [
        [Matcher(m.tissue, block, reference.soft, halved=True).quality(sheet) for m, sheet in zip(members, sheets)]
        for reference in references
    ]
    best = int(np.argmax(np.sum(by_reference, axis=1)))
    evidence = [Evidence(radius90_um(quality, 0, 0, block.unit_um)) for quality in by_reference[best]]
    return SeriesFit(sheets, by_reference[best], evidence, None, references[best].name, False)
