"""Checks of arguments, each raising an error that names the argument and the cause."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
import psutil

Seed: TypeAlias = int | np.random.Generator | None


class UnsuitableMethod(ValueError):
    """One method cannot serve a problem. The planner notes why, and goes on with the others."""


def positive_integer(name: str, value: Any) -> int:
    """Return ``value`` as an int, or raise ``ValueError`` unless it is an integer above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a positive integer, not {value!r}")
    return int(value)


def finite_number(name: str, value: Any) -> float:
    """Return ``value`` as a float, or raise ``ValueError`` unless it is real and finite."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, not {value!r}")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    """Return ``value`` as a float, or raise ``ValueError`` unless it is finite and above zero."""
    if finite_number(name, value) <= 0:
        raise ValueError(f"{name} must be above zero, not {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value``, or raise ``ValueError`` unless it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def distinct_pairs(name: str, pairs: Any) -> np.ndarray:
    """Return the edges of a graph, each once and ascending, or raise ``ValueError``."""
    fault = ValueError(f"{name} must list pairs of different non-negative integers")
    try:
        array = np.array(list(pairs))
    except (TypeError, ValueError) as error:
        raise fault from error
    if not array.size:
        return np.empty((0, 2), np.int64)
    if array.shape[1:] != (2,) or array.dtype.kind not in "iu":
        raise fault
    if array.min() < 0 or (array[:, 0] == array[:, 1]).any():
        raise fault
    return np.unique(np.sort(array.astype(np.int64), axis=1), axis=0)


def generator(seed: Seed) -> np.random.Generator:
    """Return the random generator for a seed, or raise ``ValueError`` if it is no seed."""
    is_integer = isinstance(seed, numbers.Integral) and not isinstance(seed, bool)
    if not (seed is None or isinstance(seed, np.random.Generator) or (is_integer and seed >= 0)):
        raise ValueError(
            f"seed must be a non-negative integer, a numpy Generator or None, not {seed!r}"
        )
    return np.random.default_rng(seed)


def require_memory(num_bytes: int | float, purpose: str) -> None:
    """Raise ``MemoryError``, with the size needed, if the machine has less memory free."""
    available = psutil.virtual_memory().available
    if num_bytes > available:
        # A statevector's size can be past the range of a float.
        size = f"{num_bytes / 2**30:.3g}" if num_bytes < 1e300 else "over 1e290"
        raise MemoryError(
            f"{purpose} needs {size} GiB of memory, and {available / 2**30:.3g} GiB is free"
        )
