"""The native engine: groups applied straight to a statevector. It leaves out the constant."""

from collections.abc import Sequence

import numpy as np
from scipy.special import jv

from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.products import count_bits
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.statevectors.kernel import RUN, TABLE_SIZE, TABLE_TERMS, run_schedules
from qiskit_avgdrift.support.compiled import plain_array
from qiskit_avgdrift.support.lanes import LANES


class NativeEngine:
    """Evolves states under commuting blocks. Threads may share one engine.

    Attributes:
        pass_counts: The passes over the state that a step of each block takes.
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
        self.pass_counts = np.diff(first_pass)

    def overlaps(
        self, state: np.ndarray, probe: np.ndarray, schedules: Sequence[Schedule], time: float
    ) -> np.ndarray:
        """Return, for each schedule, its end state's overlaps with ``state`` and with ``probe``."""
        groups, fractions = map(np.array, zip(*schedules, strict=True))
        start = _to_blocks(state)
        return self._run(groups, time * fractions, start, _zeros(len(start)), _to_blocks(probe))

    def mean_state(
        self, state: np.ndarray, probabilities: np.ndarray, time: float, num_steps: int
    ) -> np.ndarray:
        """Return the exact mean, over independent draws, of the end state."""
        groups, times = np.arange(len(probabilities))[:, None], time / num_steps / probabilities
        current = _to_blocks(state)
        for _ in range(num_steps if len(groups) else 0):
            previous, current = current, _zeros(len(current))
            self._run(groups, times[:, None], previous, current, weights=probabilities)
        return _from_blocks(current, len(state))

    def add_derivative(self, start: np.ndarray, time: float, total: np.ndarray) -> None:
        """Add ``-i * time * H`` times a state to another, both in the kernel's layout."""
        groups = np.arange(len(self.pass_counts))[None]
        self._run(groups, np.full(groups.shape, time), start, total, is_linear=True)

    def _run(
        self,
        groups: np.ndarray,
        times: np.ndarray,
        start: np.ndarray,
        total: np.ndarray,
        probe: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        is_linear: bool = False,
    ) -> np.ndarray:
        overlaps = np.empty((len(groups), 2), complex)
        run_schedules(
            self._passes,
            self._rates,
            plain_array(groups, np.int64),
            plain_array(times, float),
            np.zeros(len(groups)) if weights is None else weights.copy(),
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
        self._engine = NativeEngine(Blocks(terms, np.arange(len(terms)), ends, kind="any"))
        self._scale, reach = terms.l1_norm, time * terms.l1_norm
        series = jv(np.arange(int(abs(reach) + 12 * abs(reach) ** (1 / 3)) + 20), reach)
        self._series = series[: np.flatnonzero(np.abs(series) > 1e-17)[-1] + 1]

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """Return the evolved state."""
        current = _to_blocks(state)
        previous, result = _zeros(len(current)), self._series[0] * current
        for degree, coefficient in enumerate(self._series[1:], 1):
            self._engine.add_derivative(current, min(degree, 2) / self._scale, previous)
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
