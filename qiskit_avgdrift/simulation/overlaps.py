"""Overlaps along an evolution: with its own start, and between the branches of a Hadamard test."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.simulation.statevectors.kernel import Batch
from qiskit_avgdrift.simulation.statevectors.native import NativeEngine
from qiskit_avgdrift.simulation.statevectors.register import Register, SparseState

# The nanoseconds of one call of the kernel, besides its passes.
_CALL_WORK = 1e5


class Repeated:
    """One schedule, applied to a state again and again.

    Attributes:
        work: About the nanoseconds of one repetition.
    """

    def __init__(
        self, engine: NativeEngine, start: SparseState, schedule: Schedule, time: float
    ) -> None:
        self._start, self._register = start, engine.register(start.indices)
        self._batch = engine.batch([schedule], time)
        self.work = float(_CALL_WORK + self._register.work[self._batch.generators].sum())

    def overlaps(self, count: int) -> np.ndarray:
        """Return the overlap with the start after 0, 1, ... and ``count`` repetitions."""
        register, batch, overlaps = self._register, self._batch, [1 + 0j]
        start = current = register.pack(self._start)
        for _ in range(count):
            found = register.run(batch, current, end := register.zeros(), start)
            overlaps.append(found[0, 1] * batch.weights[0])
            current = end
        return np.array(overlaps)


class Branches:
    """The two branches of a Hadamard test, which begin in one state."""

    def __init__(self, register: Register, start: SparseState) -> None:
        self._register, self._states = register, [register.pack(start)] * 2

    def evolve(self, batches: Sequence[Batch]) -> None:
        """Apply one batch to each branch."""
        for way, batch in enumerate(batches):
            self._register.run(batch, self._states[way], end := self._register.zeros())
            self._states[way] = end

    def overlap(self) -> complex:
        """Return the overlap of the first branch with the second."""
        return complex(np.vdot(*(self._register.unpack(each).amplitudes for each in self._states)))
