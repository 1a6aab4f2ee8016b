"""This module brings a CT into a project, from Python or from a study's [volume] table."""

from dataclasses import dataclass, field, replace
from typing import Any, Self, get_args

from ....atlas.atlas import Atlas
from ....support import problem
from ....support.keys import Keys
from ....volumes.registration import check_size
from ...saved import CtSettings, CtVolume, Modality, Volume
from ...state.brain import Brain
from ..study_images import OVERRULED, ImportedImages, OpenProject, StudyRun
from ..volume.importing import VolumeFiles
from ..volume.registration import needs_registration
from ..volume.study import StudyVolume
from ..volume.volume_map import get_volume
from .registration import copy_reference_ct, find_skull_image_name, get_ct_settings

_SETTING_KEYS = ("skull_route", "skull_parameters", "bone_threshold", "metal_threshold")


class CtFiles(VolumeFiles):
    """The checked files of a CT."""

    trusts_header = True  # a skull is fitted from any pose, so the header's handedness is enough

    def check(self, atlas: Atlas) -> None:
        check_size(self.anatomy.path, self.size_um, atlas, is_head=True)
        if self.dye is not None:
            raise problem(self.dye.path, "is given as the dye of a CT, which shows none.", "Leave the dye out.")

    def make_record(self, earlier: Volume | None, **fields: Any) -> CtVolume:
        settings = earlier.ct if isinstance(earlier, CtVolume) else CtSettings()
        return CtVolume(stated_orientation=self.anatomy.stated_orientation, ct=settings, **fields)


@dataclass(frozen=True)
class StudyCt(StudyVolume):
    """A study's [volume] table that describes a CT."""

    files_type = CtFiles
    copy_template = staticmethod(copy_reference_ct)

    settings: CtSettings = field(default_factory=CtSettings)

    def check(self, atlas: Atlas | None) -> Self:
        super().check(atlas)
        if atlas is not None and self.settings.route == "mr":
            find_skull_image_name(atlas)
        return self

    def import_into(self, brain: Brain, run: StudyRun) -> ImportedImages:
        imported = super().import_into(brain, run)
        if (volume := get_volume(imported.brain)).origin == "manual":  # the study's image was overruled
            return imported
        saved, notes = get_ct_settings(imported.brain), imported.notes
        if run.discard_edits or saved.origin != "manual":
            volume = volume.but(ct=self.settings)
        elif self.settings not in (CtSettings(), saved.but(origin="study", painted=())):
            notes = [*notes, f"The skull's fit {OVERRULED}"]
        return ImportedImages(imported.brain.but(volume=volume), needs_registration(volume), notes)


def mentions_ct(keys: Keys) -> bool:
    """Return whether a [volume] table says that it is a CT, or has a key that only a CT has."""
    given = [keys.has(key) for key in _SETTING_KEYS]  # each is asked for, so that none counts as unknown
    return keys.choice("modality", get_args(Modality)) == "ct" or any(given)


def read_study_ct(keys: Keys, open_project: OpenProject) -> StudyVolume | None:
    """Read a [volume] table that describes a CT.

    Study keys
    ----------
    skull_route : How the skull of a CT is [fitted to the atlas](ct.md#the-fit). The default is `cavity`.
    skull_parameters : For a CT, give 6 for a rigid fit, or 9 to scale each axis too. The default is 9.
    bone_threshold : The grey level of a CT above which a voxel is bone, in the scan's own unit. By default, it is found
        from the scan.
    metal_threshold : The grey level of a CT above which a voxel is metal, in the scan's own unit. By default, it is
        found from the scan.
    """
    route, count = keys.choice("skull_route", ["cavity", "mr"]), keys.integer("skull_parameters")
    bone, metal = keys.number("bone_threshold"), keys.number("metal_threshold")
    if count not in (None, 6, 9):
        keys.complain(f"has skull_parameters = {count}.", "Give 6 for a rigid fit, or 9 to scale each axis too.")
    if keys.choice("modality", get_args(Modality)) != "ct":
        keys.complain("has settings for a CT.", 'Add modality = "ct", or remove them.')
        return StudyVolume.from_keys(keys, open_project)  # to find its other mistakes in the same run
    settings = CtSettings().but(route=route or "cavity", parameters=6 if count == 6 else 9, bone=bone, metal=metal)
    return replace(study, settings=settings) if (study := StudyCt.from_keys(keys, open_project)) else None
