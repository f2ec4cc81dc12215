"""The native engine: blocks applied straight to a statevector.

It leaves out the constant of the user's Hamiltonian, and nothing else of the phase.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import jv

from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.products import count_bits
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.statevectors.kernel import RUN, TABLE_SIZE, TABLE_TERMS, run_schedules
from qiskit_avgdrift.support.compiled import plain_array
from qiskit_avgdrift.support.lanes import LANES


class NativeEngine:
    """Evolves states under schedules of any kind of block. Threads may share one engine."""

    def __init__(self, steps: Steps) -> None:
        self._steps, self._passes = steps, _Passes(steps.generators)

    def pass_count(self, schedule: Schedule) -> int:
        """Return the passes over the state that a schedule takes."""
        return int(self._passes.counts[self._steps.pulses(schedule, 1.0).generators].sum())

    def evolve(self, state: np.ndarray, schedule: Schedule, time: float) -> np.ndarray:
        """Return the end state of one schedule."""
        start = _to_blocks(state)
        end, (groups, times, phases) = _zeros(len(start)), self._pulses([schedule], time)
        self._passes.run(groups, times, start, end, weights=phases)
        return _from_blocks(end, len(state))

    def overlaps(
        self, state: np.ndarray, probe: np.ndarray, schedules: Sequence[Schedule], time: float
    ) -> np.ndarray:
        """Return, for each schedule, its end state's overlaps with ``state`` and with ``probe``."""
        start, (groups, times, phases) = _to_blocks(state), self._pulses(schedules, time)
        overlaps = self._passes.run(groups, times, start, _zeros(len(start)), _to_blocks(probe))
        return overlaps * phases[:, None]

    def mean_state(
        self, state: np.ndarray, probabilities: np.ndarray, time: float, num_steps: int
    ) -> np.ndarray:
        """Return the exact mean, over independent draws, of the end state."""
        draws = [Schedule(np.array([j]), np.array([1 / p])) for j, p in enumerate(probabilities)]
        # With no group at all, the one outcome is the empty schedule.
        chances = probabilities if draws else np.ones(1)
        draws = draws or [Schedule(np.empty(0, int), np.empty(0))]
        current, (groups, times, phases) = _to_blocks(state), self._pulses(draws, time / num_steps)
        for _ in range(num_steps):
            previous, current = current, _zeros(len(current))
            self._passes.run(groups, times, previous, current, weights=chances * phases)
        return _from_blocks(current, len(state))

    def _pulses(
        self, schedules: Sequence[Schedule], time: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a row of generators, a row of times and a phase factor for each schedule."""
        blocks, rows = self._steps.blocks, [self._steps.pulses(each, time) for each in schedules]
        shape = (len(rows), max(len(row.times) for row in rows))
        groups, times, phases = np.zeros(shape, np.int64), np.zeros(shape), np.empty(len(rows))
        for at, (row, schedule) in enumerate(zip(rows, schedules, strict=True)):
            groups[at, : len(row.times)], times[at, : len(row.times)] = row.generators, row.times
            energy = blocks.constant_of(*schedule) - blocks.hamiltonian.constant
            phases[at] = row.phase - time * energy
        return groups, times, np.exp(1j * phases)


class _Passes:
    """Groups of commuting terms, sorted into the kernel's passes.

    Attributes:
        counts: The passes over the state that each group takes.
    """

    def __init__(self, blocks: Blocks) -> None:
        x, z = blocks.terms.x[blocks.members], blocks.terms.z[blocks.members]
        num_y, owners = count_bits(x & z), np.repeat(np.arange(len(blocks)), blocks.sizes)
        keys = np.column_stack([num_y & 1, x[:, 0].astype(np.int64), owners])
        order = np.lexsort(keys.T)
        starts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=-1).any(axis=1))
        first_pass, first_term = np.searchsorted(starts, blocks.offsets), np.append(starts, len(x))
        self._passes = (
            first_pass,
            first_term,
            keys[order[starts], 1],
            z[order, 0].astype(np.int64),
        )
        self._rates = (blocks.coeffs * (1 - (num_y & 2)))[order]
        self._num_tables = -(-np.diff(first_term).max(initial=1) // TABLE_TERMS)
        self.counts = np.diff(first_pass)

    def add_derivative(self, start: np.ndarray, time: float, total: np.ndarray) -> None:
        """Add ``-i * time * H`` times a state to another, both in the kernel's layout."""
        groups = np.arange(len(self.counts))[None]
        self.run(groups, np.full(groups.shape, time), start, total, is_linear=True)

    def run(
        self,
        groups: np.ndarray,
        times: np.ndarray,
        start: np.ndarray,
        total: np.ndarray,
        probe: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        is_linear: bool = False,
    ) -> np.ndarray:
        """Call :func:`run_schedules`, and return the overlaps."""
        overlaps = np.empty((len(groups), 2), complex)
        run_schedules(
            self._passes,
            self._rates,
            plain_array(groups, np.int64),
            plain_array(times, float),
            np.zeros(len(groups), complex) if weights is None else weights,
            is_linear,
            start,
            start if probe is None else probe,
            total,
            overlaps,
            _zeros(len(start)),
            _zeros(self._num_tables * TABLE_SIZE),
            np.empty((self._num_tables, RUN + 1), np.int64),
        )
        return overlaps


class ExactEvolution:
    """``exp(-i * time * H)`` without the constant, to rounding, by its Chebyshev series."""

    def __init__(self, terms: PauliSum, time: float) -> None:
        ends = np.unique([0, len(terms)])
        self._passes = _Passes(Blocks(terms, np.arange(len(terms)), ends, kind="any"))
        self._scale, reach = terms.l1_norm, time * terms.l1_norm
        series = jv(np.arange(int(abs(reach) + 12 * abs(reach) ** (1 / 3)) + 20), reach)
        self._series = series[: np.flatnonzero(np.abs(series) > 1e-17)[-1] + 1]

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """Return the evolved state."""
        current = _to_blocks(state)
        previous, result = _zeros(len(current)), self._series[0] * current
        for degree, coefficient in enumerate(self._series[1:], 1):
            self._passes.add_derivative(current, min(degree, 2) / self._scale, previous)
            previous, current = current, previous
            result += 2 * coefficient * current
        return _from_blocks(result, len(state))


def _zeros(size: int) -> np.ndarray:
    """Return floats that start on a cache line, so that no block straddles two."""
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


def _to_blocks(state: np.ndarray) -> np.ndarray:
    blocks = _zeros(2 * max(LANES, len(state)))
    parts = blocks.reshape(-1, 2, LANES)[:, :, : len(state)]
    parts[:, 0], parts[:, 1] = (part.reshape(len(parts), -1) for part in (state.real, state.imag))
    return blocks


def _from_blocks(blocks: np.ndarray, size: int) -> np.ndarray:
    parts = blocks.reshape(-1, 2, LANES)
    return (parts[:, 0] + 1j * parts[:, 1]).ravel()[:size]
