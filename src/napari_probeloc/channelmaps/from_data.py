"""Blueprints from regions and from activity, and the drift between two surveys."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..atlas.atlas import Atlas
from ..support.errors import ProbelocError
from .blueprint import PRIORITY, Blueprint, Category, ChannelMap, sites_by_channel
from .layout import Layout, layout_of

_REACH_ROWS = 4  # how far from a recorded site its value is carried: enough for a survey at eighth density


def blueprint_from_regions(
    model: str,
    atlas: Atlas,
    positions_um: ArrayLike,
    wishes: Mapping[int | str, Category],
    *,
    margin_um: float = 0,
    exclude_outside: bool = True,
    dead: ArrayLike = False,
) -> Blueprint:
    """Give each named region, with all that it contains, a category. `positions_um` is from `site_positions`.

    Each wish reaches `margin_um` further along the shank, for the position's uncertainty, and so does the brain's
    surface. Where wishes meet, the higher priority wins; but a region within another follows its own wish.
    `dead` is a mask of sites to exclude.
    """
    blueprint = Blueprint.blank(model)
    positions = np.asarray(positions_um, float)
    if positions.shape != (*blueprint._layout.shape, 3):
        raise ProbelocError(f"The positions have the shape {positions.shape}.\nGive one for each site of {model}.")
    ids, named = atlas.region_ids(positions), {atlas.regions[key].id: Category(value) for key, value in wishes.items()}
    nearest, rows = atlas.regions.roll_up(ids, named), int(np.ceil(max(margin_um, 0) / blueprint._layout.pitch_um))

    def of(category: Category) -> np.ndarray:
        return np.isin(nearest, [region for region, wish in named.items() if wish == category])

    blueprint = blueprint.painted(
        Category.EXCLUDED, of(Category.EXCLUDED) | (exclude_outside & ~_widened(ids != 0, rows))
    )
    for category in reversed(PRIORITY[:-1]):
        blueprint = blueprint.painted(category, _widened(of(category), rows))
    return blueprint.painted(Category.EXCLUDED, dead)


def check_regions_are_crossed(atlas: Atlas, positions: np.ndarray, regions: Collection[int | str]) -> None:
    crossed = atlas.regions.roll_up(atlas.region_ids(positions), regions)
    if missed := [str(key) for key in regions if atlas.regions[key].id not in crossed]:
        raise ProbelocError(f"No site of the probe lies in {', '.join(missed)}. Leave it out, or move the probe.")


def _widened(mask: np.ndarray, rows: int) -> np.ndarray:
    return ndimage.maximum_filter1d(mask, 2 * rows + 1, axis=1)


def survey_values(surveys: Iterable[tuple[ChannelMap, ArrayLike]]) -> np.ndarray:
    """Values by site, NaN where unrecorded. Each survey is a map, and a value for each of its channels."""
    surveys = list(surveys)
    if len({layout_of(channel_map.model).shape for channel_map, _ in surveys}) != 1:
        raise ProbelocError("The surveys are not of one probe.\nGive the recordings of one.")
    shape = surveys[0][0].selected.shape
    sums, counts = np.zeros((2, int(np.prod(shape))))
    for channel_map, given in surveys:
        sites, values = sites_by_channel(channel_map), np.asarray(given, float)
        if values.shape != sites.shape:
            raise ProbelocError(f"A survey has {values.size} values.\nGive one for each channel, or NaN.")
        known = (sites >= 0) & np.isfinite(values)
        sums[sites[known]] += values[known]
        counts[sites[known]] += 1
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0).reshape(shape)


def by_site(layout: Layout, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, float)
    if array.shape not in (layout.shape, (layout.channel.size,)):
        fix = f"Give one for each of the {layout.channel.size} sites of {layout.part.number}, with NaN for unknown."
        raise ProbelocError(f"The values have the shape {array.shape}.\n{fix}")
    return np.where(np.isfinite(array), array, np.nan).reshape(layout.shape)


def interpolated(layout: Layout, values: ArrayLike) -> np.ndarray:
    """Unrecorded sites take the mean of the nearest recorded ones on their shank. Far from any, they stay NaN."""
    array = by_site(layout, values)
    known = np.isfinite(array)
    sums, counts = np.where(known, array, 0).sum(axis=2), known.sum(axis=2).astype(float)
    for rows in range(1, _REACH_ROWS + 1):
        total, count = (
            ndimage.convolve1d(part, np.ones(2 * rows + 1), axis=1, mode="constant") for part in (sums, counts)
        )
        array = np.where(np.isnan(array) & (count[..., None] > 0), (total / np.maximum(count, 1))[..., None], array)
    return array


def blueprint_from_activity(model: str, values: ArrayLike, threshold: float, *, flank_um: float = 150) -> Blueprint:
    """Full density on the rows above a threshold, half density beside them, and nothing where no value is known.

    `values` has one for each site, with NaN for those that were not recorded.
    """
    blueprint = Blueprint.blank(model)
    filled = interpolated(blueprint._layout, values)
    active = np.max(filled > threshold, axis=2, keepdims=True)
    flanks = _widened(active, int(np.ceil(max(flank_um, 0) / blueprint._layout.pitch_um)))
    return (
        blueprint.painted(Category.HALF, flanks)
        .painted(Category.FULL, active)
        .painted(Category.EXCLUDED, np.isnan(filled))
    )


def measure_drift(model: str, before: ArrayLike, after: ArrayLike, *, limit_um: float = 600) -> float:
    """How far up the probe the pattern of activity has moved, in micrometres: what `Blueprint.shifted` takes."""
    layout = layout_of(model)
    first, second = (interpolated(layout, values).mean(axis=2) for values in (before, after))
    reach = min(int(limit_um / layout.pitch_um) + 1, layout.shape[1] // 2)
    shifts, padded = np.arange(-reach, reach + 1), np.pad(second, ((0, 0), (reach, reach)), constant_values=np.nan)
    matches = np.full(len(shifts), -1.0)
    for place, shift in enumerate(shifts):
        moved = padded[:, reach + shift :][:, : first.shape[1]]
        both = np.isfinite(first) & np.isfinite(moved)
        if both.sum() >= 30 and first[both].std() > 0 and moved[both].std() > 0:
            matches[place] = np.corrcoef(first[both], moved[both])[0, 1]
    best = int(matches.argmax())
    if matches[best] < 0.5 or best in (0, len(shifts) - 1):
        cause = f"The surveys do not match at any shift within {limit_um:g} µm (best correlation {matches[best]:.2f})."
        raise ProbelocError(f"{cause}\nUse surveys of the same sites and the same measure, or raise the limit.")
    below, peak, above = matches[best - 1 : best + 2]
    return float((shifts[best] + 0.5 * (below - above) / min(below - 2 * peak + above, -1e-9)) * layout.pitch_um)
