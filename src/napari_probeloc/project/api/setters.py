"""This module makes a setter change only what it is given, so that leaving a value out differs from giving None."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec

Params = ParamSpec("Params")
Arguments = Mapping[str, Any]


def keeping_omitted(
    get_present: Callable[[Any, Arguments], Arguments],
) -> Callable[[Callable[Params, None]], Callable[Params, None]]:
    """Fill in the arguments that a call leaves out with their present values.

    `get_present` takes the setter's object and the given arguments. The defaults in the setter's signature apply only
    where it returns no value, as for something new.
    """

    def decorate(setter: Callable[Params, None]) -> Callable[Params, None]:
        signature = inspect.signature(setter)

        @wraps(setter)
        def call(*args: Params.args, **kwargs: Params.kwargs) -> None:
            bound = signature.bind(*args, **kwargs)
            given = {name: value for name, value in bound.arguments.items() if name != "self"}
            bound.arguments.update({**get_present(bound.arguments["self"], given), **given})
            bound.apply_defaults()
            setter(*bound.args, **bound.kwargs)

        return call

    return decorate
