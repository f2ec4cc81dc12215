"""The ways in which a gate may change: those that keep the symmetries, and cost nothing more."""

from functools import cache

import numpy as np

from qiskit_avgdrift.methods.fitting.lattice import MIRRORED, Lattice
from qiskit_avgdrift.synthesis.bonds.two_qubit import STRINGS, bond_program
from qiskit_avgdrift.synthesis.costs import Cost

_ROUNDING = 1e-10
_ON_ONE_QUBIT = frozenset((1, 2, 3, 4, 8, 12))
# With letters numbered I, X, Y, Z, the product of two strings is their exclusive or.
_COMMUTATORS = np.einsum("aij,bjk,cki->abc", STRINGS, STRINGS, STRINGS).imag / 4
_ANTICOMMUTE = _COMMUTATORS.any(axis=2)
# What a turn of every qubit about X, Y or Z does to the coefficients of a bond.
_TURNS = _COMMUTATORS[[1, 2, 3]] + _COMMUTATORS[[4, 8, 12]]
_PARITIES = _ANTICOMMUTE[[5, 10, 15]]


class Freedom:
    """Gives the generators of each bond's gate.

    They commute with each product of one Pauli on all qubits that the Hamiltonian commutes with,
    and with each component of the total spin that it conserves. A product state that has no sharp
    value of one of these frees them from it.

    Args:
        lattice: The bonds.
        cost: What a gate may not take more of.
        native: The device's kind of two-qubit gate.
        is_whole: Whether a gate may have strings that its bond has not.
    """

    def __init__(self, lattice: Lattice, cost: Cost, native: str, *, is_whole: bool) -> None:
        self._cost, self._native = cost, native
        is_pair = lattice.pairs[:, 0] != lattice.pairs[:, 1]
        # Bonds that share a qubit within a layer, and hops past other qubits, must go on commuting.
        self._widens = {
            group: is_whole and not lattice.is_fermionic and len(set(own.flat)) == own.size
            for group in set(lattice.groups.tolist())
            for own in [lattice.pairs[is_pair & (lattice.groups == group)]]
        }
        coeffs = lattice.coeffs / np.abs(lattice.coeffs).max()
        # Column k says what is changed by a turn about axis k: the bonds, and then the state.
        changes, state = np.einsum("nb,abc->nca", coeffs, _TURNS), lattice.inputs.state
        moves = np.zeros((1, 3))
        if state is not None and state.is_product:
            factors = state.amplitudes
            spins = np.einsum("ni,aij,nj->na", factors.conj(), STRINGS[1:4, :2, :2], factors)
            moves = np.cross(spins.real[:, None], np.eye(3)).reshape(-1, 3)
        turns = np.tensordot(_kernel(np.vstack([*changes, moves])).T, _TURNS, 1)
        self._turns = turns.transpose(0, 2, 1).reshape(-1, 16)
        is_sharp = np.abs(moves).max(axis=0) < _ROUNDING
        kept = [row for row in _PARITIES[is_sharp] if not coeffs[:, row].any()]
        self._allowed = frozenset(np.flatnonzero(~np.any([*kept, np.arange(16) == 0], axis=0)))
        self._span, self._price = cache(self._span), cache(self._price)  # type: ignore[method-assign]

    def generators(
        self, coeffs: np.ndarray, group: int, *, is_single: bool, is_even: bool
    ) -> np.ndarray:
        """Return orthonormal rows of 16 coefficients; if ``is_even``, alike on both qubits."""
        own = frozenset(np.flatnonzero(coeffs).tolist())
        wider = [] if is_single else [frozenset(range(16)), own | _ON_ONE_QUBIT, own]
        own_cost = self._price(tuple(0.3 * coeffs / np.abs(coeffs).max()))
        for strings in wider if self._widens[group] else []:
            rows = self._span(_closed(strings & self._allowed), False)
            if self._price(tuple(np.cos(np.arange(len(rows)) + 1.0) @ rows / 5)) <= own_cost:
                return self._span(_closed(strings & self._allowed), is_even)
        return self._span(own, is_even and not is_single)

    def _price(self, coeffs: tuple[float, ...]) -> float:
        return float(self._cost.of(bond_program(coeffs, 1.0).resources(2, self._native)))

    def _span(self, strings: frozenset[int], is_even: bool) -> np.ndarray:
        unit = np.eye(16)
        others = unit[[string not in strings for string in range(16)]]
        basis = _kernel(np.vstack([others, self._turns, is_even * (unit - unit[MIRRORED])]))
        # Each string's share of the span in turn, so that unrelated strings stay apart.
        rows, left = [], basis @ basis.T
        for string in range(16):
            if left[string, string] > _ROUNDING:
                rows.append(left[string] / left[string, string] ** 0.5)
                left = left - np.outer(rows[-1], rows[-1])
        found = np.reshape(rows, (-1, 16))
        return found.round(14) * (np.abs(found) > _ROUNDING)


def _kernel(conditions: np.ndarray) -> np.ndarray:
    """Return the vectors that some rows of about unit size take to zero, as columns."""
    _, values, vectors = np.linalg.svd(conditions, full_matrices=False)
    return vectors[values < _ROUNDING].T


def _closed(strings: frozenset[int]) -> frozenset[int]:
    """Return some strings with all their nested commutators."""
    more = strings | {a ^ b for a in strings for b in strings if _ANTICOMMUTE[a, b]}
    return strings if more == strings else _closed(more)
