"""This module holds the edits that are made to sections by hand. Each returns a changed copy."""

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
from ....support import Floats, problem
from ...saved import Section
from ...state.brain import Brain
from .section_map import SectionMap, get_section_map, list_aliases

# The changes that take away a section's place in the atlas.
UNPLACED = dict.fromkeys(["placement", "placed_by", "warp", "quality", "evidence"]) | {"pinned": False, "pairs": ()}


def with_sections(brain: Brain, changed: Iterable[Section]) -> Brain:
    """Put changed sections in place of those with the same ids."""
    series = get_section_map(brain).series
    by_id = {section.id: section for section in (*series.sections, *changed)}
    return brain.but(series=series.but(sections=tuple(sorted(by_id.values(), key=lambda section: section.number))))


def with_matrix(section_map: SectionMap, section: Section, matrix: Floats, levelling: Levelling) -> Section:
    """Give a section a levelling, and the placement by which `matrix` takes its pixels to the atlas."""
    to_atlas = matrix @ np.linalg.inv(levelling.matrix(section.pixel_um))
    return section.but(levelling=levelling, placement=matrix_to_placement(to_atlas, section_map.settings.plane))


def with_levelling(
    section_map: SectionMap, section: Section, levelling: Levelling, by: Literal["automatic", "manual"]
) -> Section:
    """Levelling changes how a section is shown. If it is placed, it stays where it is in the atlas."""
    levelling = replace(levelling, angle_deg=(levelling.angle_deg + 180) % 360 - 180)
    if section.placement is not None:
        section = with_matrix(section_map, section, section_map.compute_matrix(section), levelling)
    return section.but(levelling=levelling, levelled_by=by)


def mirror_section(section_map: SectionMap, section: Section) -> Section:
    """Exchange left and right. The fit is mirrored in the atlas, and so is all that is marked on the section."""
    sagittal = section_map.settings.plane == "sagittal"
    levelling = section.levelling if sagittal else replace(section.levelling, mirrored=not section.levelling.mirrored)
    if section.placement is None:
        return section.but(levelling=levelling)
    mirror = make_mirror_matrix(find_mirror_plane_um(section_map.atlas))
    return with_matrix(section_map, section, mirror @ section_map.compute_matrix(section), levelling)


def flip_section(section_map: SectionMap, section: Section) -> Section:
    """Mirror one section, which also answers any doubt about the way that it faces."""
    evidence = section.evidence and replace(section.evidence, face_down=())
    return mirror_section(section_map, section).but(evidence=evidence)


def with_face_down(brain: Brain, names: Iterable[str]) -> Brain:
    """Make the named sections face the other way than the series, and turn back those that are no longer named."""
    section_map, settings = get_section_map(brain), get_section_map(brain).settings
    by_name = {name: section for section in section_map.series.sections for name in list_aliases(section.name)}
    listed = {(by_name.get(name.casefold()) or section_map.get_section(name)).id for name in names}
    if listed and settings.plane == "sagittal":
        fix = "Remove it: sagittal ones show how they face."
        raise problem("face_down", "is for coronal and horizontal sections.", fix)
    changed = []
    for section in section_map.series.sections:
        if (is_listed := section.id in listed) or section.listed_face_down:
            is_flipped = section.levelling.mirrored != (settings.image_right == "left")
            section = section if is_flipped == is_listed else flip_section(section_map, section)
            changed.append(section.but(listed_face_down=is_listed))
    return with_sections(brain, changed)


def turn_section_over(section: Section) -> Section:
    """Exchange front and back on a sagittal section that faces the wrong way. Its old fit means nothing then."""
    levelling = replace(section.levelling, mirrored=not section.levelling.mirrored)
    return section.but(levelling=levelling, levelled_by="manual", **UNPLACED)


def with_crop(section: Section, box: Iterable[float] | None) -> Section:
    """Crop a section to (top, left, bottom, right) in its pixels, or to the whole image if `box` is None."""
    box = (0, 0, *section.shape) if box is None else box
    top, left, bottom, right = np.clip(np.rint(list(box)), 0, section.shape * 2).astype(int).tolist()
    if bottom - top < 8 or right - left < 8:
        raise problem(section.name, "would be cropped to nothing.", "Give (top, left, bottom, right) in its pixels.")
    return section.but(crop=(top, left, bottom, right))


def with_mask(section_map: SectionMap, section: Section, mask: np.ndarray | None) -> Section:
    """Give a section a mask of its tissue, which covers its crop at any resolution. None removes the mask."""
    if mask is None:
        return section.but(mask=None)
    if mask.ndim != 2 or not mask.size:
        raise problem(section.name, f"was given a mask of the shape {mask.shape}.", "Give a 2D image of its crop.")
    step = np.subtract(section.crop[2:], section.crop[:2]) / mask.shape
    return with_mask_on_grid(section_map, section, mask, affine.scaling(step, section.crop[:2] + (step - 1) / 2))


def with_mask_on_grid(section_map: SectionMap, section: Section, mask: np.ndarray, to_pixels: Floats) -> Section:
    arrays = {"bits": np.packbits(mask != 0), "shape": np.array(mask.shape), "to_pixels": to_pixels}
    return section.but(mask=section_map.store.put_arrays("mask", arrays))


def with_placement(section: Section, placement: SectionPlacement, *, keep_warp: bool) -> Section:
    """A section that was placed by hand is pinned, so that no automatic fit moves it."""
    if not (min(placement.scale) > 0.1 and max(placement.scale) < 10) or max(map(abs, placement.angles_deg[:2])) > 60:
        fix = "Keep scales within 0.1 to 10, and tilts within 60°."
        raise problem(section.name, "cannot be scaled or tilted so far.", fix)
    section = section if keep_warp else section.but(**UNPLACED)
    return section.but(placement=placement, placed_by="manual", pinned=True, quality=None, evidence=None)


def interpolate_sections(section_map: SectionMap, first: Section, last: Section) -> list[Section]:
    """Place the sections between two by their numbers. Pinned sections between them are keyframes too."""
    first, last = sorted((first, last), key=lambda section: section.number)
    if first.id == last.id or first.placement is None or last.placement is None:
        raise problem(first.name, "and another section must both be placed.", "Place two sections, then interpolate.")
    inside = [section for section in section_map.included if first.number < section.number < last.number]
    changed = []
    for start, stop in pairwise([first, *(section for section in inside if section.pinned), last]):
        for section in inside:
            if start.number < section.number < stop.number and start.placement and stop.placement:
                share = (section.number - start.number) / (stop.number - start.number)
                placement = interpolate_placements(start.placement, stop.placement, share)
                changed.append(section.but(**UNPLACED).but(placement=placement, placed_by="interpolated"))
    return changed


def with_pair(section_map: SectionMap, section: Section, pixel: Floats, shown_at: Floats) -> Section:
    """Add a pair of landmarks, which says that what the atlas shows at the pixel `shown_at` belongs at `pixel`."""
    target = section_map.get_warp(section).forward(shown_at[None])[0]
    others = [pair for pair in section.pairs if np.linalg.norm(pixel - pair[:2]) > 1]
    paired = section.but(pairs=(*others, (*pixel.tolist(), *target.tolist())))
    if section_map.get_warp(paired).has_folds:
        raise problem(section.name, "would fold over with this pair.", "Move the atlas less, or remove a pair near it.")
    return with_placement(paired, section_map.get_starting_placement(section), keep_warp=True)


def with_mirrored_series(brain: Brain) -> Brain:
    """Exchange left and right for the whole series."""
    section_map, other = get_section_map(brain), {"left": "right", "right": "left", None: None}
    settings = section_map.settings
    settings = settings.but(image_right=other[settings.image_right], first_section=other[settings.first_section])
    sections = tuple(mirror_section(section_map, section) for section in section_map.series.sections)
    is_flipped = not section_map.series.flipped_by_hand
    return brain.but(series=section_map.series.but(settings=settings, sections=sections, flipped_by_hand=is_flipped))


def with_look(brain: Brain, channel: int, changes: Mapping[str, object]) -> Brain:
    """Change how a channel is shown: its colour, its contrast limits, or whether it is visible."""
    series = get_section_map(brain).series
    if channel not in range(len(series.looks)):
        raise problem(brain.store.folder, f"has no channel {channel}.", f"Use 0 to {len(series.looks) - 1}.")
    looks = tuple(look.but(**changes) if i == channel else look for i, look in enumerate(series.looks))
    if looks[channel].limits[0] >= looks[channel].limits[1]:
        raise problem(f"Channel {channel}", "has limits that do not rise.", "Give (darkest, brightest).")
    return brain.but(series=series.but(looks=looks))
