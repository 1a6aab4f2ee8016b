"""What project.json holds about a 3D image: a whole brain or a CT."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field, SerializeAsAny, StringConstraints, field_validator

from ...ct.skull_landmarks import SKULL_LANDMARKS
from ...geometry.orientation import Orientation
from ...support.errors import ProbelocError
from ...support.fingerprint import digest
from ...volumes.landmarks import Transform
from ...volumes.quality import Quality
from .fields import Asset, Origin, Positive, Saved, Source, Triple

MAX_LANDMARKS = 1000
Modality = Literal["twophoton", "lightsheet", "mri", "ct"]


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
    """A 3D image of the whole brain, with its fit to the atlas and its landmarks."""

    shown_percentiles: ClassVar[tuple[float, float]] = (1.0, 99.7)  # the anatomy's greys that show as black and white
    rough_landmarks: ClassVar[frozenset[str]] = frozenset()  # those that only start the fit, and do not correct it
    fit_tags: ClassVar[tuple[str, ...]] = ()  # part of the key under which the fit is saved

    anatomy: Channel
    dye: Channel | None = None
    others: tuple[tuple[str, Channel], ...] = ()  # by name, such as a labelled target
    modality: Modality
    shape: tuple[int, int, int]
    voxel_um: tuple[Positive, Positive, Positive]
    orientation: str
    stated_orientation: Annotated[str, StringConstraints(pattern="^[apsilr]{3}$")] | None = None  # by a CT's header
    fit: VolumeFit | None = None
    imported: Source | None = None  # the registration that a study last took from another tool
    landmarks: Landmarks = Landmarks()
    template: Template | None = None
    origin: Origin = "manual"

    @property
    def channels(self) -> dict[str, Channel]:
        return {"anatomy": self.anatomy} | ({"dye": self.dye} if self.dye else {}) | dict(self.others)

    @property
    def stale_fit_note(self) -> str | None:
        """A sentence for the user if settings have changed since the fit was made."""
        return None

    @field_validator("orientation")
    @classmethod
    def _is_orientation(cls, letters: str) -> str:
        try:
            return Orientation(letters).letters
        except ProbelocError as error:
            raise ValueError(str(error)) from None


class CtVolume(Volume):
    """A CT of the head. It is fitted by its skull, and its tracks are the electrodes themselves."""

    shown_percentiles = (1.0, 98.5)  # the brightest voxels are metal
    rough_landmarks = frozenset(SKULL_LANDMARKS)
    fit_tags = ("ct",)

    ct: CtSettings = CtSettings()

    @property
    def stale_fit_note(self) -> str | None:
        if self.fit is None or self.fit.settings == [self.ct.for_the_fit]:
            return None
        return "The skull was fitted before its settings or mask changed: fit it again."


def _read_volume(saved: object) -> object:
    """Choose the record by its modality. Format 1 also allows a CT's settings on other images, which ignore them."""
    if not isinstance(saved, dict):
        return saved
    if saved.get("modality") == "ct":
        return CtVolume.model_validate(saved)
    return {key: value for key, value in saved.items() if key != "ct"}


AnyVolume = Annotated[SerializeAsAny[Volume], BeforeValidator(_read_volume)]
