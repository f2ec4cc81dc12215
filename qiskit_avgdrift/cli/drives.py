"""A drive's points, from the command line or a file."""

import functools
import os
import re
from pathlib import Path
from typing import Any

import numpy as np


def read_drive(text: str, times: np.ndarray) -> Any:
    """Read points as ``0:0,2:1``, or from a file with a time and a value on each line."""
    is_file = os.path.isfile(text)
    lines = Path(text).read_text(encoding="utf-8").splitlines() if is_file else text.split(",")
    lines = lines[1:] if is_file and lines and re.match("[A-Za-z#]", lines[0]) else lines
    try:
        at, values = np.array(
            [re.split(r"[:,;\s]+", e.strip()) for e in lines if e.strip()], float
        ).T
    except ValueError:
        raise ValueError(f"write a drive as 0:0,2:1, or as a file of two columns: {text}") from None
    if not (np.diff(at) >= 0).all() or at[0] > min(0, *times) or at[-1] < max(0, *times):
        raise ValueError(f"a drive's times must rise, and span zero and all of --times: {text}")
    return functools.partial(np.interp, xp=at, fp=values)
