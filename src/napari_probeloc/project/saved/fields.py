"""This module defines the base class of every record in project.json, and the types of field that they share."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

# A file or folder inside the project. The pattern keeps a foreign project from reaching outside it.
Asset = Annotated[str, StringConstraints(pattern=r"^assets/[a-z]+-[0-9a-f]{20}\.(npz|ome\.zarr|zarr)$")]
Positive = Annotated[float, Field(gt=0)]
# The bound was chosen by hand: 2 m in µm is beyond any brain, and no image has so many voxels along an axis.
Coordinate = Annotated[float, Field(ge=-2e6, le=2e6)]
Triple = tuple[Coordinate, Coordinate, Coordinate]
# Who made a record: a study file, the user, or an automatic step. A study's next run keeps what is "manual".
Origin = Literal["study", "manual", "automatic"]
Space = str  # Points are given in ATLAS, or in the `space` of a route, such as "volume" or "sections".
ATLAS = "atlas"
Color = Annotated[str, StringConstraints(pattern="^#[0-9a-fA-F]{6}$")]
LeftRight = Literal["left", "right"]


class Saved(BaseModel):
    """An immutable record. Its field names are the keys in project.json, so renaming one breaks saved projects."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def but(self, **changes: object) -> Self:
        """Return a copy with some fields changed. Unlike pydantic's `model_copy`, this validates them."""
        return type(self)(**dict(self) | changes)


class Source(Saved):
    """An input file, by its path from the project's folder and a digest of its contents."""

    path: str
    fingerprint: str
