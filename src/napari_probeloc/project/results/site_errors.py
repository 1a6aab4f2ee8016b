"""The errors of registration, tracing and depth, joined for each site."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from ...alignment.evidence import estimate_dye_sd_um, estimate_manipulator_sd_um
from ...alignment.placement import Placement
from ...alignment.posterior import DRAW_COUNT
from ...alignment.search_grid import DYE_BEYOND_TIP_UM
from ...alignment.uncertainty import (
    ANCHOR_SD_UM,
    UNCERTAINTY_COLUMNS,
    draw_interpolation_errors,
    draw_quasi_normal,
    summarize_draws,
)
from ..insertions.fine_tuning import guide_of
from ..saved.probe_records import Insertion, Shank
from ..saved.store import load_arrays
from ..state.brain import Brain

_RADIUS_TO_SPREAD = 1 / 2.5  # from the ninth decile of a 3D error to its spread along one axis
_UNCONFIRMED_UM = 120.0  # the spread of an automatic anchor once its alignment has been changed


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
        return [table.reindex(columns=[*table, *UNCERTAINTY_COLUMNS]) for table in tables]
    known = pd.concat(parts)
    return [table.join(known.reindex(pd.MultiIndex.from_frame(table[keys])).set_index(table.index)) for table in tables]


def certainty_at(
    brain: Brain, insertion: Insertion, guide: Shank, placement: Placement, y_um: np.ndarray, x_um: np.ndarray | None
) -> pd.DataFrame:
    course, positions = placement.trajectory, placement.positions(y_um, x_um)
    along_um = placement.depths.along_track_um(y_um)
    slid = course.at(along_um[:, None] + depth_errors(brain, insertion, guide, placement, y_um))
    sideways = draw_quasi_normal(DRAW_COUNT)[:, 1:] @ np.linalg.svd(course.direction[None])[2][1:]
    spread_um = _sideways_spread_um(brain, insertion, guide, positions)
    drawn = slid + (positions - course.at(along_um))[:, None] + spread_um[:, None, None] * sideways
    return summarize_draws(brain.atlas, positions, drawn)


def depth_errors(
    brain: Brain, insertion: Insertion, guide: Shank, placement: Placement, y_um: np.ndarray
) -> np.ndarray:
    """Heights by draws of the true place on the track less the given one."""
    if guide.is_automatic and (detail := detail_of(brain, guide)):
        (levels, stretches), (middle_um, misfit_um) = detail["errors"].T, detail["middle_and_misfit_um"]
        return levels + stretches * (y_um[:, None] - middle_um) + misfit_um * draw_quasi_normal(DRAW_COUNT)[:, 0]
    if guide.anchors:
        by_hand = guide.own_anchors
        return draw_interpolation_errors(
            y_um, [(a.y_um, ANCHOR_SD_UM if a in by_hand else _UNCONFIRMED_UM) for a in guide.anchors]
        )
    if brain.tip_evidence(brain.track(guide.track)):
        return (
            _sideways_spread_um(brain, insertion, guide, placement.positions(y_um))[:, None]
            * draw_quasi_normal(DRAW_COUNT)[:, 0]
        )
    if placement.depth_from == "manipulator" and (depth_um := insertion.manipulator_depth_um):
        return draw_interpolation_errors(y_um, [(-placement.tip_um, estimate_manipulator_sd_um(depth_um))])
    return DYE_BEYOND_TIP_UM + draw_interpolation_errors(
        y_um, [(-placement.tip_um, estimate_dye_sd_um(brain.atlas, brain.track(guide.track).end_spread_um))]
    )


def radius_covers(brain: Brain, insertion: Insertion) -> str:
    is_given = any(not brain.image_map(brain.track(shank.track).space).knows_its_error for shank in insertion.shanks)
    return "depth" if is_given and insertion.track_radius90_um is None else "registration, tracing and depth"


def _sideways_spread_um(brain: Brain, insertion: Insertion, guide: Shank, positions: np.ndarray) -> np.ndarray:
    """Along the track, the registration's error is part of the depth's."""
    if insertion.track_radius90_um is not None:
        return np.full(len(positions), insertion.track_radius90_um * _RADIUS_TO_SPREAD)
    track = brain.track(guide.track)
    image_map = brain.image_map(track.space)
    radius_um, traced_um = image_map.track_errors_um(np.array(track.points), brain.trajectory(track), positions)
    return np.hypot(radius_um * _RADIUS_TO_SPREAD, traced_um)
