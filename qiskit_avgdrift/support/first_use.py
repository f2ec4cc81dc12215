"""What happens while a kernel is compiled: the user is told, and Numba is spared needless work."""

import gc
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from numba.core import event

from qiskit_avgdrift.support.executors import available_threads
from qiskit_avgdrift.support.kernel_cache import expect, has_empty_cache

NOTICE = "avgdrift: compiling kernels; this happens once, and takes a few seconds"
# After this long, a process stops waiting for its helper and compiles by itself.
_HELPER_SECONDS = 30


def announce_compilation() -> None:
    """Give the notice even where standard error is not a terminal, as the command does."""
    _watcher.always_announces = True


def compile_ahead(kernels: Sequence[Any], use_them: Callable[[], object]) -> None:
    """On a first run, have a second process compile kernels that this one will need later.

    Numba compiles on one thread of a process at a time. The helper is a fork, which spares it the
    imports, so it is used only on Linux and before any thread has been started.

    Args:
        kernels: What will be needed.
        use_them: A small task that calls them.
    """
    if sys.platform != "linux" or threading.active_count() > 1 or available_threads() < 2:
        return
    if multiprocessing.parent_process() is not None or not all(map(has_empty_cache, kernels)):
        return
    helper = multiprocessing.get_context("fork").Process(
        target=_quietly, args=(use_them,), daemon=True
    )
    try:
        helper.start()
    except OSError:
        return
    parent, deadline = os.getpid(), time.monotonic() + _HELPER_SECONDS
    for each in kernels:
        expect(
            each,
            lambda: os.getpid() == parent and time.monotonic() < deadline and helper.is_alive(),
        )


def _quietly(task: Callable[[], object]) -> None:
    # Whatever goes wrong here, the parent meets it again and reports it.
    sys.stderr = None
    with suppress(BaseException):
        task()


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
