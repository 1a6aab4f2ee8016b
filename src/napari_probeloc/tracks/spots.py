"""What the tracer is given, whatever the images are: spots of dye, and the dye's amount between them."""

from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np


@dataclass(frozen=True, eq=False)
class Spots:
    """Places on the crests of the dye, about one for each unit of length. Lengths are in micrometres.

    `amounts` grow with both brightness and width, so that they peak in the middle of saturated dye too. `across` points
    across the stroke that a spot lies on: it is of length 1 for a long stroke, and 0 for a round blob or if unknown.
    A spot `is_doubtful` if its image has no sure place in the atlas.
    """

    places: np.ndarray
    amounts: np.ndarray
    widths_um: np.ndarray
    across: np.ndarray
    is_doubtful: np.ndarray

    def __len__(self) -> int:
        return len(self.amounts)

    def only(self, chosen: np.ndarray) -> "Spots":
        return Spots(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list["Spots"]) -> "Spots":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


class DyeImage(Protocol):
    """One dye in one brain. Places are atlas positions, along the last axis of an array."""

    @property
    def spots(self) -> Spots: ...

    @property
    def faintest(self) -> float:
        """The least amount that stands out from the noise."""

    def is_imaged(self, places: np.ndarray) -> np.ndarray:
        """Whether dye would show there. Only then does its absence count against a track."""

    def amount_at(self, places: np.ndarray) -> np.ndarray:
        """NaN where nothing was imaged."""

    def brightness_at(self, places: np.ndarray) -> np.ndarray:
        """As `amount_at`, but as sharp as the image."""
