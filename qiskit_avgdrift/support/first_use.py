"""The notice that kernels are being compiled."""

import sys
from contextlib import suppress
from typing import Any

from numba.core import event

from qiskit_avgdrift.support.progress import progress_hidden

NOTICE = "avgdrift: compiling kernels; this happens once, and can take half a minute"


def announce_compilation() -> None:
    """Give the notice even where standard error is not a terminal, as the command does."""
    _watcher.always_announces = True


def watch(dispatcher: Any) -> None:
    """Count a compiled function as one of ours. Those of other packages are left alone."""
    _watcher.kernels.add(dispatcher)


class _Watcher(event.Listener):
    """Numba calls this under its compiler lock, and only for a kernel that is not in the cache."""

    def __init__(self) -> None:
        self.kernels: set[Any] = set()
        self.always_announces = False
        self._has_announced = False

    def on_start(self, started: Any) -> None:
        if (
            self._has_announced
            or sys.stderr is None
            or started.data["dispatcher"] not in self.kernels
        ):
            return
        with suppress(OSError, ValueError):  # Standard error may be closed.
            if self.always_announces or sys.stderr.isatty():
                self._has_announced = True
                with progress_hidden():
                    print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


_watcher = _Watcher()
event.register("numba:compile", _watcher)
