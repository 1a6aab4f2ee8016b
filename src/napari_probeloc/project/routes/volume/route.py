"""This module makes a whole brain a route to the atlas. A point on it is a voxel index, in the image's axis order."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ....atlas.contrast import is_allen_space
from ....atlas.in_vivo import InVivoSpace
from ....geometry import polyline
from ....geometry.orientation import Orientation
from ....support import Floats, Mask, Progress, Report, format_count
from ....tracks.trajectory import Trajectory
from ....volumes.standard_landmarks import STARTING_LANDMARKS
from ...insertions.dye_survey import with_dye_survey
from ...saved import ImportedQuality, Landmark, State, Volume, VolumeFit
from ...state.brain import Brain
from ...state.histology import Histology
from ..presentation import AtlasImage, Editor, ExportedImage, Importer, ReportPart, VoxelGrid
from ..route import Route
from ..study_images import ImportedImages
from . import reslicing
from .figure import draw_overlay
from .importing import VolumeFiles, find_moved_images
from .reference_project import copy_brain_template
from .registration import with_registration
from .study import StudyVolume, keep_volume
from .tracing import find_volume_dye, identify_volume_dye, recall_detected_dye, with_traced_volume
from .volume_map import check_in_volume, get_volume, get_volume_map, get_volume_warp

LANDMARK_EDITOR = Editor("Landmarks", "Check or correct the map by hand.")
_TRACK_STEP_UM = 50.0  # between the vertices of a track that the warp curves, chosen by hand
_MODALITY_NAMES = {"twophoton": "serial two-photon", "lightsheet": "lightsheet", "mri": "MR", "ct": "micro-CT"}


class VolumeRoute(Route):
    """One smooth transform carries the whole image: the automatic fit, landmarks, or the one corrected by the other."""

    space = "volume"
    point_columns = ("axis0", "axis1", "axis2")
    importer = Importer(
        "Brain image…",
        "Add a whole-brain image or a CT, and register it.",
        "napari_probeloc.widgets.volume.import_form:ask_for_volume",
    )
    editors = (LANDMARK_EDITOR, Editor("Dye tracks", "Trace the dye, and check the tracks.", needs_registration=True))

    modalities: ClassVar[tuple[str, ...]] = ("twophoton", "lightsheet", "mri")
    files_type: ClassVar[type[VolumeFiles]] = VolumeFiles
    starting_landmarks_label: ClassVar[str] = "Start with seven"
    fitted_to: ClassVar[str] = "anatomy"
    copy_template = staticmethod(copy_brain_template)
    draw_registration = staticmethod(draw_overlay)
    read_study_table = staticmethod(StudyVolume.from_keys)

    def register(self, progress: Progress) -> Brain:
        return with_registration(self.brain, progress)

    def prepare_tracing(self, progress: Progress) -> None:
        if self.volume.dye is not None:
            recall_detected_dye(self.brain, self.volume.dye, progress)

    def trace(self, progress: Progress) -> Brain:
        return with_traced_volume(self.brain, progress)

    def starting_landmarks(self) -> list[Landmark]:
        """List the landmarks that are offered as a start, with only their atlas side placed."""
        known = STARTING_LANDMARKS if is_allen_space(self.atlas) else {}
        return [Landmark(name, None, position) for name, (position, _) in known.items()]

    def finish_edit(self) -> Brain:
        """Restore whatever must hold after tracks have been edited."""
        return self.brain

    @property
    def volume(self) -> Volume:
        return get_volume(self.brain)

    @property
    def is_ready(self) -> bool:
        return get_volume_map(self.brain).warp is not None

    @property
    def can_trace(self) -> bool:
        return self.is_ready and self.volume.dye is not None

    @property
    def dye_inputs(self) -> list[str]:
        return identify_volume_dye(self.brain) if self.is_ready else []

    def survey_dye(self, progress: Progress) -> Brain:
        return with_dye_survey(self.brain, self.space, self.dye_inputs, find_volume_dye(self.brain, progress))

    def is_imaged(self, positions: Floats) -> Mask:
        voxels = self.from_atlas(positions)
        return np.asarray(((voxels >= 0) & (voxels < self.volume.shape)).all(axis=1))

    def to_atlas(self, points: Floats) -> Floats:
        return get_volume_warp(self.brain).forward(points)

    def from_atlas(self, positions: Floats) -> Floats:
        return get_volume_warp(self.brain).inverse(positions)

    def place_polyline(self, points: Floats, in_vivo: InVivoSpace, *, smooth: bool) -> Floats:
        """The line is straight between its points in the image, and so curved in the atlas."""
        in_um = self._join_points(points * self.volume.voxel_um, smooth)
        return self.to_atlas(polyline.densify(in_um, _TRACK_STEP_UM) / self.volume.voxel_um)

    def parse_points(self, where: str, given: Any) -> Floats:
        return self.parse_table_points(where, super().parse_points(where, given), None)

    def parse_table_points(self, where: object, points: Floats, image_names: np.ndarray | None) -> Floats:
        check_in_volume(where, points, self.volume.shape)
        return points

    def radius90_um(self, points: Floats, positions: Floats) -> Floats:
        return get_volume_map(self.brain).radius90_um(positions) if len(points) else np.zeros(0)

    def track_errors_um(self, points: Floats, trajectory: Trajectory, positions: Floats) -> tuple[Floats, Floats]:
        return get_volume_map(self.brain).radius90_um(positions), self.marking_spread_um(len(positions))

    @property
    def doubts(self) -> list[str]:
        return get_volume_map(self.brain).doubts

    @property
    def channel_names(self) -> list[str]:
        return list(self.volume.channels)

    def sample_channels(self, positions: Floats) -> dict[str, np.ndarray]:
        voxels, channels = self.from_atlas(positions), self.volume.channels
        return {name: reslicing.sample_channel(self.brain, channel, voxels) for name, channel in channels.items()}

    def read_histology(self, around: Floats, report: Report) -> Histology:
        return reslicing.read_box(self.brain, around, self.volume.shown_percentiles, report)

    def read_anatomy(self) -> tuple[np.ndarray, Callable[[Floats], Floats]]:
        return reslicing.read_small_anatomy(self.brain)

    @classmethod
    def find_record(cls, state: State) -> Volume | None:
        return state.volume if state.volume and state.volume.modality in cls.modalities else None

    @classmethod
    def with_record(cls, brain: Brain, record: object) -> Brain:
        return brain.but(volume=record)

    @property
    def was_added_by_hand(self) -> bool:
        return self.volume.origin == "manual"

    @property
    def holds_manual_positions(self) -> bool:
        return self.volume.landmarks.origin == "manual" and bool(self.volume.landmarks.pairs)

    @property
    def has_moved_files(self) -> bool:
        return bool(find_moved_images(self.brain))

    def carry_over(self, brain: Brain) -> ImportedImages:
        return keep_volume(brain, self.volume)

    @property
    def status(self) -> str:
        if not self.is_ready:
            return "The brain is not registered yet."
        doubtful = f"doubtful: {'; '.join(self.doubts)}. Check the orientation"
        return f"Registration: {doubtful if self.doubts else get_volume_map(self.brain).summary}."

    def warnings(self) -> list[str]:
        doubts = "; ".join(self.doubts) if self.is_ready else "it has not been run"
        fix = "Check the orientation and the voxel size, and look at the overlay."
        return ([f"The registration is doubtful: {doubts}. {fix}"] if doubts else []) + get_volume_map(self.brain).notes

    def describe_fit(self, image_name: str) -> object:
        fit, landmarks = self.volume.fit, self.volume.landmarks
        return fit and fit.warp, [(pair.voxel, pair.position_um) for pair in landmarks.pairs if pair.is_used]

    def methods_sentence(self) -> str:
        volume, mapping = self.volume, get_volume_map(self.brain)
        pairs = format_count(len(mapping.pairs), "landmark pair")
        scan = "The {} image (voxels of {:g} × {:g} × {:g} µm)".format(
            _MODALITY_NAMES[volume.modality], *volume.voxel_um
        )
        if volume.fit is None or mapping.automatic_warp is None:
            return f"{scan} was mapped to it by a {volume.landmarks.transform} transform through {pairs}."
        through = f", through the template {volume.template.name}" if volume.template else ""
        corrected = f", and corrected by {pairs}" if len(mapping.pairs) else ""
        return f"{scan} was registered by {self.name_method(volume.fit)}{through}{corrected}."

    def name_method(self, fit: VolumeFit) -> str:
        return "brainreg (Tyson et al. 2022)" if isinstance(fit.quality, ImportedQuality) else fit.method

    def report_part(self) -> ReportPart | None:
        if not self.is_ready:
            return None
        header = ", which its header gives" if self.volume.stated_orientation == self.volume.orientation else ""
        note = (
            f"The map: {get_volume_map(self.brain).summary}. The atlas's borders should follow the {self.fitted_to}. "
            f'No image shows left and right: they follow from the orientation "{self.volume.orientation}"{header}.'
        )
        caption = "The atlas's borders on the brain, in three planes"
        return ReportPart("registration", "Registration", note, caption, partial(self.draw_registration, self.brain))

    def exported_images(self, progress: Progress) -> dict[str, Callable[[], ExportedImage]]:
        return reslicing.plan_image_exports(self.brain, progress)

    def images_in_atlas(self) -> dict[str, AtlasImage]:
        return reslicing.warp_for_viewer(self.brain)

    @property
    def voxel_grid(self) -> VoxelGrid:
        volume, channels = self.volume, partial(reslicing.open_shown_channels, self.brain)
        orientation = Orientation(volume.orientation)
        return VoxelGrid(self.space, volume.shape, volume.voxel_um, orientation, channels, self.from_atlas)
