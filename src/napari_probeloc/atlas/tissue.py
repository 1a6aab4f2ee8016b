"""What kind of tissue a region is, as far as its name and its ancestors' names tell. It holds for any atlas."""

import re
from typing import Literal

from .regions import Regions

Kind = Literal["outside", "ventricle", "white", "grey"]
_HOLLOW = re.compile(r"ventricle|ventricular system|aqueduct|central canal")
_WHITE_MATTER = re.compile(
    r"fib(er|re)|white matter|callos|commissure|capsule|fimbria|fornix|peduncle|lemniscus|fasciculus|alveus"
    r"|corona radiata|chiasm|^(?!.*nucleus).*\b(tract|nerve|stria)\b"
)


def lineage(regions: Regions, region_id: int) -> str:
    """The names from the top of the hierarchy down to the region, in lower case."""
    return " ".join(regions[ancestor].name for ancestor in regions[region_id].path).casefold().replace("_", " ")


def kind_of(regions: Regions, region_id: int) -> Kind:
    if region_id == 0:
        return "outside"
    names = lineage(regions, region_id)
    return "ventricle" if _HOLLOW.search(names) else "white" if _WHITE_MATTER.search(names) else "grey"
