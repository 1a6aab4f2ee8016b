"""This module holds a blueprint and its channel map while they are being edited, with undo."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..support import Mask, ProbelocError
from .blueprint import Blueprint, Category, ChannelMap, check_wiring

Action = Callable[..., Blueprint | ChannelMap]
Registered = TypeVar("Registered", bound=Action)
ACTIONS: dict[str, Action] = {}


def channel_map_action(function: Registered) -> Registered:
    """Add a function to the Make menu of the channel map widget. Use it as a decorator.

    Parameters
    ----------
    function : callable
        It takes the current `Blueprint` and `ChannelMap`, and returns a new one of either. Its further parameters,
        which need type annotations, become a form. Its name becomes the entry in the menu.

    Returns
    -------
    callable
        The same function, unchanged.

    Examples
    --------
    >>> @probeloc.channel_map_action
    ... def spare_the_tip(blueprint, channel_map, height_um: float = 300):
    ...     return blueprint.painted(probeloc.Category.EXCLUDED, y_um=(0, height_um))
    """
    ACTIONS[function.__name__.replace("_", " ").capitalize()] = function
    return function


class Design:
    """The blueprint and channel map that the channel map widget shows, with their history for undo.

    Get the widget's own from `channel_map_design`.

    Parameters
    ----------
    model : str
        The Neuropixels part number. The design starts with a blank blueprint and an empty map.

    Examples
    --------
    >>> design = probeloc.channel_map_design(viewer)
    >>> design.apply(lambda blueprint, channel_map: blueprint.shifted(120))
    >>> design.undo()
    """

    def __init__(self, model: str) -> None:
        blank = Blueprint.blank(model)
        # Each state is a blueprint, a map, and whether the map is still to be selected for that blueprint.
        self._states = [(blank, ChannelMap(model, np.zeros(blank.categories.shape, bool)), False)]
        self._state_index = 0
        self._on_change: Callable[[], object] = lambda: None

    @property
    def blueprint(self) -> Blueprint:
        """The current blueprint."""
        return self._states[self._state_index][0]

    @property
    def channel_map(self) -> ChannelMap:
        """The current channel map. After a new blueprint, it is the old map until the widget has selected again."""
        return self._states[self._state_index][1]

    def apply(self, function: Action, **parameters: Any) -> None:
        """Replace the blueprint or the map with what a function returns, as one step of undo.

        After a new blueprint, the widget selects its map. A new map with no references and gains keeps the old ones.

        Parameters
        ----------
        function : callable
            It is called as `function(blueprint, channel_map, **parameters)`, and returns a `Blueprint` or a
            `ChannelMap` of the same probe model.
        **parameters : object
            Further arguments for the function.

        Raises
        ------
        ProbelocError
            If the function returns anything else, or a blueprint with two pre-selected sites on one channel.
        """
        result = function(self.blueprint, self.channel_map, **parameters)
        if not isinstance(result, Blueprint | ChannelMap) or result.model != self.blueprint.model:
            raise ProbelocError(
                f"The function returned {result!r:.60}.\nReturn a Blueprint or a ChannelMap of {self.blueprint.model}."
            )
        if isinstance(result, Blueprint):
            check_wiring(result._layout, result.categories == Category.PRESELECTED, "Pre-selected sites")
            self._push(result, self.channel_map, stale=True)
        else:
            self._push(self.blueprint, replace(result, settings=result.settings or self.channel_map.settings))

    def undo(self) -> None:
        """Go back one step, if there is one."""
        self._go_to(self._state_index - 1)

    def redo(self) -> None:
        """Go forward again by one step that was undone, if there is one."""
        self._go_to(self._state_index + 1)

    def _select_by_hand(self, where: Mask) -> None:
        """Select sites, and mark them as pre-selected so that the next selection keeps them."""
        channel_map, blueprint = self.channel_map.with_sites(where), self.blueprint
        channel = blueprint._layout.channel
        displaced = np.isin(channel, channel[where]) & (blueprint.categories == Category.PRESELECTED)
        self._push(blueprint.painted(Category.UNSET, displaced).painted(Category.PRESELECTED, where), channel_map)

    def _unselect_by_hand(self, where: Mask) -> None:
        """Unselect sites, and mark them as excluded so that the next selection leaves them out."""
        dropped = where & self.channel_map.selected
        self._push(self.blueprint.painted(Category.EXCLUDED, dropped), self.channel_map.without_sites(dropped))

    @property
    def _stale(self) -> bool:
        return self._states[self._state_index][2]

    def _take_selection(self, blueprint: Blueprint, channel_map: ChannelMap) -> None:
        """Complete the step that changed the blueprint with its selected map, if that step is still the current one."""
        if blueprint is self.blueprint and self._stale:
            self._states[self._state_index] = (
                blueprint,
                replace(channel_map, settings=self.channel_map.settings),
                False,
            )
        self._on_change()

    def _push(self, blueprint: Blueprint, channel_map: ChannelMap, *, stale: bool = False) -> None:
        self._states[self._state_index + 1 :] = [(blueprint, channel_map, stale)]
        self._go_to(self._state_index + 1)

    def _go_to(self, index: int) -> None:
        self._state_index = int(np.clip(index, 0, len(self._states) - 1))
        self._on_change()
