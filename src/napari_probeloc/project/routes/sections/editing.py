"""Changes to sections that are made by hand, as functions from a section to the next."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from ....atlas.working import find_mirror_plane_um
from ....geometry import affine
from ....sections.placement import (
    Levelling,
    SectionPlacement,
    interpolate_placements,
    make_mirror_matrix,
    matrix_to_placement,
)
from ....sections.preprocessing.preview import Box
from ....support.errors import problem
from ...saved.section_records import Section
from ...state.brain import Brain
from .section_map import SectionMap, names_of, section_map

UNPLACED = {
    "placement": None,
    "placed_by": None,
    "pinned": False,
    "warp": None,
    "pairs": (),
    "quality": None,
    "evidence": None,
}


def with_sections(brain: Brain, changed: Iterable[Section]) -> Brain:
    series = section_map(brain).series
    by_id = {section.id: section for section in (*series.sections, *changed)}
    return brain.but(series=series.but(sections=tuple(sorted(by_id.values(), key=lambda section: section.number))))


def lying_at(slides: SectionMap, section: Section, matrix: np.ndarray, levelling: Levelling) -> Section:
    """The section with a levelling, and the placement that makes its pixels lie at `matrix`."""
    upright_to_atlas = matrix @ np.linalg.inv(levelling.matrix(section.pixel_um))
    return section.but(
        levelling=levelling, placement=matrix_to_placement(upright_to_atlas, slides.series.settings.plane)
    )


def levelled(slides: SectionMap, section: Section, levelling: Levelling, by: Literal["automatic", "manual"]) -> Section:
    """Levelling changes how a section is shown. If it is placed, it stays where it is in the atlas."""
    levelling = replace(levelling, angle_deg=(levelling.angle_deg + 180) % 360 - 180)
    if section.placement is not None:
        section = lying_at(slides, section, slides.matrix(section), levelling)
    return section.but(levelling=levelling, levelled_by=by)


def other_side(slides: SectionMap, section: Section) -> Section:
    """Left for right. The fit stays as good, mirrored in the atlas, and so does all that is marked on it."""
    sagittal = slides.series.settings.plane == "sagittal"
    levelling = section.levelling if sagittal else replace(section.levelling, mirrored=not section.levelling.mirrored)
    if section.placement is None:
        return section.but(levelling=levelling)
    mirror = make_mirror_matrix(find_mirror_plane_um(slides.atlas))
    return lying_at(slides, section, mirror @ slides.matrix(section), levelling)


def flipped(slides: SectionMap, section: Section) -> Section:
    """One section on the other side, which answers any doubt about the way it faces."""
    evidence = section.evidence and replace(section.evidence, face_down=())
    return other_side(slides, section).but(evidence=evidence)


def with_face_down(brain: Brain, names: Iterable[str]) -> Brain:
    """These sections face the other way than the series' side says, and those that are no longer listed do not."""
    slides, settings = section_map(brain), section_map(brain).series.settings
    by_name = {name: s for s in slides.series.sections for name in names_of(s.name, s.name, [])}
    listed = {(by_name.get(name.casefold()) or slides.named(name)).id for name in names}
    if listed and settings.plane == "sagittal":
        raise problem(
            "face_down", "is for coronal and horizontal sections.", "Remove it: sagittal ones show how they face."
        )
    changed = []
    for section in slides.series.sections:
        if (is_listed := section.id in listed) or section.listed_face_down:
            is_turned = section.levelling.mirrored != (settings.image_right == "left")
            changed.append(
                (section if is_turned == is_listed else flipped(slides, section)).but(listed_face_down=is_listed)
            )
    return with_sections(brain, changed)


def turned_over(section: Section) -> Section:
    """Front for back, for a sagittal section that faces the wrong way. Its old fit means nothing."""
    levelling = replace(section.levelling, mirrored=not section.levelling.mirrored)
    return section.but(levelling=levelling, levelled_by="manual", **UNPLACED)


def cropped(section: Section, box: Iterable[float] | None) -> Section:
    top, left, bottom, right = (
        (0, 0, *section.shape)
        if box is None
        else np.clip(np.rint(list(box)), 0, section.shape * 2).astype(int).tolist()
    )
    if bottom - top < 8 or right - left < 8:
        raise problem(section.name, "would be cropped to nothing.", "Give (top, left, bottom, right) in its pixels.")
    crop: Box = (top, left, bottom, right)
    return section.but(crop=crop)


def with_mask(slides: SectionMap, section: Section, mask: np.ndarray | None) -> Section:
    """`mask` covers the section's crop, at any resolution."""
    if mask is None:
        return section.but(mask=None)
    if mask.ndim != 2 or not mask.size:
        raise problem(section.name, f"was given a mask of the shape {mask.shape}.", "Give a 2D image of its crop.")
    step = np.subtract(section.crop[2:], section.crop[:2]) / mask.shape
    return with_mask_on_grid(slides, section, mask, affine.scaling(step, section.crop[:2] + (step - 1) / 2))


def with_mask_on_grid(slides: SectionMap, section: Section, mask: np.ndarray, to_pixels: np.ndarray) -> Section:
    arrays = {"bits": np.packbits(mask != 0), "shape": np.array(mask.shape), "to_pixels": to_pixels}
    return section.but(mask=slides.store.put_arrays("mask", arrays))


def placed(section: Section, placement: SectionPlacement, *, keep_warp: bool) -> Section:
    """A section that was placed by hand is pinned, so that no automatic fit moves it."""
    if not (min(placement.scale) > 0.1 and max(placement.scale) < 10) or max(map(abs, placement.angles_deg[:2])) > 60:
        raise problem(
            section.name, "cannot be scaled or tilted so far.", "Keep scales within 0.1 to 10, and tilts within 60°."
        )
    section = section if keep_warp else section.but(**UNPLACED)
    return section.but(placement=placement, placed_by="manual", pinned=True, quality=None, evidence=None)


def interpolated(slides: SectionMap, first: Section, last: Section) -> list[Section]:
    """The sections between two, placed by their numbers. Pinned sections between them are keyframes too."""
    first, last = sorted((first, last), key=lambda section: section.number)
    if first.id == last.id or first.placement is None or last.placement is None:
        raise problem(first.name, "and another section must both be placed.", "Place two sections, then interpolate.")
    inside = [section for section in slides.included if first.number < section.number < last.number]
    changed = []
    for start, stop in pairwise([first, *(section for section in inside if section.pinned), last]):
        for section in inside:
            if start.number < section.number < stop.number and start.placement and stop.placement:
                share = (section.number - start.number) / (stop.number - start.number)
                placement = interpolate_placements(start.placement, stop.placement, share)
                changed.append(section.but(**UNPLACED).but(placement=placement, placed_by="interpolated"))
    return changed


def with_pair(slides: SectionMap, section: Section, pixel: np.ndarray, shown_at: np.ndarray) -> Section:
    """What the atlas shows at the pixel `shown_at` belongs at `pixel`."""
    target = slides.bend(section).forward(shown_at[None])[0]
    others = [pair for pair in section.pairs if np.linalg.norm(pixel - pair[:2]) > 1]
    paired = section.but(pairs=(*others, (*pixel.tolist(), *target.tolist())))
    if slides.bend(paired).has_folds:
        raise problem(section.name, "would fold over with this pair.", "Move the atlas less, or remove a pair near it.")
    return placed(paired, slides.starting_placement(section), keep_warp=True)


def series_on_other_side(brain: Brain) -> Brain:
    slides, other = section_map(brain), {"left": "right", "right": "left", None: None}
    settings = slides.series.settings
    settings = settings.but(image_right=other[settings.image_right], first_section=other[settings.first_section])
    sections = tuple(other_side(slides, section) for section in slides.series.sections)
    flipped = not slides.series.flipped_by_hand
    return brain.but(series=slides.series.but(settings=settings, sections=sections, flipped_by_hand=flipped))


def with_look(brain: Brain, channel: int, changes: Mapping[str, object]) -> Brain:
    series = section_map(brain).series
    if channel not in range(len(series.looks)):
        raise problem(brain.store.folder, f"has no channel {channel}.", f"Use 0 to {len(series.looks) - 1}.")
    looks = tuple(look.but(**changes) if i == channel else look for i, look in enumerate(series.looks))
    if looks[channel].limits[0] >= looks[channel].limits[1]:
        raise problem(f"Channel {channel}", "has limits that do not rise.", "Give (darkest, brightest).")
    return brain.but(series=series.but(looks=looks))
