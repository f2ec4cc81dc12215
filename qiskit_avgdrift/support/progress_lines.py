"""The one line that shows progress, on a terminal or in a notebook, and where none may be shown."""

from __future__ import annotations

import multiprocessing
import os
import sys
from contextlib import suppress
from html import escape
from typing import Any, NamedTuple, Protocol, TextIO

#: The environment variable that turns progress off, if it is 0.
SWITCH = "AVGDRIFT_PROGRESS"
_BAR_WIDTH, _USUAL_COLUMNS = 12, 80


class Status(NamedTuple):
    """What is being done, the share of it that is done if that is known, and the times in words."""

    title: str
    share: float | None
    times: str


class Line(Protocol):
    """A place for a status."""

    def draw(self, status: Status) -> None:
        """Show a status in place of the last."""

    def erase(self) -> None:
        """Leave nothing of it."""


def line_for_user() -> Line | None:
    """Return a line that a person is watching; None in a pipe, a log or a worker process."""
    stream = sys.stderr
    if os.environ.get(SWITCH) == "0" or multiprocessing.parent_process() is not None:
        return None
    kernel = sys.modules.get("ipykernel.iostream")
    if kernel is not None and isinstance(stream, kernel.OutStream):
        return NotebookLine()
    with suppress(AttributeError, ValueError):  # Standard error may be missing, or closed.
        if stream.isatty() and os.environ.get("TERM") != "dumb":
            return TerminalLine(stream)
    return None


class TerminalLine:
    """Written over itself. The cursor waits at its start, so that other output replaces it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._length = stream, 0

    def draw(self, status: Status) -> None:
        """Show a status, cut to the terminal's width: a line that wraps could not be erased."""
        title, share, figures = status
        if share is not None:
            figures = f"[{'#' * int(share * _BAR_WIDTH):.<{_BAR_WIDTH}}] {share:.0%} {figures}"
        room = self._columns() - 1
        # The title ends with the inner stage, which says the most.
        if len(title) + len(figures) >= room:
            title = title.rpartition(": ")[2]
        self._write(f"{title[: max(0, room - len(figures) - 1)]} {figures}"[:room])

    def erase(self) -> None:
        """Leave nothing of it."""
        if self._length:
            self._write("")

    def _columns(self) -> int:
        with suppress(OSError, ValueError):
            return os.get_terminal_size(self._stream.fileno()).columns or _USUAL_COLUMNS
        return _USUAL_COLUMNS

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):  # The work goes on if the terminal has gone.
            self._stream.write(f"\r{text:<{min(self._length, self._columns() - 1)}}\r")
            self._stream.flush()
        self._length = len(text)


class NotebookLine:
    """One output of the running cell, which is updated and in the end emptied.

    It has no plain text, which a console that cannot update an output would keep.
    """

    def __init__(self) -> None:
        self._handle: Any = None
        self._is_shown = False

    def draw(self, status: Status) -> None:
        """Show a status. A bar without a value moves back and forth."""
        from IPython.display import display

        value = "" if status.share is None else f' value="{status.share:.3f}"'
        html = f"<div><progress{value}></progress> {escape(status.title)} {status.times}</div>"
        if self._handle is None:
            self._handle = display({"text/html": html}, raw=True, display_id=True)
        else:
            self._handle.update({"text/html": html}, raw=True)
        self._is_shown = True

    def erase(self) -> None:
        """Leave nothing of it."""
        if self._is_shown:
            self._handle.update({}, raw=True)
        self._is_shown = False
