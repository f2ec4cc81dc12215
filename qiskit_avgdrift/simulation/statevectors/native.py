"""The native engine: blocks applied straight to a statevector.

It leaves out the constant of the user's Hamiltonian, and nothing else of the phase.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.special import jv

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.flips import by_flip
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.simulation.statevectors.kernel import Batch
from qiskit_avgdrift.simulation.statevectors.kernel_groups import Passes
from qiskit_avgdrift.simulation.statevectors.measurement import Ends
from qiskit_avgdrift.simulation.statevectors.register import Register, SparseState
from qiskit_avgdrift.support.executors import thread_map
from qiskit_avgdrift.synthesis.steps import Steps

_WORTH_THREADS = 2e6


class _Engine:
    def __init__(self, generators: Blocks) -> None:
        self._passes, self._num_qubits = Passes.of(generators), generators.terms.num_qubits
        self._register: Register | None = None

    def register(self, support: np.ndarray) -> Register:
        """Return the register for states on these basis states. The last one is kept."""
        register = self._register
        if register is None or not np.array_equal(register.support, support):
            register = self._register = Register(self._passes, support, self._num_qubits)
        return register

    def _packed(self, state: np.ndarray) -> tuple[Register, np.ndarray]:
        sparse = SparseState.of(state)
        register = self.register(sparse.indices)
        return register, register.pack(sparse)


class NativeEngine(_Engine):
    """Evolves states under schedules of any kind of block. Threads may share one engine."""

    def __init__(self, steps: Steps) -> None:
        super().__init__(steps.generators)
        self._steps = steps

    def pass_count(self, schedule: Schedule) -> int:
        """Return the passes over the state that a schedule takes."""
        counts = np.diff(self._passes.first_pass)
        return int(counts[self._steps.pulses(schedule, 1.0).generators].sum())

    def evolve(self, state: np.ndarray, schedule: Schedule, time: float) -> np.ndarray:
        """Return the end state of one schedule."""
        register, start = self._packed(state)
        register.run(self.batch([schedule], time), start, end := register.zeros())
        return register.unpack(end).vector(len(state))

    def run(
        self, start: SparseState, ideal: SparseState, schedules: Sequence[Schedule], time: float
    ) -> Ends:
        """Evolve a state under each of some schedules."""
        register, batch = self.register(start.indices), self.batch(schedules, time)
        probe, total = register.pack(ideal), register.zeros()
        overlaps = register.run(batch, register.pack(start), total, probe) * batch.weights[:, None]
        return Ends(overlaps[:, 0], overlaps[:, 1], register.unpack(total / len(schedules)))

    def mean_state(
        self, state: np.ndarray, probabilities: np.ndarray, time: float, num_steps: int
    ) -> np.ndarray:
        """Return the exact mean, over independent qDRIFT samples, of the end state."""
        samples = [Schedule(np.array([j]), np.array([1 / p])) for j, p in enumerate(probabilities)]
        # With no group at all, the one outcome is the empty schedule.
        chances = probabilities if samples else np.ones(1)
        batch = self.batch(samples or [Schedule(np.empty(0, int), np.empty(0))], time / num_steps)
        batch = batch._replace(weights=chances * batch.weights)
        register, current = self._packed(state)
        for _ in range(num_steps):
            previous, current = current, register.zeros()
            register.run(batch, previous, current)
        return register.unpack(current).vector(len(state))

    def batch(self, schedules: Sequence[Schedule], time: float) -> Batch:
        """Return schedules as the kernel takes them, with their phase factors as the weights."""
        blocks, rows = self._steps.blocks, [self._steps.pulses(each, time) for each in schedules]
        shape = (len(rows), max(len(row.times) for row in rows))
        groups, times, phases = np.zeros(shape, np.int64), np.zeros(shape), np.empty(len(rows))
        for at, (row, schedule) in enumerate(zip(rows, schedules, strict=True)):
            groups[at, : len(row.times)], times[at, : len(row.times)] = row.generators, row.times
            energy = blocks.constant_of(*schedule) - blocks.hamiltonian.constant
            phases[at] = row.phase - time * energy
        return Batch(groups, times, np.exp(1j * phases), is_linear=False)


class ExactEvolution(_Engine):
    """``exp(-i * time * H)`` without the constant, to rounding, by its Chebyshev series."""

    def __init__(self, terms: PauliSum, time: float) -> None:
        # Two halves of the X patterns, whose products with a large state threads find side by side.
        parts = by_flip(terms)
        halves = np.unique(parts.offsets[[0, len(parts) // 2, -1]])
        super().__init__(replace(parts, offsets=halves))
        self._scale, self._time = terms.l1_norm, time

    def products(self, time: float) -> float:
        """Return the most products of H with a state that the series takes for a time."""
        reach = abs(time) * self._scale
        return reach + 12 * reach ** (1 / 3) + 20

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """Return the evolved state."""
        return self.evolve(SparseState.of(state), self._time).vector(len(state))

    def evolve(self, state: SparseState, time: float) -> SparseState:
        """Evolve a state for any time, on the basis states that it can reach."""
        return next(self.evolve_all(state, np.array([time])))

    def evolve_all(
        self, state: SparseState, times: np.ndarray, least: float = 1e-17
    ) -> Iterator[SparseState]:
        """Return the state at each time, from one series without its terms below ``least``."""
        degrees = np.arange(int(self.products(np.abs(times).max())))
        series = np.where(degrees, 2, 1) * jv(degrees, times[:, None] * self._scale)
        length = np.flatnonzero(np.abs(series).max(axis=0) > least)[-1] + 1
        register = self.register(state.indices)
        current, previous = register.pack(state), register.zeros()
        # Terms are added a few at a time, as one product of matrices for all times.
        results, held = series[:, :1] * current, np.empty((min(len(times), 16), len(current)))
        for first in range(1, length, len(held)):
            own = range(first, min(first + len(held), length))
            for row, degree in enumerate(own):
                _add_product(register, min(degree, 2) / self._scale, current, previous)
                previous, current, held[row] = current, previous, previous
            terms = held[: len(own)].T, series[:, own].T
            results = dgemm(1.0, *terms, 1.0, results.T, overwrite_c=True).T
        return map(register.unpack, results)

    @staticmethod
    def times_hamiltonian(register: Register, state: SparseState) -> np.ndarray:
        """Return the amplitudes of H times a state, on a register that this engine made."""
        _add_product(register, 1.0, register.pack(state), image := register.zeros())
        return 1j * register.unpack(image).amplitudes


def _add_product(register: Register, factor: float, start: np.ndarray, total: np.ndarray) -> None:
    """Add ``-i * factor * H`` times a packed state to another."""

    def add(groups: Sequence[int], total: np.ndarray) -> None:
        times, weights = np.full((1, len(groups)), factor), np.zeros(1, complex)
        register.run(Batch(np.array([groups], np.int64), times, weights, True), start, total)

    if len(register.work) < 2 or register.work.sum() < _WORTH_THREADS:
        add(range(len(register.work)), total)
    else:
        totals = total, register.zeros()
        thread_map(lambda half: add([half], totals[half]), range(2))
        total += totals[1]
