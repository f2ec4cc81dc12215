"""A drive's points, from the command line or a file."""

import functools
import os
import re
from typing import Any

import numpy as np

from qiskit_avgdrift.hamiltonians.files.drive_table import parse_drive_table
from qiskit_avgdrift.hamiltonians.files.text import read_text

# Times that were added up in steps end a little short of the last one.
_ROUNDING = 1e-9


def read_drive(text: str, times: np.ndarray) -> Any:
    """Read points as ``0:0,2:1``, or from a table with a time and a value in each row."""
    first, last = np.min(times, initial=0.0), np.max(times, initial=0.0)
    if os.path.isfile(text):
        at, values = parse_drive_table(read_text(text), text, max(-first, last))
    else:
        at, values = _typed_points(text)
    slack = _ROUNDING * (last - first)
    if (np.diff(at) < 0).any() or at[0] > first + slack or at[-1] < last - slack:
        raise ValueError(
            f"a drive's times must rise, and span zero and all of --times ({first:.10g} to "
            f"{last:.10g}); those of {text[:200]} run from {at[0]:.10g} to {at[-1]:.10g}"
        )
    return functools.partial(np.interp, xp=at, fp=values)


def _typed_points(text: str) -> tuple[np.ndarray, np.ndarray]:
    fault = ValueError(f"{text[:200]!r} is no file, and no list of points such as 0:0,2:1")
    points = [re.split(r"[:;\s]+", point.strip()) for point in text.split(",") if point.strip()]
    try:
        at, values = np.array(points, float).T
    except ValueError:
        raise fault from None
    if not np.isfinite([at, values]).all():
        raise fault
    return at, values
