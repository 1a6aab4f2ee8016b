"""This module keeps an atlas's reference pyramid in the user's cache, since every registration needs the same one."""

from dataclasses import fields, replace

import numpy as np

from ..atlas.atlas import Atlas
from ..atlas.contrast import get_numbered_labels, make_brain_image
from ..atlas.working import unit_um
from ..support.array_cache import Arrays, recall_arrays
from .reference import LEVELS, Reference, ReferenceLevel, group_by_layer


def recall_reference(atlas: Atlas) -> Reference:
    """Return `Reference.from_atlas(atlas)`."""
    names = [field.name for field in fields(ReferenceLevel)]
    own = replace(atlas, _loaded=dict(atlas._loaded))  # so that the atlas does not hold on to its image

    def list_inputs() -> list[object]:
        return [make_brain_image(own), atlas.labels, atlas.voxel_um]

    def build() -> Arrays:
        vars(own)["_numbered"] = get_numbered_labels(atlas)
        levels = enumerate(Reference.from_atlas(own).levels)
        return {f"{name} {number}": np.asarray(getattr(level, name)) for number, level in levels for name in names}

    arrays = recall_arrays("reference", atlas.labels.size, list_inputs, build)
    levels = [ReferenceLevel(*(arrays[f"{name} {number}"] for name in names)) for number in range(LEVELS)]
    _ = levels[-1].inside  # numba is slow to load its first loop, and the caller is still reading the brain
    return Reference(levels, unit_um(atlas), group_by_layer(atlas))
