"""Marks for names of earlier releases. What those names do is written in ``compat/``."""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])


def former_member() -> Any:
    """Return a member that is looked up in the class of the same name in ``compat/members.py``."""
    return _FormerMember()


class _FormerMember:
    def __set_name__(self, owner: type, name: str) -> None:
        self._owner, self._name = owner.__name__, name

    def __get__(self, instance: Any, owner: type) -> Any:
        members = importlib.import_module("qiskit_avgdrift.compat.members")
        return vars(getattr(members, self._owner))[self._name].__get__(instance, owner)


def former_keyword(former: str, present: str) -> Callable[[_Function], _Function]:
    """Let a function take an argument under the name that it had in an earlier release too.

    The signature keeps the former name in its place, and lists the present one after it.
    """

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if former in keywords:
                if present in keywords:
                    raise TypeError(f"{former} is another name for {present}: give only one")
                keywords[present] = keywords.pop(former)
            return function(*arguments, **keywords)

        signature = inspect.signature(function)
        own, listed = signature.parameters[present], list(signature.parameters.values())
        default = None if own.default is own.empty else own.default
        listed[listed.index(own)] = own.replace(name=former, default=default)
        listed.append(own.replace(kind=own.KEYWORD_ONLY, default=default))
        parameters = sorted(listed, key=lambda each: each.kind)
        vars(call)["__signature__"] = signature.replace(parameters=parameters)
        return call

    return decorate
