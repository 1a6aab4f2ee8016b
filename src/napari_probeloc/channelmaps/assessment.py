"""This module measures how well a channel map serves its blueprint, and explains the requests that it does not meet.

Area efficiency and channel efficiency are NeuroCarto's (Su and Kloosterman 2025, Neuroinformatics).
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..support import Floats, Mask, ProbelocError
from .blueprint import REQUESTED_DENSITY, Blueprint, Category, ChannelMap

# Both were chosen by hand.
_DENSITY_ROWS = 8  # the window of the local density, which holds whole periods of every pattern
_FURTHEST_SHIFT_ROWS = 200  # the largest shift that is suggested, which is a little over one bank of 192 rows


@dataclass(frozen=True, eq=False)
class Assessment:
    """How well a channel map serves a blueprint. Get one from `assess_channel_map`.

    Attributes
    ----------
    area_efficiency : float
        The number of selected sites in the pre-selected, full, half and quarter categories, divided by the number
        that those ask for. Above 1, the map is denser than was asked. It is 0 if nothing was asked for.
    channel_efficiency : float
        The area efficiency or its inverse, whichever is less, times the fraction of the channels that record a
        site that is not excluded. It runs from 0 to 1, and 1 is best.
    density : numpy.ndarray of float, shape (shanks, rows)
        The fraction of the sites that are recorded within a window of 8 rows around each row.
    conflicts : tuple of str
        A message for each zone that falls short, which names the zones that hold its channels and the shift that
        would help. If the blueprint also asks for more sites than there are channels, a first message says so.
    """

    area_efficiency: float
    channel_efficiency: float
    density: Floats
    conflicts: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Zone:
    """A run of rows on one shank that have sites of one category."""

    category: Category
    shank: int
    rows: slice
    mask: Mask
    name: str


def assess_channel_map(channel_map: ChannelMap, blueprint: Blueprint) -> Assessment:
    """Measure how well a channel map serves a blueprint.

    The efficiencies are NeuroCarto's. Neither looks at spacing or priority, so clumped sites can raise them. Compare
    them only between maps that keep both.

    Parameters
    ----------
    channel_map : ChannelMap
        The selected sites.
    blueprint : Blueprint
        What was asked of each site.

    Returns
    -------
    Assessment
        The efficiencies, the local density, and the conflicts between zones.

    Raises
    ------
    ProbelocError
        If the two are for probes that are wired differently.

    Examples
    --------
    >>> blueprint = probeloc.Blueprint.blank("NP1000").painted(probeloc.Category.FULL, y_um=(0, 980))
    >>> probeloc.assess_channel_map(probeloc.select_channels(blueprint), blueprint).channel_efficiency
    1.0
    """
    if not np.array_equal(blueprint._layout.channel, Blueprint.blank(channel_map.model)._layout.channel):
        raise ProbelocError(
            f"The map is for {channel_map.model}, and the blueprint for {blueprint.model}.\nUse one probe."
        )
    selected, request = channel_map.selected, REQUESTED_DENSITY[blueprint.categories]
    area = float((selected & (request > 0)).sum() / request.sum()) if request.any() else 0.0
    allowed = (selected & (blueprint.categories != Category.EXCLUDED)).sum() / blueprint._layout.part.channels
    density = ndimage.uniform_filter1d(selected.mean(axis=2), _DENSITY_ROWS, axis=1)
    channel_efficiency = float(min(area, 1 / area) * allowed) if area else 0.0
    return Assessment(area, channel_efficiency, density, _describe_conflicts(selected, blueprint))


def _find_zones(blueprint: Blueprint) -> list[_Zone]:
    zones, pitch = [], blueprint._layout.pitch_um
    for category in (Category.PRESELECTED, Category.FULL, Category.HALF, Category.QUARTER):
        for shank, on_shank in enumerate(blueprint.categories == category):
            for (rows,) in ndimage.find_objects(ndimage.label(on_shank.any(axis=1))[0]):
                mask = np.zeros(blueprint.categories.shape, bool)
                mask[shank, rows] = on_shank[rows]
                name = f"{category.label} on shank {shank} at {rows.start * pitch:g} to {(rows.stop - 1) * pitch:g} µm"
                zones.append(_Zone(category, shank, rows, mask, name))
    return zones


def _describe_conflicts(selected: Mask, blueprint: Blueprint) -> tuple[str, ...]:
    layout, zones, conflicts = blueprint._layout, _find_zones(blueprint), []
    request, count = REQUESTED_DENSITY[blueprint.categories], layout.part.channels
    demand = np.asarray(np.bincount(layout.channel.ravel(), request.ravel(), count), float)
    for zone in zones:
        wanted, got = int(request[zone.mask].sum()), int((selected & zone.mask).sum())
        # A spaced zone may lose one site, or 3%, to the phase of its zigzag without being in conflict.
        if got >= wanted - (zone.category != Category.FULL) * max(1, 0.03 * wanted):
            continue
        contested = np.isin(layout.channel, layout.channel[zone.mask & ~selected])
        takers = Counter(
            {other.name: (selected & contested & other.mask).sum() for other in zones if other is not zone}
        )
        competitors = (
            "; and ".join(name for name, taken in takers.most_common(3) if taken) or "its own sites in other banks"
        )
        shortfall = f"{zone.name.capitalize()} has {got} of {wanted} sites."
        conflicts.append(
            f"{shortfall} It shares channels with {competitors}. {_suggest_shift(zone, blueprint, demand)}"
        )
    if conflicts and request.sum() > count:
        conflicts.insert(0, f"The blueprint asks for {request.sum():.0f} sites, and there are {count} channels.")
    return tuple(conflicts)


def _suggest_shift(zone: _Zone, blueprint: Blueprint, demand: Floats) -> str:
    """Describe the smallest shift of the zone that leaves the least demand on its channels unmet."""
    layout, density, pattern = blueprint._layout, REQUESTED_DENSITY[zone.category], zone.mask[zone.shank, zone.rows]
    wiring = layout.channel[zone.shank]
    occupied = (REQUESTED_DENSITY[blueprint.categories] > 0)[zone.shank] & ~zone.mask[zone.shank]
    other_demand = demand - density * np.bincount(wiring[zone.rows][pattern], minlength=len(demand))
    unmet = {}
    for shift in sorted(range(-_FURTHEST_SHIFT_ROWS, _FURTHEST_SHIFT_ROWS + 1), key=abs):
        rows = slice(zone.rows.start + shift, zone.rows.stop + shift)
        if rows.start >= 0 and rows.stop <= layout.shape[1] and not occupied[rows][pattern].any():
            own_demand = density * np.bincount(wiring[rows][pattern], minlength=len(demand))
            unmet[shift] = float(np.maximum(own_demand - np.maximum(1 - other_demand, 0), 0).sum())
    best = min(unmet, key=unmet.__getitem__)
    if best == 0:
        return "No shift of it would help: thin or shorten one of them."
    outcome = "free them" if unmet[best] == 0 else f"free about {unmet[0] - unmet[best]:.0f} of them"
    return f"Moving it {'up' if best > 0 else 'down'} by {abs(best) * layout.pitch_um:g} µm would {outcome}."
