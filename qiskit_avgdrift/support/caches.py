"""The one registry of everything that is remembered between calls, which ``clear_cache`` empties.

What is worked out for one Hamiltonian stays on its ``System`` or its ``Fragments``, and goes when
they leave the caches here.
"""

import functools
import gc
import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")
_Function = TypeVar("_Function", bound=Callable[..., Any])
# Older entries of one cache hold at most this many Pauli terms, which take a few gigabytes.
_CACHED_TERMS = 5_000_000
_registry: list[Callable[[], None]] = []


def clear_cache() -> None:
    """Free the memory of the groupings and other results that are cached between calls."""
    for clear in _registry:
        clear()
    # Blocks and what was worked out from them refer to each other.
    gc.collect()


def register(clear: Callable[[], None]) -> None:
    """Have :func:`clear_cache` call a function."""
    _registry.append(clear)


def memoized(capacity: int) -> Callable[[_Function], _Function]:
    """Return ``functools.lru_cache`` for a function of a module, entered in the registry."""

    def decorate(function: Any) -> Any:
        cached = functools.lru_cache(capacity)(function)
        register(cached.cache_clear)
        return cached

    return decorate


class Cache(Generic[_Value]):
    """The newest value, and as many before it as fit the limits on their number and terms."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._lock = capacity, threading.Lock()
        self._entries: dict[Hashable, tuple[_Value, int]] = {}
        register(self._clear)

    def get(self, key: Hashable, num_terms: int, make: Callable[[], _Value]) -> _Value:
        """Return the value for a key, and make it if it is not there."""
        if (entry := self._entries.get(key)) is not None:
            return entry[0]
        value = make()
        with self._lock:
            older = list(self._entries.items())[1 - self._capacity :]
            while sum(size for _, (_, size) in older) > _CACHED_TERMS:
                del older[0]
            self._entries = dict([*older, (key, (value, num_terms))])
        return value

    def _clear(self) -> None:
        self._entries = {}


class OwnsCache:
    """An object that keeps what later parts of the package work out from it."""

    def cached(self, make: Callable[..., _Value], *arguments: Hashable) -> _Value:
        """Return ``make(self, *arguments)``, which is worked out once."""
        known = vars(self).setdefault("_derived", {})
        if (key := (make, *arguments)) not in known:
            known[key] = make(self, *arguments)
        return known[key]
