"""The base class of everything in project.json, and the types of field that its records share."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

# A file or folder inside the project. The pattern keeps a foreign project from reaching outside it.
Asset = Annotated[str, StringConstraints(pattern=r"^assets/[a-z]+-[0-9a-f]{20}\.(npz|ome\.zarr|zarr)$")]
Positive = Annotated[float, Field(gt=0)]
Coordinate = Annotated[float, Field(ge=-2e6, le=2e6)]
Triple = tuple[Coordinate, Coordinate, Coordinate]
Origin = Literal["study", "manual", "automatic"]
Space = str  # what points are given in: ATLAS, or the `space` of a route, such as "volume" or "sections"
ATLAS = "atlas"
Color = Annotated[str, StringConstraints(pattern="^#[0-9a-fA-F]{6}$")]
LeftRight = Literal["left", "right"]


class Saved(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def but(self, **changes: object) -> Self:
        return type(self)(**dict(self) | changes)


class Source(Saved):
    """An input file, by its path from the project's folder and a digest of its contents."""

    path: str
    fingerprint: str
