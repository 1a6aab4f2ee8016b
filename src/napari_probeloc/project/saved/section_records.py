"""What project.json holds about a series of sections."""

from typing import Annotated, Literal

from pydantic import Field

from ...geometry.planes import Plane
from ...sections.evidence import Evidence
from ...sections.placement import Levelling, SectionPlacement
from ...sections.preprocessing.preview import Box
from .fields import Asset, Color, LeftRight, Origin, Positive, Saved, Source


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
