"""This module arranges a probe's sites and their wiring as the grid on which channel maps are designed."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..probes.neuropixels import NeuropixelsPart, list_part_numbers, load_part
from ..support import Floats, Integers, ProbelocError, suggestion


@dataclass(frozen=True, eq=False)
class SiteLayout:
    """The channel and position of each [shank, row, column]. A site's number is its index in the flattened arrays."""

    part: NeuropixelsPart
    channel: Integers
    x_um: Floats
    y_um: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.channel.shape

    @property
    def pitch_um(self) -> float:
        """The distance between neighbouring rows."""
        return float(self.y_um[0, 1, 0])

    def describe_site(self, site: int) -> str:
        shank, row, column = np.unravel_index(site, self.shape)
        return f"shank {shank}, row {row}, column {column}"


@cache
def list_designable_models() -> tuple[str, ...]:
    """List the parts that have two columns, known wiring, and more sites than their 384 channels."""
    parts = map(load_part, list_part_numbers())
    return tuple(
        p.number
        for p in parts
        if p.channels == 384 < p.x_um.size and p.y_um[0, 2] > p.y_um[0, 1] == 0 and p.compute_wiring() is not None
    )


@cache
def get_layout(model: str) -> SiteLayout:
    """Return the layout of a part number, or tell the user that maps cannot be designed for it."""
    number = str(model).strip().upper()
    part = load_part(number) if number in list_part_numbers() else None
    wiring = None if part is None else part.compute_wiring()
    if part is None or wiring is None or part.channels >= wiring.size or not part.y_um[0, 2] > part.y_um[0, 1] == 0:
        fix = "Use NP1000 (1.0), NP2003 (2.0, one shank), NP2013 (2.0, four shanks) or a part that is wired like them."
        raise ProbelocError(
            f'Channel maps cannot be designed for "{model}".\n{fix}{suggestion(number, ["NP1000", "NP2003", "NP2013"])}'
        )
    shape = (len(wiring), -1, 2)
    return SiteLayout(part, wiring.reshape(shape), part.x_um.reshape(shape), part.y_um.reshape(shape))
