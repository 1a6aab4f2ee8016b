"""The public face of a project's micro-CT."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...support.errors import ProbelocError, problem
from ...support.progress import Progress, silent
from ..insertions import named_tracks
from ..routes.ct import tracing
from ..routes.ct.registration import ct_settings, scan_of, skull_image_name
from ..routes.volume.volume_map import saved_volume
from ..state.arguments import as_points, checked_arguments
from ..state.brain import Brain
from .core import ProjectCore
from .parts import ProjectPart


class CtScan(ProjectPart):
    """A project's volume, if it is a CT: `project.ct`. Each change saves at once and is one step of undo.

    `set_fit` and `paint` take effect at the next `project.register_volume()`.
    """

    def __init__(self, project: ProjectCore) -> None:
        super().__init__(project)
        ct_settings(project._brain)  # refuses a project with no CT

    def thresholds(self, *, progress: Progress = silent) -> dict[str, float]:
        """The grey values of "soft" tissue, and above which a voxel is "bone" or "metal", in the scan's own unit."""
        return dict(vars(scan_of(self._brain, progress).head.greys))

    def set_fit(
        self,
        route: Literal["cavity", "mr"] = "cavity",
        *,
        parameters: Literal[6, 9] = 9,
        bone: float | None = None,
        metal: float | None = None,
    ) -> None:
        """How the skull is fitted. A threshold of None is found from the scan."""
        if route == "mr":
            skull_image_name(self._brain.atlas)
        changed = self._with_settings(route=route, parameters=parameters, bone=bone, metal=metal)
        scan_of(changed, silent)
        self._project._commit(changed, "change the skull's fit")

    def paint(self, voxels: ArrayLike, radius_um: float, *, erase: bool = False) -> None:
        """Keep a ball around each voxel out of the fit; or with `erase`, let it back in."""
        if not radius_um > 0:
            raise ProbelocError(f"A brush cannot have the radius {radius_um}.\nGive it in micrometres, above 0.")
        balls = [
            (*centre, -radius_um if erase else radius_um)
            for centre in as_points(voxels).reshape(-1, 3).round(1).tolist()
        ]
        self._project._commit(
            self._with_settings(painted=(*ct_settings(self._brain).painted, *balls)), "paint the mask"
        )

    def find_electrodes(self, *, progress: Progress = silent) -> None:
        """Propose a track for each wire or shank. One that no planned probe claims gets a probe of the model wire."""
        brain = tracing.with_found_electrodes(self._brain.but(rejected_tracks=()), progress)
        if not named_tracks.tracks_in(brain, "volume"):
            raise problem(saved_volume(brain).anatomy.source.path, "holds no electrode.", tracing.NO_METAL)
        self._project._commit(brain, "find the electrodes")

    def add_tip(self, voxel: ArrayLike) -> str:
        """Add a wire that ends there, and return its name."""
        brain = tracing.with_new_tip(self._brain, self._voxel("The tip", voxel))
        self._project._commit(brain, f"add {brain.state.tracks[-1].name}")
        return brain.state.tracks[-1].name

    def move_tip(self, track: str, voxel: ArrayLike) -> None:
        moved = tracing.with_moved_tip(self._brain, track, self._voxel(track, voxel))
        self._project._commit(moved, f"move the tip of {track}")

    def remove_electrode(self, track: str) -> None:
        self._project._commit(tracing.with_wire_probes(named_tracks.removed(self._brain, track)), f"remove {track}")

    def _voxel(self, name: str, voxel: ArrayLike) -> np.ndarray:
        return self._project._marked(name, "volume", voxel)[0]

    def _with_settings(self, **changes: object) -> Brain:
        brain = self._brain
        with checked_arguments():
            return brain.but(volume=saved_volume(brain).but(ct=ct_settings(brain).but(origin="manual", **changes)))
