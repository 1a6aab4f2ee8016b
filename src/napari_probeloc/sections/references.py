"""The atlas in several contrasts, among which a series' own images choose."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.contrast import stained_references
from ..support.parallel import each
from .cutting import AtlasBlock
from .features import BACKGROUND
from .filtering import blur_volume
from .nuclear import nuclear_reference

NUCLEAR = "nuclear stain"


@dataclass(frozen=True, eq=False)
class Reference:
    """`values` lie on the block's grid, and are about 1 in typical tissue."""

    name: str
    block: AtlasBlock
    values: np.ndarray

    @cached_property
    def soft(self) -> np.ndarray:
        """The values, fit to be sampled at twice the unit or more."""
        return blur_volume(self.values, 0.7 * self.block.unit_um / self.block.voxel_um)


def to_paint_from(chosen: Reference, references: list[Reference]) -> list[Reference]:
    """The chosen one first, then those that add something: the fibre stain is only a curve over the template."""
    repeated = "template" if chosen.name == "fibre stain" else "fibre stain"
    return [chosen, *(other for other in references if other.name not in (chosen.name, repeated))]


def references_of(atlas: Atlas, block: AtlasBlock) -> list[Reference]:
    """The template first; then, as far as the atlas allows, a nuclear stain, a fibre stain and its other images."""

    def others() -> dict[str, np.ndarray | None]:
        # Where the template is dark inside the brain there are fibres, which myelin stains and dark field show bright.
        inverted = np.clip(2 - block.values, BACKGROUND, 2) - np.float32(BACKGROUND)
        fibres = BACKGROUND + inverted * block.brain * np.clip((block.values - 0.25) * 5, 0, 1)
        own = {name: block.resampled(atlas.reference(name)) for name in stained_references(atlas)[1:]}
        return {"template": block.values, "fibre stain": fibres} | own

    parts = each(lambda make: make(), [others, lambda: {NUCLEAR: nuclear_reference(atlas, block)}])
    return [Reference(name, block, values) for part in parts for name, values in part.items() if values is not None]
