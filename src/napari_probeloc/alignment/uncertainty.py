"""Draws of where a site may really be, and what they say of its radius and its region."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from ..atlas.atlas import Atlas
from ..atlas.borders import distances_to_border
from .posterior import DRAWS

ANCHOR_SPREAD_UM = 50.0  # people who align one recording differ by 29 to 79 µm where they agree on the landmarks
_STRETCH_SPREAD, _WIGGLE_UM, _WIGGLE_LENGTH_UM = 0.09, 45.0, 700.0
COLUMNS = [
    *["radius90_um", "region_probability"],
    *["runner_up_id", "runner_up_acronym", "runner_up_probability", "boundary_um"],
]


@cache
def spread_draws(count: int) -> np.ndarray:
    """Rows of three standard normal numbers, spread more evenly than by chance and always the same."""
    shares = (0.5 + np.arange(1, count + 1)[:, None] * 1.2207440846 ** -np.arange(1.0, 4)) % 1
    return special.ndtri((shares.argsort(axis=0).argsort(axis=0) + 0.5) / count)


def witnessed_errors(y_um: np.ndarray, witnesses: Sequence[tuple[float, float]]) -> np.ndarray:
    """Heights by draws of the error along the track, given the height and spread of each anchor or other witness.

    Away from them it grows with the unknown stretch, and with the unevenness of real tissue: a Gaussian process.
    """
    at_um, spreads_um = np.transpose(witnesses)

    def covariance(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        wiggle = _WIGGLE_UM**2 * np.exp(-0.5 * ((one - other) / _WIGGLE_LENGTH_UM) ** 2)
        return 1e8 + _STRETCH_SPREAD**2 * (one - at_um.mean()) * (other - at_um.mean()) + wiggle

    across = covariance(at_um[:, None], y_um)
    explained = across * np.linalg.solve(covariance(at_um[:, None], at_um) + np.diag(spreads_um**2), across)
    return np.sqrt(np.maximum(covariance(y_um, y_um) - explained.sum(axis=0), 0))[:, None] * spread_draws(DRAWS)[:, 0]


def certainty(atlas: Atlas, positions: np.ndarray, drawn: np.ndarray) -> pd.DataFrame:
    """The COLUMNS, from sites by draws of positions. They are empty where the draws are."""
    assigned, ids = atlas.region_ids(positions), np.sort(atlas.region_ids(drawn), axis=1)
    place = np.arange(ids.shape[1])
    run_start = np.maximum.accumulate(np.where(np.diff(ids, axis=1, prepend=ids[:, :1]) != 0, place, 0), axis=1)
    counts = (place - run_start + 1) * (ids != assigned[:, None])
    second, radius = ids[np.arange(len(ids)), counts.argmax(axis=1)], np.linalg.norm(drawn - positions[:, None], axis=2)
    is_known = np.isfinite(radius).all(axis=1)
    has_second = is_known & counts.any(axis=1)
    columns = (
        np.percentile(radius, 90, axis=1),
        np.where(is_known, (ids == assigned[:, None]).mean(axis=1), np.nan),
        pd.arrays.IntegerArray(second, ~has_second),
        np.where(has_second, atlas.regions.acronyms(second), ""),
        np.where(is_known, counts.max(axis=1) / ids.shape[1], np.nan),
        distances_to_border(atlas, positions),
    )
    return pd.DataFrame(dict(zip(COLUMNS, columns)))
