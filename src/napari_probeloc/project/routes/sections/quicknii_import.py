"""A finished QuickNII, VisuAlign or DeepSlice registration as the project's own map, which stays editable."""

import numpy as np

from ....geometry import affine
from ....geometry.planes import PLANE_AXES
from ....sections.placement import Levelling
from ....support.errors import problem
from ...saved import assets
from ...saved.section_records import Section
from ...state.brain import Brain
from .editing import UNPLACED, lying_at, other_side, with_sections
from .quicknii_files import Anchored, AnchoredSeries
from .section_map import SectionMap, section_map, starts_on_the_given_side


def with_anchored_series(brain: Brain, given: AnchoredSeries, *, keep_manual: bool) -> Brain:
    """No image shows left and right, so the user's word overrules the file's, with a note."""
    slides, to_atlas = section_map(brain), given.to_atlas(brain.atlas)
    pairs = [
        (section, found) for section in slides.included if (found := given.for_image(section.name, section.number))
    ]
    if not pairs:
        cause = f"names none of the sections: its first is {given.sections[0].name}."
        raise problem(given.file, cause, "Give the images that it was made on. Their names, or _s numbers, must match.")
    placed = [_placed(slides, given, *pair, to_atlas) for pair in pairs]
    notes = [note for note in slides.series.notes if not note.startswith(f"{given.file.name}: ")]
    if not _is_on_given_side(slides, placed):
        placed = [other_side(slides, section) for section in placed]
        notes.append(
            f"{given.file.name}: its left and right are not those that were given for the images, so its map is "
            "mirrored. To keep it as it is, give the other side."
        )
    if absent := len(given.sections) - len(pairs):
        notes.append(f"{given.file.name}: {absent} of its sections have no image here.")
    kept = {section.id for section in slides.placed if keep_manual and section.placed_by == "manual"}
    series = slides.series.but(notes=tuple(notes))
    return with_sections(brain.but(series=series), [section for section in placed if section.id not in kept])


def _placed(
    slides: SectionMap, given: AnchoredSeries, section: Section, anchored: Anchored, to_atlas: np.ndarray
) -> Section:
    plane, matrix = slides.series.settings.plane, anchored.matrix(section.shape, to_atlas)
    normal, middle = np.cross(matrix[:3, 0], matrix[:3, 1]), np.divide(section.shape, 2)
    if abs(normal[PLANE_AXES[plane][0]]) < 0.1 * np.linalg.norm(normal):
        raise problem(given.file, f"has {anchored.name} in a plane that is not {plane}.", "Check the plane.")
    scale, centre = np.sqrt(np.linalg.norm(normal)) / section.pixel_um, affine.apply(matrix, middle)
    if not 0.55 < scale < 1.8 or (np.abs(centre / slides.atlas.size_um - 0.5) > 0.7).any():
        place = f"{centre.round().tolist()} µm in {slides.atlas.name}"
        cause = f"scales {anchored.name} by {scale:.2f}, and puts it at {place}."
        raise problem(given.file, cause, "Check that it was made in this atlas, and check pixel_um.")
    to_pixels = np.linalg.inv(matrix[[*PLANE_AXES[plane][1:], 3]])
    levelling = Levelling(tuple(middle.tolist()), mirrored=bool(np.linalg.det(to_pixels) < 0))
    section = lying_at(
        slides, section.but(**UNPLACED), matrix, levelling.align_to_midline(middle, middle + to_pixels[:2, 0])
    )
    warp = anchored.warp(section.shape)
    return section.but(
        warp=warp and assets.put_warp(slides.store, warp), placed_by="imported", pinned=True, levelled_by="automatic"
    )


def _is_on_given_side(slides: SectionMap, placed: list[Section]) -> bool:
    settings = slides.series.settings
    if settings.plane != "sagittal":
        return bool(np.mean([section.levelling.mirrored for section in placed]) > 0.5) == (
            settings.image_right == "left"
        )
    return starts_on_the_given_side(slides, placed)
