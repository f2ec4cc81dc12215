"""The amplitudes that an evolution can reach, and the kernel's calls on them."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.simulation.statevectors.kernel import (
    RUN,
    TABLE_SIZE,
    TABLE_TERMS,
    Batch,
    Workspace,
    run_batch,
)
from qiskit_avgdrift.simulation.statevectors.kernel_groups import (
    NO_PAIRS,
    Coset,
    Pairs,
    Passes,
    listed_pairs,
    reached_states,
)
from qiskit_avgdrift.support.compiled import aligned_zeros
from qiskit_avgdrift.support.simd import LANES

# Past so many amplitudes, which no processor's cache holds, a pass takes so many times as long.
_CACHED_AMPLITUDES, _UNCACHED = 2**20, 2.5


class SparseState(NamedTuple):
    """A state as its amplitudes on some basis states, whose indices are in increasing order."""

    indices: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def of(cls, vector: np.ndarray) -> SparseState:
        """Return the amplitudes of a vector that are not zero; of a zero vector, the first."""
        indices = np.flatnonzero(vector) if vector.any() else np.zeros(1, np.int64)
        return cls(indices, vector if len(indices) == len(vector) else vector[indices])

    def on(self, indices: np.ndarray) -> np.ndarray:
        """Return the amplitudes on some basis states, given in increasing order."""
        if np.array_equal(indices, self.indices):
            return self.amplitudes
        places, found = np.searchsorted(indices, self.indices), np.zeros(len(indices), complex)
        is_inside = indices.take(places, mode="clip") == self.indices
        found[places[is_inside]] = self.amplitudes[is_inside]
        return found

    def vector(self, size: int) -> np.ndarray:
        """Return all amplitudes."""
        if len(self.indices) == size:
            return self.amplitudes
        vector = np.zeros(size, complex)
        vector[self.indices] = self.amplitudes
        return vector


class Register:
    """The basis states that some passes can reach from given ones.

    States are packed, by :meth:`pack`, into arrays of floats in the kernel's layout. Nothing of
    that size is allocated before it is needed, so ``size`` and ``work`` may be asked of any width.

    Attributes:
        support: The basis states that it starts from.
        size: The number of amplitudes.
    """

    def __init__(self, passes: Passes, support: np.ndarray, num_qubits: int) -> None:
        self.support = support
        is_most = 2 * len(support) > 2**num_qubits
        whole = Coset(0, [1 << qubit for qubit in range(num_qubits)])
        self._coset = whole if is_most else Coset.spanned_by(support, passes.x)
        self._is_whole, width = self._coset == whole, len(self._coset.directions)
        self._passes = self._coset.narrowed(passes)
        self._listed = (
            None if is_most else reached_states(self._passes, self._coset.number(support), width)
        )
        self.size: int = 2**width if self._listed is None else len(self._listed)
        self._tables = -(-np.diff(passes.first_term) // TABLE_TERMS)
        self._num_tables = int(self._tables.max(initial=1))

    @cached_property
    def _pairs(self) -> Pairs:
        return NO_PAIRS if self._listed is None else listed_pairs(self._passes, self._listed)

    @cached_property
    def _indices(self) -> np.ndarray:
        numbers = np.arange(self.size) if self._listed is None else self._listed
        return numbers if self._is_whole else self._coset.state(numbers)

    @cached_property
    def work(self) -> np.ndarray:
        """About the nanoseconds that each group takes on a recent processor; not a measurement."""
        if self._listed is None:
            each = 150 * self._tables + float(self.size) * (0.15 + 0.3 * self._tables)
        else:
            runs, pairs = self._pairs.first_run, self._pairs.first_pair
            each = 10 + 15 * np.diff(runs) + 1.5 * np.diff(pairs[runs])
        each = each * (_UNCACHED if self.size > _CACHED_AMPLITUDES else 1)
        return np.diff(np.concatenate([[0], np.cumsum(each)])[self._passes.first_pass])

    def zeros(self) -> np.ndarray:
        """Return a packed vector of zeros."""
        return aligned_zeros(2 * LANES * -(-self.size // LANES))

    def pack(self, state: SparseState) -> np.ndarray:
        """Return the part of a state that lies in the register, packed."""
        packed = self.zeros()
        values = np.zeros(len(packed) // 2, complex)
        values[: self.size] = state.on(self._indices)
        parts, rows = packed.reshape(-1, 2, LANES), values.reshape(-1, LANES)
        parts[:, 0], parts[:, 1] = rows.real, rows.imag
        return packed

    def unpack(self, packed: np.ndarray) -> SparseState:
        """Undo :meth:`pack`."""
        parts = packed.reshape(-1, 2, LANES)
        return SparseState(self._indices, (parts[:, 0] + 1j * parts[:, 1]).ravel()[: self.size])

    def run(
        self, batch: Batch, start: np.ndarray, total: np.ndarray, probe: np.ndarray | None = None
    ) -> np.ndarray:
        """Add a batch's end states to ``total``; return their overlaps with start and probe."""
        room = Workspace(
            start=start,
            probe=start if probe is None else probe,
            total=total,
            overlaps=np.empty((len(batch.times), 2), complex),
            current=start if batch.is_linear else self.zeros(),
            tables=aligned_zeros(self._num_tables * TABLE_SIZE),
            entries=np.empty((self._num_tables, RUN + 1), np.int64),
        )
        run_batch(self._passes, self._pairs, batch, room)
        return room.overlaps
