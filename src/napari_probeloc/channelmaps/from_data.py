"""This module makes blueprints from atlas regions and from recorded activity, and measures drift between surveys.

Drift is the lag with the highest normalised cross-correlation between two depth profiles of activity, refined to less
than a row by a parabola through the peak.
"""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..atlas.atlas import Atlas
from ..support import Floats, Mask, ProbelocError
from .blueprint import PRIORITY, Blueprint, Category, ChannelMap, get_channel_sites
from .layout import SiteLayout, get_layout

_INTERPOLATION_ROWS = 4  # how far a site's value is carried: the spacing of a survey at eighth density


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
    """Make a blueprint that gives a category to the sites in each of some atlas regions.

    Where the margins of two regions overlap, the higher priority wins. A named region within another named region
    keeps its own category.

    Parameters
    ----------
    model : str
        The Neuropixels part number, such as "NP2013".
    atlas : Atlas
        The atlas that the positions and regions belong to.
    positions_um : array_like of float, shape (shanks, rows, 2, 3)
        The atlas position of every site, as (ap, dv, ml) in µm. Get it from `site_positions`.
    wishes : mapping of int or str to Category
        The category for each region, by its id, acronym or name. A region includes all that it contains.
    margin_um : float, default 0
        How much further each region, and the brain's surface, is taken to reach along the shank, in µm. It is
        rounded up to whole rows, and excluded regions get none. The default trusts the positions exactly, so a thin
        layer may be missed: give about their uncertainty.
    exclude_outside : bool, default True
        Whether to exclude the sites outside the brain.
    dead : array_like of bool, default False
        A mask of sites to exclude whatever their region, which broadcasts to [shank, row, column].

    Returns
    -------
    Blueprint
        The blueprint. Sites in other regions are unset.

    Raises
    ------
    ProbelocError
        If maps cannot be designed for the model, the positions do not fit it, or a region is unknown.

    Examples
    --------
    >>> positions = probeloc.site_positions(project, "left")
    >>> wishes = {"CA1": probeloc.Category.FULL, "TH": probeloc.Category.HALF}
    >>> blueprint = probeloc.blueprint_from_regions("NP2013", project.atlas, positions, wishes, margin_um=100)
    """
    blueprint = Blueprint.blank(model)
    positions = np.asarray(positions_um, float)
    if positions.shape != (*blueprint._layout.shape, 3):
        raise ProbelocError(f"The positions have the shape {positions.shape}.\nGive one for each site of {model}.")
    ids, named = atlas.region_ids(positions), {atlas.regions[key].id: Category(value) for key, value in wishes.items()}
    nearest, rows = atlas.regions.roll_up(ids, named), int(np.ceil(max(margin_um, 0) / blueprint._layout.pitch_um))

    def mask_sites(category: Category) -> Mask:
        return np.isin(nearest, [region for region, wish in named.items() if wish == category])

    outside = exclude_outside & ~_dilate_rows(ids != 0, rows)
    blueprint = blueprint.painted(Category.EXCLUDED, mask_sites(Category.EXCLUDED) | outside)
    for category in reversed(PRIORITY[:-1]):
        blueprint = blueprint.painted(category, _dilate_rows(mask_sites(category), rows))
    return blueprint.painted(Category.EXCLUDED, dead)


def check_regions_are_crossed(atlas: Atlas, positions: Floats, regions: Collection[int | str]) -> None:
    crossed = atlas.regions.roll_up(atlas.region_ids(positions), regions)
    if missed := [str(key) for key in regions if atlas.regions[key].id not in crossed]:
        raise ProbelocError(f"No site of the probe lies in {', '.join(missed)}. Leave it out, or move the probe.")


def _dilate_rows(mask: Mask, rows: int) -> Mask:
    return ndimage.maximum_filter1d(mask, 2 * rows + 1, axis=1)


def survey_values(surveys: Iterable[tuple[ChannelMap, ArrayLike]]) -> Floats:
    """Combine recordings that were made with different channel maps into one value for each site.

    Parameters
    ----------
    surveys : iterable of (ChannelMap, array_like of float)
        Each recording's map, and a measure of activity, such as the RMS in the AP band, for each of the probe's
        384 channels in their order. NaN marks a channel with no value.

    Returns
    -------
    numpy.ndarray of float, shape (shanks, rows, 2)
        Each site's mean over the surveys that recorded it, or NaN if none did.

    Raises
    ------
    ProbelocError
        If the maps are not of one probe, or a survey does not have one value for each channel.
    """
    surveys = list(surveys)
    if len({get_layout(channel_map.model).shape for channel_map, _ in surveys}) != 1:
        raise ProbelocError("The surveys are not of one probe.\nGive the recordings of one.")
    shape = surveys[0][0].selected.shape
    sums, counts = np.zeros((2, int(np.prod(shape))))
    for channel_map, given in surveys:
        sites, values = get_channel_sites(channel_map), np.asarray(given, float)
        if values.shape != sites.shape:
            raise ProbelocError(f"A survey has {values.size} values.\nGive one for each channel, or NaN.")
        known = (sites >= 0) & np.isfinite(values)
        sums[sites[known]] += values[known]
        counts[sites[known]] += 1
    return np.asarray(np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)).reshape(shape)


def reshape_site_values(layout: SiteLayout, values: ArrayLike) -> Floats:
    """Check that there is a value for each site, and index them [shank, row, column]. Infinities become NaN."""
    array = np.asarray(values, float)
    if array.shape not in (layout.shape, (layout.channel.size,)):
        fix = f"Give one for each of the {layout.channel.size} sites of {layout.part.number}, with NaN for unknown."
        raise ProbelocError(f"The values have the shape {array.shape}.\n{fix}")
    return np.where(np.isfinite(array), array, np.nan).reshape(layout.shape)


def interpolate_site_values(layout: SiteLayout, values: ArrayLike) -> Floats:
    """Give unrecorded sites the mean of the nearest recorded ones on their shank. Far from any, they stay NaN."""
    array = reshape_site_values(layout, values)
    known = np.isfinite(array)
    sums, counts = np.where(known, array, 0).sum(axis=2), known.sum(axis=2).astype(float)
    for rows in range(1, _INTERPOLATION_ROWS + 1):
        total, count = (
            ndimage.convolve1d(part, np.ones(2 * rows + 1), axis=1, mode="constant") for part in (sums, counts)
        )
        array = np.where(np.isnan(array) & (count[..., None] > 0), (total / np.maximum(count, 1))[..., None], array)
    return array


def blueprint_from_activity(model: str, values: ArrayLike, threshold: float, *, flank_um: float = 150) -> Blueprint:
    """Make a blueprint with full density where activity is high, and half density beside it.

    An unrecorded site takes the mean of the nearest recorded ones, up to four rows away. If there are none, it is
    excluded.

    Parameters
    ----------
    model : str
        The Neuropixels part number, such as "NP2013".
    values : array_like of float
        A measure of activity for each site, indexed [shank, row, column] or flattened, with NaN for sites that were
        not recorded. `survey_values` gives this.
    threshold : float
        A row gets full density if either of its sites is above this, in the unit of `values`.
    flank_um : float, default 150
        How far half density reaches above and below those rows, in µm. It is rounded up to whole rows.

    Returns
    -------
    Blueprint
        The blueprint. Other sites that have a value are unset.

    Raises
    ------
    ProbelocError
        If maps cannot be designed for the model, or the values do not fit it.
    """
    blueprint = Blueprint.blank(model)
    filled = interpolate_site_values(blueprint._layout, values)
    active = np.max(filled > threshold, axis=2, keepdims=True)
    flanks = _dilate_rows(active, int(np.ceil(max(flank_um, 0) / blueprint._layout.pitch_um)))
    blueprint = blueprint.painted(Category.HALF, flanks).painted(Category.FULL, active)
    return blueprint.painted(Category.EXCLUDED, np.isnan(filled))


def measure_drift(model: str, before: ArrayLike, after: ArrayLike, *, limit_um: float = 600) -> float:
    """Measure how far the pattern of activity has moved along the probe between two surveys.

    It finds one rigid shift for all the shanks, by cross-correlation.

    Parameters
    ----------
    model : str
        The Neuropixels part number, such as "NP2013".
    before : array_like of float
        The earlier survey, with a value or NaN for each site, as `survey_values` gives.
    after : array_like of float
        The later survey, of the same measure.
    limit_um : float, default 600
        The largest shift to look for in either direction, in µm. A wider search is more easily misled by a pattern
        that repeats.

    Returns
    -------
    float
        The shift in µm, which is positive away from the tip. `Blueprint.shifted` takes it as it is.

    Raises
    ------
    ProbelocError
        If the values do not fit the model, no shift gives a correlation of 0.5, or the best one lies at the limit.
    """
    layout = get_layout(model)
    first, second = (interpolate_site_values(layout, values).mean(axis=2) for values in (before, after))
    reach = min(int(limit_um / layout.pitch_um) + 1, layout.shape[1] // 2)
    shifts, padded = np.arange(-reach, reach + 1), np.pad(second, ((0, 0), (reach, reach)), constant_values=np.nan)
    correlations = np.full(len(shifts), -1.0)
    for index, shift in enumerate(shifts):
        moved = padded[:, reach + shift :][:, : first.shape[1]]
        both = np.isfinite(first) & np.isfinite(moved)
        if both.sum() >= 30 and first[both].std() > 0 and moved[both].std() > 0:
            correlations[index] = np.corrcoef(first[both], moved[both])[0, 1]
    best = int(correlations.argmax())
    # The least overlap of 30 rows, above, and the least correlation of 0.5 were chosen by hand.
    if correlations[best] < 0.5 or best in (0, len(shifts) - 1):
        cause = (
            f"The surveys do not match at any shift within {limit_um:g} µm (best correlation {correlations[best]:.2f})."
        )
        raise ProbelocError(f"{cause}\nUse surveys of the same sites and the same measure, or raise the limit.")
    below, peak, above = correlations[best - 1 : best + 2]
    return float((shifts[best] + 0.5 * (below - above) / min(below - 2 * peak + above, -1e-9)) * layout.pitch_um)
