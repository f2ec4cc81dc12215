"""Samples that differ from gate to gate and from circuit to circuit, yet repeat with the seed.

Equal samples in two gates add their errors coherently. So every route takes its samples from the
stream ``(seed, place of the circuit in its list, number of the gate)``, which is the same in any
process.
"""

from __future__ import annotations

import threading
import weakref
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.interfaces.transpiler.callers import Caller


@dataclass
class Streams:
    """What one circuit has sampled so far.

    Attributes:
        place: The circuit's place in its list.
        counts: The gates that each seed has served.
        states: How often each ``state=`` has been claimed as an evolution's input.
        is_checked: Whether the circuit has been searched for samples that Qiskit would repeat.
        is_last: Whether progress is to end with this circuit; None until that is known.
    """

    place: int = 0
    counts: Counter[int] = field(default_factory=Counter)
    states: Counter[tuple] = field(default_factory=Counter)
    is_checked: bool = False
    is_last: bool | None = None

    def next(self, seed: int | None) -> np.random.Generator:
        """Return the generator for the next gate."""
        if seed is None:
            return np.random.default_rng()
        self.counts[seed] += 1
        key = (self.place, self.counts[seed])
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))

    def claim_input(self, options: Options) -> None:
        """Note an evolution's ``state=``, and warn when a second evolution claims the same."""
        if options.state == "haar":
            return
        key = options.key(("state", "electrons", "spin_order"))
        self.states[key] += 1
        if self.states[key] == 2:
            warn_user(
                "state= describes the input of a circuit's first evolution only, so later and "
                "repeated ones may miss their target: use one gate for the whole time, give each "
                "gate its own state, or keep only electrons="
            )


class _Current(threading.local):
    """The circuit that Qiskit is working on in this thread."""

    def __init__(self) -> None:
        self.work: weakref.ref | None = None
        self.streams = Streams()
        # Where a list holds one object several times: the call, and the places still to come.
        self.call: Any = None
        self.waiting: dict[int, list[int]] = {}

    def place_of(self, caller: Caller) -> int:
        waiting = self.waiting if self.call is caller.call else {}
        places = waiting.pop(id(caller.circuit), None) or [
            place for place, each in enumerate(caller.batch) if each is caller.circuit
        ]
        if len(places) > 1:
            waiting[id(caller.circuit)] = places[1:]
        # A call's frame keeps its circuits alive, so it is let go as soon as can be.
        self.call, self.waiting = caller.call if waiting else None, waiting
        return places[0] if places else caller.task


_current = _Current()


def streams_of(caller: Caller) -> Streams | None:
    """Return the streams of the circuit that Qiskit is working on; None if it is not calling."""
    if caller.work is None:
        return None
    if _current.work is None or _current.work() is not caller.work:
        _current.work = weakref.ref(caller.work)
        _current.streams = Streams(_current.place_of(caller))
    return _current.streams
