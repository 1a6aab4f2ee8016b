"""How well a map serves its blueprint, and why a wish was not met."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..support.errors import ProbelocError
from .blueprint import REQUEST, Blueprint, Category, ChannelMap

_DENSITY_ROWS = 8
_FURTHEST_SHIFT_ROWS = 200


@dataclass(frozen=True, eq=False)
class Assessment:
    """The efficiencies are NeuroCarto's. `density` is the share of sites recorded near each [shank, row]."""

    area_efficiency: float
    channel_efficiency: float
    density: np.ndarray
    conflicts: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Zone:
    category: Category
    shank: int
    rows: slice
    mask: np.ndarray
    name: str


def assess_channel_map(channel_map: ChannelMap, blueprint: Blueprint) -> Assessment:
    """Neither efficiency looks at spacing or priority, so compare them only between maps that keep both."""
    if not np.array_equal(blueprint._layout.channel, Blueprint.blank(channel_map.model)._layout.channel):
        raise ProbelocError(
            f"The map is for {channel_map.model}, and the blueprint for {blueprint.model}.\nUse one probe."
        )
    selected, request = channel_map.selected, REQUEST[blueprint.categories]
    area = float((selected & (request > 0)).sum() / request.sum()) if request.any() else 0.0
    allowed = (selected & (blueprint.categories != Category.EXCLUDED)).sum() / blueprint._layout.part.channels
    density = ndimage.uniform_filter1d(selected.mean(axis=2), _DENSITY_ROWS, axis=1)
    return Assessment(
        area, float(min(area, 1 / area) * allowed) if area else 0.0, density, _conflicts(selected, blueprint)
    )


def _zones(blueprint: Blueprint) -> list[_Zone]:
    zones, pitch = [], blueprint._layout.pitch_um
    for category in (Category.PRESELECTED, Category.FULL, Category.HALF, Category.QUARTER):
        for shank, on_shank in enumerate(blueprint.categories == category):
            for (rows,) in ndimage.find_objects(ndimage.label(on_shank.any(axis=1))[0]):
                mask = np.zeros(blueprint.categories.shape, bool)
                mask[shank, rows] = on_shank[rows]
                name = f"{category.label} on shank {shank} at {rows.start * pitch:g} to {(rows.stop - 1) * pitch:g} µm"
                zones.append(_Zone(category, shank, rows, mask, name))
    return zones


def _conflicts(selected: np.ndarray, blueprint: Blueprint) -> tuple[str, ...]:
    layout, zones, found = blueprint._layout, _zones(blueprint), []
    request, count = REQUEST[blueprint.categories], layout.part.channels
    demand = np.bincount(layout.channel.ravel(), request.ravel(), count)
    for zone in zones:
        wanted, got = int(request[zone.mask].sum()), int((selected & zone.mask).sum())
        if got >= wanted - (zone.category != Category.FULL) * max(1, 0.03 * wanted):
            continue
        theirs = np.isin(layout.channel, layout.channel[zone.mask & ~selected])
        takers = sorted(
            ((int((selected & theirs & other.mask).sum()), other) for other in zones if other is not zone),
            key=lambda t: -t[0],
        )
        rivals = "; and ".join(other.name for taken, other in takers[:3] if taken) or "its own sites in other banks"
        shortfall = f"{zone.name.capitalize()} has {got} of {wanted} sites."
        found.append(f"{shortfall} It shares channels with {rivals}. {_way_out(zone, blueprint, demand)}")
    if found and request.sum() > count:
        found.insert(0, f"The blueprint asks for {request.sum():.0f} sites, and there are {count} channels.")
    return tuple(found)


def _way_out(zone: _Zone, blueprint: Blueprint, demand: np.ndarray) -> str:
    """The smallest shift of the zone that leaves least demand on its channels unmet."""
    layout, share, pattern = blueprint._layout, REQUEST[zone.category], zone.mask[zone.shank, zone.rows]
    wiring, others_here = (
        layout.channel[zone.shank],
        (REQUEST[blueprint.categories] > 0)[zone.shank] & ~zone.mask[zone.shank],
    )
    others = demand - share * np.bincount(wiring[zone.rows][pattern], minlength=len(demand))
    unmet = {}
    for shift in sorted(range(-_FURTHEST_SHIFT_ROWS, _FURTHEST_SHIFT_ROWS + 1), key=abs):
        rows = slice(zone.rows.start + shift, zone.rows.stop + shift)
        if rows.start >= 0 and rows.stop <= layout.shape[1] and not others_here[rows][pattern].any():
            mine = share * np.bincount(wiring[rows][pattern], minlength=len(demand))
            unmet[shift] = float(np.maximum(mine - np.maximum(1 - others, 0), 0).sum())
    best = min(unmet, key=unmet.__getitem__)
    if best == 0:
        return "No shift of it would help: thin or shorten one of them."
    outcome = "free them" if unmet[best] == 0 else f"free about {unmet[0] - unmet[best]:.0f} of them"
    return f"Moving it {'up' if best > 0 else 'down'} by {abs(best) * layout.pitch_um:g} µm would {outcome}."
