"""What project.json holds about probes: their tracks, anchors, recordings, plans and targets."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from ...alignment.anchors import Anchor, sort_anchors
from ...ephys.ap_band import RawDataSettings
from ...ephys.recording import ReaderOptions
from ...tracks.confidence import SURE_CONFIDENCE
from ...tracks.trajectory import Side
from .fields import Asset, Color, LeftRight, Origin, Positive, Saved, Source, Space, Triple

Shape = Literal["polyline", "line", "curve", "ibl"]
Marker = Literal["disc", "square", "diamond", "triangle_up", "cross", "x", "star"]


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
        return self.origin == "automatic" and self.tracing is not None and self.tracing.confidence < SURE_CONFIDENCE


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
        return sort_anchors(anchors)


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
    choices: ReaderOptions = ReaderOptions()
    settings: RawDataSettings = RawDataSettings()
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
