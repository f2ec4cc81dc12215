"""Draws that differ from gate to gate and from circuit to circuit, yet repeat with the seed.

Equal draws in two gates add their errors coherently, so each synthesis takes the next stream of its
seed. Qiskit gives a synthesis no word of where a run begins, and copies it into worker processes,
so both facts are read from the call stack.
"""

import inspect
from collections import Counter

import numpy as np

_COUNTS = "__avgdrift_streams__"


def next_stream(entropy: int, own_counts: Counter[int]) -> np.random.Generator:
    """Return the next generator of a seed.

    Within a run of a pass manager, all syntheses count together and each run starts afresh. Outside
    of one, ``own_counts`` does the counting.
    """
    frame, run, task = inspect.currentframe(), None, 0
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.startswith("qiskit.passmanager."):
            run = frame
        elif module == "concurrent.futures.process" and "call_item" in frame.f_locals:
            # Above this, a forked worker's stack is a stale copy of its parent's.
            task = 1 + frame.f_locals["call_item"].work_id
            break
        frame = frame.f_back
    # Kept among the run's locals, the counts end when it does.
    counts = own_counts if run is None else run.f_locals.setdefault(_COUNTS, Counter())
    counts[entropy] += 1
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(task, counts[entropy])))
