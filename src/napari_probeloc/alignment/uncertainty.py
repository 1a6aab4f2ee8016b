"""Draws where a site may really be, and derives its error radius and the probability of its region.

The draws are quasi-Monte Carlo: an additive recurrence (a Kronecker sequence), ranked into a Latin hypercube. The error
between anchors is that of Gaussian process regression (Rasmussen and Williams 2006, "Gaussian Processes for Machine
Learning"), with a constant, a linear and a squared-exponential kernel.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from ..atlas.atlas import Atlas
from ..atlas.borders import measure_border_distances
from ..support import Floats
from .posterior import DRAW_COUNT

# The error of an anchor set by hand. Two people who align one IBL recording differ by 29 to 79 µm where they agree on
# the landmarks (docs/accuracy.md).
ANCHOR_SD_UM = 50.0
# The stretch varies as in the shipped model's prior. The size and length of the tissue's local warp were chosen by
# hand.
_STRETCH_SD, _WARP_SD_UM, _WARP_LENGTH_UM = 0.09, 45.0, 700.0
# An anchor strays from the best straight alignment by its own error, and by the warp at its height.
ANCHOR_FROM_LINE_SD_UM = float(np.hypot(ANCHOR_SD_UM, _WARP_SD_UM))
UNCERTAINTY_COLUMNS = [
    *["radius90_um", "region_probability"],
    *["runner_up_id", "runner_up_acronym", "runner_up_probability", "boundary_um"],
]


@cache
def draw_quasi_normal(count: int) -> Floats:
    """Return `count` rows of three standard normal numbers, spread more evenly than by chance and always the same."""
    # The base is the root of x⁴ = x + 1, which generalises the golden ratio to three dimensions.
    uniform = (0.5 + np.arange(1, count + 1)[:, None] * 1.2207440846 ** -np.arange(1.0, 4)) % 1
    return special.ndtri((uniform.argsort(axis=0).argsort(axis=0) + 0.5) / count)


def draw_interpolation_errors(y_um: Floats, observations: Sequence[tuple[float, float]]) -> Floats:
    """Draw the error along the track, as (heights, draws). Each observation is a height and its standard deviation.

    Away from the observations, the error grows with the unknown stretch and with the local warp of real tissue.
    """
    at_um, sds_um = np.transpose(observations)

    def kernel(one: Floats, other: Floats) -> Floats:
        warp: Floats = _WARP_SD_UM**2 * np.exp(-0.5 * ((one - other) / _WARP_LENGTH_UM) ** 2)
        return np.asarray(1e8 + _STRETCH_SD**2 * (one - at_um.mean()) * (other - at_um.mean()) + warp)

    cross = kernel(at_um[:, None], y_um)
    explained = cross * np.linalg.solve(kernel(at_um[:, None], at_um) + np.diag(sds_um**2), cross)
    sd_um: Floats = np.sqrt(np.maximum(kernel(y_um, y_um) - explained.sum(axis=0), 0))
    return sd_um[:, None] * draw_quasi_normal(DRAW_COUNT)[:, 0]


def draw_prior_errors(above_tip_um: Floats, tip_sd_um: float) -> Floats:
    """Draw the errors of a probe whose tip alone is roughly known, as (heights, draws). Each draw is one alignment."""
    shifts, stretches = draw_quasi_normal(DRAW_COUNT)[:, :2].T
    return np.asarray(tip_sd_um * shifts + _STRETCH_SD * above_tip_um[:, None] * stretches)


def predict_error_with_anchor_um(y_um: Floats, errors_um: Floats) -> Floats:
    """Return the root mean square error of all the heights that is left after one anchor, for an anchor at each height.

    `errors_um` are the present errors, as (heights, draws). This is A-optimal design: the errors are taken as jointly
    normal, the tissue's local warp is added, and they are conditioned on the anchor.
    """
    warp = _WARP_SD_UM**2 * np.exp(-0.5 * ((y_um[:, None] - y_um) / _WARP_LENGTH_UM) ** 2)
    covariance = errors_um @ errors_um.T / errors_um.shape[1] + warp
    variance = np.diag(covariance)
    return np.asarray(np.sqrt(variance.mean() - (covariance**2).mean(axis=0) / (variance + ANCHOR_SD_UM**2)))


def summarize_draws(atlas: Atlas, positions: Floats, drawn: Floats) -> pd.DataFrame:
    """Compute UNCERTAINTY_COLUMNS from positions `drawn` as (sites, draws, 3). A site with NaN draws gets none."""
    assigned, ids = atlas.region_ids(positions), np.sort(atlas.region_ids(drawn), axis=1)
    # In each sorted row, the longest run of an id other than the assigned one is the runner-up.
    index = np.arange(ids.shape[1])
    run_start = np.maximum.accumulate(np.where(np.diff(ids, axis=1, prepend=ids[:, :1]) != 0, index, 0), axis=1)
    counts = (index - run_start + 1) * (ids != assigned[:, None])
    second, radius = ids[np.arange(len(ids)), counts.argmax(axis=1)], np.linalg.norm(drawn - positions[:, None], axis=2)
    is_known = np.isfinite(radius).all(axis=1)
    has_second = is_known & counts.any(axis=1)
    columns = (
        np.percentile(radius, 90, axis=1),
        np.where(is_known, (ids == assigned[:, None]).mean(axis=1), np.nan),
        pd.arrays.IntegerArray(second, ~has_second),
        np.where(has_second, atlas.regions.acronyms(second), ""),
        np.where(is_known, counts.max(axis=1) / ids.shape[1], np.nan),
        measure_border_distances(atlas, positions),
    )
    return pd.DataFrame(dict(zip(UNCERTAINTY_COLUMNS, columns)))
