"""Checks on what a script passes to a project."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from ...support.errors import ProbelocError

AnyPath = str | PathLike[str]
ShankChoice = int | Literal["middle"] | None


def as_points(points: ArrayLike) -> np.ndarray:
    array = np.asarray(points, float)
    if array.shape[-1:] != (3,) or not np.isfinite(array).all():
        raise ProbelocError(
            f"The points have the shape {array.shape}, or are not all numbers.\nGive three numbers for each."
        )
    return array


@contextmanager
def checked_arguments() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        found = [f"{item['loc'][0]} = {item['input']!r:.60} is not valid.\n{item['msg']}." for item in error.errors()]
        raise ProbelocError(*found) from None
