"""This module defines `CtScan`, the public class for a project's micro-CT."""

from typing import Literal

from numpy.typing import ArrayLike

from ...support import ProbelocError, Progress, problem, silent
from ..insertions import named_tracks
from ..routes.ct import tracing
from ..routes.ct.registration import find_skull_image_name, get_ct_settings, read_segmented_scan
from ..routes.volume.volume_map import get_volume
from ..state.arguments import as_points, validating_arguments
from ..state.brain import Brain
from .core import ProjectCore
from .parts import ProjectPart
from .setters import Arguments, keeping_omitted


def _get_fit_settings(scan: "CtScan", given: Arguments) -> Arguments:
    return get_ct_settings(scan._brain).model_dump(include={"route", "parameters", "bone", "metal"})


class CtScan(ProjectPart):
    """A project's micro-CT of the head, which `project.ct` gives.

    The skull is fitted to the atlas, and the metal electrodes are the tracks (Borg et al. 2015). Voxels are indices,
    counted from 0 in the order of the scan's axes, and may be fractional. Each change is saved at once and is one step
    of undo. Landmarks and reference CTs are set through `project.volume`.

    Examples
    --------
    >>> with probeloc.create_project("mouse3", "allen_mouse_25um") as project:
    ...     project.set_volume("dicom_folder", modality="ct")
    ...     project.register_volume()
    ...     project.ct.find_electrodes()
    ...     project.set_target("VPM", side="left")
    ...     verdicts = project.results().targets
    """

    def __init__(self, project: ProjectCore) -> None:
        super().__init__(project)
        get_ct_settings(project._brain)  # This refuses a project that has no CT.

    def thresholds(self, *, progress: Progress = silent) -> dict[str, float]:
        """Get the grey levels that tell the scan's materials apart, as set by `set_fit` or else found in the scan.

        Parameters
        ----------
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

        Returns
        -------
        dict of str to float
            "soft" is the value of soft tissue. "bone" and "metal" are the thresholds above which a voxel counts as
            each. All are in the scan's own unit, such as Hounsfield units or raw counts.
        """
        return dict(vars(read_segmented_scan(self._brain, progress).head.greys))

    @keeping_omitted(_get_fit_settings)
    def set_fit(
        self,
        route: Literal["cavity", "mr"] = "cavity",
        *,
        parameters: Literal[6, 9] = 9,
        bone: float | None = None,
        metal: float | None = None,
    ) -> None:
        """Choose how the next `Project.register_volume` fits the skull. What you leave out stays as it is.

        Parameters
        ----------
        route : {"cavity", "mr"}, default "cavity"
            "cavity" fits the inner face of the skull to the surface of the atlas's brain, and works with any atlas.
            "mr" fits the scan to an MR image of a head, which the atlas must have. A reference CT takes the place of
            either: see `BrainVolume.set_template`.
        parameters : {6, 9}, default 9
            6 fits only a rotation and a shift, and so assumes that the head has the atlas's size. 9 also fits a scale
            along each axis.
        bone, metal : float, optional
            The thresholds in the scan's own unit. With None, as at first, they are found from the scan.

        Raises
        ------
        ProbelocError
            If the "mr" route is chosen and the atlas has no image with a skull, the levels of soft tissue, bone and
            metal do not rise in that order, or a value is not valid.
        """
        if route == "mr":
            find_skull_image_name(self._brain.atlas)  # This refuses an atlas that has no image of the skull.
        changed = _with_settings(self._brain, route=route, parameters=parameters, bone=bone, metal=metal)
        read_segmented_scan(changed, silent)  # This refuses thresholds that are out of order.
        self._commit(changed, "change the skull's fit")

    def paint(self, voxels: ArrayLike, radius_um: float, *, erase: bool = False) -> None:
        """Keep parts of the scan out of the next fit of the skull, such as a head holder or dental cement.

        Parameters
        ----------
        voxels : array_like, shape (3,) or (n, 3)
            The centres of the balls to paint.
        radius_um : float
            The radius of each ball, in µm.
        erase : bool, default False
            Whether to erase earlier paint instead, which lets those parts back into the fit.

        Raises
        ------
        ProbelocError
            If the radius is not above 0, or the scan would have more than 20,000 balls.
        """
        if not radius_um > 0:
            raise ProbelocError(f"A brush cannot have the radius {radius_um}.\nGive it in micrometres, above 0.")
        centres = as_points(voxels).reshape(-1, 3).round(1).tolist()
        balls = [(*centre, -radius_um if erase else radius_um) for centre in centres]
        self._edit("paint the mask", _with_settings, painted=(*get_ct_settings(self._brain).painted, *balls))

    def find_electrodes(self, *, progress: Progress = silent) -> None:
        """Propose a track for each wire, bundle or shank of metal in the brain.

        The proposals replace the earlier ones, except for those that you have corrected or given a recording, a plan or
        a target. A probe with a planned entry takes the track that enters there. Every other track gets a new probe of
        the model "wire", with the track's name.

        Parameters
        ----------
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

        Raises
        ------
        ProbelocError
            If the scan is not registered, or holds no electrode.
        """
        brain = tracing.with_found_electrodes(self._brain.but(rejected_tracks=()), progress)
        if not named_tracks.list_tracks(brain, "volume"):
            raise problem(get_volume(brain).anatomy.source.path, "holds no electrode.", tracing.NO_METAL)
        self._commit(brain, "find the electrodes")

    def add_tip(self, voxel: ArrayLike) -> str:
        """Add a wire that was missed, by its tip.

        Its track follows the metal out of the brain, or runs straight up if there is none to follow.

        Parameters
        ----------
        voxel : array_like, shape (3,)
            The voxel at which the wire ends.

        Returns
        -------
        str
            The name of the new track and of its probe, such as "wire 3".

        Raises
        ------
        ProbelocError
            If the scan is not registered, or the voxel lies far outside it.
        """
        brain = tracing.with_new_tip(self._brain, self._project._parse_points("The tip", "volume", voxel)[0])
        self._commit(brain, f"add {brain.state.tracks[-1].name}")
        return brain.state.tracks[-1].name

    def move_tip(self, track: str, voxel: ArrayLike) -> None:
        """Correct where an electrode ends. The part of its track above the new tip stays.

        Parameters
        ----------
        track : str
            The track's name.
        voxel : array_like, shape (3,)
            The voxel at which the electrode ends.

        Raises
        ------
        ProbelocError
            If there is no such track, the scan is not registered, or the voxel lies far outside it.
        """
        tip = self._project._parse_points(track, "volume", voxel)[0]
        self._edit(f"move the tip of {track}", tracing.with_moved_tip, track, tip)

    def remove_electrode(self, track: str) -> None:
        """Remove an electrode's track.

        A probe that was made for it is removed too, unless you have given that probe a recording, a plan or a target.

        Parameters
        ----------
        track : str
            The track's name.

        Raises
        ------
        ProbelocError
            If there is no such track.
        """
        self._commit(tracing.with_wire_probes(named_tracks.without_named_track(self._brain, track)), f"remove {track}")


@validating_arguments()
def _with_settings(brain: Brain, /, **changes: object) -> Brain:
    return brain.but(volume=get_volume(brain).but(ct=get_ct_settings(brain).but(origin="manual", **changes)))
