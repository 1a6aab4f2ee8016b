"""Blueprints, which say what is wished of each site, and channel maps, which say what is recorded."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import ProbelocError
from .layout import Layout, layout_of


class Category(IntEnum):
    """What is wished of a site. The values are NeuroCarto's."""

    UNSET = 0
    PRESELECTED = 1
    EXCLUDED = 2
    LOW = 3
    FULL = 11
    HALF = 12
    QUARTER = 13

    @property
    def label(self) -> str:
        return {1: "pre-selected", 3: "low priority"}.get(
            self.value, self.name.lower() + (" density" if self.value > 10 else "")
        )


PRIORITY = (Category.PRESELECTED, Category.FULL, Category.HALF, Category.QUARTER, Category.LOW, Category.UNSET)
REQUEST = np.zeros(14)
REQUEST[[Category.PRESELECTED, Category.FULL, Category.HALF, Category.QUARTER]] = 1, 1, 0.5, 0.25


@dataclass(frozen=True, eq=False)
class Blueprint:
    """A `Category` for each site of a probe, indexed [shank, row, column]. Start from `Blueprint.blank`."""

    model: str
    categories: np.ndarray

    def __post_init__(self) -> None:
        given = np.asarray(self.categories)
        if given.shape != self._layout.shape or not np.isin(given, list(Category)).all():
            fix = f"Give one Category for each [shank, row, column]: the shape {self._layout.shape}."
            raise ProbelocError(
                f"The categories do not fit {self.model}: their shape is {given.shape}, or one is unknown.\n{fix}"
            )
        object.__setattr__(self, "model", self._layout.part.number)
        object.__setattr__(self, "categories", given.astype(np.int8))
        self.categories.flags.writeable = False

    @classmethod
    def blank(cls, model: str) -> "Blueprint":
        return cls(model, np.zeros(layout_of(model).shape))

    @property
    def y_um(self) -> np.ndarray:
        """Each site's height above the lowest row."""
        return self._layout.y_um.copy()

    def painted(
        self,
        category: Category,
        where: ArrayLike = True,
        *,
        shanks: int | Iterable[int] | None = None,
        y_um: tuple[float, float] | None = None,
    ) -> "Blueprint":
        """With a category on the sites that meet all of a mask, some shanks and a range of heights (ends included)."""
        chosen = np.broadcast_to(np.asarray(where, bool), self._layout.shape) & on_shanks(self._layout, shanks)
        if y_um is not None:
            chosen = chosen & (self._layout.y_um >= min(y_um)) & (self._layout.y_um <= max(y_um))
        return Blueprint(self.model, np.where(chosen, category, self.categories))

    def shifted(self, up_um: ArrayLike) -> "Blueprint":
        """Moved up by whole rows, by one distance or one for each shank. Vacated rows are unset, or stay excluded."""
        steps = np.rint(np.broadcast_to(up_um, len(self.categories)) / self._layout.pitch_um).astype(int)
        rows = np.arange(self._layout.shape[1])
        moved = np.array([shank[np.clip(rows - step, 0, rows[-1])] for shank, step in zip(self.categories, steps)])
        vacated = np.array([(rows - step < 0) | (rows - step > rows[-1]) for step in steps])[..., None]
        return Blueprint(self.model, np.where(vacated & (moved != Category.EXCLUDED), Category.UNSET, moved))

    @property
    def _layout(self) -> Layout:
        return layout_of(self.model)


def on_shanks(layout: Layout, shanks: int | Iterable[int] | None) -> np.ndarray:
    every = range(layout.shape[0])
    chosen = list(every if shanks is None else shanks if isinstance(shanks, Iterable) else [shanks])
    if not set(chosen) <= set(every):
        raise ProbelocError(
            f"{layout.part.number} has no shank {max(set(chosen) - set(every))}.\nUse 0 to {every[-1]}."
        )
    return np.isin(every, chosen)[:, None, None]


@dataclass(frozen=True, eq=False)
class ChannelMap:
    """The recorded sites, as a mask indexed [shank, row, column]. Two sites on one channel are refused.

    `settings` holds, for each channel, the references and gains that were read from an imro table.
    """

    model: str
    selected: np.ndarray
    settings: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        layout, selected = layout_of(self.model), np.array(self.selected, bool)
        if selected.shape != layout.shape:
            raise ProbelocError(
                f"A mask of the shape {selected.shape} is not one of {self.model}.\nGive {layout.shape}."
            )
        check_wiring(layout, selected, "These sites")
        selected.flags.writeable = False
        object.__setattr__(self, "model", layout.part.number)
        object.__setattr__(self, "selected", selected)

    def __len__(self) -> int:
        """The channels that have a site."""
        return int(self.selected.sum())

    def displaced_by(self, where: ArrayLike) -> np.ndarray:
        """The selected sites that would lose their channel to these."""
        wanted, channel = np.asarray(where, bool), layout_of(self.model).channel
        return self.selected & ~wanted & np.isin(channel, channel[wanted])

    def with_sites(self, where: ArrayLike) -> "ChannelMap":
        """With these sites selected, and those that they displace dropped."""
        return replace(self, selected=self.selected & ~self.displaced_by(where) | np.asarray(where, bool))

    def without_sites(self, where: ArrayLike) -> "ChannelMap":
        return replace(self, selected=self.selected & ~np.asarray(where, bool))


def check_wiring(layout: Layout, selected: np.ndarray, what: str) -> None:
    shared = np.flatnonzero(np.bincount(layout.channel[selected], minlength=1) > 1)
    if len(shared):
        sites = {channel: np.flatnonzero(selected & (layout.channel == channel)).tolist() for channel in shared[:4]}
        clashes = [f"channel {channel}: {' and '.join(map(layout.name, rivals))}" for channel, rivals in sites.items()]
        more = f"; and {len(shared) - 4} more channels" if len(shared) > 4 else ""
        raise ProbelocError(f"{what} share a channel ({'; '.join(clashes)}{more}).\nKeep one site for each channel.")


def sites_by_channel(channel_map: ChannelMap) -> np.ndarray:
    """Each channel's site number, or -1."""
    layout = layout_of(channel_map.model)
    sites = np.full(layout.part.channels, -1)
    sites[layout.channel[channel_map.selected]] = np.flatnonzero(channel_map.selected)
    return sites
