"""Stages of work, of which a waiting user sees the outermost, the innermost and the time."""

from __future__ import annotations

import functools
import logging
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any, Literal, TypeVar

from qiskit_avgdrift.support.durations import duration_in_words
from qiskit_avgdrift.support.progress_lines import Line, Status, line_for_user

#: Nothing is shown of work that takes less, and no stage is named before it has lasted so long.
QUIET_SECONDS = 1.0
#: The line is drawn so often.
REDRAW_SECONDS = 0.25
#: A stage that spans calls ends if the next does not come within so long.
PAUSE_SECONDS = 1.0
# A first guess of the time counts as this share of the work, since the start is slow and untypical.
_GUESS_WEIGHT = 0.05

Advance = Callable[[float], None]
_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Stage:
    def __init__(
        self, description: str, total: float | None, seconds: float | None, forecast: str | None
    ) -> None:
        self.description, self.start = description, monotonic()
        self._total, self._done, self._forecast = total, 0.0, forecast
        self._guess, self._end = seconds, None if seconds is None else self.start + seconds

    @property
    def share(self) -> float | None:
        """The share that is done; None if it is unknown, or the work goes on past its total."""
        share = self._done / self._total if self._total else 1.0
        return share if share < 1 - 1e-9 else None

    def advance(self, amount: float) -> None:
        self._done += amount
        if self._forecast and (share := self.share):
            now, weight = monotonic(), _GUESS_WEIGHT if self._guess else 0.0
            whole = (now - self.start + weight * (self._guess or 0.0)) / (share + weight)
            self._end = now + (1 - share) * whole

    def time_left(self, now: float) -> str | None:
        """Say what the first guess and the pace so far leave, unless that has run out."""
        if self._forecast is None or self._end is None or (left := round(self._end - now)) < 2:
            return None
        return f"{self._forecast} {duration_in_words(left)} left"


def _status(stages: list[_Stage], now: float) -> Status | None:
    """Name the outermost stage, and of those that last the innermost, or one with a forecast."""
    if not (lasting := [each for each in stages if now - each.start >= QUIET_SECONDS]):
        return None
    outer, inner = lasting[0], ([each for each in lasting if each.time_left(now)] or lasting)[-1]
    title = ": ".join(dict.fromkeys([outer.description, inner.description]))
    elapsed = "{}:{:02}".format(*divmod(int(now - outer.start), 60))
    return Status(title, inner.share, ", ".join(filter(None, [elapsed, inner.time_left(now)])))


class _Display:
    """The open stages of all threads, and the thread that shows them while there are any."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.line: Line | None = None
        self._stages: list[_Stage] = []
        self._ended, self._thread = threading.Event(), threading.Thread()
        self._spanning: _Stage | None = None
        self._owner: weakref.ref | None = None
        self._last_close = 0.0

    def open(self, stage: _Stage) -> None:
        with self.lock:
            self._stages.append(stage)
            if len(self._stages) == 1 and (line := line_for_user()):
                self.line, self._ended = line, threading.Event()
                # A thread shows them, since one piece of work may itself take long.
                self._thread = threading.Thread(target=self._draw, args=[self._ended], daemon=True)
                self._thread.start()

    def close(self, stage: _Stage) -> None:
        if (thread := self._remove(stage)) and thread.is_alive():
            thread.join()

    def _remove(self, stage: _Stage) -> threading.Thread | None:
        """Drop a stage. If it was the last, erase the line and return the thread that drew it."""
        with self.lock:
            self._stages = [each for each in self._stages if each is not stage]
            self._last_close = monotonic()
            if self._stages or self.line is None:
                return None
            line, self.line = self.line, None
            self._ended.set()
            line.erase()
            return self._thread

    def span(self, description: str, owner: object | None) -> _Stage | None:
        with self.lock:
            if not self._stages and line_for_user():
                self._spanning = _Stage(description, None, None, None)
                self._last_close = self._spanning.start
                self.open(self._spanning)
            if (stage := self._spanning) and stage in self._stages and owner is not None:
                # An object may be freed in any thread, so this waits for none.
                self._owner = weakref.ref(owner, lambda _: self._remove(stage))
            return stage

    def _draw(self, ended: threading.Event) -> None:
        while not ended.wait(REDRAW_SECONDS):
            with self.lock:
                is_pause = self._stages == [self._spanning]
                if is_pause and monotonic() - self._last_close > PAUSE_SECONDS:
                    self._remove(self._stages[0])
                if self.line and (status := _status(self._stages, monotonic())):
                    self.line.draw(status)

    def after_fork(self) -> None:
        """Leave the line to the parent, whose drawing thread may have held the lock."""
        self.lock, self.line = threading.RLock(), None
        self._stages = [each for each in self._stages if each is not self._spanning]


_display = _Display()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_display.after_fork)


@contextmanager
def progress(
    description: str,
    total: float | None = None,
    *,
    forecast: Literal["about", "up to"] | None = None,
    seconds: float | None = None,
) -> Iterator[Advance]:
    """Open a stage, and yield a function to call, from any thread, with the work done since.

    Args:
        description: What is being done.
        total: All its work, if that is known.
        forecast: Say how much time is left, with these words: ``"up to"`` if it may end early.
        seconds: A first guess of how long it takes, which the pace of the work then corrects.
    """
    stage = _Stage(description, total, seconds, forecast)
    try:
        _display.open(stage)
        yield stage.advance
    finally:
        _display.close(stage)


def shows_progress(description: str) -> Callable[[_Function], _Function]:
    """Make each call of a function a stage."""

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            with progress(description):
                return function(*arguments, **keywords)

        return call

    return decorate


@contextmanager
def span_calls(description: str, owner: object | None) -> Iterator[None]:
    """Make one of many short calls from a library part of a stage that outlasts it.

    The stage opens only if no other is open. It ends at an exception, or at the first long pause.

    Args:
        description: What all the calls do.
        owner: If given, the stage also ends when this is freed.
    """
    stage, has_returned = _display.span(description, owner), False
    try:
        yield
        has_returned = True
    finally:
        if stage and not has_returned:
            _display.close(stage)


@contextmanager
def progress_hidden() -> Iterator[None]:
    """Keep the line out of the way of something that is printed."""
    with _display.lock:
        if _display.line:
            _display.line.erase()
        yield


def _make_way(_record: logging.LogRecord) -> bool:
    with progress_hidden():
        return True


logging.getLogger("qiskit_avgdrift.planning").addFilter(_make_way)
