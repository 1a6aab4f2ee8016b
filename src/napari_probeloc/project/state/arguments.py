"""This module checks the arguments that a script passes to a project, and words their errors for the user."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import Literal, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from ...support import Floats, ProbelocError, problem, suggestion

AnyPath = str | PathLike[str]
ShankChoice = int | Literal["middle"] | None


class _HasName(Protocol):
    @property
    def name(self) -> str: ...


Named = TypeVar("Named", bound=_HasName)


def get_named(items: Sequence[Named], name: str, where: object, kind: str, fix: str) -> Named:
    """Return the item of some name. Otherwise say that `where` has no such `kind`, and suggest a similar name."""
    for item in items:
        if item.name == name:
            return item
    raise problem(where, f'has no {kind} "{name}".', fix + suggestion(name, [item.name for item in items]))


def as_points(points: ArrayLike) -> Floats:
    """Return points as an array of shape (..., 3), and refuse any that are not finite."""
    array = np.asarray(points, float)
    if array.shape[-1:] != (3,) or not np.isfinite(array).all():
        cause = f"The points have the shape {array.shape}, or are not all numbers."
        raise ProbelocError(f"{cause}\nGive three numbers for each.")
    return array


@contextmanager
def validating_arguments() -> Iterator[None]:
    """Turn a saved record's refusal of a value into a `ProbelocError`. This also works as a decorator."""
    try:
        yield
    except ValidationError as error:
        found = [f"{item['loc'][0]} = {item['input']!r:.60} is not valid.\n{item['msg']}." for item in error.errors()]
        raise ProbelocError(*found) from None
