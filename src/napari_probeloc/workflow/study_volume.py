"""A study's [volume]: read and checked, then brought into the project."""

from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from ..atlas.atlas import Atlas
from ..atlas.working import unit_um
from ..exchange.bigwarp import read_bigwarp
from ..exchange.foreign.brainreg import Brainreg
from ..exchange.foreign.registrations import with_brainreg
from ..exchange.foreign.spaces import check_space, space_named
from ..geometry.orientation import ORIENTATION_HELP, read_orientation
from ..images.stack import Stack
from ..project import borrowed
from ..project.brain import Brain
from ..project.electrodes import with_found_electrodes
from ..project.landmark_edits import check_landmarks
from ..project.model import CtSettings, Landmark, Landmarks, Modality, Volume
from ..project.project import open_project
from ..project.skull_steps import skull_image_name, with_skull_fit
from ..project.track_matching import with_matched_probes
from ..project.volume_fits import landmark_digest, with_valid_fit
from ..project.volume_import import VolumeFiles, header_orientation, open_channels, with_channel, with_volume
from ..project.volume_map import landmark_pairs, why_no_map
from ..project.volume_registration import with_registration
from ..project.volume_tracing import with_traced_volume
from ..support.errors import problem
from ..support.keys import Keys
from ..support.progress import Progress
from ..volumes.landmarks import Transform
from .manual_edits import OVERRULED


@dataclass(frozen=True)
class StudyVolume:
    files: VolumeFiles
    landmarks_file: Path | None
    pairs: list[Landmark]
    settings: Landmarks  # with no pairs, which are checked first
    template: Brain | None
    others: dict[str, Stack]
    ct: CtSettings
    brainreg: Brainreg | None


def read_study_volume(keys: Keys, atlas_dir: Path | None) -> StudyVolume | None:
    landmarks_file, template_folder = keys.path("landmarks"), keys.path("template")
    transform: Transform = keys.choice("landmark_transform", get_args(Transform)) or "spline"
    smoothing_um, alone = keys.number("landmark_smoothing_um"), keys.flag("automatic") is False
    if alone and not keys.has("landmarks"):
        keys.complain("has automatic = false, but no landmarks.", 'Add landmarks = "landmarks.csv".')
    if keys.has("landmark_transform") and not alone:
        keys.complain("has a landmark_transform, which the automatic fit would replace.", "Add automatic = false.")
    if smoothing_um is not None and smoothing_um < 0:
        keys.complain("has a landmark_smoothing_um below 0.", "Give the miss that is allowed at a landmark.")
    others, ct = _other_channels(keys.table("channels")), _ct_settings(keys)
    brainreg = None
    with keys.problems.gathered():
        brainreg = Brainreg.at(folder) if (folder := keys.path("registration")) else None
    files, pairs, template = _files(keys, brainreg), [], None
    with keys.problems.gathered():
        pairs = read_bigwarp(landmarks_file, files.voxel_um) if files and landmarks_file else []
    with keys.problems.gathered():
        template = open_project(template_folder, atlas_dir=atlas_dir)._brain if template_folder else None
    settings = Landmarks(transform=transform, smoothing_um=smoothing_um and abs(smoothing_um), alone=alone)
    return StudyVolume(files, landmarks_file, pairs, settings, template, others, ct, brainreg) if files else None


def _ct_settings(keys: Keys) -> CtSettings:
    route, count = keys.choice("skull_route", ["cavity", "mr"]), keys.integer("skull_parameters")
    bone, metal = keys.number("bone_threshold"), keys.number("metal_threshold")
    if count not in (None, 6, 9):
        keys.complain(f"has skull_parameters = {count}.", "Give 6 for a rigid fit, or 9 to scale each axis too.")
    if {route, count, bone, metal} != {None} and keys.choice("modality", get_args(Modality)) != "ct":
        keys.complain("has settings for a CT.", 'Add modality = "ct", or remove them.')
    return CtSettings().but(route=route or "cavity", parameters=6 if count == 6 else 9, bone=bone, metal=metal)


def _other_channels(table: Keys | None) -> dict[str, Stack]:
    found = {}
    for name in table.names() if table else []:
        if table is not None and (path := table.path(name)):
            with table.problems.gathered():
                found[name] = open_channels(path)[0]
    return found


def _files(keys: Keys, brainreg: Brainreg | None) -> VolumeFiles | None:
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
        with keys.problems.gathered():
            stack, dye_stack = open_channels(anatomy, dye, *channels)
    stated = f' Its header says "{stack.stated_orientation}"; check that.' if stack and stack.stated_orientation else ""
    header = known or (header_orientation(stack, modality) if stack else None)
    need = "" if header or (modality == "ct" and not stack) else f'Add orientation = "...". {ORIENTATION_HELP}{stated}'
    orientation = read_orientation(keys, keys.text("orientation", need) or header)
    keys.reject_unknown()
    if not (keys.has("voxel_um") or voxel_um or (stack and stack.voxel_um)):
        cause = "has no voxel size" + (f", and {stack.path.name} records none." if stack else ".")
        keys.complain(cause, "Add voxel_um = [z, y, x], in the order of the image's axes.")
    voxel_um = voxel_um or (stack.voxel_um if stack else None)
    return (
        VolumeFiles(stack, dye_stack, modality, voxel_um, orientation) if stack and voxel_um and orientation else None
    )


def check_volume(given: StudyVolume, atlas: Atlas) -> None:
    files = given.files
    files.check(atlas)
    if given.ct.route == "mr":
        skull_image_name(atlas)
    if given.brainreg is not None:
        check_space(given.brainreg.folder, space_named(given.brainreg.atlas_name), atlas)
        given.brainreg.to_grid(files.anatomy.path, files.anatomy.shape, files.voxel_um, files.orientation.letters)
    if given.template is not None:
        borrowed.check_lender(given.template, atlas)
    if given.landmarks_file is not None:
        check_landmarks(given.landmarks_file, given.pairs, files.anatomy.shape, atlas)
        pairs = landmark_pairs(
            given.pairs, files.orientation.matrix(files.anatomy.shape, files.voxel_um), unit_um(atlas)
        )
        obstacle = why_no_map(pairs, given.settings.transform, files.orientation.letters)
        if obstacle and (given.settings.alone or pairs.are_mirrored):
            raise problem(given.landmarks_file, "makes no map to the atlas.", obstacle)


def with_study_volume(
    brain: Brain, earlier: Volume | None, given: StudyVolume | None, discard_edits: bool, progress: Progress
) -> tuple[Brain, list[str]]:
    """Convert, register and trace. The earlier volume's pyramids and fit are reused where they still hold."""
    notes = []
    if earlier is not None and discard_edits:
        earlier = earlier.but(
            origin="study",
            landmarks=Landmarks(),
            ct=CtSettings(),
            imported=None if given and given.brainreg else earlier.imported,
        )
    by_hand = earlier is not None and earlier.origin == "manual"
    if earlier and given and by_hand and _differ(earlier, given.files):  # the study's would mirror or rescale it
        notes.append(f"The volume's orientation or voxel size {OVERRULED}")
        given = None
    if given is not None:
        brain = with_volume(brain.but(volume=earlier), given.files, "study", progress)
        for name, stack in given.others.items():
            brain = with_channel(brain, name, stack, progress)
        volume, source = brain.volume, given.landmarks_file and brain.store.source(given.landmarks_file)
        if volume.landmarks.origin != "manual":
            volume = volume.but(landmarks=given.settings.but(pairs=tuple(given.pairs), source=source))
        elif given.pairs:
            notes.append(f"The set of landmarks {OVERRULED}")
        if volume.ct.origin != "manual":
            volume = volume.but(ct=given.ct)
        elif given.ct not in (CtSettings(), volume.ct.but(origin="study", painted=())):
            notes.append(f"The skull's fit {OVERRULED}")
        if given.template is not None:
            volume = volume.but(template=borrowed.template_of(given.template, brain, progress).but(origin="study"))
        elif volume.template and (discard_edits or volume.template.origin == "study"):
            volume = volume.but(template=None)
        fit = earlier.fit if earlier else None
        if fit and volume.landmarks.origin != "manual" and fit.start != landmark_digest(volume):
            fit = None
        brain = _with_imported_fit(brain.but(volume=with_valid_fit(brain, volume, fit)), given, by_hand)
    elif earlier is not None and (by_hand or any(item.space == "volume" for item in brain.state.marks)):
        brain = brain.but(volume=with_valid_fit(brain, earlier, earlier.fit))
    else:
        return brain, notes
    if (brain.volume.fit is None or brain.volume.has_stale_fit) and not brain.volume.landmarks.alone:
        brain = (with_skull_fit if brain.has_ct else with_registration)(brain, progress)
    if brain.has_ct and brain.is_mapped("volume"):
        return with_found_electrodes(brain, progress), notes
    if brain.volume.dye is not None and brain.is_mapped("volume"):
        return with_traced_volume(brain, progress), notes
    return with_matched_probes(brain), notes


def _with_imported_fit(brain: Brain, given: StudyVolume, by_hand: bool) -> Brain:
    """It is taken again only when it has changed, so that a fit that was made since then stays."""
    volume, result = brain.volume, given.brainreg
    if result is None:
        is_outdated = volume.imported and volume.fit and volume.fit.method == "brainreg" and not by_hand
        return brain.but(volume=volume.but(fit=None, imported=None)) if is_outdated else brain
    if volume.imported == (source := brain.store.source(result.folder, result.fields)) and volume.fit is not None:
        return brain
    return with_brainreg(brain.but(volume=volume.but(imported=source)), result)


def _differ(earlier: Volume, given: VolumeFiles) -> bool:
    return (earlier.orientation, earlier.voxel_um) != (given.orientation.letters, given.voxel_um)
