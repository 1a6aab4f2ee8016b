"""This module defines `BrainVolume`, the public class for a project's 3D image."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...support import Floats, Progress, silent
from ...tracks.trajectory import check_track_points
from ...volumes.landmarks import Transform
from ..insertions import named_tracks
from ..routes.registry import open_volume_route
from ..routes.volume.importing import open_channels, with_channel, with_images_at
from ..routes.volume.landmark_edits import check_landmarks, with_landmarks
from ..routes.volume.registration import with_valid_fit
from ..routes.volume.tracing import with_traced_volume, with_track_through
from ..routes.volume.volume_map import get_volume, get_volume_map, get_volume_warp
from ..saved import Landmark, Landmarks
from ..state.arguments import AnyPath, as_points, validating_arguments
from ..state.brain import Brain
from .core import ProjectCore
from .parts import TrackedImages
from .setters import Arguments, keeping_omitted


def _get_landmark_settings(volume: "BrainVolume", given: Arguments) -> Arguments:
    return get_volume(volume._brain).landmarks.model_dump(include={"transform", "smoothing_um", "alone"})


class BrainVolume(TrackedImages):
    """A project's whole-brain image or CT, which `project.volume` gives.

    Voxels are indices, counted from 0 in the order of the image's axes, and may be fractional. Each change is saved at
    once and is one step of undo. A method that needs the image raises `ProbelocError` if the project has none.

    Examples
    --------
    >>> with probeloc.open_project("brain.probeloc") as project:
    ...     project.volume.trace()
    ...     name = project.volume.trace_from((126, 80, 93))  # a track that was missed
    ...     project.volume.assign_track(name, "probe01")
    """

    _space = "volume"

    @property
    def voxel_um(self) -> tuple[float, float, float]:
        """The three sizes of a voxel in µm, in the order of the image's axes."""
        return get_volume(self._brain).voxel_um

    @property
    def landmarks(self) -> tuple[Landmark, ...]:
        """All the landmark pairs, including those that are disabled or only half marked."""
        return get_volume(self._brain).landmarks.pairs

    def starting_landmarks(self) -> list[Landmark]:
        """Suggest the first landmarks to mark. This does not change the project.

        Returns
        -------
        list of Landmark
            Pairs whose `voxel` is None. For a CT they are bregma, lambda and the two ear canals. For a brain in the
            Allen mouse atlas they are the seven of Liu et al. 2021. In other atlases a brain has none.
        """
        return open_volume_route(self._brain).starting_landmarks()

    @validating_arguments()
    def set_landmarks(self, landmarks: Iterable[Landmark]) -> None:
        """Replace all the landmark pairs.

        They correct the automatic fit at once, and give the next fit its start. Where there is no fit, enough of them
        make the map on their own.

        Parameters
        ----------
        landmarks : iterable of Landmark
            The pairs, 1,000 at most.

        Raises
        ------
        ProbelocError
            If there are too many, or they seem to be in another unit: many lie outside the volume or the atlas, or all
            lie in one corner.
        """
        pairs = Landmarks(pairs=tuple(landmarks)).pairs
        check_landmarks("The list", pairs, get_volume(self._brain).shape, self._brain.atlas)
        self._commit(with_landmarks(self._brain, pairs=pairs), "set the landmarks")

    @validating_arguments()
    @keeping_omitted(_get_landmark_settings)
    def set_landmark_map(
        self, transform: Transform = "spline", *, smoothing_um: float | None = None, alone: bool = False
    ) -> None:
        """Choose how the landmarks are used. What you leave out stays as it is, and starts at its default.

        Parameters
        ----------
        transform : {"rigid", "similarity", "affine", "spline"}, default "spline"
            The kind of map that the pairs make when there is no automatic fit, or `alone` sets that aside. A spline can
            follow local deformation, but is unreliable far from its pairs.
        smoothing_um : float, optional
            How far the map may miss a pair, in µm. With None it is chosen by leaving out each pair in turn.
        alone : bool, default False
            Whether to set the automatic fit aside, and make the map from the landmarks alone.

        Raises
        ------
        ProbelocError
            If the transform is unknown, or the smoothing is negative.
        """
        changed = with_landmarks(self._brain, transform=transform, smoothing_um=smoothing_um, alone=alone)
        self._commit(changed, "change how the landmarks are used")

    def landmark_errors(self) -> pd.DataFrame:
        """Check each landmark against the map that is made without it, which is leave-one-out cross-validation.

        Returns
        -------
        pandas.DataFrame
            One row for each of `landmarks`, with its `name`. `left_out_um` is how far that map misses it, or NaN if the
            pair is not in use. `suspect` says that the other pairs contradict it, so that it is probably a mistake.
        """
        mapping, errors = get_volume_map(self._brain), np.full(len(self.landmarks), np.nan)
        if mapping.landmark_fit is not None:
            errors[mapping.used] = mapping.landmark_fit.leave_one_out_um
        suspect = np.isin(np.arange(len(errors)), mapping.outliers)
        return pd.DataFrame({"name": [pair.name for pair in self.landmarks], "left_out_um": errors, "suspect": suspect})

    def radius90_um(self, positions_um: ArrayLike) -> Floats:
        """Estimate the registration's own error, without those of tracing and depth.

        Parameters
        ----------
        positions_um : array_like, shape (..., 3)
            Atlas positions (ap, dv, ml) in µm.

        Returns
        -------
        numpy.ndarray
            For each position, the distance in µm that the error stays within nine times in ten. It is NaN if there is
            no estimate, as before the registration.
        """
        return get_volume_map(self._brain).radius90_um(as_points(positions_um))

    def set_template(self, template: ProjectCore | AnyPath | None, *, progress: Progress = silent) -> None:
        """Choose a lab's own template, or a reference CT, for `Project.register_volume` to fit to.

        The template is copied into this project. A fit that was made to anything else is dropped, so register again.

        Parameters
        ----------
        template : Project, str, path-like or None
            A project with a registered volume, such as one from `build_template`. With None the volume is fitted to the
            atlas itself.
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

        Raises
        ------
        ProbelocError
            If that project has another atlas or no sound registration, or only one of the two volumes is a CT.
        """
        brain = self._brain
        copy_template = open_volume_route(brain).copy_template
        chosen = None if template is None else copy_template(self._project._read_other(template), brain, progress)
        volume = with_valid_fit(brain, get_volume(brain).but(template=chosen), get_volume(brain).fit)
        self._commit(brain.but(volume=volume), "choose the template")

    def set_channel(self, name: str, image: Any, *, channel: int | None = None, progress: Progress = silent) -> None:
        """Add a further channel, such as a labelled target, whose brightness is then sampled along each track.

        Parameters
        ----------
        name : str
            The channel's name, which cannot be "anatomy" or "dye". It replaces an earlier channel of that name.
        image : str, path-like, array or napari image layer
            The image, with the anatomy's shape and order of axes.
        channel : int, optional
            Which channel to read from a file that has several, counted from 0.
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

        Raises
        ------
        ProbelocError
            If the image cannot be read or has another shape, or the name is empty or reserved.
        """
        self._edit(f"add the channel {name}", with_channel, name, open_channels(image, None, channel)[0], progress)

    def relocate(self, place: AnyPath) -> None:
        """Say where an OME-Zarr image has moved to. Such an image is read where it lies, and is not copied.

        Parameters
        ----------
        place : str or path-like
            The image's folder, or the folder that holds it.

        Raises
        ------
        ProbelocError
            If no image is there that the project has lost. Images are compared by their contents.
        """
        self._edit("find the moved image", with_images_at, Path(place))

    def trace(self, *, progress: Progress = silent) -> None:
        """Propose tracks from the dye, and give them to probes by their planned entries.

        The proposals replace the earlier ones. Tracks that you drew, accepted or anchored stay. An automatic
        alignment stays too, or is made anew if its track has changed. A lone probe takes a lone track without a plan.
        Doubtful lines are listed in `suggested_tracks`. For a CT, use `CtScan.find_electrodes`.

        Parameters
        ----------
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

        Raises
        ------
        ProbelocError
            If the volume is not registered, or has no dye channel.
        """
        self._edit("trace the dye", lambda brain: with_traced_volume(brain.but(rejected_tracks=()), progress))

    @validating_arguments()
    def trace_from(self, voxel: ArrayLike, *, progress: Progress = silent) -> str:
        """Trace the one track that passes a voxel. A track that is there already is replaced.

        Parameters
        ----------
        voxel : array_like, shape (3,)
            The indices of a voxel on the dye. The volume need not be registered yet.
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

        Returns
        -------
        str
            The track's name.

        Raises
        ------
        ProbelocError
            If the volume has no dye channel, or no line of dye passes the voxel.
        """
        traced, name = with_track_through(self._brain, as_points(voxel).reshape(3), progress)
        self._commit(traced, f"trace {name}")
        return name

    def track_points(self, name: str) -> Floats:
        """Get the points of a track as voxels of the volume.

        Parameters
        ----------
        name : str
            The track's name. A track that was marked elsewhere is carried into the volume through the atlas.

        Returns
        -------
        numpy.ndarray, shape (n, 3)
            Fractional voxel indices.

        Raises
        ------
        ProbelocError
            If there is no such track, or it was marked elsewhere and the volume is not registered.
        """
        brain, track = self._brain, named_tracks.get_named_track(self._brain, name)
        points = np.array(track.points).reshape(-1, 3)
        return (
            points if track.space == "volume" else get_volume_warp(brain).inverse(brain.to_atlas(track.space, points))
        )

    def set_track(
        self, name: str, voxels: ArrayLike | None = None, *, shape: Literal["line", "curve", "polyline"] | None = None
    ) -> None:
        """Make or change a named track. A proposal is thereby accepted, and what you leave out stays as it is.

        `assign_track` gives the track to a probe.

        Parameters
        ----------
        name : str
            The track's name. A new name makes a new track.
        voxels : array_like, shape (n, 3), optional
            Two or more points in any order, which replace the track's. A new track needs them.
        shape : {"line", "curve", "polyline"}, optional
            Whether to fit a straight line, fit a smooth curve, or join the points in order. A new track is a polyline.

        Raises
        ------
        ProbelocError
            If the name is empty, a new track has no points, there are fewer than two distinct points, one lies far
            outside the volume, or the probe's anchors would cross on the new track.
        """
        changes: dict[str, object] = {"shape": shape} if shape else {}
        if voxels is None:
            named_tracks.get_named_track(self._brain, name)
        else:
            points = self._project._parse_points(name, "volume", voxels)
            check_track_points(points)
            changes |= {"space": "volume", "points": points.tolist()}
        self._edit(f"set the track {name}", named_tracks.with_named_track, name, "volume", **changes)

    def _commit(self, brain: Brain, label: str) -> None:
        super()._commit(open_volume_route(brain).finish_edit(), label)
