"""A state as a list of determinants, which needs no vector of 2^n amplitudes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.fermions.sectors import Electrons, Sector
from qiskit_avgdrift.operators.states.given import GivenState, smallest_form
from qiskit_avgdrift.support.checks import require_memory

# A smaller amplitude, beside the largest, is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Determinants:
    """A normalized sum of distinct basis states, the heaviest first.

    Attributes:
        bits: The value of each qubit, in a row for each.
        amplitudes: Their amplitudes.
        is_by_spin: Whether its qubits follow from an order of spins.
    """

    bits: np.ndarray
    amplitudes: np.ndarray
    is_by_spin: bool = False

    @classmethod
    def of(cls, bits: np.ndarray, coefficients: np.ndarray) -> Determinants:
        """Normalize and sort a sum; raise ``ValueError`` if it is zero or not finite."""
        sizes = np.abs(coefficients)
        if not np.isfinite(sizes).all() or not sizes.any():
            raise ValueError("the coefficients of a state must be finite, and not all zero")
        order = np.argsort(-sizes, kind="stable")[: np.sum(sizes > _ROUNDING * sizes.max())]
        kept = coefficients[order] / sizes.max()
        return cls(bits[order], kept.astype(complex) / np.linalg.norm(kept))

    @classmethod
    def of_spins(
        cls, alpha: np.ndarray, beta: np.ndarray, coefficients: np.ndarray, spin_order: str
    ) -> Determinants:
        """Return a sum in which all alpha electrons are created before any beta one, as in PySCF.

        ``alpha`` and ``beta`` have a row of occupations for each determinant.
        """
        on_alpha, on_beta = spin_orbital_qubits(alpha.shape[1], spin_order)
        bits, is_odd = np.empty((len(alpha), 2 * alpha.shape[1]), bool), np.zeros(len(alpha), bool)
        bits[:, on_alpha], bits[:, on_beta] = alpha, beta
        for qubit, is_filled in zip(on_alpha, alpha.T, strict=True):
            is_odd ^= is_filled & np.logical_xor.reduce(beta[:, on_beta < qubit], axis=1)
        return replace(cls.of(bits, np.where(is_odd, -coefficients, coefficients)), is_by_spin=True)

    @classmethod
    def of_state(cls, state: GivenState) -> Determinants | None:
        """Return those of a basis state or a vector; None for another product, of very many."""
        if state.is_product:
            return None if state.bits is None else cls.of(state.bits[None], np.ones(1))
        places = np.flatnonzero(state.amplitudes)
        bits = np.column_stack([places >> k & 1 == 1 for k in range(state.num_qubits)])
        return cls.of(bits, state.amplitudes[places])

    @property
    def num_qubits(self) -> int:
        """The width of the state."""
        return self.bits.shape[1]

    def __len__(self) -> int:
        return len(self.bits)

    def electrons_in(self, sector: Sector) -> Electrons | None:
        """Return the numbers that a sector fixes, if all determinants agree on them."""
        counts = np.column_stack([self.bits[:, own].sum(axis=1) for own, _ in sector.species])
        if (counts != counts[0]).any():
            return None
        first, *second = counts[0].tolist()
        return (first, *second) if second else first

    def as_given(self) -> GivenState:
        """Return the state as a product if it is one determinant, and else as its vector."""
        if len(self) == 1:
            return GivenState.from_bits(self.bits[0])
        require_memory(
            64 * 2**self.num_qubits,
            f"the vector of a state of {self.num_qubits} qubits (plan, plan_dynamics and "
            "plan_samples need none)",
        )
        vector = np.zeros(2**self.num_qubits, complex)
        vector[self.bits @ (1 << np.arange(self.num_qubits))] = self.amplitudes
        return smallest_form(vector)
