"""Warnings that point at the user's call, however deep in the package they arise."""

import inspect
import warnings

from qiskit_avgdrift.support.progress import progress_hidden

_PACKAGE = __name__.partition(".")[0]


def warn_user(message: str) -> None:
    """Give a ``UserWarning`` at the line that called into this package."""
    frame, level, outermost = inspect.currentframe(), 1, 1
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(f"{_PACKAGE}."):
            outermost = level
        frame, level = frame.f_back, level + 1
    with progress_hidden():
        warnings.warn(message, stacklevel=outermost + 1)
