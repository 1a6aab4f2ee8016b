"""A study's in-vivo space."""

from collections.abc import Sequence
from pathlib import Path

from ..atlas.atlas import Atlas
from ..atlas.in_vivo import PUBLISHED_SCALES
from ..project.api.core import read_brain
from ..project.routes.study_images import OVERRULED
from ..project.routes.volume import reference_project
from ..project.state.brain import Brain
from ..support.keys import Keys

InVivoChoice = Brain | str | Sequence[float]


def read_in_vivo(keys: Keys, atlas_dir: Path | None) -> InVivoChoice | None:
    if isinstance(keys.raw("in_vivo"), list):
        return keys.triple("in_vivo", positive=True)
    name = keys.text("in_vivo")
    if name is None or name.casefold() in PUBLISHED_SCALES or not set(name) & set("./\\"):
        return name
    with keys.problems.collect():
        return read_brain(folder, atlas_dir) if (folder := keys.existing("in_vivo", name)) else None
    return None


def check_in_vivo(given: InVivoChoice, atlas: Atlas) -> None:
    if isinstance(given, Brain):
        reference_project.check_lender(given, atlas)
    else:
        reference_project.checked_scales(given, atlas)


def with_study_in_vivo(brain: Brain, before: Brain | None, given: InVivoChoice | None) -> tuple[Brain, list[str]]:
    space = None if given is None else reference_project.in_vivo_space(brain, given, "study")
    chosen = before.state.in_vivo if before else None
    if before is None or chosen is None or chosen.origin != "manual" or before.atlas.name != brain.atlas.name:
        return brain.but(in_vivo=space), []
    differs = space is not None and space.but(origin="manual") != chosen
    return brain.but(in_vivo=chosen), ([f"The in-vivo space {OVERRULED}"] if differs else [])
