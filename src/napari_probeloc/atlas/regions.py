"""This module holds an atlas's regions and answers questions about their hierarchy (the atlas's ontology)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..support import ProbelocError, suggestion


@dataclass(frozen=True)
class Region:
    """A named part of the brain. Get one from `Atlas.regions`.

    Attributes
    ----------
    id : int
        The region's value in `Atlas.labels`. Ids can be negative and reach 614,454,277 in the Allen atlas, so never
        store them as float32 or in 16 bits.
    acronym : str
        The short name, such as "CA1".
    name : str
        The full name, such as "Field CA1".
    color : tuple of int
        Red, green and blue, each from 0 to 255.
    path : tuple of int
        The ids from the top of the hierarchy down to the region's own.
    """

    id: int
    acronym: str
    name: str
    color: tuple[int, int, int]
    path: tuple[int, ...]

    @property
    def level(self) -> int:
        """The region's depth in the hierarchy, which is 0 at the top."""
        return len(self.path) - 1


OUTSIDE = Region(0, "outside", "outside the brain", (0, 0, 0), (0,))


def make_default_color(region_id: int) -> tuple[int, int, int]:
    """Pick a repeatable colour, neither near black nor near white, for a region that has none."""
    red, green, blue = np.random.default_rng(abs(region_id)).integers(70, 250, 3).tolist()
    return red, green, blue


def make_unnamed_region(region_id: int, parent: Region | None = None) -> Region:
    """Make a region for a label that the structure table does not list."""
    name, color = f"unnamed label {region_id}", make_default_color(region_id)
    if parent is None:
        return Region(region_id, f"label {region_id}", name, color, (region_id,))
    acronym = f"{parent.acronym} {region_id}"
    return Region(region_id, acronym, f"{parent.name}, {name}", color, (*parent.path, region_id))


class Regions:
    """An atlas's table of regions. Get it from `Atlas.regions`.

    `regions[key]` returns the `Region` with that id, acronym or full name. An exact acronym is preferred; failing
    that, letter case is ignored. Text that names no region, or several, raises `ProbelocError`. Id 0 gives the
    region "outside", and an id that the table lacks gives a region named after its number. Iterating gives every
    region but "outside".

    Parameters
    ----------
    regions : iterable of Region
        The rows of the table. One with the id 0 is left out.

    Examples
    --------
    >>> regions = probeloc.load_atlas("allen_mouse_25um").regions
    >>> regions["CA1"].name
    'Field CA1'
    >>> regions.acronyms(regions.roll_up([382], ["Isocortex", "HPF"])).tolist()
    ['HPF']
    """

    def __init__(self, regions: Iterable[Region]) -> None:
        self._by_id = {region.id: region for region in regions if region.id != 0}

    def __iter__(self) -> Iterator[Region]:
        return iter(self._by_id.values())

    def __len__(self) -> int:
        return len(self._by_id)

    def __getitem__(self, key: int | str) -> Region:
        if not isinstance(key, str):
            return OUTSIDE if key == 0 else self._by_id.get(int(key)) or make_unnamed_region(int(key))
        found = [region for region in self if region.acronym == key]
        found = found or [
            region for region in self if key.casefold() in (region.acronym.casefold(), region.name.casefold())
        ]
        if not found:
            hint = suggestion(key, [region.acronym for region in self])
            raise ProbelocError(f'The atlas has no region "{key}".\nUse one of its acronyms or ids.{hint}')
        if len(found) > 1:
            choices = ", ".join(f"{region.id} ({region.name})" for region in found)
            raise ProbelocError(f'"{key}" names {len(found)} regions of the atlas.\nUse an id: {choices}.')
        return found[0]

    def search(self, text: str) -> list[Region]:
        """Find the regions whose acronym or name contains every word of a text.

        Parameters
        ----------
        text : str
            Words or parts of words, in any order and letter case.

        Returns
        -------
        list of Region
            Exact matches of the acronym first, then the others from the top of the hierarchy down.
        """
        words = text.casefold().split()
        found = [r for r in self if all(word in f"{r.acronym} {r.name}".casefold() for word in words)]
        return sorted(found, key=lambda r: (r.acronym != text, r.acronym.casefold() != text.casefold(), r.level))

    def ancestors(self, key: int | str) -> list[Region]:
        """List the regions that contain a region.

        Parameters
        ----------
        key : int or str
            The region's id, acronym or name.

        Returns
        -------
        list of Region
            The regions from the top of the hierarchy down to the region's parent.

        Raises
        ------
        ProbelocError
            If the text names no region, or several.
        """
        return [self[region_id] for region_id in self[key].path[:-1]]

    def descendants(self, key: int | str) -> list[Region]:
        """List the regions that lie within a region, at any depth.

        Parameters
        ----------
        key : int or str
            The region's id, acronym or name.

        Returns
        -------
        list of Region
            The regions in the order of the table, without the region itself.

        Raises
        ------
        ProbelocError
            If the text names no region, or several.
        """
        parent = self[key].id
        return [region for region in self if parent in region.path[:-1]]

    def roll_up(self, ids: ArrayLike, to: int | Iterable[int | str]) -> NDArray[np.int64]:
        """Replace region ids with those of coarser regions.

        Parameters
        ----------
        ids : array_like of int
            Region ids, in an array of any shape.
        to : int or iterable of int or str
            A level of the hierarchy, counted from 0 at the top; or the ids, acronyms or names of the regions to keep.
            A bare integer is always a level, so put a single id in a list.

        Returns
        -------
        numpy.ndarray of int64
            Each id's ancestor at that level, or its nearest ancestor among those regions, in the shape of `ids`.
            A region that has no such ancestor keeps its id.

        Raises
        ------
        ProbelocError
            If the level is negative, or a text names no region or several.
        """
        if isinstance(to, int | np.integer):
            if to < 0:
                raise ProbelocError(f"There is no level {to} in the hierarchy.\nLevels count from 0 at the top.")
            return self._map_ids(ids, lambda region: region.path[min(to, region.level)], np.int64)
        chosen = {self[key].id for key in ([to] if isinstance(to, str) else to)}
        return self._map_ids(ids, lambda r: next((i for i in reversed(r.path) if i in chosen), r.id), np.int64)

    def acronyms(self, ids: ArrayLike) -> NDArray[np.object_]:
        """Look up the acronyms of region ids.

        Parameters
        ----------
        ids : array_like of int
            Region ids, in an array of any shape.

        Returns
        -------
        numpy.ndarray of object
            The acronyms as strings, in the shape of `ids`. Id 0 gives "outside".
        """
        return self._map_ids(ids, lambda region: region.acronym, object)

    def names(self, ids: ArrayLike) -> NDArray[np.object_]:
        """Look up the full names of region ids.

        Parameters
        ----------
        ids : array_like of int
            Region ids, in an array of any shape.

        Returns
        -------
        numpy.ndarray of object
            The names as strings, in the shape of `ids`. Id 0 gives "outside the brain".
        """
        return self._map_ids(ids, lambda region: region.name, object)

    def colors(self, ids: ArrayLike) -> NDArray[np.uint8]:
        """Look up the colours of region ids.

        Parameters
        ----------
        ids : array_like of int
            Region ids, in an array of any shape.

        Returns
        -------
        numpy.ndarray of uint8
            Red, green and blue from 0 to 255, along a new last axis. Id 0 is black.
        """
        return self._map_ids(ids, lambda region: region.color, np.uint8).reshape(*np.shape(ids), 3)

    def _map_ids(self, ids: ArrayLike, value: Callable[[Region], object], dtype: type) -> np.ndarray:
        """Evaluate `value` once for each distinct id, and return the results in the shape of `ids`."""
        distinct, inverse = np.unique(np.asarray(ids, np.int64), return_inverse=True)
        return np.array([value(self[region_id]) for region_id in distinct.tolist()], dtype)[inverse]
