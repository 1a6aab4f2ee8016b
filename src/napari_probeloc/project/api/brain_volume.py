"""The public face of a project's volume."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...support.progress import Progress, silent
from ...tracks.trajectory import check_track_points
from ...volumes.landmarks import Transform
from ..insertions import named_tracks
from ..routes.registry import open_volume_route
from ..routes.volume.importing import open_channels, with_channel
from ..routes.volume.landmark_edits import check_landmarks, with_landmarks
from ..routes.volume.moved_images import with_images_at
from ..routes.volume.saved_fit import with_valid_fit
from ..routes.volume.tracing import with_traced_volume, with_track_through
from ..routes.volume.volume_map import saved_volume, volume_map, volume_warp
from ..saved.volume_records import Landmark, Landmarks
from ..state.arguments import AnyPath, as_points, checked_arguments
from ..state.brain import Brain
from .core import ProjectCore
from .parts import TrackedImages


class BrainVolume(TrackedImages):
    """A project's whole-brain image: `project.volume`.

    Voxels are indices in the order of the image's axes, and may be fractional. Like every change to a project,
    each method saves at once and is one step of undo.
    """

    _space = "volume"

    @property
    def voxel_um(self) -> tuple[float, float, float]:
        return saved_volume(self._brain).voxel_um

    @property
    def landmarks(self) -> tuple[Landmark, ...]:
        return saved_volume(self._brain).landmarks.pairs

    def starting_landmarks(self) -> list[Landmark]:
        """Pairs with their voxels still to mark: a CT's four on the skull, or in the Allen atlas Liu et al.'s seven."""
        return open_volume_route(self._brain).starting_landmarks()

    def set_landmarks(self, landmarks: Iterable[Landmark]) -> None:
        """Replace the pairs. They correct the automatic fit, start the next one, or make a map where there is none."""
        with checked_arguments():
            pairs = Landmarks(pairs=tuple(landmarks)).pairs
        check_landmarks("The list", pairs, saved_volume(self._brain).shape, self._brain.atlas)
        self._commit(lambda brain: with_landmarks(brain, pairs=pairs), "set the landmarks")

    def set_landmark_map(
        self, transform: Transform = "spline", *, smoothing_um: float | None = None, alone: bool = False
    ) -> None:
        """How the pairs are used. `smoothing_um` is the miss allowed at a pair; None chooses it.

        `transform` applies when there is no automatic fit, or `alone` sets that aside.
        """
        changes = {"transform": transform, "smoothing_um": smoothing_um, "alone": alone}
        self._commit(lambda brain: with_landmarks(brain, **changes), "change how the landmarks are used")

    def landmark_errors(self) -> pd.DataFrame:
        """For each pair, how far the map without it misses it, and whether it is likely a mistake."""
        mapping, errors = volume_map(self._brain), np.full(len(self.landmarks), np.nan)
        if mapping.solved is not None:
            errors[mapping.used] = mapping.solved.leave_one_out_um
        suspect = np.isin(np.arange(len(errors)), mapping.suspects)
        return pd.DataFrame({"name": [pair.name for pair in self.landmarks], "left_out_um": errors, "suspect": suspect})

    def radius90_um(self, positions_um: ArrayLike) -> np.ndarray:
        """The registration's own error at atlas positions, nine times in ten. NaN where nothing tells."""
        return volume_map(self._brain).radius90_um(as_points(positions_um))

    def set_template(self, template: ProjectCore | AnyPath | None, *, progress: Progress = silent) -> None:
        """Have `register_volume` fit to a lab's template, or with None to the atlas itself. A fit to another goes."""
        brain = self._brain
        copy_template = open_volume_route(brain).copy_template
        chosen = None if template is None else copy_template(self._project._other(template), brain, progress)
        volume = with_valid_fit(brain, saved_volume(brain).but(template=chosen), saved_volume(brain).fit)
        self._commit(lambda brain: brain.but(volume=volume), "choose the template")

    def set_channel(self, name: str, image: Any, *, channel: int | None = None, progress: Progress = silent) -> None:
        """Add a further channel, such as a labelled target, whose brightness is plotted along each track."""
        stack = open_channels(image, None, channel)[0]
        self._commit(lambda brain: with_channel(brain, name, stack, progress), f"add the channel {name}")

    def relocate(self, place: AnyPath) -> None:
        """Say where an OME-Zarr image has moved to: its folder, or the folder that holds it."""
        self._commit(lambda brain: with_images_at(brain, Path(place)), "find the moved image")

    def trace(self, *, progress: Progress = silent) -> None:
        """Propose tracks from the dye, and give them to probes by their planned entries."""
        self._commit(lambda brain: with_traced_volume(brain.but(rejected_tracks=()), progress), "trace the dye")

    def trace_from(self, voxel: ArrayLike, *, progress: Progress = silent) -> str:
        """Trace the one track that passes a voxel, and return its name. A track that is there already is replaced."""
        with checked_arguments():
            traced, name = with_track_through(self._brain, as_points(voxel).reshape(3), progress)
        self._commit(lambda _: traced, f"trace {name}")
        return name

    def track_points(self, name: str) -> np.ndarray:
        """A track's voxels."""
        track = named_tracks.existing(self._brain, name)
        points = np.array(track.points).reshape(-1, 3)
        return (
            points
            if track.space == "volume"
            else volume_warp(self._brain).inverse(self._brain.to_atlas(track.space, points))
        )

    def set_track(
        self, name: str, voxels: ArrayLike | None = None, *, shape: Literal["line", "curve", "polyline"] | None = None
    ) -> None:
        """Make or change a named track. A proposal is thereby accepted."""
        changes: dict[str, object] = {"shape": shape} if shape else {}
        if voxels is None:
            named_tracks.existing(self._brain, name)
        else:
            points = self._project._marked(name, "volume", voxels)
            check_track_points(points)
            changes |= {"space": "volume", "points": points.tolist()}
        self._commit(lambda b: named_tracks.with_named_track(b, name, "volume", **changes), f"set the track {name}")

    def _commit(self, change: Callable[[Brain], Brain], label: str) -> None:
        super()._commit(lambda brain: open_volume_route(change(brain)).finish_edit(), label)
