"""This module defines what an imaging route offers beyond its map: its steps, its study table, and its display."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...atlas.atlas import Atlas
from ...support import Floats, Mask, Progress
from ...support.keys import Keys
from ..saved import State, Track
from ..state.brain import Brain
from ..state.image_map import ImageMap
from .presentation import AtlasImage, CloseUp, Editor, ExportedImage, Importer, ReportPart, VoxelGrid
from .study_images import ImportedImages, OpenProject, StudyImages


@dataclass(frozen=True, eq=False)
class Route(ImageMap):
    """One way from images to the atlas, opened on a brain that has such images.

    A new route writes the three abstract members of `ImageMap` and the three here, and is listed in
    `registry.ROUTES`. Everything else has a default. Its `space` also names its table in a study file.
    """

    brain: Brain

    point_columns: ClassVar[tuple[str, str, str]]
    """The columns by which a table of points is known to lie on these images."""
    points_name_their_image: ClassVar[bool] = False
    """Whether the first of those columns holds the name of an image, and not a number."""
    importer: ClassVar[Importer | None] = None
    editors: ClassVar[tuple[Editor, ...]] = ()
    track_editor: ClassVar[str | None] = None
    """The widget in which tracks are marked, if they cannot be drawn in the 3D view."""
    registers_in_editor: ClassVar[bool] = False
    """Whether one of its own widgets starts the registration, in place of the Register button."""
    tracks_note: ClassVar[str] = ""
    """How the report explains the figures of `reported_tracks`."""

    # The steps.

    @abstractmethod
    def register(self, progress: Progress) -> Brain:
        """Fit the images to the atlas."""

    def prepare_tracing(self, progress: Progress) -> None:
        """Do, and keep for `trace`, what needs no map. A study calls this on another core while it registers."""

    @abstractmethod
    def trace(self, progress: Progress) -> Brain:
        """Propose tracks in place of the earlier proposals, and give them to the probes that were planned there."""

    @property
    def can_trace(self) -> bool:
        return self.is_ready

    # The dye, against which tracks that were not traced are checked.

    @property
    def dye_inputs(self) -> list[str]:
        """A digest of each image that may show dye, and one of the automatic fit. There are none without a dye."""
        return []

    def survey_dye(self, progress: Progress) -> Brain:
        """Save where the dye lies, as `trace` does too, but propose no track."""
        return self.brain

    def is_imaged(self, positions: Floats) -> Mask:
        """Return whether dye would show at each atlas position."""
        return np.ones(len(positions), bool)

    # What is saved.

    @classmethod
    def find_record(cls, state: State) -> object:
        """Return the route's record in a state, or None if the state has no images of this route."""
        return state.images.get(cls.space)

    @classmethod
    def with_record(cls, brain: Brain, record: object) -> Brain:
        return brain.but(images=brain.state.images | {cls.space: record})

    @property
    def record(self) -> Any:
        return self.find_record(self.brain.state)

    @property
    def atlas(self) -> Atlas:
        return self.brain.atlas

    @property
    def was_added_by_hand(self) -> bool:
        return False

    @property
    def holds_manual_positions(self) -> bool:
        """Whether the map rests on positions that were chosen by hand, which mean nothing in another atlas."""
        return False

    @property
    def has_moved_files(self) -> bool:
        """Whether an image that is read where it lies is no longer there."""
        return False

    # The study file.

    @classmethod
    def claims_study_table(cls, keys: Keys) -> bool:
        """Where several routes share a table, the first in the registry that claims it reads it."""
        return True

    @classmethod
    @abstractmethod
    def read_study_table(cls, keys: Keys, open_project: OpenProject) -> StudyImages | None:
        """Read the table and open its files. Mistakes are gathered in `keys`, and then it may return None.

        Describe the table and its keys in the docstring of the function that reads them, under "Study keys".
        """

    def carry_over(self, brain: Brain) -> ImportedImages:
        """Keep these images in a new run of a study that does not name them."""
        return ImportedImages(self.with_record(brain, self.record), needs_registration=False)

    # Results, the report, exports and the viewer.

    @property
    def status(self) -> str:
        """A sentence on the registration, for the project's panel."""
        return "The images are registered." if self.is_ready else "The images are not registered yet."

    def warnings(self) -> list[str]:
        return [f"The registration is doubtful: {'; '.join(self.doubts)}."] if self.doubts else []

    def list_image_doubts(self) -> list[tuple[str, str]]:
        """List the reasons to review single images, each with the image's name."""
        return []

    def describe_fit(self, image_name: str) -> object:
        """Return plain values that change when the fit of one image does, or of all if the name is empty."""
        return self.record

    def result_tables(self) -> dict[str, pd.DataFrame]:
        """Return the route's own rows for result tables, by the table's name."""
        return {}

    def methods_sentence(self) -> str:
        """Say how the images were registered, for the report's methods paragraph."""
        return ""

    def report_part(self) -> ReportPart | None:
        return None

    def reported_tracks(self) -> list[Track]:
        """List the tracks that get a figure of their own in the report, with `close_ups`."""
        return []

    def close_ups(self, track: Track) -> list[CloseUp]:
        return []

    def exported_images(self, progress: Progress) -> dict[str, Callable[[], ExportedImage]]:
        """Return a function that makes each exported image, by the image's file name.

        These are the images in the atlas's space, and the atlas's labels in the space of the images.
        """
        return {}

    def images_in_atlas(self) -> dict[str, AtlasImage]:
        """Resample the "anatomy" and any "dye" into the atlas, for the viewer."""
        return {}

    @property
    def voxel_grid(self) -> VoxelGrid | None:
        return None
