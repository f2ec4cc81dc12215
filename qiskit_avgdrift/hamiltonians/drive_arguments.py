"""The ways in which QuTiP passes ``args`` to a drive."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

# A second parameter of such a name takes the whole mapping. QuTiP 5 knows only the first.
_WHOLE = ("args", "_args", "_")


def of_time_alone(drive: Any, args: Mapping[str, Any] | None) -> Callable[[float], Any]:
    """Return a number, ``f(t)``, ``f(t, args)``, ``f(t, w)`` or ``f(t, **kwargs)`` as ``f(t)``.

    Raises:
        TypeError: If the drive is none of these, or needs an argument that is not in ``args``.
    """
    if isinstance(drive, numbers.Number):
        return lambda _time: drive
    if not callable(drive):
        raise TypeError(f"a drive must be a function of time or a number, not {drive!r:.60}")
    if not isinstance(args, Mapping | None):
        raise TypeError(f"args must be a mapping from names to values, not {args!r:.60}")
    if hasattr(drive, "replace_arguments"):  # QuTiP's Coefficient, which states no signature.
        return drive.replace_arguments(dict(args or {}))
    given, further = dict(args or {}), _further_parameters(drive)
    second = further[0] if further else None
    if second and second.name in _WHOLE and second.kind <= second.POSITIONAL_OR_KEYWORD:
        keeps_default = args is None and second.default is not second.empty
        return drive if keeps_default else lambda time: drive(time, given)
    named = [each for each in further if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    for each in named:
        if each.default is each.empty and each.name not in given:
            raise TypeError(
                f"a drive takes {each.name!r} after the time, and args has no such entry: add it, "
                "or name the parameter 'args' to have them all in one dictionary"
            )
    if not any(each.kind is each.VAR_KEYWORD for each in further):
        given = {each.name: given[each.name] for each in named if each.name in given}
    return (lambda time: drive(time, **given)) if given else drive


def _further_parameters(drive: Callable[..., Any]) -> list[inspect.Parameter]:
    """Return the parameters after the time. Those of a spline, such as ``nu``, are not a user's."""
    if isinstance(drive, np.ufunc) or type(drive).__module__.startswith("scipy."):
        return []
    try:
        parameters = list(inspect.signature(drive).parameters.values())
    except ValueError:  # Some compiled functions state none.
        return []
    return parameters[1:]
