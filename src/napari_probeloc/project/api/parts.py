"""This module holds what the public classes for a project's parts have in common."""

from collections.abc import Callable
from typing import ClassVar, Concatenate, ParamSpec

from ..insertions import named_tracks
from ..saved import Space
from ..state.arguments import ShankChoice, validating_arguments
from ..state.brain import Brain
from .core import ProjectCore

Params = ParamSpec("Params")


class ProjectPart:
    """A view on one part of a project. It holds no state, so it follows every change and every undo."""

    def __init__(self, project: ProjectCore) -> None:
        self._project = project

    @property
    def _brain(self) -> Brain:
        return self._project._brain

    def _commit(self, brain: Brain, label: str) -> None:
        self._project._commit(brain, label)

    @validating_arguments()
    def _edit(
        self,
        label: str,
        change: Callable[Concatenate[Brain, Params], Brain],
        /,
        *args: Params.args,
        **kwargs: Params.kwargs,
    ) -> None:
        """Save `change(brain, *args, **kwargs)` as one step of undo, which `label` names."""
        self._commit(change(self._brain, *args, **kwargs), label)


class TrackedImages(ProjectPart):
    """The methods for named tracks, which sections and volumes share."""

    _space: ClassVar[Space]

    @property
    def track_names(self) -> tuple[str, ...]:
        """The names of the tracks on these images, without the suggestions."""
        return tuple(
            track.name for track in named_tracks.list_tracks(self._brain, self._space) if not track.is_suggestion
        )

    @property
    def suggested_tracks(self) -> dict[str, float]:
        """Lines of dye that may be tracks, by name, each with its confidence from 0 to 1.

        A traced line is only a suggestion if its confidence is below 0.7. It is in no table and belongs to no probe
        until `set_track` or `assign_track` accepts it.
        """
        tracks = named_tracks.list_tracks(self._brain, self._space)
        return {track.name: track.tracing.confidence for track in tracks if track.tracing and track.is_suggestion}

    def rename_track(self, name: str, new_name: str) -> None:
        """Rename a track. It stays with its probe, and a proposal is thereby accepted.

        Parameters
        ----------
        name : str
            The track's present name.
        new_name : str
            Its new name.

        Raises
        ------
        ProbelocError
            If there is no such track, or the new name is empty or taken.
        """
        self._edit(f"rename the track {name}", named_tracks.with_renamed_track, name, new_name)

    def remove_track(self, name: str) -> None:
        """Remove a track, with the anchors on it.

        A study's next run does not propose a removed proposal again, but `trace` does.

        Parameters
        ----------
        name : str
            The track's name.

        Raises
        ------
        ProbelocError
            If there is no such track.
        """
        self._edit(f"remove the track {name}", named_tracks.without_named_track, name)

    def assign_track(self, name: str, probe: str | None, *, shank: ShankChoice = None) -> None:
        """Say which probe made a track. A proposal or a suggestion is thereby accepted.

        If that shank had another track, the other track stays in the project with no probe, and its anchors are
        dropped.

        Parameters
        ----------
        name : str
            The track's name.
        probe : str or None
            The probe's name, or None to take the track from its probe.
        shank : int or "middle", optional
            The shank that made the track, counted from 0, or "middle" for the middle of the probe. A probe with several
            shanks needs it.

        Raises
        ------
        ProbelocError
            If there is no such track, probe or shank.
        """
        index = None if probe is None else self._project._resolve_shank(probe, shank)
        self._edit(f"assign the track {name}", named_tracks.with_assigned_track, name, probe, index)
