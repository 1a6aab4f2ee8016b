"""A study's [volume]: read and checked, then brought into the project."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self, get_args

import numpy as np

from ....atlas.atlas import Atlas
from ....atlas.foreign_spaces import check_space, space_named
from ....atlas.working import unit_um
from ....geometry.orientation import ORIENTATION_HELP, read_orientation
from ....images.stack import Stack
from ....support.arrays import Floats
from ....support.errors import problem
from ....support.keys import Keys
from ....volumes.landmarks import Transform
from ...saved.volume_records import Landmark, Landmarks, Modality, Volume
from ...state.brain import Brain
from ..study_images import OVERRULED, ImportedImages, OpenProject, StudyImages, StudyRun
from .bigwarp import read_bigwarp
from .brainreg import Brainreg, with_brainreg
from .importing import VolumeFiles, open_channels, with_channel, with_volume
from .landmark_edits import check_landmarks
from .reference_project import check_lender, copy_brain_template
from .saved_fit import landmark_digest, needs_registration, with_valid_fit
from .volume_map import check_in_volume, landmark_pairs, saved_volume, why_no_map


@dataclass(frozen=True)
class StudyVolume(StudyImages):
    files_type: ClassVar[type[VolumeFiles]] = VolumeFiles
    copy_template = staticmethod(copy_brain_template)

    files: VolumeFiles
    landmarks_file: Path | None
    pairs: list[Landmark]
    landmark_settings: Landmarks  # with no pairs, which are checked first
    template: Brain | None
    others: dict[str, Stack]
    brainreg: Brainreg | None

    @classmethod
    def read(cls, keys: Keys, open_project: OpenProject) -> Self | None:
        landmarks_file, template_folder = keys.path("landmarks"), keys.path("template")
        settings, others, brainreg = _landmark_settings(keys), _other_channels(keys.table("channels")), None
        with keys.problems.collect():
            brainreg = Brainreg.at(folder) if (folder := keys.path("registration")) else None
        files, pairs, template = _files(keys, cls.files_type, brainreg), [], None
        with keys.problems.collect():
            pairs = read_bigwarp(landmarks_file, files.voxel_um) if files and landmarks_file else []
        with keys.problems.collect():
            template = open_project(template_folder) if template_folder else None
        return cls(files, landmarks_file, pairs, settings, template, others, brainreg) if files else None

    def check(self, atlas: Atlas | None) -> Self:
        if atlas is None:
            return self
        files, shape, letters = self.files, self.files.anatomy.shape, self.files.orientation.letters
        files.check(atlas)
        if self.brainreg is not None:
            check_space(self.brainreg.folder, space_named(self.brainreg.atlas_name), atlas)
            self.brainreg.to_grid(files.anatomy.path, shape, files.voxel_um, letters)
        if self.template is not None:
            check_lender(self.template, atlas)
        if self.landmarks_file is not None:
            check_landmarks(self.landmarks_file, self.pairs, shape, atlas)
            pairs = landmark_pairs(self.pairs, files.orientation.matrix(shape, files.voxel_um), unit_um(atlas))
            obstacle = why_no_map(pairs, self.landmark_settings.transform, letters)
            if obstacle and (self.landmark_settings.alone or pairs.are_mirrored):
                raise problem(self.landmarks_file, "makes no map to the atlas.", obstacle)
        return self

    def check_points(self, file: Path, points: Floats, image_names: np.ndarray | None) -> None:
        check_in_volume(file, points, self.files.anatomy.shape)

    def import_into(self, brain: Brain, run: StudyRun) -> ImportedImages:
        """The earlier volume's pyramids and fit are reused where they still hold, even if edits are discarded."""
        earlier, notes = run.earlier.volume if run.earlier else None, []
        if earlier is not None and run.discard_edits:
            imported = None if self.brainreg else earlier.imported
            earlier = earlier.but(origin="study", landmarks=Landmarks(), imported=imported)
        by_hand = earlier is not None and earlier.origin == "manual"
        if earlier and by_hand and _differ(earlier, self.files):  # the study's would mirror or rescale it
            return keep_volume(brain, earlier, [f"The volume's orientation or voxel size {OVERRULED}"])
        drawn = run.edited.tracks if run.edited else ()
        converted = with_volume(brain.but(volume=earlier, tracks=drawn), self.files, "study", run.progress)
        brain = brain.but(volume=saved_volume(converted))
        for name, stack in self.others.items():
            brain = with_channel(brain, name, stack, run.progress)
        volume, source = saved_volume(brain), self.landmarks_file and brain.store.source(self.landmarks_file)
        if volume.landmarks.origin != "manual":
            volume = volume.but(landmarks=self.landmark_settings.but(pairs=tuple(self.pairs), source=source))
        elif self.pairs:
            notes.append(f"The set of landmarks {OVERRULED}")
        if self.template is not None:
            volume = volume.but(template=self.copy_template(self.template, brain, run.progress).but(origin="study"))
        elif volume.template and (run.discard_edits or volume.template.origin == "study"):
            volume = volume.but(template=None)
        fit = earlier.fit if earlier else None
        if fit and volume.landmarks.origin != "manual" and fit.start != landmark_digest(volume):
            fit = None
        brain = _with_imported_fit(brain.but(volume=with_valid_fit(brain, volume, fit)), self.brainreg, by_hand)
        return ImportedImages(brain, needs_registration(saved_volume(brain)), notes)


def keep_volume(brain: Brain, earlier: Volume, notes: Sequence[str] = ()) -> ImportedImages:
    """Carry a volume into a new run as it is, with its fit if that still holds."""
    volume = with_valid_fit(brain, earlier, earlier.fit)
    return ImportedImages(brain.but(volume=volume), needs_registration(volume), notes)


def _landmark_settings(keys: Keys) -> Landmarks:
    transform: Transform = keys.choice("landmark_transform", get_args(Transform)) or "spline"
    smoothing_um, alone = keys.number("landmark_smoothing_um"), keys.flag("automatic") is False
    if alone and not keys.has("landmarks"):
        keys.complain("has automatic = false, but no landmarks.", 'Add landmarks = "landmarks.csv".')
    if keys.has("landmark_transform") and not alone:
        keys.complain("has a landmark_transform, which the automatic fit would replace.", "Add automatic = false.")
    if smoothing_um is not None and smoothing_um < 0:
        keys.complain("has a landmark_smoothing_um below 0.", "Give the miss that is allowed at a landmark.")
    return Landmarks(transform=transform, smoothing_um=smoothing_um and abs(smoothing_um), alone=alone)


def _other_channels(table: Keys | None) -> dict[str, Stack]:
    found = {}
    for name in table.names() if table else []:
        if table is not None and (path := table.path(name)):
            with table.problems.collect():
                found[name] = open_channels(path)[0]
    return found


def _files(keys: Keys, files_type: type[VolumeFiles], brainreg: Brainreg | None) -> VolumeFiles | None:
    """brainreg's folder knows the orientation and the voxel size, and holds a small copy of the image."""
    need = 'Add anatomy = "brain.tif": a TIFF stack, or a folder of planes.'
    anatomy = keys.path("anatomy", "" if keys.has("registration") else need)
    dye, channels = keys.path("dye"), [keys.integer(key) for key in ("anatomy_channel", "dye_channel")]
    modality: Modality = keys.choice("modality", get_args(Modality)) or "twophoton"
    voxel_um, known = keys.triple("voxel_um", positive=True), brainreg.orientation if brainreg else None
    if brainreg and not keys.has("anatomy"):
        anatomy, voxel_um, known = brainreg.own_image, (brainreg.grid_um,) * 3, "asr"
    voxel_um = voxel_um or (brainreg.voxel_um if brainreg else None)
    stack = dye_stack = None
    if anatomy:
        with keys.problems.collect():
            stack, dye_stack = open_channels(anatomy, dye, *channels)
    stated = f' Its header says "{stack.stated_orientation}"; check that.' if stack and stack.stated_orientation else ""
    header = known or (files_type.header_orientation(stack) if stack else None)
    need = (
        ""
        if header or (files_type.trusts_header and not stack)
        else f'Add orientation = "...". {ORIENTATION_HELP}{stated}'
    )
    orientation = read_orientation(keys, keys.text("orientation", need) or header)
    keys.reject_unknown()
    if not (keys.has("voxel_um") or voxel_um or (stack and stack.voxel_um)):
        cause = "has no voxel size" + (f", and {stack.path.name} records none." if stack else ".")
        keys.complain(cause, "Add voxel_um = [z, y, x], in the order of the image's axes.")
    voxel_um = voxel_um or (stack.voxel_um if stack else None)
    return files_type(stack, dye_stack, modality, voxel_um, orientation) if stack and voxel_um and orientation else None


def _with_imported_fit(brain: Brain, result: Brainreg | None, by_hand: bool) -> Brain:
    """It is taken again only when it has changed, so that a fit that was made since then stays."""
    volume = saved_volume(brain)
    if result is None:
        is_outdated = volume.imported and volume.fit and volume.fit.method == "brainreg" and not by_hand
        return brain.but(volume=volume.but(fit=None, imported=None)) if is_outdated else brain
    if volume.imported == (source := brain.store.source(result.folder, result.fields)) and volume.fit is not None:
        return brain
    return with_brainreg(brain.but(volume=volume.but(imported=source)), result)


def _differ(earlier: Volume, given: VolumeFiles) -> bool:
    return (earlier.orientation, earlier.voxel_um) != (given.orientation.letters, given.voxel_um)
