"""This module defines the contents of project.json: what was given or decided. Site positions are never stored.

A change here that an older project.json would not satisfy needs a new FORMAT_VERSION and a migration.
"""

from importlib.metadata import version
from typing import Annotated

from pydantic import Field, JsonValue

from .fields import Asset, Origin, Saved, Source, Space
from .probe_records import Insertion, Target, Track
from .section_records import Series
from .volume_records import AnyVolume

FORMAT_VERSION = 1
PACKAGE_VERSION = version("napari-probeloc")


class AtlasRecord(Saved):
    """The project's atlas.

    `labels` is a copy of its labels and regions, so that the project opens anywhere with no atlas installed. `source`
    and `directory` are what `load_atlas` was given, and serve to find the reference images. Paths in them start from
    the project's folder.
    """

    name: str
    version: str
    labels: Asset
    source: str
    directory: str | None = None


class PointSet(Saved):
    """Named points that are no track, such as lesions or cells. The asset holds an (n, 3) array in `space`."""

    name: str
    space: Space
    points: Asset
    origin: Origin = "manual"
    source: Source | None = None


class InVivo(Saved):
    """The saved form of an `InVivoSpace`: its 4 × 4 matrix, row by row, and the warp of its MRI scan if it has one."""

    name: str
    matrix: Annotated[tuple[float, ...], Field(min_length=16, max_length=16)]
    scan: Asset | None = None
    origin: Origin = "manual"


class AccuracyCheck(Saved):
    """The settings for comparing a labelled target's fluorescence with the activity that it evokes.

    `channel` is the image channel that shows the label. `peaks` is the number of Gaussians to fit, for each probe that
    `peaks_by_probe` does not name. A probe with 0 peaks is not checked.
    """

    channel: str
    peaks: Annotated[int, Field(ge=0, le=8)] = 1
    peaks_by_probe: tuple[tuple[str, Annotated[int, Field(ge=0, le=8)]], ...] = ()
    origin: Origin = "manual"


class State(Saved):
    """The whole of project.json. Every change to a project makes a new state.

    `last_change` names the change that led to this state, for undo. `study` is the study file that was last run. A
    route other than those of `volume` and `series` keeps its record in `images`, under its space. `rejected_tracks` are
    proposals that the user removed, which a study's next run does not propose again. `target` applies to every probe
    that has none of its own. `accepted_findings` are the digests of the findings that the user has looked at.
    """

    format_version: int = FORMAT_VERSION
    package_version: str = PACKAGE_VERSION
    last_change: str = "create the project"
    name: str
    atlas: AtlasRecord
    study: Source | None = None
    volume: AnyVolume | None = None
    series: Series | None = None
    images: dict[Space, JsonValue] = Field(default_factory=dict)
    in_vivo: InVivo | None = None
    tracks: tuple[Track, ...] = ()
    rejected_tracks: tuple[Track, ...] = ()
    insertions: tuple[Insertion, ...] = ()
    point_sets: tuple[PointSet, ...] = ()
    target_check: AccuracyCheck | None = None
    target: Target | None = None
    accepted_findings: tuple[str, ...] = ()

    @property
    def marks(self) -> tuple[Track | PointSet, ...]:
        """Everything that consists of points in some space: the tracks and the point sets."""
        return (*self.tracks, *self.point_sets)

    @property
    def followed_tracks(self) -> set[str]:
        """The names of the tracks that belong to a probe."""
        return {shank.track for insertion in self.insertions for shank in insertion.shanks}
