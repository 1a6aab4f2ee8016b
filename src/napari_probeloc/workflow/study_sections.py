"""A study file's [sections], and the steps that a run takes for them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np

from ..atlas.atlas import Atlas
from ..exchange.foreign.quicknii import AnchoredSeries, read_series
from ..exchange.foreign.registrations import with_anchored_series
from ..exchange.marks import Marks
from ..geometry.planes import Plane
from ..project.brain import Brain
from ..project.model import LeftRight, PlannedEntry, SeriesSettings
from ..project.section_edits import UNPLACED, with_face_down, with_sections
from ..project.section_fitting import with_fit
from ..project.section_hints import ap_range_um, was_hinted_otherwise
from ..project.section_import import check_series, with_series
from ..project.section_tracing import with_traced_tracks
from ..project.section_tracks import check_on_image
from ..project.slides import names_of
from ..project.track_matching import with_matched_probes
from ..sections.collecting import Collection, collect, image_files
from ..support.errors import problem, suggestion
from ..support.fingerprint import digest, fingerprint
from ..support.keys import Keys
from ..support.progress import Progress


@dataclass(frozen=True)
class StudySections:
    files: list[Path]
    found: Collection
    settings: SeriesSettings
    anchored: AnchoredSeries | None
    face_down: list[str]


def read_study_sections(keys: Keys) -> StudySections | None:
    folder = keys.path("folder", 'Add folder = "sections": the folder that holds the images.')
    plane = keys.choice("plane", get_args(Plane), 'Add plane = "coronal", "sagittal" or "horizontal".')
    # A sagittal section shows for itself which way it faces.
    image_right = keys.choice(
        "image_right", [*get_args(LeftRight), *(["anterior", "posterior"] if plane == "sagittal" else [])]
    )
    settings = {
        "image_right": None if plane == "sagittal" else image_right,
        "first_section": keys.choice("first_section", get_args(LeftRight)),
        "pixel_um": keys.number("pixel_um", positive=True),
        "spacing_um": keys.number("spacing_um", positive=True),
        "evenly_spaced": keys.flag("evenly_spaced") is not False,
        "ordered": keys.flag("ordered") is not False,
        "anatomy_channel": keys.integer("anatomy_channel"),
        "dye_channels": keys.integers("dye_channel"),
        "split_slides": bool(keys.flag("split_slides")),
    }
    channel_files, face_down, anchored = keys.texts("channel_files"), keys.texts("face_down"), None
    if positions := keys.numbers("ap_um", 2):
        settings["ap_um"] = ap_range_um(positions)
    with keys.problems.gathered():
        anchored = read_series(file) if (file := keys.path("registration")) else None
    keys.reject_unknown()
    if folder:
        with keys.problems.gathered():
            files = image_files(folder)
            found = collect(files, channel_files)
            return (
                StudySections(files, found, SeriesSettings(plane=plane).but(**settings), anchored, face_down)
                if plane
                else None
            )
    return None


def checked_sections(given: StudySections, atlas: Atlas | None) -> StudySections:
    """Where nothing else gives the pixel size, a finished registration does."""
    pictures = given.found.pictures
    if given.anchored and atlas:
        to_atlas, numbers = given.anchored.to_atlas(atlas), given.found.numbers or [-1] * len(pictures)
        pairs = [(p, anchored) for p, n in zip(pictures, numbers) if (anchored := given.anchored.for_image(p.name, n))]
        if pairs and given.settings.pixel_um is None and not all(picture.pixel_um for picture in pictures):
            steps = [np.linalg.norm(anchored.matrix(p.shape[1:], to_atlas)[:3, :2], axis=0) for p, anchored in pairs]
            given = replace(given, settings=given.settings.but(pixel_um=round(float(np.median(steps)), 2)))
    check_series(given.found, given.settings, atlas)
    return given


def check_on_sections(file: Path, marks: Marks, sections: StudySections) -> None:
    if marks.sections is None:
        return
    shapes = {
        name: p.shape[1:]
        for p in sections.found.pictures
        for name in names_of(p.name, p.name, [f.name for f in p.files])
    }
    unread = {name for image in sections.files for name in names_of(image.name, image.name, [])}
    for name in np.unique(marks.sections).tolist():
        folded = Path(name.replace("\\", "/")).name.casefold()
        if shape := shapes.get(folded) or (
            shapes.get(folded.rpartition("#")[0]) if sections.settings.split_slides else None
        ):
            check_on_image(f"{file}: {name}", marks.points[marks.sections == name], shape)
        elif folded not in unread or any(known.startswith(f"{folded}#") for known in shapes):
            hint = suggestion(name, [picture.name for picture in sections.found.pictures])
            raise problem(
                file,
                f'names the section "{name}", which is not in {sections.found.where}.',
                f"Use its file name.{hint}",
            )


def with_study_sections(
    brain: Brain, before: Brain | None, given: StudySections | None, planned: list[PlannedEntry], progress: Progress
) -> Brain:
    """Import and fit, unless the project holds the result for these very images and settings."""
    earlier = before.state.series if before else None
    if given is None:
        in_use = before is not None and any(
            item.space == "sections" and item.origin == "manual" for item in before.state.marks
        )
        return brain.but(series=earlier) if earlier and (earlier.origin == "manual" or in_use) else brain
    progress("Importing the sections", 0.0)
    contents = [(p.name, fingerprint(p.files)) for p in given.found.pictures]
    imported: list[object] = [fingerprint([given.anchored.file])] if given.anchored else []
    imported += [sorted(given.face_down)] if given.face_down else []
    inputs = digest(contents, given.settings.model_dump(), brain.atlas.name, brain.atlas.version, *imported)
    if earlier is not None and earlier.inputs == inputs:
        brain = brain.but(series=earlier)
        return with_fit(brain, progress, planned) if was_hinted_otherwise(brain.slides, planned) else brain
    drawn = before.state.tracks if before else ()
    settings, flipped = given.settings, False
    by_hand = earlier is not None and (earlier.flipped_by_hand or earlier.origin == "manual")
    if earlier is not None and by_hand and earlier.settings.plane == settings.plane:
        settings = settings.but(image_right=earlier.settings.image_right, first_section=earlier.settings.first_section)
        flipped = settings != given.settings
    series = with_series(
        brain.but(series=earlier, tracks=drawn), given.found, settings, "study", progress
    ).slides.series
    source = brain.store.source(given.anchored.file) if given.anchored else None
    brain = brain.but(series=series.but(inputs=inputs, flipped_by_hand=flipped, imported=source))
    if earlier is not None and earlier.imported and earlier.origin == "study":
        brain = with_sections(
            brain, [section.but(**UNPLACED) for section in series.sections if section.placed_by == "imported"]
        )
    brain = with_face_down(brain, given.face_down)
    if given.anchored is not None:
        brain = with_anchored_series(brain, given.anchored, keep_manual=True)
    return (
        brain if given.anchored and brain.slides.placed == brain.slides.included else with_fit(brain, progress, planned)
    )


def with_study_tracing(brain: Brain, progress: Progress) -> Brain:
    if brain.slides.series.settings.dye_channels and brain.slides.placed:
        return with_traced_tracks(brain, progress)
    return with_matched_probes(brain)
