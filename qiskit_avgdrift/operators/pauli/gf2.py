"""Linear independence of packed bit vectors."""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.pauli.pauli_sum import PauliSum
from qiskit_avgdrift.operators.pauli.products import anticommute
from qiskit_avgdrift.support.compiled import (
    borrowed,
    integer,
    kernel,
    lowest_bit,
    popcount,
    subroutine,
)

_SAMPLED_ROWS = 48


class _Span(NamedTuple):
    """An echelon basis as in :func:`extend_basis`, and the row that each vector came from."""

    basis: np.ndarray
    pivots: np.ndarray
    generators: np.ndarray


@subroutine
def extend_basis(basis: np.ndarray, pivots: np.ndarray, rank: int, vector: np.ndarray) -> bool:
    """Store ``vector`` as row ``rank`` of an echelon basis, if it is independent of the others.

    ``pivots[bit]`` is the row whose lowest set bit is ``bit``, or -1.
    """
    for word in range(len(vector)):
        basis[rank, word] = vector[word]
    for word in range(len(vector)):
        while basis[rank, word]:
            bit = 64 * word + lowest_bit(basis[rank, word])
            row = pivots[bit]
            if row < 0:
                pivots[bit] = rank
                return True
            for later in range(word, len(vector)):
                basis[rank, later] ^= basis[row, later]
    return False


@subroutine
def rows_anticommute(x: np.ndarray, z: np.ndarray, first: int, second: int) -> int:
    """Return 1 if the strings in two rows anticommute, and 0 if they commute."""
    count = 0
    for word in range(x.shape[1]):
        count += popcount((x[first, word] & z[second, word]) ^ (z[first, word] & x[second, word]))
    return count & 1


def structure(terms: PauliSum) -> tuple[int, tuple[int, int] | None]:
    """Return the GF(2) rank of the strings and None, or a pair of rows that anticommute.

    The rank means nothing when there is such a pair.
    """
    if len(terms) > max(_SAMPLED_ROWS, 2 * terms.num_qubits):
        # So many strings seldom commute, and a sample shows that without a kernel or a copy.
        stride = len(terms) // _SAMPLED_ROWS
        x, z = terms.x[::stride], terms.z[::stride]
        pairs = stride * np.argwhere(anticommute((x[:, None], z[:, None]), (x, z)))
        if len(pairs):
            return 0, (int(pairs[0, 0]), int(pairs[0, 1]))
    vectors = np.hstack([terms.x, terms.z])
    span = _Span(
        basis=np.empty((terms.num_qubits + 2, vectors.shape[1]), np.uint64),
        pivots=np.full(64 * vectors.shape[1], -1, np.int64),
        generators=np.empty(terms.num_qubits + 2, np.int64),
    )
    rank, first, second = _structure(terms.x, terms.z, vectors, span)
    return rank, (None if first < 0 else (first, second))


@kernel
def _structure(
    x: np.ndarray, z: np.ndarray, vectors: np.ndarray, span: _Span
) -> tuple[int, int, int]:
    # Strings commute if the generators of their span do, so only those are compared.
    x, z, vectors, span = borrowed((x, z, vectors, span))
    rank = integer(0)
    for row in range(len(x)):
        if extend_basis(span.basis, span.pivots, rank, vectors[row]):
            # On a wide lattice, nearly all words of a string are empty.
            low, high = 0, x.shape[1]
            while not x[row, low] | z[row, low]:
                low += 1
            while not x[row, high - 1] | z[row, high - 1]:
                high -= 1
            for earlier in range(rank):
                other, count = span.generators[earlier], 0
                for word in range(low, high):
                    clashes = (x[other, word] & z[row, word]) ^ (z[other, word] & x[row, word])
                    count += popcount(clashes)
                if count & 1:
                    return rank, other, row
            span.generators[rank] = row
            rank += 1
    return rank, -1, -1
