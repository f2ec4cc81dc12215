"""Fixed inputs and their exact evolutions, which all decompositions of a Hamiltonian share."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.simulation.statevectors.native import ExactEvolution
from qiskit_avgdrift.simulation.statevectors.register import SparseState
from qiskit_avgdrift.support.executors import thread_map

# The widest system that is tried at all, and the most qubits that an input may spread over.
_MOST_QUBITS, _MOST_SPREAD_QUBITS = 30, 20
# Random inputs are sampled until they have this many amplitudes together: a wide one is typical.
_AMPLITUDES = 2**12
# In a space this small they are whole bases, which miss no direction; and at least this many.
_SMALL_SPACE, _INPUTS_OF_A_SMALL_SPACE = 64, 32
_REMEMBERED_AMPLITUDES = 2**22


class Reference:
    """The user's state, or a few seeded random inputs, and where the Hamiltonian takes them."""

    def __init__(self, hamiltonian: PauliSum, inputs: Inputs) -> None:
        self._hamiltonian, self.inputs = hamiltonian, inputs
        self._pieces: dict[tuple[bytes, bytes], Reference] = {}
        self._ends: dict[tuple[float, int], SparseState] = {}

    def of_piece(self, hamiltonian: PauliSum, inputs: Inputs) -> Reference:
        """Return the reference of a piece, which other decompositions may have asked for."""
        state = b"" if inputs.state is None else inputs.state.amplitudes.tobytes()
        key = (hamiltonian.fingerprint(), state)
        return self._pieces.setdefault(key, Reference(hamiltonian, inputs))

    @cached_property
    def support(self) -> np.ndarray:
        """The basis states that the inputs lie on."""
        return self._first.indices

    @property
    def num_inputs(self) -> int:
        """How many inputs there are."""
        if not self.inputs.is_random:
            return 1
        if (size := len(self.support)) <= _SMALL_SPACE:
            return size * math.ceil(_INPUTS_OF_A_SMALL_SPACE / size)
        return max(1, _AMPLITUDES // size)

    def work(self, time: float) -> float:
        """Return the work of evolving all inputs; infinite if they are too wide to hold."""
        state, spread = self.inputs.state, self.inputs.num_qubits
        if state is not None and state.is_product:
            spread = int(state.amplitudes.all(axis=1).sum())
        if self.inputs.num_qubits > _MOST_QUBITS or spread > _MOST_SPREAD_QUBITS:
            return math.inf
        register = self._exact.register(self.support)
        each = 2e4 + 2.0 * register.size + register.work.sum()
        return float(self.num_inputs * self._exact.products(time) * each)

    def prepare(self, time: float, count: int) -> None:
        """Evolve the first inputs, so that threads do not each do so."""
        missing = [at for at in range(min(count, self.num_inputs)) if (time, at) not in self._ends]
        thread_map(lambda index: self.pair(time, index), missing)

    def pair(self, time: float, index: int) -> tuple[SparseState, SparseState]:
        """Return an input and its end state. The inputs repeat, so any index will do."""
        index %= self.num_inputs
        if self.inputs.is_random and len(self.support) <= _SMALL_SPACE:
            start = self._in_bases[index]
        else:
            start = self._input(index) if index else self._first
        if (end := self._ends.get((time, index))) is None:
            end = self._exact.evolve(start, time)
            if len(self._ends) * max(len(end.indices), 1024) > _REMEMBERED_AMPLITUDES:
                self._ends = {}
            self._ends[time, index] = end
        return start, end

    @cached_property
    def _exact(self) -> ExactEvolution:
        return ExactEvolution(self._hamiltonian, 0.0)

    @cached_property
    def _first(self) -> SparseState:
        return self._input(0)

    @cached_property
    def _in_bases(self) -> list[SparseState]:
        size, rng = len(self.support), np.random.default_rng(0x5EED)
        matrices = rng.normal(size=(self.num_inputs // size, size, 2 * size)).view(complex)
        return [
            SparseState(self.support, row) for row in np.linalg.qr(matrices)[0].reshape(-1, size)
        ]

    def _input(self, index: int) -> SparseState:
        state = self.inputs.state
        if state is None or not state.is_product:
            # No user's seed is likely to give these inputs, so a check does not reuse them.
            return SparseState.of(self.inputs.draw(np.random.default_rng([index, 0x5EED])))
        indices, amplitudes = np.zeros(1, np.int64), np.ones(1, complex)
        for qubit, factor in enumerate(state.amplitudes):
            values = np.flatnonzero(factor)
            indices = np.add.outer(values << qubit, indices).ravel()
            amplitudes = np.outer(factor[values], amplitudes).ravel()
        return SparseState(indices, amplitudes)
