"""What happens while a kernel is compiled: the user is told, and Numba is spared needless work."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from numba.core import event

NOTICE = "avgdrift: compiling kernels; this happens once, and takes a few seconds"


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
        self._signatures: dict[tuple, Any] = {}
        self._in_progress: list[ExitStack] = []

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if dispatcher not in self.kernels:
            return
        cleanup = ExitStack()
        self._in_progress.append(cleanup)
        if len(self._in_progress) > 1:
            return
        self._announce()
        # The compiler makes millions of objects, and collecting among them frees next to nothing.
        if gc.isenabled():
            gc.disable()
            cleanup.callback(gc.enable)
        cleanup.enter_context(_remembering_operators(dispatcher.typingctx, self._signatures))

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] in self.kernels:
            self._in_progress.pop().close()

    def _announce(self) -> None:
        if self._has_announced or sys.stderr is None:
            return
        with suppress(OSError, ValueError):  # Standard error may be closed.
            if self.always_announces or sys.stderr.isatty():
                self._has_announced = True
                print(NOTICE, file=sys.stderr, flush=True)


@contextmanager
def _remembering_operators(context: Any, signatures: dict[tuple, Any]) -> Iterator[None]:
    """Type each use of an operator or built-in function once for the same argument types.

    Numba tries every overload of ``+`` or ``[]`` anew at each use, and in several passes.
    """
    resolve: Callable[..., Any] = context.resolve_function_type

    def remembering(function: Any, arguments: Any, keywords: Any) -> Any:
        module = getattr(getattr(function, "typing_key", function), "__module__", None)
        if keywords or module not in ("_operator", "builtins"):
            return resolve(function, arguments, keywords)
        key = (function, *arguments)
        if signatures.get(key) is None:
            signatures[key] = resolve(function, arguments, keywords)
        return signatures[key]

    context.resolve_function_type = remembering
    try:
        yield
    finally:
        del context.resolve_function_type


_watcher = _Watcher()
event.register("numba:compile", _watcher)
