"""Input states for measuring errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_avgdrift.states.inputs import hartree_fock_state
from qiskit_avgdrift.support.checks import one_of

Electrons: TypeAlias = int | tuple[int, int]
NAMED_STATES = ("haar", "hartree_fock", "fixed_number")


def _by_spin(electrons: Any, num_qubits: int) -> tuple[int, int]:
    is_total = isinstance(electrons, int | np.integer)
    counts = np.array([(electrons + 1) // 2, electrons // 2] if is_total else electrons)
    if counts.shape != (2,) or counts.dtype.kind not in "iu":
        raise ValueError(f"electrons must be a number or (alpha, beta), not {electrons!r}")
    if counts.min() < 0 or 2 * counts.max() > num_qubits + 1 or counts.sum() > num_qubits:
        raise ValueError(f"{electrons} electrons do not fit {num_qubits} spin orbitals")
    return int(counts[0]), int(counts[1])


class Inputs:
    """Random states of a named kind, or a list of given ones.

    Attributes:
        given: The states, if they are not random.
    """

    def __init__(
        self,
        states: Any,
        num_qubits: int,
        electrons: Electrons | None = None,
        spin_order: str = "interleaved",
    ) -> None:
        self._size, self._number = 2**num_qubits, None
        self.given: list[np.ndarray] = []
        name = one_of("states", states, NAMED_STATES) if isinstance(states, str) else None
        if (electrons is None) == (name in NAMED_STATES[1:]):
            raise ValueError("give electrons with states='hartree_fock' or 'fixed_number', only")
        if electrons is not None and name == "hartree_fock":
            states, name = hartree_fock_state(num_qubits, electrons, spin_order=spin_order), None
        elif electrons is not None:
            self._number = sum(_by_spin(electrons, num_qubits))
        if name is None:
            is_list = isinstance(states, Sequence | np.ndarray) and not (
                len(states) and np.isscalar(states[0])
            )
            self.given = [self._vector(state) for state in (states if is_list else [states])]
            if not self.given:
                raise ValueError("the list of states is empty")

    def _vector(self, state: Any) -> np.ndarray:
        size = 2**state.num_qubits if isinstance(state, QuantumCircuit) else np.size(state)
        if size != self._size:
            raise ValueError(f"a state has {size} amplitudes, and the Hamiltonian {self._size}")
        vector = Statevector(state).data
        norm = np.linalg.norm(vector)
        if not abs(norm - 1) < 1e-6:
            raise ValueError(f"a state is not normalized: its norm is {norm:.6g}")
        return vector / norm

    def state(self, index: int, rng: np.random.Generator) -> np.ndarray:
        """Return the given state of that index, or a random one."""
        if self.given:
            return self.given[index]
        state = rng.normal(size=2 * self._size).view(complex)
        if self._number is not None:
            state *= np.bitwise_count(np.arange(self._size)) == self._number
        return state / np.linalg.norm(state)
