"""The inputs on which an error target must hold."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.operators.fermions.sectors import Electrons, Sector
from qiskit_avgdrift.operators.states.given import GivenState, StateLike, as_state
from qiskit_avgdrift.support.checks import positive_integer


def hartree_fock_state(
    num_qubits: int, electrons: Electrons, *, spin_order: str = "interleaved"
) -> QuantumCircuit:
    """Return a circuit for the Hartree-Fock determinant, under the Jordan-Wigner mapping.

    Args:
        num_qubits: The number of spin orbitals.
        electrons: The number of electrons, which fill the lowest orbitals: in total, with an odd
            one as alpha, or as (alpha, beta).
        spin_order: ``"interleaved"``, or ``"blocked"`` for all alpha orbitals first.

    Raises:
        ValueError: If the electrons do not fit.

    Examples:
        >>> from qiskit.quantum_info import Statevector
        >>> Statevector(hartree_fock_state(4, 2)) == Statevector.from_label("0011")
        True
    """
    sector = Sector(positive_integer("num_qubits", num_qubits), electrons, spin_order)
    circuit = QuantumCircuit(num_qubits)
    for qubit in np.flatnonzero(sector.hartree_fock_bits()).tolist():
        circuit.x(qubit)
    return circuit


@dataclass(frozen=True, eq=False)
class Inputs:
    """One state, or Haar-random states of the whole space or of a sector.

    Attributes:
        num_qubits: Their width.
        state: The state, or None for random ones.
        sector: The sector that they are promised to lie in, if any.

    Raises:
        ValueError: If the state has another width, or lies outside the sector.
    """

    num_qubits: int
    state: GivenState | None = None
    sector: Sector | None = None

    def __post_init__(self) -> None:
        if self.state is None:
            return
        if self.state.num_qubits != self.num_qubits:
            raise ValueError(
                f"the state has {self.state.num_qubits} qubits ({2**self.state.num_qubits:.12g} "
                f"amplitudes), and the Hamiltonian {self.num_qubits}"
            )
        if self.sector is not None and not _lies_in(self.state, self.sector):
            raise ValueError(
                f"the state does not have {self.sector.electrons} electrons, as electrons= promises"
                f" (spin_order is {self.sector.spin_order!r}, and qubit 0 is rightmost in a label)"
            )

    @classmethod
    def of(
        cls,
        num_qubits: int,
        state: StateLike = "haar",
        electrons: Electrons | None = None,
        spin_order: str = "interleaved",
    ) -> Inputs:
        """Return the inputs that the options of these names describe."""
        sector = None if electrons is None else Sector(num_qubits, electrons, spin_order)
        state = as_state(state)
        if isinstance(state, GivenState):
            return cls(num_qubits, state, sector)
        if state == "haar":
            return cls(num_qubits, None, sector)
        if sector is None:
            raise ValueError("state='hartree_fock' needs the number of electrons: give electrons")
        return cls(num_qubits, GivenState.from_bits(sector.hartree_fock_bits()), sector)

    @property
    def is_haar(self) -> bool:
        """Whether nothing is known of the input."""
        return self.state is None and self.sector is None

    @property
    def is_random(self) -> bool:
        """Whether errors are averages over inputs."""
        return self.state is None

    @property
    def dimension(self) -> float | None:
        """That of the space which random inputs come from; None for one state."""
        if self.state is not None:
            return None
        size = 2**self.num_qubits
        if self.sector is not None:
            size = math.prod(math.comb(len(qubits), count) for qubits, count in self.sector.species)
        return float(min(size, 2**1000))

    def is_like(self, other: Inputs) -> bool:
        """Say whether two records describe the same inputs."""
        ours, theirs = (
            each.state.amplitudes if each.state else np.empty(0) for each in (self, other)
        )
        return self.sector == other.sector and np.array_equal(ours, theirs)

    def __str__(self) -> str:
        label = self.state and self.state.is_product and self.state.settings
        name = "Haar-random" if self.state is None else "a given state"
        name = label if isinstance(label, str) else name
        return name if self.sector is None else f"{name}, {self.sector.electrons} electrons"

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the state's vector, or that of a random input."""
        if self.state is not None:
            return self.state.vector()
        vector = rng.normal(size=2 << self.num_qubits).view(complex)
        if self.sector is not None:
            vector *= self.sector.holds(np.arange(len(vector)))
        return vector / np.linalg.norm(vector)


def _lies_in(state: GivenState, sector: Sector) -> bool:
    if not state.is_product:
        inside = sector.holds(np.arange(len(state.amplitudes)))
        return bool(np.linalg.norm(state.amplitudes[~inside]) < 1e-7)
    bits = state.bits
    return bits is not None and all(bits[qubits].sum() == n for qubits, n in sector.species)
