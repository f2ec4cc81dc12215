"""Running independent tasks on threads or on a Dask cluster."""

import multiprocessing
import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from multiprocessing.pool import ThreadPool
from typing import Any, TypeVar

import numpy as np

from qiskit_avgdrift.support.extras import require

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MIN_SORTED_PIECE = 1 << 18


# Marks the threads that are running a `thread_map`, so that work inside it starts no more.
_this_thread = threading.local()


def available_threads() -> int:
    """Return the number of threads that a piece of work should use.

    That is ``NUMBA_NUM_THREADS`` if it is set, and otherwise the number of processors that this
    process may use. A worker of a process pool, such as that of a parallel ``transpile``, gets one
    by default, and a task of :func:`thread_map` always does: their siblings use the other
    processors.
    """
    if getattr(_this_thread, "is_mapping", False):
        return 1
    requested = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    if multiprocessing.parent_process() is not None:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Return ``[function(item) for item in items]``, computed on the available threads.

    Items are started in order. No thread outlives the call, so the process may fork afterwards.
    If tasks fail, no more are started, and the error of the earliest item is raised.

    Examples:
        >>> thread_map(abs, [-1, 2, -3])
        [1, 2, 3]
    """
    waiting = deque(enumerate(items))
    threads = min(available_threads(), len(waiting))
    if threads <= 1:
        return [function(item) for _, item in waiting]
    results: list[Any] = [None] * len(waiting)
    errors: dict[int, BaseException] = {}

    def work() -> None:
        _this_thread.is_mapping = True
        while not errors:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            try:
                results[index] = function(item)
            except BaseException as error:
                errors[index] = error

    # As daemons, the threads do not hold up a program that is interrupted.
    workers = [threading.Thread(target=work, daemon=True) for _ in range(threads)]
    try:
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
    finally:
        waiting.clear()
    if errors:
        raise errors[min(errors)]
    return results


def thread_sort(values: np.ndarray) -> None:
    """Sort a contiguous array in place, in pieces on the available threads if it is long."""
    pieces = min(available_threads(), len(values) // _MIN_SORTED_PIECE)
    if pieces < 2:
        values.sort()
        return
    thread_map(np.ndarray.sort, np.array_split(values, pieces))
    values.sort(kind="stable")  # This one finds the sorted runs, and only merges them.


def run_tasks(
    function: Callable[[_Item], _Result],
    items: Sequence[_Item],
    client: Any = None,
    threads: int = 1,
) -> Iterator[tuple[_Item, _Result]]:
    """Yield each item with its result, as they finish.

    Args:
        function: What to run.
        items: Its arguments.
        client: A Dask client, a cluster or a scheduler's address; None for this process.
        threads: The threads to use in this process.
    """
    if client is not None:
        yield from _on_dask(function, items, client)
    elif threads == 1:
        yield from ((item, function(item)) for item in items)
    else:
        # Unlike an executor's, this pool's threads do not hold up an interrupted program.
        with ThreadPool(threads) as pool:
            yield from pool.imap_unordered(lambda item: (item, function(item)), items)


def _on_dask(
    function: Callable[[_Item], _Result], items: Sequence[_Item], client: Any
) -> Iterator[tuple[_Item, _Result]]:
    distributed = require("distributed", "cluster")
    with ExitStack() as cleanup:
        if not isinstance(client, distributed.Client):
            client = cleanup.enter_context(distributed.Client(client, set_as_default=False))
        # Sent once, and as a task: unlike scattered data, that survives the loss of its worker.
        shared = client.submit(operator.itemgetter(0), [function], pure=False)
        futures = {client.submit(_call, shared, item, pure=False): item for item in items}
        cleanup.callback(client.cancel, list(futures))
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures[future], future.result()


def _call(function: Callable[[_Item], _Result], item: _Item) -> _Result:
    return function(item)
