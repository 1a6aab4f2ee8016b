"""The contents of project.json: what was given or decided. Site positions are never stored.

A change here that an older project.json would not satisfy needs a new FORMAT_VERSION and a migration.
"""

from dataclasses import dataclass
from importlib.metadata import version
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, field_validator, model_validator

from ..alignment.anchors import Anchor, in_order
from ..ephys.action_band import RawSettings
from ..ephys.recording import Choices
from ..geometry.orientation import Orientation
from ..geometry.planes import Plane
from ..sections.evidence import Evidence
from ..sections.placement import Levelling, SectionPlacement
from ..sections.preview import Box
from ..support.errors import ProbelocError
from ..support.fingerprint import digest
from ..tracks.confidence import SURE
from ..tracks.course import Side
from ..volumes.landmarks import Transform
from ..volumes.quality import Quality

FORMAT_VERSION = 1
MAX_LANDMARKS = 1000
PACKAGE_VERSION = version("napari-probeloc")

# A file or folder inside the project. The pattern keeps a foreign project from reaching outside it.
Asset = Annotated[str, StringConstraints(pattern=r"^assets/[a-z]+-[0-9a-f]{20}\.(npz|ome\.zarr|zarr)$")]
Positive = Annotated[float, Field(gt=0)]
Coordinate = Annotated[float, Field(ge=-2e6, le=2e6)]
Triple = tuple[Coordinate, Coordinate, Coordinate]
Origin = Literal["study", "manual", "automatic"]
Space = Literal["atlas", "volume", "sections"]
Shape = Literal["polyline", "line", "curve", "ibl"]
Marker = Literal["disc", "square", "diamond", "triangle_up", "cross", "x", "star"]
Color = Annotated[str, StringConstraints(pattern="^#[0-9a-fA-F]{6}$")]
LeftRight = Literal["left", "right"]
Modality = Literal["twophoton", "lightsheet", "mri", "ct"]


class Saved(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def but(self, **changes: object) -> Self:
        return type(self)(**dict(self) | changes)


class Source(Saved):
    """An input file, by its path from the project's folder and a digest of its contents."""

    path: str
    fingerprint: str


class AtlasRecord(Saved):
    """`labels` is a copy of the labels and regions, so that the project opens anywhere with no atlas installed."""

    name: str
    version: str
    labels: Asset
    source: str  # what `load_atlas` takes; a description's path starts from the project's folder
    directory: str | None = None


class Channel(Saved):
    """With no pyramid of its own, the source is an OME-Zarr that is read where it is, at the channel `index`."""

    source: Source
    pyramid: Asset | None = None
    index: Annotated[int, Field(ge=0)] | None = None


@dataclass(frozen=True)
class Landmark:
    """A place in the volume, as voxel indices, and the same place in the atlas. Either may be still to mark."""

    name: str
    voxel: Triple | None
    position_um: Triple | None
    enabled: bool = True

    def __post_init__(self) -> None:
        for side in ("voxel", "position_um"):  # NumPy's numbers could not be saved
            if (point := getattr(self, side)) is not None:
                object.__setattr__(self, side, tuple(map(float, point)))

    @property
    def is_used(self) -> bool:
        return self.enabled and self.voxel is not None and self.position_um is not None


class Landmarks(Saved):
    """Unless they are to work `alone`, they start the automatic fit and correct it."""

    pairs: Annotated[tuple[Landmark, ...], Field(max_length=MAX_LANDMARKS)] = ()
    transform: Transform = "spline"
    smoothing_um: Annotated[float, Field(ge=0)] | None = None
    alone: bool = False
    origin: Origin = "study"
    source: Source | None = None


class Template(Saved):
    """A lab's average brain, as it lies in the atlas."""

    name: str
    image: Asset
    origin: Origin = "manual"


class CtSettings(Saved):
    """Thresholds are in the scan's unit. `painted` are balls, as a voxel and a radius; a negative radius erases."""

    route: Literal["cavity", "mr"] = "cavity"
    parameters: Literal[6, 9] = 9
    bone: float | None = None
    metal: float | None = None
    painted: Annotated[tuple[tuple[float, float, float, float], ...], Field(max_length=20_000)] = ()
    origin: Origin = "study"

    @property
    def for_the_fit(self) -> dict[str, object]:
        return self.model_dump(exclude={"origin", "painted"}) | {
            "painted": digest(self.painted) if self.painted else ""
        }


class SkullQuality(Saved):
    """`support` is the share of the brain's surface that bone lines, and `scales` the head's size against the atlas."""

    support: float
    scales: Triple
    doubts: tuple[str, ...] = ()

    @property
    def summary(self) -> str:
        return f"bone lines {self.support:.0%} of the brain"


class ImportedQuality(Saved):
    tool: str
    doubts: tuple[str, ...] = ()

    @property
    def summary(self) -> str:
        return f"made by {self.tool}"


class VolumeFit(Saved):
    warp: Asset
    errors: Asset | None = None
    start: str = ""  # a digest of the landmarks that it started from
    inputs: str  # a digest of all that the fit depends on
    method: str
    settings: list[dict[str, object]]
    quality: Quality | SkullQuality | ImportedQuality
    package_version: str


class Volume(Saved):
    anatomy: Channel
    dye: Channel | None = None
    others: tuple[tuple[str, Channel], ...] = ()  # by name, such as a labelled target
    modality: Modality
    shape: tuple[int, int, int]
    voxel_um: tuple[Positive, Positive, Positive]
    orientation: str
    stated_orientation: Annotated[str, StringConstraints(pattern="^[apsilr]{3}$")] | None = None  # by a CT's header
    ct: CtSettings = CtSettings()
    fit: VolumeFit | None = None
    imported: Source | None = None  # the registration that a study last took from another tool
    landmarks: Landmarks = Landmarks()
    template: Template | None = None
    origin: Origin = "manual"

    @property
    def shown_percentiles(self) -> tuple[float, float]:
        """Of the anatomy's greys, for black and white. In a CT the brightest are metal."""
        return 1.0, 98.5 if self.modality == "ct" else 99.7

    @property
    def has_stale_fit(self) -> bool:
        return self.modality == "ct" and self.fit is not None and self.fit.settings != [self.ct.for_the_fit]

    @field_validator("orientation")
    @classmethod
    def _is_orientation(cls, letters: str) -> str:
        try:
            return Orientation(letters).letters
        except ProbelocError as error:
            raise ValueError(str(error)) from None


class Section(Saved):
    """`id` never changes, and is the first coordinate of points on sections: (id, row, column)."""

    id: int
    name: str
    image: str  # the picture that it is on, which a slide's sections share
    number: int
    sources: tuple[Source, ...]
    pyramid: Asset
    shape: tuple[int, int]
    pixel_um: Positive
    crop: Box
    excluded: bool = False
    mask: Asset | None = None  # painted by hand; otherwise it is found anew
    levelling: Levelling
    levelled_by: Literal["automatic", "manual"] | None = None
    placement: SectionPlacement | None = None
    placed_by: Literal["automatic", "manual", "interpolated", "imported"] | None = None
    pinned: bool = False
    warp: Asset | None = None
    pairs: tuple[tuple[float, float, float, float], ...] = ()
    quality: float | None = None
    evidence: Evidence | None = None
    listed_face_down: bool = False  # by a study file


class SeriesSettings(Saved):
    plane: Plane
    image_right: LeftRight | None = None
    first_section: LeftRight | None = None
    pixel_um: Positive | None = None
    spacing_um: Positive | None = None
    evenly_spaced: bool = True
    ordered: bool = True
    ap_um: tuple[float, float] | None = None  # roughly, the front and the back of a coronal series
    anatomy_channel: Annotated[int, Field(ge=0)] | None = None
    dye_channels: tuple[Annotated[int, Field(ge=0)], ...] = ()
    split_slides: bool = False


class ChannelLook(Saved):
    color: Color
    limits: tuple[float, float]
    visible: bool = True


class SeriesFit(Saved):
    method: str
    step_um: float | None
    contrast: str = "template"
    order_is_lost: bool = False
    planned: str = ""  # a digest of the planned entries that guided partial fields
    package_version: str


class Series(Saved):
    settings: SeriesSettings
    sections: tuple[Section, ...]
    looks: tuple[ChannelLook, ...]
    notes: tuple[str, ...] = ()
    fit: SeriesFit | None = None
    imported: Source | None = None  # as for a volume
    flipped_by_hand: bool = False  # left and right are no longer as they were given
    inputs: str = ""  # a digest of the images and settings that a study last gave
    origin: Origin = "manual"


class Adjustment(Saved):
    """How far a probe was moved from its marked track, and tilted about its entry."""

    anterior_um: Annotated[float, Field(ge=-1e5, le=1e5)] = 0.0
    right_um: Annotated[float, Field(ge=-1e5, le=1e5)] = 0.0
    ap_deg: Annotated[float, Field(ge=-90, le=90)] = 0.0
    ml_deg: Annotated[float, Field(ge=-90, le=90)] = 0.0


class Tracing(Saved):
    """What the tracer says of a track. `end_spread_um` is the standard deviation of where its dye ends."""

    confidence: Annotated[float, Field(ge=0, le=1)]
    end_spread_um: Annotated[float, Field(ge=0)]
    end_is_open: bool = False  # the images stop there, so the dye may go on


class Track(Saved):
    """Points stay in the space they were marked in, so a better fit of the image moves the track.

    A track whose origin is "automatic" is a proposal, which the next tracing replaces.
    """

    name: str
    space: Space
    points: tuple[Triple, ...]
    shape: Shape = "polyline"
    enters_from: Side | None = None
    adjustment: Adjustment | None = None
    color: Color = "#ffff00"
    marker: Marker = "disc"
    origin: Origin = "manual"
    source: Source | None = None
    tracing: Tracing | None = None

    @property
    def end_spread_um(self) -> float:
        return self.tracing.end_spread_um if self.tracing else 0.0

    @property
    def is_suggestion(self) -> bool:
        """A doubtful proposal. It counts for nothing until it is accepted."""
        return self.origin == "automatic" and self.tracing is not None and self.tracing.confidence < SURE


class Solution(Saved):
    anchors: Annotated[tuple[Anchor, ...], Field(min_length=1)]
    probability: float


class DepthFit(Saved):
    """How a shank was aligned automatically, around the user's `given` anchors. The best solution is the first."""

    model: str
    given: tuple[Anchor, ...]
    track_ends: tuple[Triple, Triple]
    evidence: tuple[str, ...] = ()
    solutions: tuple[Solution, ...] = ()
    detail: Asset | None = None


class Shank(Saved):
    """A track that one of a probe's shanks followed. `index` None is the middle of a probe with several."""

    index: int | None
    track: str
    anchors: tuple[Anchor, ...] = ()
    anchors_origin: Origin = "study"
    anchors_source: Source | None = None
    anchors_key: str | None = None
    match_is_doubtful: bool = False
    fit: DepthFit | None = None

    @property
    def own_anchors(self) -> tuple[Anchor, ...]:
        """Those that the user set or moved."""
        found = (
            {a for solution in self.fit.solutions for a in solution.anchors} - set(self.fit.given)
            if self.fit
            else set()
        )
        return tuple(anchor for anchor in self.anchors if anchor not in found)

    @property
    def is_automatic(self) -> bool:
        return bool(self.fit and self.fit.solutions and self.anchors == self.fit.solutions[0].anchors)

    @field_validator("anchors")
    @classmethod
    def _in_order(cls, anchors: tuple[Anchor, ...]) -> tuple[Anchor, ...]:
        return in_order(anchors)


class PlannedEntry(Saved):
    anterior: float
    right: float


class Plan(Saved):
    """The entry is from bregma, and the depth from the entry to the tip, both in the project's in-vivo space."""

    anterior_um: float
    ventral_um: float
    right_um: float
    ap_angle_deg: float
    ml_angle_deg: float
    depth_um: Positive
    target: str = ""
    origin: Origin = "manual"


class Events(Saved):
    name: str | int | None = None
    window_s: Positive | None = None
    source: Source | None = None
    responses: Asset | None = None
    inputs: str = ""
    origin: Origin = "manual"


class Recorded(Saved):
    """One recording: its sites, and its features."""

    name: str
    probe: Asset
    measured: Asset
    source: Source | None = None
    choices: Choices = Choices()
    settings: RawSettings = RawSettings()
    inputs: str = ""  # a digest of all that the features depend on
    events: Events | None = None
    origin: Origin = "study"


class AlignedShank(Saved):
    index: int | None
    anchors: tuple[tuple[float, float, float, float], ...]  # y, and the atlas position


class Alignment(Saved):
    name: str
    shanks: tuple[AlignedShank, ...]
    adjustment: Adjustment


class Target(Saved):
    region: str
    side: LeftRight | None = None
    origin: Origin = "manual"

    @property
    def label(self) -> str:
        return f"{self.side or ''} {self.region}".strip()


class Insertion(Saved):
    """One whose origin is "automatic" was made for a wire that was found in a CT."""

    name: str
    model: str
    probe: Asset
    recordings: tuple[Recorded, ...] = ()
    shanks: tuple[Shank, ...] = ()
    roll_deg: float | None = None
    manipulator_depth_um: Positive | None = None
    track_radius90_um: Positive | None = None
    planned_entry_um: PlannedEntry | None = None
    plan: Plan | None = None
    target: Target | None = None
    alignments: tuple[Alignment, ...] = ()
    origin: Origin = "manual"
    sources: tuple[Source, ...] = ()

    @property
    def holds_work(self) -> bool:
        """Whether something would be lost if its track were found anew."""
        added = self.origin == "automatic" and (self.recordings or self.plan or self.target)
        return bool(added or any(shank.own_anchors for shank in self.shanks))

    @model_validator(mode="before")
    @classmethod
    def _with_a_lone_recording(cls, saved: Any) -> Any:
        """The format also allows one `recording`, as the asset of its tables."""
        if isinstance(saved, dict) and "recording" in saved:
            saved = dict(saved)
            if asset := saved.pop("recording"):
                saved["recordings"] = [{"name": "recording", "probe": saved.get("probe"), "measured": asset}]
        return saved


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
    volume: Volume | None = None
    series: Series | None = None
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
