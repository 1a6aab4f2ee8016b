"""Files of marked points and of anchors."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..alignment.anchors import Anchor, sort_anchors
from ..atlas.foreign_spaces import ALLEN
from ..geometry.planes import Plane
from ..project.results.tables import POSITION
from ..project.routes.registry import ROUTES
from ..project.saved.fields import ATLAS, LeftRight, Space
from ..project.saved.probe_records import Shape
from ..support.errors import prefix_errors, problem
from ..support.tables import Table, read_table
from .ibl import read_picks


@dataclass(frozen=True)
class Answers:
    """What some tools' files do not record."""

    plane: Plane | None = None
    side: LeftRight | None = None
    atlas: str | None = None


@dataclass(frozen=True, eq=False)
class Marks:
    space: Space
    points: np.ndarray
    shanks: np.ndarray | None = None
    sections: np.ndarray | None = None  # the name for each point, where `points` are (row, column)
    name: str = ""
    made_in: str | None = None  # the atlas, if the file records or implies it
    shape: Shape | None = None  # the line that its own tool draws through the points
    anchors: tuple[Anchor, ...] = ()
    is_leftward: bool = False  # the third axis still grows leftward, as BrainGlobe's does
    knows_side: bool = True
    side: LeftRight | None = None  # of the entry, by the user's word

    def but(self, **changes: Any) -> "Marks":
        return replace(self, **changes)

    def only(self, chosen: np.ndarray) -> "Marks":
        return replace(
            self, points=self.points[chosen], sections=None if self.sections is None else self.sections[chosen]
        )


def read_marks(path: Path) -> Marks:
    """IBL's picks, or a table of voxels, sections' pixels or atlas positions."""
    if path.suffix.casefold() == ".json":
        return Marks("atlas", read_picks(path), made_in=ALLEN, shape="ibl")
    routes = {route.point_columns: route for route in ROUTES}
    layouts = [*map(list, routes), POSITION]
    table = read_table(path, *layouts)
    if table.has("axis3") or sum(table.has(*layout) for layout in layouts) > 1:
        cause = "has more than one possible set of three coordinates."
        raise problem(path, cause, f"Keep one of: {'; '.join(map(', '.join, layouts))}.")
    route = next((route for columns, route in routes.items() if table.has(*columns)), None)
    columns = list(route.point_columns) if route else POSITION
    names = np.array(table.texts(columns.pop(0)), str) if route and route.points_name_their_image else None
    points = np.column_stack([table.numbers(column) for column in columns])
    return Marks(route.space if route else ATLAS, points, _shanks(table), sections=names)


def read_anchor_table(path: Path) -> dict[int | None, tuple[Anchor, ...]]:
    """Anchors by shank; under None where the table has no shank column."""
    table = read_table(path, ["y_um", "along_track_um"])
    shanks = _shanks(table)
    grouped: dict[int | None, list[Anchor]] = {}
    for row, pair in enumerate(zip(table.numbers("y_um"), table.numbers("along_track_um"))):
        grouped.setdefault(None if shanks is None else int(shanks[row]), []).append(Anchor(*pair))
    with prefix_errors(path):
        return {shank: sort_anchors(anchors) for shank, anchors in grouped.items()}


def _shanks(table: Table) -> np.ndarray | None:
    return table.integers("shank") if table.has("shank") else None
