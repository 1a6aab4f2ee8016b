"""What the public faces of a project's parts share."""

from collections.abc import Callable
from typing import ClassVar

from ..insertions import named_tracks
from ..saved.fields import Space
from ..state.arguments import ShankChoice, checked_arguments
from ..state.brain import Brain
from .core import ProjectCore


class ProjectPart:
    def __init__(self, project: ProjectCore) -> None:
        self._project = project

    @property
    def _brain(self) -> Brain:
        return self._project._brain

    def _commit(self, change: Callable[[Brain], Brain], label: str) -> None:
        with checked_arguments():
            self._project._commit(change(self._brain), label)


class TrackedImages(ProjectPart):
    """Images on which tracks are marked."""

    _space: ClassVar[Space]

    @property
    def track_names(self) -> tuple[str, ...]:
        """The names of the tracks on these images, without the suggestions."""
        return tuple(own.name for own in named_tracks.tracks_in(self._brain, self._space) if not own.is_suggestion)

    @property
    def suggested_tracks(self) -> dict[str, float]:
        """Lines of dye that may be tracks, by name, each with its confidence from 0 to 1.

        A suggestion is in no table and belongs to no probe until `set_track` or `assign_track` accepts it.
        """
        tracks = self._brain.state.tracks
        return {track.name: track.tracing.confidence for track in tracks if track.tracing and track.is_suggestion}

    def rename_track(self, name: str, new_name: str) -> None:
        self._commit(lambda brain: named_tracks.renamed(brain, name, new_name), f"rename the track {name}")

    def remove_track(self, name: str) -> None:
        self._commit(lambda brain: named_tracks.removed(brain, name), f"remove the track {name}")

    def assign_track(self, name: str, probe: str | None, *, shank: ShankChoice = None) -> None:
        """Say which probe, and which of its shanks, made a track; with None, that none did."""
        index = None if probe is None else self._project._shank_index(probe, shank)
        self._commit(lambda brain: named_tracks.assigned(brain, name, probe, index), f"assign the track {name}")
