"""This module makes a micro-CT a route to the atlas. It shares its landmarks and reslicing with whole brains."""

from dataclasses import replace

from ....ct.skull_landmarks import locate_skull_landmarks
from ....support import Floats, Progress, Report
from ...insertions.named_tracks import list_tracks
from ...saved import Landmark, VolumeFit
from ...state.brain import Brain
from ...state.histology import Histology
from ..presentation import Editor
from ..volume.reslicing import read_box
from ..volume.route import LANDMARK_EDITOR, VolumeRoute
from .figure import draw_skull_fit
from .importing import CtFiles, mentions_ct, read_study_ct
from .registration import copy_reference_ct, get_ct_settings, with_skull_fit
from .tracing import NO_METAL, with_found_electrodes, with_wire_probes

# The percentiles that show as black and white, chosen by eye. Much of the box around a track is metal.
_PERCENTILES_BESIDE_METAL = (1.0, 93.0)


class CtRoute(VolumeRoute):
    """The skull is fitted to the atlas's brain, and the tracks are the electrodes themselves."""

    tip_evidence = "tip in the CT"
    editors = (LANDMARK_EDITOR, Editor("Micro-CT", "Check the fit and the electrodes."))
    modalities = ("ct",)
    files_type = CtFiles
    starting_landmarks_label = "Start on the skull"
    fitted_to = "skull"
    copy_template = staticmethod(copy_reference_ct)
    draw_registration = staticmethod(draw_skull_fit)
    claims_study_table = staticmethod(mentions_ct)
    read_study_table = staticmethod(read_study_ct)

    def register(self, progress: Progress) -> Brain:
        return with_skull_fit(self.brain, progress)

    def trace(self, progress: Progress) -> Brain:
        return with_found_electrodes(self.brain, progress)

    @property
    def can_trace(self) -> bool:
        return self.is_ready

    def starting_landmarks(self) -> list[Landmark]:
        rough = locate_skull_landmarks(self.atlas)
        return [Landmark(name, None, None if at is None else tuple(at.tolist())) for name, at in rough.items()]

    def finish_edit(self) -> Brain:
        return with_wire_probes(self.brain)

    def read_histology(self, around: Floats, report: Report) -> Histology:
        return replace(read_box(self.brain, around, _PERCENTILES_BESIDE_METAL, report), title="CT")

    def warnings(self) -> list[str]:
        return super().warnings() + ([] if list_tracks(self.brain, self.space) else [NO_METAL])

    def name_method(self, fit: VolumeFit) -> str:
        count = get_ct_settings(self.brain).parameters
        return f"fitting {count} parameters to {super().name_method(fit)}, after Borg et al. 2015"
