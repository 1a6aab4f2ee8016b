"""This module classifies a region as grey matter, white matter or ventricle.

It goes by the English names of the region and its ancestors, so it needs no table for each atlas.
"""

import re
from typing import Literal

from .regions import Regions

TissueKind = Literal["outside", "ventricle", "white", "grey"]
_VENTRICLE = re.compile(r"ventricle|ventricular system|aqueduct|central canal")
_WHITE_MATTER = re.compile(
    r"fib(er|re)|white matter|callos|commissure|capsule|fimbria|fornix|peduncle|lemniscus|fasciculus|alveus"
    r"|corona radiata|chiasm|^(?!.*nucleus).*\b(tract|nerve|stria)\b"
)
_LAYER = re.compile(r"(?:layer| )(\d(?:/\d)?[ab]?)$")


def join_ancestor_names(regions: Regions, region_id: int) -> str:
    """Join the names from the top of the hierarchy down to the region itself, in lower case."""
    return " ".join(regions[ancestor].name for ancestor in regions[region_id].path).casefold().replace("_", " ")


def classify_tissue(regions: Regions, region_id: int) -> TissueKind:
    """Classify a region by its names. Whatever is not named as a ventricle or as white matter counts as grey."""
    if region_id == 0:
        return "outside"
    names = join_ancestor_names(regions, region_id)
    return "ventricle" if _VENTRICLE.search(names) else "white" if _WHITE_MATTER.search(names) else "grey"


def find_cortical_layer(regions: Regions, region_id: int) -> str | None:
    """Return the layer, such as "2/3", of a region that is one layer of an area of the isocortex."""
    names = join_ancestor_names(regions, region_id) if region_id else ""
    found = _LAYER.search(names) if "isocortex" in names else None
    return found[1] if found else None
