"""The errors of registration, tracing and depth, joined for each site."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from ..alignment.evidence import dye_spread_um, manipulator_spread_um
from ..alignment.placement import Placement
from ..alignment.posterior import DRAWS
from ..alignment.search import DYE_BEYOND_TIP_UM
from ..alignment.uncertainty import ANCHOR_SPREAD_UM, COLUMNS, certainty, spread_draws, witnessed_errors
from ..atlas.working import unit_um
from .brain import Brain
from .model import Insertion, Shank, Space
from .section_review import point_radii90_um
from .store import load_arrays
from .tuning import guide_of

_RADIUS_TO_SPREAD = 1 / 2.5  # from the ninth decile of a 3D error to its spread along one axis
_UNCONFIRMED_UM = 120.0  # the spread of an automatic anchor once its alignment has been changed
# In units, which are 50 µm in the mouse.
_TRACING_SPREAD = {"atlas": 0.2, "volume": 0.5, "sections": 0.7}
_OVERHANG = 4.0  # a line's error grows by this many times for each of its own lengths beyond its ends


@lru_cache(maxsize=16)
def _detail(file: Path) -> dict[str, np.ndarray]:
    return load_arrays(file)


def detail_of(brain: Brain, shank: Shank) -> dict[str, np.ndarray]:
    return _detail(brain.store.folder / shank.fit.detail) if shank.fit and shank.fit.detail else {}


def with_certainty(
    brain: Brain, insertion: Insertion, placements: dict[int, Placement], tables: list[pd.DataFrame]
) -> list[pd.DataFrame]:
    """Tables of rows on placed shanks, each with the columns of uncertainty. Each distinct place is drawn once."""
    keys, parts = ["shank", "x_um", "y_um"], []
    places = pd.concat([table[keys] for table in tables if len(table)] or [tables[0][keys]]).drop_duplicates()
    for index, on_shank in places.groupby("shank"):
        y_um, x_um, placement = on_shank["y_um"].to_numpy(float), on_shank["x_um"].to_numpy(float), placements[index]
        found = certainty_at(brain, insertion, guide_of(brain, insertion, index), placement, y_um, x_um)
        parts.append(found.set_index(pd.MultiIndex.from_frame(on_shank)))
    if not parts:
        return [table.reindex(columns=[*table, *COLUMNS]) for table in tables]
    known = pd.concat(parts)
    return [table.join(known.reindex(pd.MultiIndex.from_frame(table[keys])).set_index(table.index)) for table in tables]


def certainty_at(
    brain: Brain, insertion: Insertion, guide: Shank, placement: Placement, y_um: np.ndarray, x_um: np.ndarray | None
) -> pd.DataFrame:
    course, positions = placement.course, placement.positions(y_um, x_um)
    along_um = placement.depths.along_track_um(y_um)
    slid = course.at(along_um[:, None] + depth_errors(brain, insertion, guide, placement, y_um))
    sideways = spread_draws(DRAWS)[:, 1:] @ np.linalg.svd(course.direction[None])[2][1:]
    spread_um = _sideways_spread_um(brain, insertion, guide, positions)
    drawn = slid + (positions - course.at(along_um))[:, None] + spread_um[:, None, None] * sideways
    return certainty(brain.atlas, positions, drawn)


def depth_errors(
    brain: Brain, insertion: Insertion, guide: Shank, placement: Placement, y_um: np.ndarray
) -> np.ndarray:
    """Heights by draws of the true place on the track less the given one."""
    if guide.is_automatic and (detail := detail_of(brain, guide)):
        (levels, stretches), (middle_um, misfit_um) = detail["errors"].T, detail["middle_and_misfit_um"]
        return levels + stretches * (y_um[:, None] - middle_um) + misfit_um * spread_draws(DRAWS)[:, 0]
    if guide.anchors:
        by_hand = guide.own_anchors
        return witnessed_errors(
            y_um, [(a.y_um, ANCHOR_SPREAD_UM if a in by_hand else _UNCONFIRMED_UM) for a in guide.anchors]
        )
    if brain.is_metal(brain.track(guide.track)):
        return (
            _sideways_spread_um(brain, insertion, guide, placement.positions(y_um))[:, None] * spread_draws(DRAWS)[:, 0]
        )
    if placement.depth_from == "manipulator" and (depth_um := insertion.manipulator_depth_um):
        return witnessed_errors(y_um, [(-placement.tip_um, manipulator_spread_um(depth_um))])
    return DYE_BEYOND_TIP_UM + witnessed_errors(
        y_um, [(-placement.tip_um, dye_spread_um(brain.atlas, brain.track(guide.track).end_spread_um))]
    )


def radius_covers(brain: Brain, insertion: Insertion) -> str:
    is_given = any(brain.track(shank.track).space == "atlas" for shank in insertion.shanks)
    return "depth" if is_given and insertion.track_radius90_um is None else "registration, tracing and depth"


def _sideways_spread_um(brain: Brain, insertion: Insertion, guide: Shank, positions: np.ndarray) -> np.ndarray:
    """Along the track, the registration's error is part of the depth's."""
    track, unit = brain.track(guide.track), unit_um(brain.atlas)
    radius_um, traced_um = np.zeros(len(positions)), np.full(len(positions), _TRACING_SPREAD[track.space] * unit)
    if insertion.track_radius90_um is not None:
        return radius_um + insertion.track_radius90_um * _RADIUS_TO_SPREAD
    if track.space == "volume":
        radius_um = brain.map.radius90_um(positions)
    elif track.space == "sections":
        points, course = np.array(track.points), brain.course(track)
        marked = brain.to_atlas("sections", points)
        radii_um, is_placed = point_radii90_um(brain.slides, points[:, 0], marked), np.isfinite(marked[:, 0])
        ends, along_um, marks_um = (own @ course.direction for own in (course.marked[[0, -1]], positions, marked))
        # A site leans most on the sections near it.
        shares = 1 / (1 + ((along_um[:, None] - marks_um[is_placed]) / (10 * unit)) ** 2)
        radius_um = shares @ radii_um[is_placed] / shares.sum(axis=1)
        traced_um *= 1 + _OVERHANG * np.abs(along_um - np.clip(along_um, *ends)) / max(course.length_um, unit)
    return np.hypot(radius_um * _RADIUS_TO_SPREAD, traced_um)


def map_radii90_um(brain: Brain, space: Space, points: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The error of the map from the images to the atlas, at points on them. Unknown for positions that were given."""
    if space == "sections":
        return point_radii90_um(brain.slides, points[:, 0], positions)
    return brain.map.radius90_um(positions) if space == "volume" and len(points) else np.full(len(points), np.nan)
