"""This module defines how the images that a study file names get into its project, whichever route they take."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from ...atlas.atlas import Atlas
from ...support import Floats, Progress
from ..saved import State
from ..state.brain import Brain

OVERRULED = "was changed by hand, so that is kept and the study's is not used (--discard-edits uses the study's)."

OpenProject = Callable[[Path], Brain]  # for a study that names another project, such as a template


@dataclass(frozen=True)
class StudyRun:
    """One run of a study. `earlier` is the project as it was saved before, if there was one."""

    earlier: State | None
    discard_edits: bool
    progress: Progress

    @property
    def edited(self) -> State | None:
        """The earlier state, unless what was done by hand in it is to be discarded."""
        return None if self.discard_edits else self.earlier


@dataclass(frozen=True)
class ImportedImages:
    """A brain with its images in place, and notes on any conflict between the study and edits by hand."""

    brain: Brain
    needs_registration: bool
    notes: Sequence[str] = ()


class StudyImages(Protocol):
    """A study's table of images, once it has been read."""

    def check(self, atlas: Atlas | None) -> Self:
        """Refuse what does not suit the atlas, and fill in what follows from it.

        `atlas` is None if the atlas could not be read.
        """
        return self

    def check_points(self, file: Path, points: Floats, image_names: np.ndarray | None) -> None:
        """Refuse the points of a file if they do not lie on these images."""

    @abstractmethod
    def import_into(self, brain: Brain, run: StudyRun) -> ImportedImages:
        """Add the images, reusing whatever the earlier project holds for the same inputs."""
