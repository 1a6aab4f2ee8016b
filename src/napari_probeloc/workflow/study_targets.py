"""The region that a study's electrodes were aimed at."""

from typing import get_args

from ..atlas.atlas import Atlas
from ..project.results.verdicts import checked_target
from ..project.saved.fields import LeftRight
from ..project.saved.probe_records import Target
from ..project.state.brain import Brain
from ..support.errors import prefix_errors
from ..support.keys import Keys


def read_target(keys: Keys) -> Target | None:
    region, side = keys.text("target"), keys.choice("target_side", get_args(LeftRight))
    if side and not keys.has("target"):
        keys.complain("has a target_side but no target.", 'Add target = "CA1", or another region.')
    return Target(region=region, side=side, origin="study") if region else None


def in_atlas(target: Target | None, atlas: Atlas, where: object) -> Target | None:
    with prefix_errors(where):
        return target and checked_target(atlas, target.region, target.side, target.origin)


def with_study_target(brain: Brain, before: Brain | None, given: Target | None) -> Brain:
    """One that was chosen by hand stays."""
    kept = before.state.target if before else None
    return brain.but(target=in_atlas(kept if kept and kept.origin == "manual" else given, brain.atlas, "The target"))
