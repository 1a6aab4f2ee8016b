"""A study file's [sections], and the steps that a run takes for them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, get_args

import numpy as np

from ....atlas.atlas import Atlas
from ....geometry.planes import Plane
from ....sections.preprocessing.collection import ImageCollection, collect_images, list_image_files
from ....support.arrays import Floats
from ....support.errors import problem, suggestion
from ....support.fingerprint import digest, fingerprint
from ....support.keys import Keys
from ...saved.fields import LeftRight
from ...saved.section_records import SeriesSettings
from ...state.brain import Brain
from ..study_images import ImportedImages, StudyImages, StudyRun
from .depth_hints import ap_range_um, planned_entries, was_hinted_otherwise
from .editing import UNPLACED, with_face_down, with_sections
from .importing import check_series, with_series
from .points import check_on_image
from .quicknii_files import AnchoredSeries, read_series
from .quicknii_import import with_anchored_series
from .section_map import names_of, section_map


@dataclass(frozen=True)
class StudySections(StudyImages):
    files: list[Path]
    found: ImageCollection
    settings: SeriesSettings
    anchored: AnchoredSeries | None
    face_down: list[str]

    def check(self, atlas: Atlas | None) -> Self:
        """Where nothing else gives the pixel size, a finished registration does."""
        given, pictures = self, self.found.pictures
        if given.anchored and atlas:
            to_atlas, numbers = given.anchored.to_atlas(atlas), given.found.numbers or [-1] * len(pictures)
            pairs = [
                (p, anchored) for p, n in zip(pictures, numbers) if (anchored := given.anchored.for_image(p.name, n))
            ]
            if pairs and given.settings.pixel_um is None and not all(picture.pixel_um for picture in pictures):
                steps = [
                    np.linalg.norm(anchored.matrix(p.shape[1:], to_atlas)[:3, :2], axis=0) for p, anchored in pairs
                ]
                given = replace(given, settings=given.settings.but(pixel_um=round(float(np.median(steps)), 2)))
        check_series(given.found, given.settings, atlas)
        return given

    def check_points(self, file: Path, points: Floats, image_names: np.ndarray | None) -> None:
        shapes = {
            name: p.shape[1:]
            for p in self.found.pictures
            for name in names_of(p.name, p.name, [f.name for f in p.files])
        }
        unread = {name for image in self.files for name in names_of(image.name, image.name, [])}
        for name in [] if image_names is None else np.unique(image_names).tolist():
            folded = Path(name.replace("\\", "/")).name.casefold()
            if shape := shapes.get(folded) or (
                shapes.get(folded.rpartition("#")[0]) if self.settings.split_slides else None
            ):
                check_on_image(f"{file}: {name}", points[image_names == name], shape)
            elif folded not in unread or any(known.startswith(f"{folded}#") for known in shapes):
                hint = suggestion(name, [picture.name for picture in self.found.pictures])
                raise problem(
                    file,
                    f'names the section "{name}", which is not in {self.found.where}.',
                    f"Use its file name.{hint}",
                )

    def import_into(self, brain: Brain, run: StudyRun) -> ImportedImages:
        """Nothing is done again if the project holds the result for these very images and settings."""
        earlier, progress = run.edited.series if run.edited else None, run.progress
        progress("Importing the sections", 0.0)
        contents = [(p.name, fingerprint(p.files)) for p in self.found.pictures]
        imported: list[object] = [fingerprint([self.anchored.file])] if self.anchored else []
        imported += [sorted(self.face_down)] if self.face_down else []
        inputs = digest(contents, self.settings.model_dump(), brain.atlas.name, brain.atlas.version, *imported)
        if earlier is not None and earlier.inputs == inputs:
            brain = brain.but(series=earlier)
            return ImportedImages(brain, was_hinted_otherwise(section_map(brain), planned_entries(brain)))
        drawn = run.edited.tracks if run.edited else ()
        settings, flipped = self.settings, False
        by_hand = earlier is not None and (earlier.flipped_by_hand or earlier.origin == "manual")
        if earlier is not None and by_hand and earlier.settings.plane == settings.plane:
            settings = settings.but(
                image_right=earlier.settings.image_right, first_section=earlier.settings.first_section
            )
            flipped = settings != self.settings
        series = section_map(
            with_series(brain.but(series=earlier, tracks=drawn), self.found, settings, "study", progress)
        ).series
        source = brain.store.source(self.anchored.file) if self.anchored else None
        brain = brain.but(series=series.but(inputs=inputs, flipped_by_hand=flipped, imported=source))
        if earlier is not None and earlier.imported and earlier.origin == "study":
            brain = with_sections(
                brain, [section.but(**UNPLACED) for section in series.sections if section.placed_by == "imported"]
            )
        brain = with_face_down(brain, self.face_down)
        if self.anchored is not None:
            brain = with_anchored_series(brain, self.anchored, keep_manual=True)
        return ImportedImages(brain, not (self.anchored and section_map(brain).placed == section_map(brain).included))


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
    with keys.problems.collect():
        anchored = read_series(file) if (file := keys.path("registration")) else None
    keys.reject_unknown()
    if folder:
        with keys.problems.collect():
            files = list_image_files(folder)
            found = collect_images(files, channel_files)
            return (
                StudySections(files, found, SeriesSettings(plane=plane).but(**settings), anchored, face_down)
                if plane
                else None
            )
    return None
