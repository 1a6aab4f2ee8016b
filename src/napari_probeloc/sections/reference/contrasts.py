"""Offers the atlas in several contrasts, so that a series can be registered to the one that it resembles most."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...atlas.atlas import Atlas
from ...atlas.contrast import list_brain_references
from ...support import Floats32, map_parallel
from ..features import BACKGROUND
from ..filtering import blur_volume
from .atlas_block import AtlasBlock
from .nuclear import build_nuclear_reference

NUCLEAR = "nuclear stain"


@dataclass(frozen=True, eq=False)
class Reference:
    """The atlas in one contrast. `values` lie on the block's grid, and are about 1 in typical tissue."""

    name: str
    block: AtlasBlock
    values: Floats32

    @cached_property
    def smoothed(self) -> Floats32:
        """The values, blurred so that they can be sampled at steps of two units or more without aliasing."""
        return blur_volume(self.values, 0.7 * self.block.unit_um / self.block.voxel_um)


def select_synthesis_inputs(chosen: Reference, references: list[Reference]) -> list[Reference]:
    """Return the chosen reference, then those that add to it. The fibre stain is only a curve over the template."""
    repeated = "template" if chosen.name == "fibre stain" else "fibre stain"
    return [chosen, *(other for other in references if other.name not in (chosen.name, repeated))]


def build_references(atlas: Atlas, block: AtlasBlock) -> list[Reference]:
    """Return the template and a fibre stain and, where the atlas allows, its other images and a nuclear stain."""

    def build_others() -> dict[str, Floats32 | None]:
        # Where the template is dark inside the brain there are fibres, which myelin stains and dark field show bright.
        inverted = np.clip(2 - block.values, BACKGROUND, 2) - np.float32(BACKGROUND)
        fibres = BACKGROUND + inverted * block.brain * np.clip((block.values - 0.25) * 5, 0, 1)
        extra = {name: block.resample(atlas.reference(name)) for name in list_brain_references(atlas)[1:]}
        return {"template": block.values, "fibre stain": fibres} | extra

    def build_nuclear() -> dict[str, Floats32 | None]:
        return {NUCLEAR: build_nuclear_reference(atlas, block)}

    parts = map_parallel(lambda build: build(), [build_others, build_nuclear])
    return [Reference(name, block, values) for part in parts for name, values in part.items() if values is not None]
