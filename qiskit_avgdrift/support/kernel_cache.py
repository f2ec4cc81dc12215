"""Checks on Numba's disk cache, so that a stale or damaged entry is compiled again.

Numba itself notices changes only to a kernel's own file, and raises on a file that was cut short.
"""

import hashlib
import inspect
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import serialize

# This file holds the compiler's options and the bit instructions, so every kernel depends on it.
_SHARED_SOURCE = Path(__file__).with_name("compiled.py")
_POLL_SECONDS = 0.02


def check_cache_of(dispatcher: Any) -> None:
    """Put the checks on a cached function. A Numba laid out otherwise keeps its plain cache."""
    with suppress(AttributeError):
        cache = dispatcher._cache
        cache._cache_file = _CheckedFiles(cache._cache_file, dispatcher.py_func)


def has_empty_cache(dispatcher: Any) -> bool:
    """Say whether a kernel has a cache, and was never stored there."""
    folder, function = dispatcher.stats.cache_path, dispatcher.py_func
    pattern = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}-*.nbi"
    return folder is not None and not any(Path(folder).glob(pattern))


def expect(dispatcher: Any, is_coming: Callable[[], bool]) -> None:
    """Make a kernel wait for its entry, and not compile, while another process is at work on it."""
    with suppress(AttributeError):
        dispatcher._cache._cache_file.is_coming = is_coming


class _CheckedFiles:
    """A kernel's cache files, with a checksum over each entry and all that it was made from."""

    def __init__(self, files: Any, function: Callable[..., Any]) -> None:
        self._files, self._function = files, function
        self.flush = files.flush
        self.is_coming: Callable[[], bool] = lambda: False

    def load(self, key: tuple) -> Any:
        while self.is_coming():
            if (compiled := self._read(key)) is not None:
                return compiled
            time.sleep(_POLL_SECONDS)
        return self._read(key)

    def _read(self, key: tuple) -> Any:
        # Unpickling damaged bytes can raise nearly anything.
        with suppress(Exception):
            checksum, payload = self._files.load(key)
            if checksum == self._checksum(key, payload):
                return pickle.loads(payload)
        return None

    def save(self, key: tuple, compiled: Any) -> None:
        payload = serialize.dumps(compiled)
        entry = (self._checksum(key, payload), payload)
        # A full disk must not stop the work: the kernel is in memory already.
        with suppress(OSError):
            try:
                self._files.save(key, entry)
            except Exception:  # Saving reads the index first, which may be damaged.
                self._files.flush()
                self._files.save(key, entry)

    def _checksum(self, key: tuple, payload: bytes) -> bytes:
        workspace_fields = [getattr(argument, "fields", None) for argument in key[0]]
        described = repr((key, workspace_fields)).encode()
        return hashlib.sha256(self._sources + described + payload).digest()

    @cached_property
    def _sources(self) -> bytes:
        """A digest of the files and constants of the kernel and of everything that it calls."""
        digest, files = hashlib.sha256(), {_SHARED_SOURCE}
        functions = [self._function]
        for function in functions:
            files.add(Path(function.__code__.co_filename))
            for name in function.__code__.co_names:
                value = function.__globals__.get(name)
                if isinstance(value, int | float | tuple | np.generic | np.ndarray):
                    digest.update(pickle.dumps(value))
                elif inspect.isfunction(called := getattr(value, "__wrapped__", None)):
                    functions += [] if called in functions else [called]
        for file in sorted(files):
            with suppress(OSError):
                digest.update(file.read_bytes())
        return digest.digest()
