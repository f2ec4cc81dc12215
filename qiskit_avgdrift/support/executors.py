"""Running independent tasks in this process or on a Dask cluster."""

import operator
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from multiprocessing.pool import ThreadPool
from typing import Any, TypeVar

from qiskit_avgdrift.support.extras import require

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def available_threads() -> int:
    """Return the number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
