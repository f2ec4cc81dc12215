"""Pauli strings sliced into pages, to find at once all those that commute with a given string.

A page holds one column of bits for each generator of the Pauli group, which marks the page's
strings that anticommute with it. The XOR of the columns of a string's generators then marks the
strings that anticommute with that string. The generators are one-qubit Paulis or Majoranas,
whichever makes the strings shorter; a Jordan-Wigner term has at most four of the latter.
"""

import math

import numpy as np

from qiskit_avgdrift.operators.pauli.majorana import majorana_factors
from qiskit_avgdrift.operators.pauli.pauli_sum import PauliSum
from qiskit_avgdrift.support.compiled import ONE, ZERO, aligned_zeros, kernel, lowest_bit
from qiskit_avgdrift.support.simd import STRIP_WORDS

PAGE_TERMS = 64 * STRIP_WORDS


def is_shorter_in_majoranas(terms: PauliSum) -> bool:
    """Say whether a sample of the strings has fewer Majorana factors than X and Z factors."""
    sample = slice(None, None, -(-len(terms) // 1024))
    x, z = terms.x[sample], terms.z[sample]
    return bool(np.bitwise_count(majorana_factors(x, z)).sum() < np.bitwise_count((x, z)).sum())


def slice_into_pages(
    terms: PauliSum, rows: np.ndarray, as_majoranas: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Slice the terms at ``rows``, in that order.

    Returns:
        The generators of each term, as a row of bits, and the columns, indexed by page, generator
        and word. A page ends with a column of zeros, to pad lists of generators with.
    """
    x, z = terms.x.take(rows, axis=0), terms.z.take(rows, axis=0)
    factors = np.empty((len(rows), 2 * x.shape[1]), np.uint64)
    shape = (-(-len(rows) // PAGE_TERMS), 64 * factors.shape[1] + 1, STRIP_WORDS)
    columns = aligned_zeros(math.prod(shape), np.uint64).reshape(shape)
    _fill_pages(x, z, as_majoranas, factors, columns)
    return factors, columns


@kernel
def _fill_pages(
    x: np.ndarray, z: np.ndarray, as_majoranas: bool, factors: np.ndarray, columns: np.ndarray
) -> None:
    words = x.shape[1]
    for row in range(len(x)):
        is_odd = ZERO  # All ones while the X bits seen, from the top, are odd in number.
        for word in range(words - 1, -1, -1):
            first, second = x[row, word], z[row, word]
            if as_majoranas:  # As in `majorana_factors`.
                parities = first
                for doubling in range(6):
                    parities ^= parities >> (ONE << np.uint64(doubling))
                second ^= (parities >> ONE) ^ is_odd
                first ^= second
                is_odd ^= ZERO - (parities & ONE)
            factors[row, word], factors[row, words + word] = first, second
        for word in range(2 * words):
            # An even product of Majoranas anticommutes with its own factors, and an odd one with
            # all the others. X anticommutes with Z.
            other = word if as_majoranas else (word + words) % (2 * words)
            bits = factors[row, other] ^ is_odd
            while bits:
                generator, place = 64 * word + lowest_bit(bits), row % PAGE_TERMS
                columns[row // PAGE_TERMS, generator, place >> 6] |= ONE << np.uint64(place & 63)
                bits &= bits - ONE
