"""A sweep's settings and rows as JSON and as CSV."""

import dataclasses
import datetime
import enum
import json
import numbers
import os
from collections.abc import Mapping, Sequence, Set
from typing import Any

_COMPLEX = "__complex__"
_FORMULA_STARTS = ("=", "+", "-", "@")


def encoded(data: Any) -> str:
    """Write data as JSON, which here also holds complex numbers, NaN and infinity."""
    return json.dumps(data, default=_stand_in)


def decoded(text: str | bytes) -> Any:
    """Undo :func:`encoded`."""
    return json.loads(
        text, object_hook=lambda each: complex(*each[_COMPLEX]) if _COMPLEX in each else each
    )


def plain(data: dict[str, Any], name: str) -> dict[str, Any]:
    """Return data as it would come back from a file; raise ``TypeError`` if none can hold it."""
    try:
        return decoded(encoded(data))
    except TypeError as error:
        raise TypeError(f"cannot store {name}: {error}") from error


def _stand_in(value: Any) -> Any:
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, numbers.Complex):
        return {_COMPLEX: [float(value.real), float(value.imag)]}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, datetime.date | enum.Enum | numbers.Number):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Set | range):
        return list(value) if isinstance(value, range) else sorted(value, key=encoded)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    raise TypeError(f"a {type(value).__name__} is no number, text, path or collection of them")


def is_same(first: Any, second: Any) -> bool:
    """Compare plain data, with NaN equal to itself."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(is_same(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(is_same, first, second))
    return first == second or (first != first and second != second)


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Write rows under a header of all their columns."""
    columns = list({column: None for row in rows for column in row})
    lines: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    # A reader would skip a row of one empty cell as a blank line.
    return "".join((",".join(map(_cell, line)) or '""' * len(line)) + "\r\n" for line in lines)


def _cell(value: Any) -> str:
    """Write one cell. Python's own writer can quote all text or none, but not just this."""
    text = "" if value is None else str(value)
    needs_quotes = any(mark in text for mark in ',"\r\n')
    if isinstance(value, str):
        try:
            float(value)
            needs_quotes = True
        except ValueError:
            text = "'" * value.lstrip().startswith(_FORMULA_STARTS) + value
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text
