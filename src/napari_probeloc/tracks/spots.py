"""Defines what the tracer is given, whatever the images are: spots of dye, and the amount of dye between them."""

from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from ..support import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Spots:
    """Atlas positions on the ridges of the dye, about one for each unit of length.

    `amounts` grow with both brightness and width, so that they peak in the middle of saturated dye too. `across` points
    across the ridge that a spot lies on. Its length is 1 for a long ridge, and 0 for a round blob or if unknown. A spot
    `is_doubtful` if the position of its image in the atlas is uncertain.
    """

    positions: Floats
    amounts: Floats
    widths_um: Floats
    across: Floats
    is_doubtful: Mask

    def __len__(self) -> int:
        return len(self.amounts)

    def select(self, chosen: Integers | Mask) -> "Spots":
        """Return the spots that some indices or a mask select."""
        return Spots(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def concatenate(cls, parts: list["Spots"]) -> "Spots":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


class DyeImage(Protocol):
    """One dye in one brain. Atlas positions lie along the last axis of an array."""

    @property
    def spots(self) -> Spots: ...

    @property
    def threshold(self) -> float:
        """The least amount that stands out from the noise."""

    def is_imaged(self, positions: Floats) -> Mask:
        """Return whether dye would show at each position. Only then does its absence count against a track."""

    def amount_at(self, positions: Floats) -> Floats:
        """Return the amount of dye, as `Spots` defines it, or NaN where nothing was imaged."""

    def brightness_at(self, positions: Floats) -> Floats:
        """Return the dye's brightness without blurring, or NaN where nothing was imaged."""
