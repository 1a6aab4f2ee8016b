"""This module defines blueprints, which request a density for each site, and channel maps, which select sites."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from ..support import Floats, Integers, Mask, ProbelocError
from .layout import SiteLayout, get_layout


class Category(IntEnum):
    """What a blueprint asks of a site. The values are those of NeuroCarto's files.

    Channels go to the categories in the order pre-selected, full, half, quarter, low and unset.

    Attributes
    ----------
    PRESELECTED : int
        The site must be recorded. Two such sites on one channel are refused.
    FULL : int
        Record every site.
    HALF : int
        Record one site in two: never two in one row, nor in neighbouring rows of one column.
    QUARTER : int
        Record one site in four: at least two rows apart, and three rows within one column.
    LOW : int
        Record the site if its channel is spare.
    UNSET : int
        Record the site if its channel is still spare after the low-priority sites.
    EXCLUDED : int
        Do not record the site.
    """

    UNSET = 0
    PRESELECTED = 1
    EXCLUDED = 2
    LOW = 3
    FULL = 11
    HALF = 12
    QUARTER = 13

    @property
    def label(self) -> str:
        """The category's name for display, such as "half density"."""
        return {1: "pre-selected", 3: "low priority"}.get(
            self.value, self.name.lower() + (" density" if self.value > 10 else "")
        )


PRIORITY = (Category.PRESELECTED, Category.FULL, Category.HALF, Category.QUARTER, Category.LOW, Category.UNSET)
# Indexed by category, this is the fraction of its sites that the category asks for, as NeuroCarto defines it.
REQUESTED_DENSITY = np.zeros(14)
REQUESTED_DENSITY[[Category.PRESELECTED, Category.FULL, Category.HALF, Category.QUARTER]] = 1, 1, 0.5, 0.25


@dataclass(frozen=True, eq=False)
class Blueprint:
    """A `Category` for each site of a probe, from which `select_channels` makes a channel map.

    Start from `Blueprint.blank`. A blueprint cannot be changed, so its methods return new ones.

    Attributes
    ----------
    model : str
        The Neuropixels part number, such as "NP1000" (1.0), "NP2003" (2.0, one shank) or "NP2013" (2.0, four shanks).
    categories : numpy.ndarray of int8, shape (shanks, rows, 2)
        The category of each [shank, row, column], with row 0 nearest the tip. It is read-only.

    Raises
    ------
    ProbelocError
        If maps cannot be designed for the model, or the categories do not fit it.

    Examples
    --------
    >>> blueprint = probeloc.Blueprint.blank("NP2013")
    >>> blueprint = blueprint.painted(probeloc.Category.FULL, shanks=0, y_um=(0, 1500))
    >>> blueprint.categories.shape
    (4, 640, 2)
    """

    model: str
    categories: Integers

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
        """Make a blueprint in which every site is unset.

        Parameters
        ----------
        model : str
            The Neuropixels part number, such as "NP2013".

        Returns
        -------
        Blueprint
            The blank blueprint.

        Raises
        ------
        ProbelocError
            If maps cannot be designed for the model.
        """
        return cls(model, np.zeros(get_layout(model).shape, np.int8))

    @property
    def y_um(self) -> Floats:
        """The height of each [shank, row, column] above the lowest row, in µm."""
        return self._layout.y_um.copy()

    def painted(
        self,
        category: Category,
        where: ArrayLike = True,
        *,
        shanks: int | Iterable[int] | None = None,
        y_um: tuple[float, float] | None = None,
    ) -> "Blueprint":
        """Return a copy in which some sites have a new category.

        A site is changed only if it meets all of `where`, `shanks` and `y_um`.

        Parameters
        ----------
        category : Category
            The category to give.
        where : array_like of bool, default True
            A mask that broadcasts to [shank, row, column].
        shanks : int or iterable of int, optional
            The shanks, counted from 0. By default, all of them.
        y_um : tuple of float, optional
            A range of heights above the lowest row, in µm, with both ends included. By default, the whole shank.

        Returns
        -------
        Blueprint
            The changed copy.

        Raises
        ------
        ProbelocError
            If the probe has no such shank.
        """
        chosen = np.broadcast_to(np.asarray(where, bool), self._layout.shape) & mask_shanks(self._layout, shanks)
        if y_um is not None:
            chosen = chosen & (self._layout.y_um >= min(y_um)) & (self._layout.y_um <= max(y_um))
        return Blueprint(self.model, np.where(chosen, category, self.categories))

    def shifted(self, up_um: ArrayLike) -> "Blueprint":
        """Return a copy that is moved along the shanks, for example to follow drift.

        Parameters
        ----------
        up_um : float or array_like of float
            How far to move it away from the tip, in µm: one distance, or one for each shank. A negative distance
            moves it towards the tip. It is rounded to whole rows.

        Returns
        -------
        Blueprint
            The moved copy. Vacated rows are unset, or excluded where that end of the shank was excluded.
        """
        steps = np.rint(np.broadcast_to(up_um, len(self.categories)) / self._layout.pitch_um).astype(int)
        rows = np.arange(self._layout.shape[1])
        moved = np.array([shank[np.clip(rows - step, 0, rows[-1])] for shank, step in zip(self.categories, steps)])
        vacated = np.array([(rows - step < 0) | (rows - step > rows[-1]) for step in steps])[..., None]
        return Blueprint(self.model, np.where(vacated & (moved != Category.EXCLUDED), Category.UNSET, moved))

    @property
    def _layout(self) -> SiteLayout:
        return get_layout(self.model)


def mask_shanks(layout: SiteLayout, shanks: int | Iterable[int] | None) -> Mask:
    """Make a mask of some shanks, or of all for None, that broadcasts to [shank, row, column]."""
    every = range(layout.shape[0])
    chosen = list(every if shanks is None else shanks if isinstance(shanks, Iterable) else [shanks])
    if not set(chosen) <= set(every):
        raise ProbelocError(
            f"{layout.part.number} has no shank {max(set(chosen) - set(every))}.\nUse 0 to {every[-1]}."
        )
    return np.isin(every, chosen)[:, None, None]


@dataclass(frozen=True, eq=False)
class ChannelMap:
    """The sites that a probe records, with at most one on each channel.

    Get one from `select_channels`, `block_map` or `read_channel_map`. It cannot be changed, so its methods return
    new ones. `len(channel_map)` is the number of channels that have a site.

    Attributes
    ----------
    model : str
        The Neuropixels part number, such as "NP2013".
    selected : numpy.ndarray of bool, shape (shanks, rows, 2)
        Whether each [shank, row, column] is recorded, with row 0 nearest the tip. It is read-only.
    settings : mapping of str to numpy.ndarray
        The references and gains that were read from an imro table, with one value for each channel. It is empty
        for a new map.

    Raises
    ------
    ProbelocError
        If the mask does not fit the model, or selects two sites on one channel.
    """

    model: str
    selected: Mask
    settings: Mapping[str, Integers] = field(default_factory=dict)

    def __post_init__(self) -> None:
        layout, selected = get_layout(self.model), np.array(self.selected, bool)
        if selected.shape != layout.shape:
            raise ProbelocError(
                f"A mask of the shape {selected.shape} is not one of {self.model}.\nGive {layout.shape}."
            )
        check_wiring(layout, selected, "These sites")
        selected.flags.writeable = False
        object.__setattr__(self, "model", layout.part.number)
        object.__setattr__(self, "selected", selected)

    def __len__(self) -> int:
        """Count the channels that have a site."""
        return int(self.selected.sum())

    def displaced_by(self, where: ArrayLike) -> Mask:
        """Find the selected sites that would lose their channel if other sites were selected.

        Parameters
        ----------
        where : array_like of bool, shape (shanks, rows, 2)
            A mask of the sites to select.

        Returns
        -------
        numpy.ndarray of bool
            A mask of the sites that would be dropped, in the same shape.
        """
        wanted, channel = np.asarray(where, bool), get_layout(self.model).channel
        return np.asarray(self.selected & ~wanted & np.isin(channel, channel[wanted]))

    def with_sites(self, where: ArrayLike) -> "ChannelMap":
        """Return a copy with more sites selected, and without those that they displace.

        Parameters
        ----------
        where : array_like of bool, shape (shanks, rows, 2)
            A mask of the sites to select.

        Returns
        -------
        ChannelMap
            The changed copy.

        Raises
        ------
        ProbelocError
            If two of the new sites share a channel.
        """
        return replace(self, selected=self.selected & ~self.displaced_by(where) | np.asarray(where, bool))

    def without_sites(self, where: ArrayLike) -> "ChannelMap":
        """Return a copy with some sites unselected.

        Parameters
        ----------
        where : array_like of bool
            A mask of the sites to drop, which broadcasts to [shank, row, column].

        Returns
        -------
        ChannelMap
            The changed copy, in which those sites' channels are empty.
        """
        return replace(self, selected=self.selected & ~np.asarray(where, bool))


def check_wiring(layout: SiteLayout, selected: Mask, what: str) -> None:
    """Refuse a mask with two sites on one channel. `what` names the sites in the message."""
    shared = np.flatnonzero(np.bincount(layout.channel[selected], minlength=1) > 1)
    if len(shared):
        sites = {channel: np.flatnonzero(selected & (layout.channel == channel)).tolist() for channel in shared[:4]}
        clashes = [
            f"channel {channel}: {' and '.join(map(layout.describe_site, numbers))}"
            for channel, numbers in sites.items()
        ]
        more = f"; and {len(shared) - 4} more channels" if len(shared) > 4 else ""
        raise ProbelocError(f"{what} share a channel ({'; '.join(clashes)}{more}).\nKeep one site for each channel.")


def get_channel_sites(channel_map: ChannelMap) -> Integers:
    """Return the number of each channel's site, or -1 for an empty channel."""
    layout = get_layout(channel_map.model)
    sites = np.full(layout.part.channels, -1)
    sites[layout.channel[channel_map.selected]] = np.flatnonzero(channel_map.selected)
    return sites
