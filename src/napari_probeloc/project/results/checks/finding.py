"""This module defines a check, what it is given, and what it finds.

A check runs on a project's state, so it does not matter whether a track was traced, clicked, imported or typed.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

from ....alignment.placement import Placement
from ....probes.probe import Probe
from ...saved import Insertion, Shank, Track
from ...state.brain import Brain

Subject = TypeVar("Subject")


@dataclass(frozen=True, eq=False)
class PlacedProbe:
    """What a check of one probe is given. `placements` is empty if the probe has no place in the atlas."""

    brain: Brain
    insertion: Insertion
    probe: Probe
    placements: dict[int, Placement]

    @classmethod
    def from_insertion(cls, brain: Brain, insertion: Insertion) -> "PlacedProbe":
        return cls(brain, insertion, brain.probe(insertion), brain.placements(insertion))

    @cached_property
    def tracked_shanks(self) -> list[tuple[Shank, Track, Placement]]:
        """Each shank that has a track in the atlas, with that track and its placement along it."""
        brain, shanks = self.brain, self.brain.list_mapped_shanks(self.insertion)
        return [(shank, brain.track(shank.track), brain.place(self.insertion, self.probe, shank)) for shank in shanks]


@dataclass(frozen=True)
class Disagreement:
    """What disagrees and by how much, and where to look.

    `message` is a clause that speaks of the probe, or the section, as "it". A check of one probe leaves `probe` empty.
    `point` counts from 0 among the points of `track`.
    """

    message: str
    probe: str = ""
    shank: int | None = None
    track: str = ""
    point: int | None = None
    section: str = ""


@dataclass(frozen=True)
class Check(Generic[Subject]):
    """One comparison. Users' scripts and saved projects refer to its `name`, so that never changes."""

    name: str
    cause: str
    fix: str
    run: Callable[[Subject], Iterable[Disagreement]]


@dataclass(frozen=True)
class Finding:
    """A disagreement with the check that found it. `inputs` is a digest of what it rests on."""

    check: Check[Any]
    disagreement: Disagreement
    inputs: str


def check(
    name: str, *, cause: str, fix: str
) -> Callable[[Callable[[Subject], Iterable[Disagreement]]], Check[Subject]]:
    """Make a check of a function. The manual quotes its docstring, `cause` and `fix`, so write them for the user."""
    return lambda run: Check(name, cause, fix, run)
