"""Values as JSON and flat arrays, and back. Only the types in a given table are ever made.

A number, a string, None or a list stands for itself. Anything else is an object with one key, which
says what it is. Equal arrays and equal records are kept once.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Record(NamedTuple):
    """How one type is saved.

    Attributes:
        kind: The type, whose subclasses count too unless it is ``is_exact``.
        fields: Returns an object's fields by name.
        make: Takes those as keywords, and returns an equal object.
        is_exact: Whether a subclass would lose something.
    """

    kind: type
    fields: Callable[[Any], Mapping[str, Any]]
    make: Callable[..., Any]
    is_exact: bool = False

    @classmethod
    def of(cls, kind: Any) -> Record:
        """Return the record of a named tuple or a dataclass."""
        is_tuple = not dataclasses.is_dataclass(kind)
        names = kind._fields if is_tuple else [f.name for f in dataclasses.fields(kind) if f.init]
        return cls(kind, lambda value: {name: getattr(value, name) for name in names}, kind, True)

    def holds(self, value: Any) -> bool:
        """Say whether a value is saved in this way."""
        return type(value) is self.kind if self.is_exact else isinstance(value, self.kind)


class Writer:
    """Turns values into plain data.

    Attributes:
        records: The type's name and the fields of each record so far, after those that it holds.
    """

    def __init__(self, table: Mapping[str, Record]) -> None:
        self._table, self.records = table, list[list[Any]]()
        self._parts: dict[str, list[np.ndarray]] = {}
        self._sizes: dict[str, int] = {}
        self._starts: dict[tuple[str, bytes], int] = {}
        self._by_text: dict[str, int] = {}
        # Each object is kept beside its number, so that no other gets its id.
        self._by_id: dict[int, tuple[int, Any]] = {}

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the entries of all arrays so far, in one row for each type of number."""
        return {name: np.concatenate(parts) for name, parts in self._parts.items()}

    def plain(self, value: Any) -> Any:
        """Return what JSON can hold of a value; raise ``TypeError`` if it cannot be saved."""
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            return {"array": self._array(value)}
        if type(value) in (list, tuple):
            items = [self.plain(each) for each in value]
            return items if type(value) is list else {"tuple": items}
        if type(value) is dict:
            return {"dict": [[self.plain(key), self.plain(each)] for key, each in value.items()]}
        return {"record": self._record(value)}

    def _array(self, array: np.ndarray) -> list[Any]:
        name, row = array.dtype.name, array.ravel()
        key = (name, hashlib.sha256(row.tobytes()).digest())
        if key not in self._starts:
            self._starts[key] = self._sizes.get(name, 0)
            self._sizes[name] = self._starts[key] + len(row)
            self._parts.setdefault(name, []).append(row)
        return [name, self._starts[key], list(array.shape)]

    def _record(self, value: Any) -> int:
        if id(value) not in self._by_id:
            name = next((name for name, each in self._table.items() if each.holds(value)), None)
            if name is None:
                raise TypeError(f"a {type(value).__name__} cannot be saved as plain data")
            fields = self._table[name].fields(value)
            record = [name, {key: self.plain(each) for key, each in fields.items()}]
            number = self._by_text.setdefault(json.dumps(record), len(self.records))
            if number == len(self.records):
                self.records.append(record)
            self._by_id[id(value)] = number, value
        return self._by_id[id(value)][0]


class Reader:
    """Undoes a :class:`Writer`, given its records and arrays."""

    def __init__(
        self, table: Mapping[str, Record], records: Sequence[Any], arrays: Mapping[str, np.ndarray]
    ) -> None:
        self._arrays, self._made = arrays, list[Any]()
        for name, fields in records:
            if name not in table:
                raise ValueError(f"it holds a record of the unknown type {name!r}")
            self._made.append(table[name].make(**{k: self.value(v) for k, v in fields.items()}))

    def value(self, plain: Any) -> Any:
        """Return the value of some plain data."""
        match plain:
            case list():
                return [self.value(each) for each in plain]
            case {"float": text}:
                return float(text)
            case {"complex": [real, imag]}:
                return complex(real, imag)
            case {"array": [name, start, shape]}:
                return self._arrays[name][start : start + math.prod(shape)].reshape(shape).copy()
            case {"tuple": items}:
                return tuple(self.value(each) for each in items)
            case {"dict": pairs}:
                return {self.value(key): self.value(each) for key, each in pairs}
            case {"record": number}:
                return self._made[number]
            case dict():
                raise ValueError(f"it holds a value of the unknown form {sorted(plain)}")
        return plain
