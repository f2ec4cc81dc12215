"""Another order for fermionic modes, which costs nothing when the start is a basis state.

Under Jordan-Wigner, a new order is a permutation of the qubits and a CZ on each pair that it
inverts. Only the permutation acts on a basis state, and the operators are rewritten beforehand.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits, unpack_bits
from qiskit_avgdrift.operators.pauli.incidence import incidence
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.operators.states.given import GivenState

# A new order must shorten the terms to this share.
_SHORTER = 0.9


def with_short_hops(quench: Quench, *, is_routed: bool) -> Quench:
    """Return the same quench in a better order of its modes, if there is one.

    Where all qubits are coupled, modes that hop follow each other, so that no string joins them.
    On a device, modes that interact in any way should be near each other.
    """
    terms, width = quench.hamiltonian.terms, quench.num_qubits
    flips = count_bits(terms.x)
    if (
        quench.bits is None
        or quench.projected
        or not np.isin(flips, (0, 2)).all()
        or not flips.any()
    ):
        return quench
    touched = incidence(np.where(flips[:, None] > 0, terms.x, terms.z * is_routed), width)
    order = reverse_cuthill_mckee(csr_array(touched.T @ touched), symmetric_mode=True)
    inversions = _inversions(order)

    def reordered(sum_: PauliSum) -> PauliSum:
        # Where any two qubits are coupled, the strings alone change, and each mode keeps its qubit.
        signed = _conjugated(sum_, inversions)
        return _permuted(signed, order) if is_routed else signed

    def size(sum_: PauliSum) -> int:
        if not is_routed:
            return int(count_bits(sum_.x | sum_.z).sum())
        support = unpack_bits(sum_.x | sum_.z, width)
        return int((width - support.argmax(axis=1) - support[:, ::-1].argmax(axis=1)).sum())

    if size(reordered(terms)) >= _SHORTER * size(terms):
        return quench
    parts, bits = list(map(reordered, quench.hamiltonian.parts)), quench.bits
    return dataclasses.replace(
        quench,
        hamiltonian=dataclasses.replace(quench.hamiltonian, parts=parts),
        state=GivenState.from_bits(bits[order] if is_routed else bits),
        observables=tuple(map(reordered, quench.observables)),
        preparation=None,
    )


def _inversions(order: np.ndarray) -> np.ndarray:
    """Return, as packed bits, the modes that each mode passes on the way to a new order."""
    ranks, modes = np.argsort(order), np.arange(len(order))
    return pack_bits((ranks[:, None] > ranks) != (modes[:, None] > modes))


def _conjugated(terms: PauliSum, partners: np.ndarray) -> PauliSum:
    """Return the operator between two layers of CZ, given each qubit's partners as packed bits."""
    x, z = terms.x, terms.z.copy()
    rows, flipped = incidence(x, terms.num_qubits).nonzero()
    np.bitwise_xor.at(z, rows, partners[flipped])
    # A string is i^(x.z) X^x Z^z, and each CZ between two of its flips gives a sign.
    quarter_turns = np.bincount(rows, count_bits(x[rows] & partners[flipped]), len(terms))
    quarter_turns += count_bits(x & terms.z) - count_bits(x & z)
    coeffs = np.where(quarter_turns % 4, -terms.coeffs, terms.coeffs)
    return PauliSum(terms.num_qubits, x, z, coeffs, terms.constant)


def _permuted(terms: PauliSum, order: np.ndarray) -> PauliSum:
    """Return the operator with mode ``order[q]`` on qubit q."""
    x, z = (pack_bits(unpack_bits(bits, len(order))[:, order]) for bits in (terms.x, terms.z))
    return PauliSum(len(order), x, z, terms.coeffs, terms.constant)
