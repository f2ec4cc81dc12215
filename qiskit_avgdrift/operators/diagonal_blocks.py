"""Blocks of Z and ZZ terms, each in its own orbitals, placed after any blocks of Pauli terms."""

import dataclasses

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, offsets_of
from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.pauli_sum import pack_bits, unpack_bits


def with_diagonal_blocks(pauli: Blocks, couplings: np.ndarray, spin_order: str) -> Blocks:
    r"""Append a block :math:`\sum_a C_{aa} Z_a + \sum_{a<b} C_{ab} Z_a Z_b` for each matrix C.

    The matrices run over all alpha and then all beta orbitals, and none may vanish. The new blocks
    share their strings with each other, but not with the Pauli blocks.
    """
    terms, width = pauli.terms, pauli.terms.num_qubits
    upper = np.triu_indices(width)
    values = couplings[:, upper[0], upper[1]]
    is_used = values.any(axis=0)
    values = values[:, is_used]
    qubits = spin_orbital_qubits(width // 2, spin_order).ravel()
    ones = np.eye(width, dtype=bool)[qubits]
    z = pack_bits((ones[upper[0]] | ones[upper[1]])[is_used])
    columns, shares = np.nonzero(values)[1], values[values != 0]
    totals = np.bincount(columns, shares, len(z))
    both = zip((terms.x, terms.z, terms.coeffs), (np.zeros_like(z), z, totals), strict=True)
    x, z, coeffs = map(np.concatenate, both)
    gate_offsets = pauli.gate_offsets
    return Blocks(
        PauliSum(width, x, z, coeffs, terms.constant),
        np.concatenate([pauli.members, len(terms) + columns]),
        offsets_of(np.concatenate([pauli.sizes, np.count_nonzero(values, axis=1)])),
        np.concatenate([pauli.coeffs, shares]),
        pauli.gates,
        None if gate_offsets is None else np.pad(gate_offsets, (0, len(values)), "edge"),
        "any" if pauli.kind == "any" else "commuting",
    )


def pauli_blocks(blocks: Blocks, count: int) -> Blocks:
    """Undo :func:`with_diagonal_blocks`, where ``count`` blocks came first."""
    plain = dataclasses.replace(blocks, centres=None, bases=None, original=None)
    if count == len(blocks):
        return plain
    members = blocks.members[: blocks.offsets[count]]
    num_terms = int(members.max(initial=-1)) + 1
    return dataclasses.replace(
        plain,
        terms=blocks.terms.take(np.arange(num_terms)),
        members=members,
        offsets=blocks.offsets[: count + 1],
        shares=None if len(members) == num_terms else blocks.coeffs[: len(members)],
        gate_offsets=None if blocks.gate_offsets is None else blocks.gate_offsets[: count + 1],
    )


class DiagonalBlocks:
    """Reads the matrices back from the blocks past the first ``count``.

    Attributes:
        is_one_body: For every block, whether it is among these and has no ZZ term.

    Raises:
        ValueError: If one of them has another term than Z or ZZ.
    """

    def __init__(self, blocks: Blocks, count: int, spin_order: str) -> None:
        self._blocks, self._width = blocks, blocks.terms.num_qubits
        self._coeffs, terms = blocks.coeffs if count < len(blocks) else np.empty(0), blocks.terms
        members = blocks.members[blocks.offsets[count] :]
        self._first_row = int(members.min(initial=len(terms)))
        qubits = spin_orbital_qubits(self._width // 2, spin_order).ravel()
        modes = unpack_bits(terms.z[self._first_row :], self._width)[:, qubits]
        if terms.x[self._first_row :].any() or (modes.sum(axis=1) > 2).any():
            raise ValueError("its factorized blocks are not valid")
        low, high = modes.argmax(axis=1), self._width - 1 - modes[:, ::-1].argmax(axis=1)
        self._places = low * self._width + high
        self.is_one_body = np.zeros(len(blocks), bool)
        self.is_one_body[count:] = np.logical_and.reduceat(
            (low == high)[members - self._first_row],
            blocks.offsets[count:-1] - blocks.offsets[count],
        )

    def couplings(self, block: int) -> np.ndarray:
        """Return the upper triangular matrix of one block."""
        span = slice(*self._blocks.offsets[block : block + 2])
        places = self._places[self._blocks.members[span] - self._first_row]
        return np.bincount(places, self._coeffs[span], self._width**2).reshape(self._width, -1)
