"""A progress bar that appears only on a terminal, and only once work has taken a while."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

QUIET_SECONDS = 0.5

# Rich allows one live display, so the outermost piece of work owns it.
_display = threading.Lock()


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function to call, from any thread, with the work done since its last call."""
    if sys.stderr is None or not sys.stderr.isatty() or not _display.acquire(blocking=False):
        yield lambda _amount: None
        return
    with ExitStack() as cleanup:
        cleanup.callback(_display.release)
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        task = bar.add_task(description, total=total)
        show_at = time.monotonic() + QUIET_SECONDS
        # Taken for good by whoever shows the bar, or when the work ends: after an interruption,
        # threads may still report.
        showing = threading.Lock()

        def advance(amount: float) -> None:
            bar.advance(task, amount)
            if time.monotonic() >= show_at and showing.acquire(blocking=False):
                bar.start()

        try:
            yield advance
        finally:
            if not showing.acquire(blocking=False):
                bar.stop()
