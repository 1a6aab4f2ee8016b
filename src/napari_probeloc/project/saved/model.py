"""The contents of project.json: what was given or decided. Site positions are never stored.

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
    """`labels` is a copy of the labels and regions, so that the project opens anywhere with no atlas installed."""

    name: str
    version: str
    labels: Asset
    source: str  # what `load_atlas` takes; a description's path starts from the project's folder
    directory: str | None = None


class PointSet(Saved):
    name: str
    space: Space
    points: Asset
    origin: Origin = "manual"
    source: Source | None = None


class InVivo(Saved):
    """See `LivingSpace`."""

    name: str
    matrix: Annotated[tuple[float, ...], Field(min_length=16, max_length=16)]
    scan: Asset | None = None
    origin: Origin = "manual"


class TargetCheck(Saved):
    channel: str
    peaks: Annotated[int, Field(ge=0, le=8)] = 1
    peaks_by_probe: tuple[tuple[str, Annotated[int, Field(ge=0, le=8)]], ...] = ()
    origin: Origin = "manual"


class State(Saved):
    format_version: int = FORMAT_VERSION
    package_version: str = PACKAGE_VERSION
    last_change: str = "create the project"
    name: str
    atlas: AtlasRecord
    study: Source | None = None
    volume: AnyVolume | None = None
    series: Series | None = None
    images: dict[Space, JsonValue] = Field(default_factory=dict)  # of any other route, which keeps its own record here
    in_vivo: InVivo | None = None
    tracks: tuple[Track, ...] = ()
    rejected_tracks: tuple[Track, ...] = ()  # proposals that were removed, which a study's next run leaves out
    insertions: tuple[Insertion, ...] = ()
    point_sets: tuple[PointSet, ...] = ()
    target_check: TargetCheck | None = None
    target: Target | None = None  # of every probe that has none of its own

    @property
    def marks(self) -> tuple[Track | PointSet, ...]:
        return (*self.tracks, *self.point_sets)

    @property
    def followed_tracks(self) -> set[str]:
        """The names of those that a probe has."""
        return {shank.track for insertion in self.insertions for shank in insertion.shanks}
