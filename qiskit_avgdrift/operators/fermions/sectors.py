"""The states with given numbers of electrons."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits

Electrons: TypeAlias = int | tuple[int, int]


def as_electrons(electrons: Any) -> Electrons:
    """Return a number or a pair of numbers as plain integers, or raise ``ValueError``."""
    try:
        counts = np.array(electrons)
    except ValueError:
        counts = np.empty(0)
    if counts.shape not in ((), (2,)) or counts.dtype.kind not in "iu" or counts.min() < 0:
        raise ValueError(f"electrons must be a number or (alpha, beta), not {electrons!r}")
    return (int(counts[0]), int(counts[1])) if counts.shape else int(counts)


@dataclass(frozen=True)
class Sector:
    """The span of the basis states with a number of ones, in all or for each spin.

    Raises:
        ValueError: If the electrons do not fit.
    """

    num_qubits: int
    electrons: Electrons
    spin_order: str = "interleaved"

    def __post_init__(self) -> None:
        object.__setattr__(self, "electrons", as_electrons(self.electrons))
        if any(count > len(qubits) for qubits, count in self.species):
            raise ValueError(
                f"{self.electrons} electrons do not fit {self.num_qubits} spin orbitals"
            )

    @property
    def species(self) -> list[tuple[np.ndarray, int]]:
        """Each set of qubits whose number of electrons is fixed, with that number."""
        if isinstance(self.electrons, int):
            return [(np.arange(self.num_qubits), self.electrons)]
        return list(zip(self._spins(), self.electrons, strict=True))

    def _spins(self) -> np.ndarray:
        if self.num_qubits % 2:
            raise ValueError(f"{self.num_qubits} qubits are not two spins of each orbital")
        return spin_orbital_qubits(self.num_qubits // 2, self.spin_order)

    def hartree_fock_bits(self) -> np.ndarray:
        """Say which qubits the lowest orbitals fill; alpha takes an odd electron."""
        counts, bits = self.electrons, np.zeros(self.num_qubits, bool)
        if isinstance(counts, int):
            counts = ((counts + 1) // 2, counts // 2)
        for qubits, count in zip(self._spins(), counts, strict=True):
            bits[qubits[:count]] = True
        return bits

    def holds(self, indices: np.ndarray) -> np.ndarray:
        """Say which of a statevector's indices lie in the sector."""
        inside = np.ones(len(indices), bool)
        for qubits, count in self.species:
            inside &= np.bitwise_count(indices & int((1 << qubits).sum())) == count
        return inside
